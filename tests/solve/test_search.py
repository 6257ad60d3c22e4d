"""The search: its schedules are good and repeatable, its bounds valid, and it stops when told."""

import signal
import subprocess
import sys
import threading
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NETWORKS, add_type, one_bus, study_of
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_uc as uc
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs, presolve_rules
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.decomposition.lagrangian import LagrangianDual
from pypsa_uc.solve.driver import solve_study
from pypsa_uc.solve.options import read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.search import Search, Structure, solve_milp
from pypsa_uc.solve.search.aggregates import SUBSTITUTIONS
from pypsa_uc.solve.search.first_schedule import fallback_schedule
from pypsa_uc.solve.search.maintenance import levelled_plan, rounded_plan
from pypsa_uc.solve.search.repair import repair
from pypsa_uc.tuning import Tuning

# Of networks/fleet-100-week and its first day, from a separate model.
WEEK_BOUND, WEEK_COST, DAY_COST = 34_620_953.59, 34_628_670.89, 5_584_340.49


def week():
    return uc.read_case(NETWORKS / "fleet-100-week")


def by_scipy(problem):
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    bounds = Bounds(problem.lower, problem.upper)
    found = milp(
        problem.cost,
        integrality=problem.integer,
        bounds=bounds,
        constraints=rows,
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.success else np.inf


def test_a_reduced_problem_has_the_same_optimum():
    feasible = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        matrix = sparse.csr_array(rng.integers(-3, 4, (7, 6)) * (rng.random((7, 6)) < 0.35) * 1.0)
        lower = rng.integers(-2, 2, 6) * 1.0
        upper = lower + rng.choice([0, 0, 3, 5], 6)
        middle = matrix @ rng.uniform(lower, upper)
        rows = (middle - rng.choice([0, 1, np.inf], 7), middle + rng.choice([0, 2, np.inf], 7))
        problem = Problem(rng.normal(size=6), lower, upper, rng.random(6) < 0.4, matrix, *rows)
        presolve = Presolve.of(problem)
        found = Highs(presolve.problem, {"mip_rel_gap": 0.0}).run(Clock())
        assert found.cost == pytest.approx(by_scipy(problem), abs=1e-5), seed
        if found.values is not None:
            feasible += 1
            assert problem.cost_of(presolve.expand(found.values)) == pytest.approx(found.cost)
    assert 10 < feasible < 55


@pytest.mark.slow
def test_the_week_within_its_known_bounds_and_the_same_on_any_threads():
    first, second = (
        uc.optimize(week(), gap=5e-4, prices=None, solver_options={"threads": k}) for k in (1, 2)
    )
    assert first.status == "optimal"
    assert WEEK_BOUND <= first.objective <= first.bound / (1 - 5e-4)
    assert first.bound <= WEEK_COST
    pd.testing.assert_frame_equal(first.units, second.units)


@pytest.mark.slow
def test_the_search_does_not_stop_short_of_the_optimum():
    n = week()
    result = uc.optimize(n, gap=1e-4, snapshots=n.snapshots[:24])
    assert result.bound <= DAY_COST <= result.objective + 0.01 <= 1.0001 * DAY_COST


def ring(meshed, buses=5, hours=12):
    rng = np.random.default_rng(3)
    n = pypsa.Network()
    n.set_snapshots(range(hours))
    names = [f"bus{k}" for k in range(buses)]
    n.add("Carrier", "AC")
    n.add("Bus", names, carrier="AC")
    ends = {"bus0": names, "bus1": [*names[1:], names[0]]}
    if meshed:
        n.add("Line", names, **ends, x=0.1, r=0.01, s_nom=45)
    else:
        n.add("Link", names, **ends, p_nom=45, p_min_pu=-1)
        uc.add_spinning_reserve(n, 60)
    for bus in names:
        n.add("Load", bus, bus=bus, p_set=rng.uniform(50, 150) + 40 * np.sin(np.arange(hours) / 2))
        n.add("Generator", f"shed {bus}", bus=bus, p_nom=500, marginal_cost=900)
        rules = {"p_min_pu": 0.4, "min_up_time": 3, "start_up_cost": 700, "stand_by_cost": 90}
        for kind in ("coal", "gas"):
            add_type(n, f"{kind} {bus}", 1, bus=bus, marginal_cost=rng.uniform(10, 60), **rules)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["large_grid", "many_units", "many_units large_fleet huge_fleet"])
def test_the_ways_for_large_models_on_a_small_one(kind):
    n, options = ring(meshed=kind == "large_grid"), read_options(gap=0.0)
    study = study_of(n)
    compiled = build(study, Clustering.first(study, "count", group=False), options)
    problem, seen = compiled.matrices.problem, []

    class Board(Scoreboard):
        def note(self, cost=np.inf, bound=-np.inf):
            seen.append((cost, bound, self.current))

    search = Search(problem, options, Clock(), Board())
    found = solve_milp(search, replace(Structure.of(compiled), **dict.fromkeys(kind.split(), True)))
    optimum, relaxed = by_scipy(problem), by_scipy(problem.relaxed())
    assert (found.status, found.cost) == ("optimal", pytest.approx(optimum))
    assert all(bound <= optimum + 1e-3 and cost >= optimum - 1e-3 for cost, bound, _ in seen)
    # While the bound was still that of our own LPs, there was a good schedule.
    ours = max([relaxed, *(bound for _, bound, phase in seen if phase == "congested_tree")])
    assert min(cost for cost, bound, _ in seen if bound <= ours + 1e-3) < 1.03 * optimum


@pytest.fixture(scope="module")
def unmeshed():
    study = study_of(ring(meshed=False))
    compiled = build(study, Clustering.first(study, "count", group=False), read_options())
    return compiled.matrices.problem, Structure.of(compiled)


def test_prices_lead_to_the_relaxation_and_never_past_it(unmeshed):
    problem, structure = unmeshed
    dual, relaxed = LagrangianDual.open(problem, structure, 2, Clock()), by_scipy(problem.relaxed())
    for _ in range(100):
        assert dual.bundle_step(Clock()) and dual.bound <= relaxed + 1e-4
    assert dual.bound == pytest.approx(relaxed, rel=1e-5)


@pytest.mark.parametrize("restarts", [False, True])
def test_the_fallback_fills_a_lack_and_never_changes_a_restart(unmeshed, restarts):
    problem, structure = unmeshed
    at_once = replace(structure, tuning=replace(structure.tuning, fallback_seconds=1e-9))
    search = Search(problem, read_options(), Clock().branch(), Scoreboard())
    with fallback_schedule(search, at_once):
        assert search.clock.has_schedule.wait(120)
        if restarts:
            dearest = Highs(replace(problem, cost=-problem.cost), {"mip_rel_gap": 0.5}).run(Clock())
            search.note(dearest.values, found_by="dive")
            search.clock.cancel()
    assert search.found_by == ("dive" if restarts else "relax_and_fix")


@pytest.mark.parametrize("units", [0.0, 0.5, 1.0])
def test_any_counts_are_repaired(unmeshed, units):
    """None online misses the reserve, and halves are no schedule."""
    problem, structure = unmeshed
    search = Search(problem, read_options(), Clock(), Scoreboard())
    values = repair(search, structure, np.full(len(problem.cost), units), 1e5, None)
    activity = problem.matrix @ values
    assert (problem.row_lower - 1e-5 <= activity).all()
    assert (activity <= problem.row_upper + 1e-5).all()
    assert values[problem.integer] == pytest.approx(values[problem.integer].round(), abs=1e-5)


@pytest.mark.slow
def test_exit_and_a_second_ctrl_c_do_not_wait_for_the_solver():
    """This market split problem takes hours, and no clock will stop it."""
    script = """
import os, signal, threading, highspy, numpy as np
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.running import run_in_thread
core = highspy.Highs()
core.silent()
core.addBinaries(60)
for row in np.random.default_rng(0).integers(1, 100, (7, 60)) * 1.0:
    core.addRow(row.sum() // 2, row.sum() // 2, 60, np.arange(60), row)
clock = Clock(heeds_interrupt=False)
clock.interrupt.set()
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run_in_thread(core, clock)
except KeyboardInterrupt:
    print("interrupted")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=90
    )
    assert (done.returncode, done.stdout) == (0, "interrupted\n")


@pytest.mark.slow
def test_a_time_limit_keeps_the_best_schedule(capsys):
    n = week()
    result = uc.optimize(n, gap=0.0, time_limit=15, progress=True)
    assert result.status == "time_limit"
    assert result.bound <= WEEK_COST and WEEK_BOUND <= result.objective < 1.002 * WEEK_COST
    assert uc.verify(n).ok and "price" in result.dataset
    assert " s, " in capsys.readouterr().err


def test_a_time_limit_without_a_schedule_leaves_no_numbers():
    n = week()
    with pytest.raises(uc.NoSolutionError, match=r"limit of 0\.001 s"):
        uc.optimize(n, time_limit=0.001)
    assert not n.is_solved and n.generators_t.p.empty


@pytest.mark.slow
@pytest.mark.parametrize("during", ["HiGHS", "Python"])
def test_ctrl_c_keeps_the_best_schedule(during):
    """The interrupt comes once there is a schedule, from HiGHS's thread or from the main one."""
    n, clock = week(), Clock()

    class Board(Scoreboard):
        sent = False

        def note(self, cost=np.inf, bound=-np.inf):
            is_main = threading.current_thread() is threading.main_thread()
            if np.isfinite(cost) and is_main == (during == "Python") and not self.sent:
                self.sent = True
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        answer = solve_study(study_of(n), read_options(gap=0.0), clock, Board())
    except KeyboardInterrupt:
        pytest.fail("the schedule was lost")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert answer.status == "time_limit"
    assert answer.bound <= WEEK_COST and WEEK_BOUND <= answer.cost < np.inf
    assert answer.duals is not None


def test_finishing_outlasts_ctrl_c_and_passes_it_on():
    clock = Clock()
    finishing = clock.finishing()
    finishing.interrupt.set()
    assert clock.left == 0 < finishing.left


def test_highs_still_names_the_presolve_rules_that_undo_the_aggregates():
    assert set(SUBSTITUTIONS) <= set(presolve_rules())


def test_a_stalled_search_says_how_to_end_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    board = Scoreboard()
    for now[0], bound, hint in [(5, 990, 0), (20, 998.5, 0), (39, 998.6, 0), (41, 998.77, 1)]:
        board.note(1000.0, bound)
        assert ("Ctrl-C keeps this schedule" in str(board.__rich__())) == hint
    assert str(board.__rich__()).endswith("--gap 0.0013 would end here")  # the gap is 0.123%


def test_time_is_kept_back_only_once_there_is_a_schedule():
    clock = Clock.allowing(1000).reserving(0.6, keep=0.0)
    assert clock.left > 900
    clock.has_schedule.set()
    assert 500 < clock.left <= 600 and clock.finishing().left > 500


def test_plans_of_maintenance():
    """The large unit goes at the lowest load, and each small one where it is lowest then."""
    n, event = one_bus([90, 90, 10, 10, 60, 60, 80, 80]), {"maintenance_duration": 2.0}
    add_type(n, "small", 2, 25, maintainable=True, maintenance_events=1, **event)
    add_type(n, "large", 1, 100, maintainable=True, maintenance_events=1, **event)
    plan = levelled_plan(study_of(n))
    assert [np.flatnonzero(own).tolist() for own in plan.T] == [[4, 6], [2]]
    assert rounded_plan(np.array([[0.4], [0.4], [0.0], [1.2]])).ravel().tolist() == [0, 1, 0, 1]


def test_a_plan_of_maintenance_keeps_the_bounds_that_a_hook_sets():
    """The event may not begin at the low load, so 50 MW of backup run for an hour."""

    def not_at_first(n, _):
        n.model["Generator-maintenance_start"].upper.loc[{"snapshot": 0}] = 0

    n, event = one_bus([0, 50, 80], backup=100), {"maintenance_duration": 1.0}
    add_type(n, "steam", 1, maintainable=True, maintenance_events=1, **event)
    tuning = Tuning(fallback_seconds=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*defect")
        result = uc.optimize(n, extra_functionality=not_at_first, _tuning=tuning)
    assert result.objective == pytest.approx(50 * 100 + 80 * 10)
