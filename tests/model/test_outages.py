"""`units_out`, and how the limits on units online meet outages and maintenance."""

import pandas as pd
import pytest
from cases import NETWORKS, add_island, add_type, broken, exact, island_costs, one_bus

import pypsa_uc as uc

DEAR = {"marginal_cost": 200.0, "units_min": 1, "up_time_before": 9}
SERVICE = {"maintainable": True, "maintenance_duration": 2, "maintenance_events": 1}
RESTS = DEAR | {"min_down_time": 3}
BUILT = {"p_nom_extendable": True, "p_nom_max": 200, "capital_cost": 1, "up_time_before": 0}
STRICT = {"min_up_time": 5, "ramp_down": 5, "ramp_limit_shut_down": 0.4, "up_time_before": 1}
# Name: load, count, attributes, units out, and the cost by hand. The backup costs 100 a MWh.
CASES = {
    # The working unit stops at the zero load and rests for three hours.
    "no stand-in": (
        [100, 0, 100, 100, 100],
        2,
        {"min_down_time": 3, "units_on_before": 1},
        1,
        22_000,
    ),
    # It drops from 100 MW at once, an hour into its up time, and pays for the stop.
    "overrides": (
        [100] * 5,
        1,
        STRICT | {"p_init": 100, "shut_down_cost": 7},
        [0, 1, 1, 1, 1],
        41_007,
    ),
    # Two hours out serve a down time of two hours, and make the start a cold one.
    "time off": (
        [100] * 5,
        1,
        {"min_down_time": 2, "up_time_before": 1, "start_up_cost_after_2h": 30},
        [0, 1, 1, 0, 0],
        23_030,
    ),
    # It must run, but not while it is out, nor in the rest of its down time: 2 × 40 MW.
    "must run": ([40] * 5, 1, DEAR | {"min_down_time": 3}, [0, 1, 0, 0, 0], 16_000 + 12_000),
    # An outage begins no down time for a unit that is off already.
    "off before": ([40] * 5, 1, RESTS | {"up_time_before": 0}, [1, 0, 0, 0, 0], 32_000 + 4_000),
    "out twice": ([40] * 5, 1, RESTS, [1, 0, 1, 0, 0], 16_000 + 12_000),
    "one was off": ([40] * 5, 2, RESTS | {"units_on_before": 1}, [2, 0, 0, 0, 0], 32_000 + 4_000),
    # One rests throughout, and the other still gets its maintenance.
    "none is left": (
        [40] * 5,
        2,
        DEAR | SERVICE | {"units_min": 2, "min_down_time": 5},
        [1, 0, 0, 0, 0],
        24_000 + 8_000,
    ),
    # To build no unit is no way to meet units_min.
    "to be built": ([40] * 5, 2, DEAR | SERVICE | BUILT, 0, 24_000 + 8_000),
    # Of two that must run, one does while the other is out.
    "both must run": ([80] * 5, 2, DEAR | {"units_min": 2}, [0, 1, 1, 0, 0], 64_000 + 8_000),
    # Only while both units are in maintenance does units_min give way.
    "maintenance": ([40] * 5, 2, DEAR | SERVICE, 0, 24_000 + 8_000),
    # A single unit need not pay to stand by through its maintenance.
    "gives way": ([40] * 5, 1, DEAR | SERVICE | {"stand_by_cost": 9}, 0, 24_027 + 8_000),
}


@pytest.fixture(scope="module")
def solved():
    n = one_bus([50] * 5, backup=100)
    add_type(n, "cheap", 1, p_min_pu=0.4, **SERVICE)
    add_type(n, "dear", 1, p_min_pu=0.4, marginal_cost=200)
    uc.add_unit_limit(n, "inertia", generators=["cheap", "dear"], min=1)
    for name, (load, count, attributes, _, _) in CASES.items():
        add_type(n, name, count, bus=add_island(n, name, load), p_min_pu=0.4, **attributes)
    out = {name: case[3] for name, case in CASES.items()}
    n.generators_t["units_out"] = pd.DataFrame(out, n.snapshots, dtype=float)
    return exact(n)


@pytest.mark.parametrize("name", CASES)
def test_by_hand(solved, name):
    assert island_costs(solved, [name])[name] == pytest.approx(CASES[name][4])


def test_a_unit_in_maintenance_does_not_meet_a_unit_limit(solved):
    """`dear` gives 40 MW for two hours, and the backup 10."""
    assert island_costs(solved, ["bus"])["bus"] == pytest.approx(1_500 + 2 * 9_000)


def test_the_highest_numbered_unit_is_the_one_that_is_out(solved):
    units = solved.units.query("name == 'both must run'")
    assert units.groupby("unit")["on"].sum().to_dict() == {1: 5, 2: 3}


def test_the_verifier_sees_each_kind(solved):
    wrong = uc.Result(solved.network.copy(), solved.dataset)
    out = wrong.network.generators_t["units_out"]
    out["overrides"], out["must run"], out["both must run"] = 0.0, 0.0, 1.0
    uc.add_unit_limit(wrong.network, "serving", generators=["gives way"], min=1)
    assert broken(wrong) >= {
        ("min_up_time", "overrides"),
        ("shut_down_limit", "overrides"),
        ("units_min", "must run"),
        ("units_out", "both must run"),
        ("unit_limit", "serving"),
    }


def test_totals_alone_are_split_around_the_outages(solved, tmp_path):
    solved.network.export_to_netcdf(tmp_path / "totals.nc")
    assert uc.verify(tmp_path / "totals.nc").ok


@pytest.mark.slow
def test_totals_alone_show_a_stand_in_and_an_idle_unit(tmp_path):
    n = one_bus([0] * 3)
    add_type(n, "stand-in", 2, bus=add_island(n, "a", [50, 0, 50]), p_min_pu=0.4, min_down_time=3)
    add_type(n, "idle", 2, bus=add_island(n, "b", [40] * 3), marginal_cost=200, min_down_time=3)
    n.generators_t["units_out"] = pd.DataFrame({"idle": [2.0, 0, 0]}, n.snapshots)
    n.generators.loc["idle", "stand_by_cost"] = 1.0
    uc.optimize(n, prices=None)
    n.generators.loc["stand-in", "units_out"] = n.generators.loc["idle", "units_min"] = 1.0
    n.export_to_netcdf(tmp_path / "totals.nc")
    found = {(each.rule, each.name) for each in uc.verify(tmp_path / "totals.nc").violations}
    assert found == {("min_down_time", "stand-in"), ("units_min", "idle")}


@pytest.mark.slow
def test_outages_in_a_cycle():
    n = one_bus([0] * 5)
    ramping = {"p_min_pu": 0.2, "ramp_up": 10, "ramp_down": 10, "start_up_cost": 3_000}
    ramping["min_down_time"] = 2
    cases = {
        # The unit that was off takes over, and at the wrap they change roles.
        "in turn": ([40] * 5, 2, RESTS, [2, 0, 0, 0, 0], 32_000 + 4_000),
        # It could run only in every other pass.
        "never clear": ([40] * 5, 1, DEAR | {"min_down_time": 6}, [1, 0, 0, 0, 0], 20_000),
        # Three starts, 570 MWh, and 30 from the backup. The bound must close on it.
        "ramping": ([0, 20, 50, 250, 280], 3, ramping, [3, 0, 0, 0, 0], 17_700),
    }
    for name, (load, count, rules, _, _) in cases.items():
        add_type(n, name, count, bus=add_island(n, name, load), **{"p_min_pu": 0.4} | rules)
    out = {name: case[3] for name, case in cases.items()}
    n.generators_t["units_out"] = pd.DataFrame(out, n.snapshots, dtype=float)
    uc.set_cyclic(n)
    costs = island_costs(exact(n, time_limit=20), cases)
    assert costs == pytest.approx({name: case[4] for name, case in cases.items()})


@pytest.mark.slow
def test_the_diagnosis_counts_the_units_that_can_be_online():
    n = add_type(one_bus([40], backup=100), "gas", 3, p_min_pu=0.4, units_min=3, units_out=1)
    with pytest.raises(uc.InfeasibleError, match="lower its units_min to 1"):
        uc.optimize(n)


@pytest.mark.slow
def test_the_model_does_not_grow_with_the_count(tmp_path):
    """Units that come back from an hour out must rest another, and so must those that stop."""
    n = one_bus([1e6, 5e5, 1e6, 1e6], backup=100)
    n.generators.loc["backup", "p_nom"] = 1e6
    add_type(n, "steam", 10_000, p_min_pu=1.0, min_down_time=2, up_time_before=9)
    n.generators_t["units_out"] = pd.DataFrame({"steam": [2e3, 0, 0, 1e3]}, n.snapshots)
    result = exact(n, prices=None)
    assert result.dataset["units_online"].to_numpy().ravel().tolist() == [
        8_000,
        5_000,
        7_000,
        9_000,
    ]
    assert result.dataset.attrs["whole_variables"] < 50
    n.export_to_netcdf(tmp_path / "totals.nc")
    assert uc.verify(tmp_path / "totals.nc").ok


@pytest.mark.slow
def test_a_unit_limit_does_not_give_way():
    n = add_type(one_bus([50], backup=100), "gas", 2, units_out=1)
    uc.add_unit_limit(n, "inertia", generators=["gas"], min=2)
    with pytest.raises(uc.InfeasibleError) as raised:
        uc.optimize(n)
    assert {found.rule for found in raised.value.findings} == {"unit_limit", "outage"}


def test_a_table_has_the_column():
    types, periods = (
        pd.read_csv(NETWORKS / f"day/{t}.csv") for t in ("generator_types", "periods")
    )
    n = uc.build_network(types.assign(units_out=[1, None, 0, 2]), periods)
    assert n.generators["units_out"].fillna(-1).tolist() == [1, -1, 0, 2]
    with pytest.raises(uc.InputError, match=r"units_out \(5\) is above count \(4\)"):
        uc.build_network(types.assign(units_out=[1, 5, 0, 2]), periods)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"units_out": 3}, "units_out is 3, but it has 2 units"),
        ({"units_out": 0.5}, "units_out is 0.5, not a whole number"),
        ({"units_out": 1, "p_nom_extendable": True}, "their number must not be optimised"),
    ],
)
def test_refused(attributes, message):
    with pytest.raises(uc.InputError, match=message):
        uc.optimize(add_type(one_bus([50]), "gas", 2, **attributes))
