"""Types that ramp are solved in runs: exactly, with real prices, and at the price of one."""

import signal
import threading

import numpy as np
import pandas as pd
import pytest
from cases import NETWORKS, add_island, add_type, data_file, exact, one_bus, study_of

import pypsa_uc as uc
from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.core.clustering import find_twins
from pypsa_uc.solve.driver import solve_study
from pypsa_uc.solve.options import read_options
from pypsa_uc.solve.progress import Scoreboard

# Of networks/ramps-100-week-cyclic, from a separate model.
WEEK_BOUND, WEEK_COST = 34_885_647.07, 34_898_779.86
# One unit is full and one climbs. Counts would lend the ramp of the first to the second.
CLIMB = {"ramp_up": 10, "ramp_down": 10, "ramp_limit_start_up": 0.1, "stand_by_cost": 1.0}


def test_prices_are_those_of_the_real_units():
    n = one_bus([0, 0])
    climbing = {"ramp_up": 10, "ramp_limit_start_up": 0.1, "units_on_before": 1}
    curve = {"marginal_cost": {0: 0, 0.5: 10, 1: 30}, "units_min": 2, "p_init": 55}
    add_type(n, "a", 2, bus=add_island(n, "curve", [65, 75], None), **climbing, **curve)
    add_type(n, "b", 2, bus=add_island(n, "full", [110, 120]), **climbing, p_init=100)
    exact(n)
    # 74, 75 and 76 MW cost 1,570, 1,600 and 1,630; beside a full unit the next MW is the backup's.
    assert n.buses_t.marginal_price.loc[1, ["curve", "full"]].tolist() == pytest.approx([30, 100])


def dip(scale, **more):
    """The unit that was on gives 100, 90 and 100 MW. The other starts at 10 MW on either side."""
    n = one_bus(scale * np.array([110.0, 90.0, 130.0]), backup=100)
    n.generators.loc["backup", "p_nom"] *= scale
    return add_type(n, "steam", 2 * scale, **CLIMB, units_on_before=scale, p_init=100, **more)


DIP_COST = 10 * (110 + 90 + 110) + 100 * 20 + 5


def test_neither_the_model_nor_the_optimum_depends_on_the_count():
    results = [exact(dip(scale), prices=None) for scale in (1, 20_000)]
    assert [result.objective for result in results] == pytest.approx([DIP_COST, 20_000 * DIP_COST])
    assert results[1].dataset.attrs["variables"] < 2 * results[0].dataset.attrs["variables"]


@pytest.mark.slow
def test_units_are_built_without_an_upper_limit():
    """Three units give 30, 60 and 90 MW, for 1,800 + 3 × (50 + 3); a fourth gives nothing more."""
    n = one_bus([30, 60, 90], backup=100)
    add_type(n, "steam", 0, p_nom_extendable=True, capital_cost=0.5, **CLIMB)
    assert exact(n).objective == pytest.approx(1_959)
    assert n.generators.at["steam", "p_nom_opt"] == 300


def test_identical_ramping_generators_are_grouped():
    n = one_bus(20 * np.array([110.0, 90.0, 130.0]), backup=100)
    on = np.arange(40) < 20
    state = {"up_time_before": on * 1, "p_init": np.where(on, 100.0, np.nan)}
    names = [f"steam {k}" for k in range(40)]
    n.add(
        "Generator",
        names,
        bus="bus",
        committable=True,
        p_nom=100,
        marginal_cost=10,
        **CLIMB,
        **state,
    )
    result = exact(n)
    assert result.objective == pytest.approx(20 * DIP_COST)
    assert not find_twins(study_of(n)).any()


def test_runs_on_another_solver_and_in_a_plain_file(tmp_path):
    n = dip(3)
    assert exact(n, solver_name="scip").objective == pytest.approx(3 * DIP_COST)
    assert not [name for name in n.model.variables if "run" in name]
    n.export_to_netcdf(tmp_path / "totals.nc")
    assert uc.verify(tmp_path / "totals.nc").ok


@pytest.mark.slow
def test_a_large_type_that_only_its_counts_could_run_is_explained():
    """In the last hour 50 units are full, and the other 50 can rise by 500 MW, not 1,000."""
    n = one_bus([5_500, 6_000, 7_000])
    add_type(n, "steam", 100, **CLIMB, units_on_before=50, p_init=100)
    with pytest.raises(uc.InfeasibleError) as raised:
        uc.optimize(n)
    assert ("ramp", "steam") in {(found.rule, found.name) for found in raised.value.findings}


@pytest.mark.slow
def test_progress_shows_only_real_costs_and_ctrl_c_keeps_the_schedule():
    n, seen = uc.read_case(NETWORKS / "ramps-100-week-cyclic"), []

    class Board(Scoreboard):
        def note(self, cost=np.inf, bound=-np.inf):
            if np.isfinite(cost):
                seen.append(cost)
                if len(seen) == 1:
                    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        answer = solve_study(study_of(n), read_options(gap=0.0), Clock(), Board())
    except KeyboardInterrupt:
        pytest.fail("the schedule was lost")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert answer.status == "time_limit" and answer.duals is not None
    assert answer.bound <= WEEK_COST and WEEK_BOUND <= answer.cost <= min(seen) + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ramps-100-week-cyclic", "solar-100-day-cyclic", "solar-1000-week"]
)
def test_within_the_known_bounds(name):
    known = pd.read_csv(data_file("cases", "expected.csv"), index_col="case").loc[name]
    result = uc.optimize(uc.read_case(data_file("cases", name)), gap=1e-3)
    assert result.status == "optimal" and not result.dataset.attrs["violations"]
    assert known["bound"] <= result.objective and result.bound <= known["objective"]
