"""Maintenance and limits on starts as flows: exact, and of one size at any count."""

import numpy as np
import pandas as pd
import pytest
from cases import add_type, exact, one_bus, study_of

import pypsa_uc as uc
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.solve.answer import recover_schedule
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.driver import solve_study
from pypsa_uc.solve.options import read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.tuning import Tuning

RAMPS = {"ramp_limit_up": 0.4, "ramp_limit_down": 0.4, "ramp_limit_start_up": 0.5}


def case(load, count, hours=1.0, **attributes):
    n = one_bus(np.multiply(load, count), hours, backup=100)
    n.generators.loc["backup", "p_nom"] *= count
    return add_type(n, "steam", count, **attributes)


def test_each_unit_takes_its_own_turn_in_maintenance():
    """Half the units are needed, so all that are on must give way once to one that is off."""
    work = {"maintainable": True, "maintenance_duration": 2, "start_up_cost": 7, "p_min_pu": 0.5}
    results = [
        exact(case([50] * 4, count, **work, units_on_before=count // 2, stand_by_cost=1))
        for count in (40, 4_000)
    ]
    for result, count in zip(results, (40, 4_000), strict=True):
        assert result.objective == pytest.approx(count * (4 * 50 * 10 + 4 / 2 + 7 / 2))
        assert "refinement" not in result.dataset.attrs["paths"]
    assert results[0].dataset.attrs["variables"] == results[1].dataset.attrs["variables"]
    assert np.isfinite(results[1].dataset["lost_opportunity"].sel(name="steam"))


def test_units_that_ramp_take_their_starts_in_turn():
    """A unit that starts gives 50 MW, and can follow one of the two peaks of the day."""
    rules = RAMPS | {"p_min_pu": 0.5, "max_starts_per_day": 1}
    result = exact(case([30, 0, 30, 0], 5_000, **rules), prices=None)
    assert result.objective == pytest.approx(5_000 * (50 * 10 + 10 * 100))
    assert "refinement" not in result.dataset.attrs["paths"]
    assert result.dataset.attrs["variables"] < 200


def planned(n, **arguments):
    """Solve exactly, and see that no type got a binary for each unit."""
    result = exact(n, prices=None, **arguments)
    assert result.dataset.attrs["whole_variables"] < 1_000
    assert "flows" in result.dataset.attrs["paths"]
    return result


@pytest.mark.slow
def test_each_unit_that_is_built_has_its_event():
    """A unit costs 2,000, and its event leaves it one of the two peaks."""
    growing = {"p_nom_extendable": True, "capital_cost": 20, "p_nom": 0, "p_nom_max": 1e6}
    n = case([100, 0, 0, 100], 2_000, maintainable=True, maintenance_duration=3, **growing)
    assert planned(n).objective == pytest.approx(4_000 * (2_000 + 100 * 10))


@pytest.mark.slow
def test_a_unit_in_maintenance_that_also_rests_is_excused_once():
    """After an outage, half rest for two hours. The others' own events excuse them for one."""
    rules = {"maintainable": True, "maintenance_duration": 1, "min_down_time": 3}
    before = {"units_on_before": 1_000, "down_hours_before": 9}
    n = case([0, 0, 0], 2_000, **rules, **before, units_min=2_000, stand_by_cost=5)
    n.generators_t["units_out"] = pd.DataFrame({"steam": [2_000.0, 0, 0]}, n.snapshots)
    assert planned(n).objective == pytest.approx(1_000 * 5)


@pytest.mark.slow
def test_the_largest_unit_is_smaller_only_if_all_online_are_derated():
    """All units run, at half their size in one of two hours. No reserve is left in either."""
    count = 2_000
    rules = {"maintainable": True, "maintenance_duration": 1, "maintenance_pu": 0.5}
    n = case([100, 100], count, **rules)
    uc.add_spinning_reserve(n, "largest_unit", shortfall_cost=3)
    energy = count * (150 * 10 + 50 * 100)
    assert planned(n).objective == pytest.approx(energy + 3 * (100 + 50))


def test_an_event_of_many_snapshots_is_one_arc():
    """Half the units are needed for 60 hours. All swap once, as each is away for 28 of them."""
    work = {"maintainable": True, "start_up_cost": 7, "p_min_pu": 0.5, "stand_by_cost": 1}
    n = case([50] * 60, 4_000, **work, maintenance_duration=28, units_on_before=2_000)
    result = exact(n, prices=None)
    assert result.objective == pytest.approx(2_000 * (60 * (100 * 10 + 1) + 7))
    assert result.dataset.attrs["bound_from"] == "event_classes"
    assert result.dataset.attrs["variables"] < 25 * 60


@pytest.mark.slow
def test_a_unit_may_start_within_its_event():
    """It must stay on for 3 hours, and the load leaves it room only in the third."""
    work = {"maintainable": True, "maintenance_duration": 3, "p_min_pu": 0.5, "stand_by_cost": 1}
    n = case([0, 0, 0, 100, 0], 2_000, **work, min_up_time=3)
    assert planned(n).objective == pytest.approx(2_000 * (100 * 10 + 3))


def with_scenarios(n):
    n.generators.loc["steam", "shared_commitment"] = 1.0
    n.set_scenarios({"a": 0.5, "b": 0.5})
    return n


@pytest.mark.slow
def test_scenarios_share_the_turns_in_maintenance():
    """Half the units are needed, and all swap once. Only the price of the backup differs."""
    work = {"maintainable": True, "maintenance_duration": 2, "start_up_cost": 7, "p_min_pu": 0.5}
    n = with_scenarios(case([50] * 4, 2_000, **work, units_on_before=1_000, stand_by_cost=1))
    n.generators.loc[("b", "backup"), "marginal_cost"] = 200.0
    assert planned(n).objective == pytest.approx(2_000 * (4 * 50 * 10 + 4 / 2 + 7 / 2))


@pytest.mark.slow
def test_each_scenario_has_its_own_plan_for_a_shared_commitment():
    """All units are on in both hours, and in maintenance in the one that has no load."""
    work = {"maintainable": True, "maintenance_duration": 1, "p_min_pu": 0.5, "stand_by_cost": 1}
    n = with_scenarios(case([100, 0], 2_000, **work))
    n.loads_t.p_set[("b", "load")] = [0.0, 200_000.0]
    assert planned(n).objective == pytest.approx(2_000 * (100 * 10 + 2))


@pytest.mark.slow
def test_units_that_have_had_their_start_cannot_spare_the_others_a_run_up():
    """Each half serves one peak. In the fifth hour one rests and one runs up, so none stands by."""
    rules = {"p_min_pu": 0.5, "max_starts_per_day": 1, "min_down_time": 2, "down_time_before": 9}
    n = case([0, 6.25, 50] * 2, 2_000, **rules, start_up_hours=0.5, start_minutes=5)
    uc.add_spinning_reserve(n, 100_000, minutes=30, offline=True, shortfall_cost=3)
    assert planned(n).objective == pytest.approx(2_000 * (112.5 * 10 + 50 * 3))


def test_an_incumbent_pays_for_every_start_of_its_flow():
    """One unit gives way to the other for no reason, as it may in a search that is cut short."""
    study = study_of(case([50, 50], 2, max_starts_per_day=1, start_up_cost=7, stand_by_cost=1))
    clustering = Clustering("count", np.arange(1), np.array([False]), flows=np.array([True]))
    compiled = build(study, clustering, options := read_options())
    problem, labels = compiled.matrices.problem, compiled.parts.unit_vars.starts.labels
    started = np.isin(np.arange(len(problem.cost)), compiled.matrices.columns(labels.ravel()))
    outcome = Highs(problem.fixing(started, 1.0 * started), {}).run(Clock.allowing(60))
    answer, _ = recover_schedule(compiled, outcome, None, options, Clock())
    assert answer.schedule.on.sum(axis=0).tolist() == [1, 1]
    assert answer.cost == pytest.approx(2 * (100 * 10 + 1 + 7))


def drawn(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    cyclic, hours = seed % 3 == 0, pick(3.0, 6.0)
    rules = {
        "p_min_pu": pick(0.2, 0.4),
        "start_up_cost": pick(0, 300),
        "stand_by_cost": pick(5, 150),
    }
    rules |= {"min_up_time": pick(0, 2, 3), "min_down_time": pick(0, 2)} | pick({}, RAMPS, RAMPS)
    if not cyclic:
        rules |= {"units_on_before": pick(0, 1, 2), "up_time_before": 1}
    if seed % 2:
        rules |= {"maintainable": True, "maintenance_duration": hours * pick(1, 2, 3)}
        rules |= {"maintenance_events": pick(1, 1, 2), "maintenance_pu": pick(1.0, 1.0, 0.5)}
    if seed % 4 != 1:
        rules |= {"max_starts_per_day": pick(1, 1, 2)}
    n = case(rng.choice([0, 15, 30, 55, 80], 8), 3, hours, **rules)
    n.add("Generator", "dump", bus="bus", p_nom=1e3, p_min_pu=-1, p_max_pu=0, marginal_cost=-50)
    if cyclic:
        uc.set_cyclic(n)
    return n


def solved(n, **arguments):
    options = read_options(gap=0.0, prices=None, time_limit=120, **arguments)
    return solve_study(study_of(n), options, Clock(), Scoreboard())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_flows_cost_what_single_units_do(seed):
    optimum = solved(drawn(seed), method="plain", formulation="per_unit").cost
    result = exact(drawn(seed), prices=None, _tuning=Tuning(split_units=1))
    assert result.objective == pytest.approx(optimum)
    assert ("flows" in result.dataset.attrs["paths"]) == bool(seed % 2)


@pytest.mark.slow
def test_starts_are_remembered_across_seams():
    """A unit that starts gives 50 MW and can follow one of three peaks, in any window."""
    rules = RAMPS | {"p_min_pu": 0.5, "max_starts_per_day": 1}
    n = case([30, 0, 30, 0, 30, 0], 500, **rules)
    result = uc.optimize(n, gap=0.0, horizon=3, overlap=1, prices=None, guide=False)
    assert uc.verify(n).ok
    assert result.objective == pytest.approx(500 * (50 * 10 + 40 * 100))
    assert "refinement" not in result.dataset.attrs["paths"]


@pytest.mark.slow
def test_a_shared_commitment_with_ramps_stays_a_count():
    n = case([30, 60, 20, 45], 500, **RAMPS, p_min_pu=0.2, shared_commitment=1, stand_by_cost=5)
    n.set_scenarios({"cheap": 0.5, "dear": 0.5})
    n.generators.loc[("cheap", "backup"), "marginal_cost"] = 8.0
    result = exact(n, prices=None, time_limit=60)
    assert "refinement" not in result.dataset.attrs["paths"]
