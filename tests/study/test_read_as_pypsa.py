"""Gaps in series, losses, snapshots of weight 0 and infinite sizes mean what they mean to PyPSA.

Each case is an island of one network, as PyPSA takes a second to build a model.
"""

import copy

import numpy as np
import pandas as pd
import pytest
from cases import add_type, exact, one_bus, online, stock_optimum, with_periods

import pypsa_uc as uc

NAN, INF = np.nan, np.inf


def island(n, name, load, backup=100):
    n.add("Bus", name, carrier="AC")
    n.add("Load", name, bus=name, p_set=pd.Series(load, n.snapshots, dtype=float))
    n.add("Generator", f"{name} backup", bus=name, p_nom=1_000, marginal_cost=backup)
    return name


def series(n, component, name, **values):
    for attr, column in values.items():
        dynamic = n.components[component].dynamic
        dynamic[attr] = dynamic.get(attr, pd.DataFrame(index=n.snapshots)).assign(**{name: column})
        dynamic[attr].columns.name = "name"


def broken(solved):
    return {(v.rule, v.name, v.snapshot): round(v.size, 4) for v in uc.verify(solved).violations}


def with_gaps():
    n = one_bus([100, 40, 100], backup=100)
    unit = {"committable": True, "p_nom": 100, "marginal_cost": 10}
    n.add("Generator", "rising", bus="bus", ramp_limit_up=0.1, **unit)
    series(n, "Generator", "rising", ramp_limit_up=[0.1, 0.1, NAN])
    plain = unit | {"committable": False}
    n.add("Generator", "falling", bus=island(n, "a", [100, 40, 40]), ramp_limit_down=0.1, **plain)
    series(n, "Generator", "falling", ramp_limit_down=[0.1, NAN, 0.1])
    n.add("Generator", "planned", bus=island(n, "b", [50] * 3), p_set=20, **unit)
    series(n, "Generator", "planned", p_set=[20, NAN, 30])
    n.add("Generator", "source", bus=island(n, "c", [0] * 3), p_nom=500, marginal_cost=10)
    n.add("Link", "link", bus0="c", bus1=island(n, "d", [50] * 3), p_nom=100, p_set=20)
    series(n, "Link", "link", p_set=[20, NAN, 30])
    n.add("Line", "line", bus0="c", bus1=island(n, "e", [50] * 3), x=0.1, s_nom=20)
    series(n, "Line", "line", s_max_pu=[1, NAN, 1])
    full = {"p_nom": 10, "p_min_pu": 0, "max_hours": 9, "state_of_charge_initial": 90}
    n.add("StorageUnit", "battery", bus=island(n, "f", [50] * 3), **full)
    series(n, "StorageUnit", "battery", p_max_pu=[1, NAN, 1])
    n.add("Store", "tank", bus=island(n, "g", [0, 0, 50]), e_nom=50, e_initial=50, e_min_pu=0.8)
    series(n, "Store", "tank", e_min_pu=[0.8, 0.8, NAN])
    off = {"up_time_before": 0, "ramp_limit_start_up": 0.1, "p_max_pu": [0, 1, 1]}
    n.add("Generator", "starting", bus=island(n, "h", [0, 50, 50]), **unit | off)
    series(n, "Generator", "starting", ramp_limit_start_up=[0.1, 0.5, 0.1])
    return n


GAPS_COST = 2_400 + 1_800 + 6_000 + 6_000 + 6_900 + 8_000 + 0 + 1_000


@pytest.fixture(scope="module")
def gaps():
    return exact(with_gaps())


def test_a_gap_lifts_the_rule_even_over_a_static_value(gaps):
    assert gaps.objective == pytest.approx(GAPS_COST)


@pytest.mark.slow
def test_pypsa_reads_the_gaps_alike():
    assert stock_optimum(with_gaps()) == pytest.approx(GAPS_COST)


@pytest.mark.parametrize(
    ("component", "attr", "where", "size"),
    [
        ("Generator", "ramp_limit_up", ("ramp_up", "rising", "2"), 50),
        ("Generator", "ramp_limit_down", ("ramp_down", "falling", "1"), 50),
        ("Generator", "p_set", ("p_set", "planned", "1"), 30),
        ("Link", "p_set", ("p_set", "link", "1"), 30),
        ("Line", "s_max_pu", ("line_limit", "line", "1"), 30),
        ("StorageUnit", "p_max_pu", ("storage_power", "battery", "1"), 40),
        ("Store", "e_min_pu", ("storage_level", "tank", "2"), 40),
    ],
)
def test_with_the_static_value_in_the_gap_the_answer_is_wrong(gaps, component, attr, where, size):
    changed = copy.deepcopy(gaps)
    c = changed.network.components[component]
    c.dynamic[attr] = c.dynamic[attr].fillna(c.static[attr])
    assert broken(changed)[where] == size


def test_a_gap_in_an_added_column_leaves_the_static_value(gaps):
    changed = copy.deepcopy(gaps)
    changed.network.generators.loc["rising", "units_max"] = 0.0
    series(changed.network, "Generator", "rising", units_max=[1, NAN, 1])
    assert broken(changed) == {("units_max", "rising", "1"): 1}


def test_a_side_cost_without_a_value_is_named(gaps):
    changed = copy.deepcopy(gaps)
    changed.network.storage_units.loc["battery", "marginal_cost"] = 7.0
    series(changed.network, "StorageUnit", "battery", marginal_cost=[0, NAN, 0])
    with pytest.warns(uc.InputWarning, match="'battery' in 1: marginal_cost has no value, and"):
        assert uc.verify(changed).ok


def test_a_gap_that_would_make_or_lose_energy_is_refused():
    n = with_gaps()
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=900)
    n.generators.loc["source", "carrier"] = "coal"
    n.add("Process", "plant", bus0="c", bus1="d", p_nom=1)
    n.add("Transformer", "shifter", bus0="c", bus1="e", x=0.1, s_nom=1)
    n.lines["s_nom_extendable"] = True
    uc.add_spinning_reserve(n, 5, providers=["battery"])
    blanks = [
        ("Link", "link", "efficiency"),
        ("Process", "plant", "rate1"),
        ("Transformer", "shifter", "phase_shift"),
        ("Generator", "source", "efficiency"),
        ("Store", "tank", "standing_loss"),
        *(("StorageUnit", "battery", a) for a in ("inflow", "efficiency_store", "standing_loss")),
    ]
    for component, name, attr in blanks:
        series(n, component, name, **{attr: [1, NAN, 1]})
    series(n, "Generator", "planned", efficiency=[1, NAN, 1])  # counts in no constraint
    n.stores["e_initial"] = NAN
    with pytest.raises(uc.InputError) as caught:
        uc.optimize(n)
    blanks += [("Line", "line", "s_max_pu"), ("StorageUnit", "battery", "p_max_pu")]
    assert set(caught.value.faults) == {
        "Store 'tank': e_initial has no value",
        *(f"{component} {name!r} in 1: {attr} has no value" for component, name, attr in blanks),
    }


def test_a_series_of_a_static_attribute_is_refused():
    n = add_type(one_bus([50, 50]), "gas", 1)
    series(n, "Generator", "gas", min_up_time=[1, 2])
    with pytest.raises(uc.InputError, match="Generator min_up_time cannot vary by snapshot"):
        uc.optimize(n)


def with_losses():
    n = with_periods([[0], [0]], backup=10)
    late = {"build_year": 2040, "lifetime": 30}
    for name, kind, more in (
        ("t", "Transformer", {"r": 0.05}),
        ("l", "Line", {"r": 5e-4}),
        ("late", "Line", {"r": 5e-4, **late}),
    ):
        n.add(kind, name, bus0="bus", bus1=island(n, name, [50, 150]), x=0.1, s_nom=100, **more)
    return n


LOSSES = {"transmission_losses": {"mode": "tangents", "segments": 2}}
LOSSES |= {"multi_investment_periods": True}


@pytest.fixture(scope="module")
def losses():
    return exact(with_losses(), **LOSSES)


@pytest.mark.slow
def test_losses_verify_after_either_solve(losses):
    n = with_losses()
    assert losses.objective == pytest.approx(stock_optimum(n, **LOSSES))
    assert (n.transformers_t.loss["t"] > 1).all()
    assert uc.verify(n).ok


def test_a_transformers_loss_has_to_be_supplied(losses):
    changed = copy.deepcopy(losses)
    loss = changed.network.transformers_t.loss["t"].iloc[0]
    changed.network.transformers_t.loss.iloc[0] *= 1.5
    assert broken(changed)["balance", "t", "2030 0"] == pytest.approx(loss / 4, abs=1e-4)


@pytest.mark.parametrize(("table", "name"), [("transformers", "t"), ("lines", "l")])
def test_a_loss_counts_against_the_rating(losses, table, name):
    changed = copy.deepcopy(losses)
    getattr(changed.network, table).loc[name, "s_nom"] = 99
    assert broken(changed) == {("line_limit", name, "2040 0"): 1}


def test_a_line_cannot_make_power(losses):
    changed = copy.deepcopy(losses)
    flows = changed.network.lines_t
    flows.p1.loc[(2030, 0), "l"] = -flows.p0.loc[(2030, 0), "l"] - 2
    assert broken(changed)["line_loss", "l", "2030 0"] == 2


@pytest.mark.slow
def test_the_losses_of_an_earlier_solve_do_not_count(losses):
    n = copy.deepcopy(losses.network)
    assert exact(n, multi_investment_periods=True).objective == pytest.approx(4_000 + 20_000)


def timeless():
    """Snapshots 0, 2 and 3 last no time."""
    n = one_bus([50] * 6, hours=[0, 1, 0, 0, 1, 1], backup=100)
    add_type(n, "plain", 1, start_up_cost=7, ramp_limit_up=0.5)
    # An hour has passed when snapshot 2 opens, and two only when snapshot 5 does.
    held = {"p_min_pu": 0.4, "min_up_hours": 2.0}
    add_type(n, "held", 1, bus=island(n, "a", [0, 50, 50, 50, 0, 50]), **held)
    rests = {"p_min_pu": 0.4, "min_down_hours": 1.0, "up_time_before": 1}
    add_type(n, "rests", 1, bus=island(n, "b", [50, 60, 0, 50, 50, 50]), **rests)
    # Snapshots 1 to 5 lie 0.5, 1, 1, 1.5 and 2.5 hours after the first.
    slow = {"ramp_up": 20.0, "up_time_before": 1, "units_min": 1.0}
    add_type(n, "slow", 1, bus=island(n, "c", [0, 90, 90, 90, 90, 90]), **slow)
    cold = {"p_min_pu": 0.4, "start_up_cost": 5, "start_up_cost_after_1h": 900.0}
    add_type(n, "warm", 1, bus=island(n, "d", [50, 50, 0, 0, 50, 50]), up_time_before=1, **cold)
    full = {"p_nom": 50, "state_of_charge_initial": 50, "standing_loss": 0.5}
    n.add("StorageUnit", "battery", bus=island(n, "e", [50, 0, 50, 50, 50, 0]), **full)
    n.storage_units["p_min_pu"] = 0.0
    return n


@pytest.fixture(scope="module")
def weightless():
    return exact(timeless())


def test_no_time_passes_in_a_snapshot_of_weight_zero(weightless):
    output = weightless.network.generators_t.p.iloc[[1, 4, 5]]
    assert output["held"].tolist() == pytest.approx([0, 0, 50])
    assert output["rests"].tolist() == pytest.approx([60, 0, 50])
    assert output["slow"].tolist() == pytest.approx([10, 30, 50])
    costs = [1_507, 5_500, 6_100, 900 + 18_000, 1_505, (50 - 12.5) * 100]
    assert weightless.objective == pytest.approx(sum(costs))


def test_a_snapshot_of_weight_zero_has_no_price(weightless):
    price = weightless.dataset["price"].sel(bus="bus").to_numpy()
    assert price == pytest.approx([NAN, 10, NAN, NAN, 10, 10], nan_ok=True)
    assert np.isfinite(weightless.dataset["profit"]).all()


def test_snapshots_of_weight_zero_are_no_rest(weightless):
    changed = copy.deepcopy(weightless)
    changed.network.generators.loc["warm", "min_down_hours"] = 1.0
    changed.network.generators.loc["slow", "ramp_up"] = 18.0
    assert broken(changed)["min_down_time", "warm", "4"] == 1
    assert broken(changed)["ramp_up", "slow", "5"] == 2


def test_a_cycle_wraps_through_snapshots_of_weight_zero():
    """Stopped for the last snapshot, the unit has rested an hour only as snapshot 2 opens."""
    n = one_bus([50, 50, 50, 0], hours=[0, 1, 2, 0], backup=100)
    add_type(n, "gas", 1, p_min_pu=0.4, min_down_hours=1.0)
    add_type(n, "oil", 1, bus=island(n, "a", [50] * 4), p_min_pu=0.4, ramp_limit_up=0.1)
    uc.add_spinning_reserve(n, [8, 0, 0, 8], buses=["a"], minutes=1)
    uc.set_cyclic(n)
    result = exact(n)
    assert online(result, "gas") == [0, 0, 1, 0]
    assert result.objective == pytest.approx(5_000 + 1_000 + 1_500)


def test_hours_in_a_cycle_of_no_length_are_refused():
    n = add_type(one_bus([50] * 4, hours=[1, 1, 0, 0]), "gas", 1, min_up_hours=2.0)
    uc.set_cyclic(n, list("aabb"))
    with pytest.raises(uc.InputError, match="'gas' has min_up_hours, but cycle 'b' lasts 0 hours"):
        uc.optimize(n)


@pytest.mark.slow
def test_a_ramp_in_no_time_is_explained():
    n = add_type(one_bus([10, 50], hours=[0, 0]), "gas", 1, ramp_up=99.0, start_up_cost=1)
    with pytest.raises(uc.InfeasibleError, match="give the snapshots of 0 hours a stores weight"):
        uc.optimize(n)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_component_may_be_of_infinite_size():
    n = add_type(one_bus([50, 50]), "gas", 1, marginal_cost=20)
    sun = {"p_max_pu": [1, 0], "marginal_cost": 1, "ramp_limit_up": 0.0}
    n.add("Generator", "sun", bus="bus", p_nom=INF, **sun)
    for name in ("Line", "Transformer", "Link", "Process"):
        size = {"p_nom": INF} if name in ("Link", "Process") else {"s_nom": INF, "x": 0.1}
        if name != "Transformer":  # its impedance is per unit of its size
            n.add(name, name, bus0="bus", bus1=island(n, name, [10, 10]), **size)
    series(n, "Line", "Line", s_max_pu=[1, 0])
    shut = {"p_max_pu": 0, "p_min_pu": 0}
    n.add("StorageUnit", "lake", bus="bus", p_nom=INF, max_hours=0, **shut)
    n.add("StorageUnit", "cave", bus="bus", p_nom=5, max_hours=INF)
    n.add("Store", "air", bus=island(n, "co2", [0, 0], backup=1), e_nom=INF, e_min_pu=-1)
    n.add("Store", "pit", bus="co2", e_nom=INF)
    uc.add_spinning_reserve(n, 500, providers=["sun"], shortfall_cost=1, buses=["bus"])
    uc.set_cyclic(n)
    result = exact(n)
    assert result.objective == pytest.approx(85 + 65 * 20 + 1_000 + (500 - 35))
    result.network.generators_t.p.loc[1, "sun"] = 3.0
    assert broken(result)["max_output", "sun", "1"] == 3
