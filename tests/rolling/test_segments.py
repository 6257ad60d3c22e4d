"""Segments side by side, their joins, and the bound for a whole rolled horizon."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import add_type, one_bus, unit_by_unit
from typer.testing import CliRunner

import pypsa_uc as uc
from pypsa_uc.cli import app
from pypsa_uc.model.core.rule import RULES
from pypsa_uc.rolling import run, windows
from pypsa_uc.rolling.matching import match_units
from pypsa_uc.rolling.request import Rolling
from pypsa_uc.rolling.segments import segments_of
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.options import read_options
from pypsa_uc.study.settings import Settings
from pypsa_uc.study.study import Study
from pypsa_uc.tuning import Tuning
from pypsa_uc.workers import cores

HERE = Tuning(segment_processes=False, block_hours=8, whole_guide_columns=0, join_loss=0.01)
ROLL = {"gap": 0.0, "horizon": 8, "overlap": 4, "_tuning": HERE}


def days():
    """Eight windows: a type, twins, a cyclic reservoir, and a cap that makes coal dear."""
    hour = np.arange(36)
    n = one_bus((260 + 150 * np.sin(hour * np.pi / 4) + 3 * hour).round(), backup=200)
    n.add("Carrier", "coal", co2_emissions=1.0)
    rules = {"p_min_pu": 0.5, "start_up_cost": 400, "stand_by_cost": 300, "min_up_time": 3}
    add_type(n, "coal", 3, carrier="coal", min_down_time=2, **rules)
    for name in ("gas 1", "gas 2", "gas 3"):
        add_type(n, name, 1, size=60.0, marginal_cost=30, **rules | {"min_up_time": 2})
    n.add("StorageUnit", "lake", bus="bus", p_nom=40, max_hours=20, inflow=15, p_min_pu=0)
    n.c.storage_units.static["cyclic_state_of_charge"] = True
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=8_600)
    return n


@pytest.fixture(scope="module")
def joined(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows")
    return uc.optimize(days(), **ROLL, workers=2, bound=True, checkpoint=folder), folder


def assert_same(result, other):
    for name in ("unit_on", "unit_output", "price"):
        assert np.allclose(result.dataset[name], other.dataset[name]), name


@pytest.mark.slow
def test_segments_join_into_one_schedule(joined):
    result, folder = joined
    assert uc.verify(result).ok and {"segments", "join"} <= set(result.dataset.paths.split(","))
    assert [path.name[:3] for path in sorted(folder.glob("*.nc"))] == ["gui", *["win"] * 8]
    assert "the whole horizon within" in repr(result)


@pytest.mark.slow
def test_they_cost_what_a_serial_run_does_and_the_bound_holds(joined):
    result, serial = joined[0], uc.optimize(days(), **ROLL)
    assert result.objective == pytest.approx(serial.objective, rel=HERE.join_loss)
    strict = uc.optimize(days(), **ROLL | {"_tuning": replace(HERE, join_loss=5e-4)}, workers=2)
    assert strict.objective == pytest.approx(serial.objective, rel=1e-3)
    (stock := unit_by_unit(days())).optimize(mip_rel_gap=0.01, log_to_console=False)
    assert serial.bound < result.bound <= stock.objective
    assert "no gap is proved for the whole horizon" in repr(serial)
    assert serial.dataset.bound_from == "coarse_guide"


@pytest.mark.slow
def test_processes_give_the_same_and_resume_from_drafts(joined, tmp_path, monkeypatch):
    how = ROLL | {"_tuning": replace(HERE, segment_processes=True), "checkpoint": tmp_path}

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "continuation", stop)
        uc.optimize(days(), **how, workers=2)
    assert len(list(tmp_path.glob("draft-*"))) == len(list(tmp_path.glob("window-*"))) == 4
    solved, solve = [], windows.Chain.solve
    monkeypatch.setattr(
        windows.Chain, "solve", lambda c, *a, **k: solved.append(c.next) or solve(c, *a, **k)
    )
    assert_same(uc.optimize(days(), **how, workers=2, resume=True), joined[0])
    assert min(solved) == 4 and max(solved) < 7  # only the join


@pytest.mark.slow
def test_segments_go_on_from_the_windows_of_a_serial_run(joined, tmp_path):
    for path in sorted(joined[1].glob("*.nc"))[:3]:
        shutil.copy(path, tmp_path)
    assert_same(uc.optimize(days(), **ROLL, workers=2, checkpoint=tmp_path, resume=True), joined[0])


@pytest.mark.slow
def test_dask_gives_the_same_schedule_and_bound(joined):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    local |= {"n_workers": 2, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    how = ROLL | {"_tuning": replace(HERE, segment_processes=True), "bound": True}
    with distributed.LocalCluster(**local) as cluster:
        result = uc.optimize(days(), **how, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2 + 2 * 3  # the segments, and the bound's three passes
    assert_same(result, joined[0])
    assert result.bound == pytest.approx(joined[0].bound, rel=1e-4)


@pytest.mark.slow
def test_a_bound_above_the_cost_is_dropped(joined, monkeypatch):
    monkeypatch.setattr(run, "block_bound", lambda horizon, cost, *_: 1.01 * cost)
    with pytest.warns(uc.SolverWarning, match="horizon_blocks.*is above a schedule's cost"):
        result = uc.optimize(days(), **ROLL, bound=True, checkpoint=joined[1], resume=True)
    assert result.dataset.bound_from == "coarse_guide" and result.bound < joined[0].bound


def test_units_are_paired_by_what_they_can_run():
    n = one_bus([0.0] * 4)
    add_type(n, "coal", 3, min_up_time=3, ramp_limit_up=0.2, ramp_limit_down=0.2)
    fleet = Study.read(n, Settings(), n.snapshots).fleet

    def state(hours, output):
        hours, output = np.array(hours, float), np.array(output, float)
        return replace(fleet.state, on=output > 0, hours=hours, snapshots=hours, output=output)

    # Of the later units, the first stops at once, the second rises to 90 MW, and the third is off.
    output = np.array([[0.0, 90, 0]] * 3)
    none = np.zeros((3, 0, 3))
    later = Schedule(state([5, 5, 9], [50, 80, 0]), output > 0, output, *[none] * 7)

    def partner(hours, output):
        found = match_units(state(hours, output), later, fleet, 1, np.zeros(1, int))
        return None if found is None else found.tolist()

    assert partner([1, 1, 3], [0, 70, 100]) == [2, 1, 0]
    assert partner([1, 3, 1], [0, 70, 100]) == [2, 0, 1]
    assert partner([1, 1, 3], [0, 69, 100]) is None  # 21 MW short, and too young to stop
    assert partner([1, 2, 2], [0, 70, 100]) is None


@pytest.mark.parametrize(("out_in", "may_swap"), [(0, True), (5, False), (8, False), (11, True)])
def test_only_an_outage_near_the_join_tells_units_apart(out_in, may_swap):
    """The draft has the snapshots 6 to 8, and runs the unit that is really off."""
    n = add_type(one_bus([0.0] * 12), "coal", 2, min_down_time=2)
    n.c.generators.dynamic["units_out"] = pd.DataFrame(
        {"coal": 1.0 * (n.snapshots == n.snapshots[out_in])}, n.snapshots
    )
    fleet = Study.read(n, Settings(), n.snapshots).fleet

    def state(on):
        return replace(fleet.state.long_ago(), on=np.array(on), output=50.0 * np.array(on))

    output = np.array([[50.0, 0]] * 3)
    later = Schedule(state([True, False]), output > 0, output, *[np.zeros((3, 0, 2))] * 7)
    found = match_units(state([False, True]), later, fleet, 6, np.zeros(1, int))
    assert found.tolist() == [1, 0] if may_swap else found is None


def test_long_runs_get_workers_unasked_where_that_is_safe(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 4)
    n = one_bus([10] * 100, backup=10)
    add_type(n, "coal", 2)

    def workers(horizon=1, workers=None, out=(), **arguments):
        is_out = {"coal": 1.0 * np.isin(range(100), out)}
        n.c.generators.dynamic["units_out"] = pd.DataFrame(is_out, n.snapshots)
        study = Study.read(n, Settings(), n.snapshots)
        rolling = Rolling.read(horizon, 0, None, False, workers=workers)
        pool = run._pool(study, read_options(**arguments), rolling, None)
        return pool and pool.workers

    assert (workers(), workers(horizon=2, workers=3)) == (4, 3)
    assert workers(horizon=2) is workers(workers=1) is workers(time_limit=30) is None
    assert workers(extra_functionality=print) is workers(threads=1) is None  # as a sweep sets it
    assert (workers(out=[0, 50]), workers(out=[30, 60, 90])) == (4, None)


def test_the_segments_cover_the_windows():
    assert [len(segments_of(count)) for count in (5, 30, 365)] == [2, 4, 12]
    assert [k for segment in segments_of(365) for k in segment] == list(range(365))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 2}, "need a horizon"),
        ({"bound": True}, "need a horizon"),
        ({"horizon": 1, "workers": 0}, "workers"),
        ({"horizon": 1, "workers": 2, "scheduler": "unused"}, "only one of"),
        ({"horizon": 1, "bound": True, "extra_functionality": print}, "extra_functionality.*bound"),
        ({"horizon": 1, "bound": True}, "backup.*marginal_cost_quadratic.*bound=True"),
        ({"horizon": 1, "workers": 2, "extra_functionality": iter(x for x in ()).send}, "be sent"),
    ],
)
def test_what_cannot_work_is_refused(arguments, message):
    n = one_bus([10] * 6, backup=10)
    n.c.generators.static["marginal_cost_quadratic"] = 1.0
    with pytest.raises(uc.InputError, match=message):
        uc.optimize(n, **arguments)


@pytest.mark.slow
def test_the_command_proves_a_gap(tmp_path):
    n = add_type(one_bus([50, 150, 50, 150]), "gas", 2, p_min_pu=0.2, stand_by_cost=100)
    n.export_to_netcdf(tmp_path / "n.nc")
    words = ["solve", str(tmp_path / "n.nc"), "--horizon=2", "--bound", "--workers=1", "--json"]
    facts = json.loads(CliRunner().invoke(app, words).stdout)
    # 400 MWh at 10, and six hours of a unit online at 100.
    assert (facts["bound"], facts["bound_from"]) == (pytest.approx(4_600), "horizon_blocks")


def test_the_pairing_knows_every_rule_that_reads_the_state():
    """A new one needs its demands in `matching.py`, and then its name here."""
    known = """
        headroom max_output max_starts min_down min_up plant_ramp_up ramp_up run_up total
        transition warm_start
    """
    assert {rule.rows[0] for rule in RULES if rule.state} == set(known.split())
