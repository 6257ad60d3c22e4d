"""Each plant rule on a case small enough for hand arithmetic."""

import pandas as pd
import pytest
from cases import NETWORKS, add_type, exact, one_bus, online, plugged, stock_optimum, unit_by_unit

import pypsa_uc as uc


def test_minimum_up_time_counts_hours_not_snapshots():
    # Started at hour 0, it must be on in the snapshots that open at 3 and 4, but not at 5.
    n = one_bus([100, 0, 0, 0], hours=[3, 1, 1, 1])
    add_type(n, "gas", 2, min_up_hours=5.0, min_up_time=1, stand_by_cost=7)
    assert online(exact(n), "gas") == [1, 1, 1, 0]


def test_ten_minute_snapshots_add_up_to_an_hour():
    n = add_type(
        one_bus([50] + [0] * 7, hours=[1 / 6] * 8), "gas", 2, min_up_hours=1.0, stand_by_cost=1
    )
    assert online(exact(n), "gas") == [1] * 6 + [0] * 2


@pytest.mark.slow
def test_minimum_time_longer_than_the_cycle():
    # A start holds a unit for 6 of the cycle's 4 hours, so it and its forerunner overlap.
    n = one_bus([200, 200, 100, 100], backup=1000)
    add_type(n, "gas", 3, p_min_pu=0.6, min_up_hours=6.0, start_up_cost=50)
    uc.set_cyclic(n)
    result = exact(n)
    assert (online(result, "gas"), result.objective) == ([2, 2, 1, 1], 6_050)
    n.generators.loc["gas", "min_up_hours"] = 7.0
    assert exact(n).objective == 4_000 + 200 * 1000


@pytest.mark.slow
def test_units_hand_over_roles_but_named_generators_repeat_themselves():
    n = uc.read_case(NETWORKS / "rotation")
    named = unit_by_unit(n)
    units = exact(n).units
    assert (units["next_unit"] != units["unit"]).any()
    assert sorted(units.groupby("unit")["next_unit"].first()) == [1, 2, 3]
    assert exact(named).objective == pytest.approx(56_100)


def test_an_outage_does_not_dodge_the_down_time():
    n = add_type(one_bus([200] * 4, backup=100), "gas", 2, min_down_hours=2.0, up_time_before=1)
    n.generators_t["units_max"] = pd.DataFrame({"gas": [2, 1, 2, 2]}, n.snapshots, dtype=float)
    result = exact(n)
    assert result.objective == 6_000 + 20_000
    assert online(result, "gas") in ([2, 1, 1, 2], [1, 1, 2, 2])


def test_initial_state_says_how_many_how_long_and_how_high():
    n = one_bus([300] * 4, backup=1)
    state = {"units_on_before": 2.0, "up_hours_before": 1.0, "p_init": 90}
    add_type(n, "gas", 3, p_min_pu=0.3, min_up_hours=4.0, ramp_down=25.0, shut_down_cost=5, **state)
    result = exact(n)
    assert result.dataset["output"].to_numpy().ravel() == pytest.approx([130, 80, 60, 0])
    assert result.objective == pytest.approx(270 * 10 + 930 + 2 * 5)


@pytest.mark.slow
def test_ramp_per_hour_acts_between_midpoints():
    n = one_bus([20, 100], hours=[4, 2], backup=100)
    add_type(n, "gas", 1, ramp_up=10.0, units_min=1.0)
    assert exact(n).dataset["output"].to_numpy().ravel() == pytest.approx([20, 50])


@pytest.mark.slow
def test_a_ramp_forces_no_minimum_before_a_stop():
    n = add_type(one_bus([50, 50, 0]), "gas", 1, p_min_pu=0.2, ramp_limit_up=0.1, up_time_before=1)
    assert stock_optimum(n.copy()) is None
    assert exact(n).objective == 1_000


def hard_to_split(**state):
    """Two units may rise by 40 MW in all, but one of them is already at its maximum."""
    n = one_bus([100, 140, 180], backup=100)
    add_type(n, "gas", 2, p_min_pu=0.4, ramp_up=20.0, ramp_limit_start_up=0.4, **state)
    n.generators_t["units_max"] = pd.DataFrame({"gas": [1, 2, 2]}, n.snapshots, dtype=float)
    return n


def test_counts_that_units_cannot_run_are_not_taken():
    n = hard_to_split(units_on_before=1.0, p_init=100)
    by_unit = []
    result = exact(n, extra_functionality=lambda n, _: by_unit.append("uc-on" in n.model.variables))
    assert by_unit == [False]
    assert result.objective == pytest.approx(400 * 10 + 20 * 100)
    assert result.units["output"].tolist() == pytest.approx([100, 100, 100, 0, 40, 60])
    assert list(n.generators.index) == ["backup", "gas"]


@pytest.mark.slow
def test_verify_tells_when_the_plugin_alone_was_not_exact():
    """Counts let both units fall by 20 MW, but one has just started and is at its minimum."""
    n = one_bus([80, 140, 100], backup=100)
    ramps = {"ramp_up": 20.0, "ramp_down": 20.0, "ramp_limit_start_up": 0.4}
    add_type(n, "gas", 2, p_min_pu=0.4, units_on_before=1.0, p_init=80, **ramps)
    n.generators_t["units_max"] = pd.DataFrame({"gas": [1, 2, 2]}, n.snapshots, dtype=float)
    n.generators_t["units_min"] = n.generators_t["units_max"]
    with pytest.warns(uc.InputWarning, match=r"units of gas.*uc.verify"):
        assert plugged(n) == pytest.approx(3_200)
    assert "ramp_down" in {violation.rule for violation in uc.verify(n).violations}
    assert exact(n).objective == pytest.approx(300 * 10 + 20 * 100)


def test_one_unit_starts_while_another_stops():
    # A running unit cannot climb, but a fresh one may start at full output.
    n = one_bus([40, 100], backup=100)
    add_type(n, "gas", 2, p_min_pu=0.4, ramp_up=1.0, start_up_cost=5, stand_by_cost=1)
    data = exact(n).dataset.sel(name="gas", snapshot=1)
    assert (data["units_online"], data["starts"], data["stops"]) == (1, 1, 1)


def test_start_costs_rise_with_the_time_off():
    # The second start takes the unit that stopped 2 hours ago; the third finds both cold.
    load = [100, 0, 0, 100, 0, 0, 0, 100]
    n = add_type(
        one_bus(load), "gas", 2, p_min_pu=0.5, start_up_cost=10, start_up_cost_after_3h=70.0
    )
    result = exact(n)
    assert result.dataset["start_cost"].to_numpy().ravel().tolist() == [70, 0, 0, 10, 0, 0, 0, 70]
    assert n.statistics.opex().sum() == pytest.approx(result.objective) == 3_150


@pytest.mark.slow
@pytest.mark.parametrize("through", ["optimize", "plugin"])
def test_a_cost_curve_is_that_of_one_unit(through):
    n = add_type(one_bus([160]), "gas", 2, marginal_cost={0: 0, 0.5: 10, 1: 30}, stand_by_cost=5)
    if through == "plugin":
        plugged(n)
    else:
        exact(n)
    assert n.objective == pytest.approx(2 * (5 + 50 * 10 + 30 * 30))
    assert n.statistics.opex().sum() == pytest.approx(n.objective)
    assert uc.verify(n).ok


@pytest.mark.slow
def test_a_curve_that_is_not_convex_is_right_for_one_unit_and_refused_for_several():
    curve = {0: 0, 0.5: 30, 1: 10}
    n = add_type(one_bus([80, 20], backup=25), "gas", 1, marginal_cost=curve)
    assert exact(n).objective == pytest.approx(50 * 30 + 30 * 10 + 20 * 25)
    with pytest.raises(uc.InputError, match=r"'oil'.*not convex"):
        uc.optimize(add_type(n, "oil", 2, marginal_cost=curve))


@pytest.mark.slow
def test_storage_closes_each_cycle():
    n = one_bus([50, 50, 150, 50], backup=100)
    add_type(n, "gas", 1, marginal_cost=pd.Series([1.0, 1.0, 10.0, 10.0], n.snapshots))
    n.add("StorageUnit", "battery", bus="bus", p_nom=100, max_hours=9)
    uc.set_cyclic(n, ["cheap", "cheap", "dear", "dear"], repeats=[5, 2])
    assert exact(n).objective == pytest.approx(5 * 100 + 2 * 2_000)


def test_ramps_of_other_generators_wrap_too():
    n = one_bus([10, 50, 90], backup=100)
    n.add("Generator", "hydro", bus="bus", p_nom=100, marginal_cost=1, ramp_limit_down=0.3)
    uc.set_cyclic(n)
    exact(n)
    assert n.generators_t.p["hydro"].tolist() == pytest.approx([10, 50, 40])


def test_limit_on_the_units_of_several_types():
    n = add_type(
        add_type(one_bus([150, 150]), "a", 2, stand_by_cost=1),
        "b",
        2,
        stand_by_cost=2,
        marginal_cost=20,
    )
    uc.add_unit_limit(n, "inertia", ["a", "b"], min=[3, 0])
    uc.add_unit_limit(n, "crew", "a", max=[2, 1])
    result = exact(n)
    assert (online(result, "a"), online(result, "b")) == ([2, 1], [1, 1])


@pytest.mark.slow
def test_twins_are_grouped_unless_a_constraint_could_tell_them_apart():
    n = unit_by_unit(add_type(one_bus([250, 90, 250]), "gas", 4, p_min_pu=0.5, start_up_cost=30))

    def spare_the_first(n, snapshots):
        n.model.add_constraints(n.model["Generator-status"].sel(name="gas#1") == 0)

    grouped, apart = exact(n.copy()), exact(n.copy(), group=False)
    assert grouped.objective == apart.objective == 5_900 + 5 * 30
    assert grouped.dataset.attrs["constraints"] < apart.dataset.attrs["constraints"]
    assert grouped.network.generators_t.status.isin([0, 1]).all(axis=None)
    assert grouped.network.generators_t.p.sum(axis=1).tolist() == pytest.approx([250, 90, 250])
    hooked = exact(n, extra_functionality=spare_the_first)
    assert (hooked.objective, online(hooked, "gas#1")) == (6_050, [0, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("difference", "cost"),
    [
        ({"e_sum_max": 50}, 6_500),
        ({"units_max": 0.0}, 11_000),
        ({"marginal_cost": 20}, 3_000),
        ({"p_set": 70}, 4_700),
    ],
)
def test_near_twins_stay_apart(difference, cost):
    n = add_type(add_type(one_bus([200], backup=100), "a", 1), "b", 1, **difference)
    assert exact(n).objective == cost
