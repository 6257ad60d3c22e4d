"""The rolling horizon, its checkpoints, and solving on from earlier results."""

import json
import shutil
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import (
    NETWORKS,
    add_type,
    day,
    exact,
    one_bus,
    online,
    stock_optimum,
    study_of,
    unit_by_unit,
)

import pypsa_uc as uc
from pypsa_uc.cli import app
from pypsa_uc.milp.clock import Clock
from pypsa_uc.rolling.windows import _solve_in_time, window_seconds
from pypsa_uc.solve.driver import Hints
from pypsa_uc.solve.options import read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.study.fingerprint import fingerprint
from pypsa_uc.study.settings import read_settings


def digest(n, **more):
    return fingerprint(n, read_settings(n), **more)


def rolled(n, horizon, overlap=0, **arguments):
    result = uc.optimize(n, gap=0.0, horizon=horizon, overlap=overlap, **arguments)
    assert uc.verify(n).ok, uc.verify(n)
    shortfall = float(np.sum(result.dataset.get("shortfall_cost", 0)))
    assert n.statistics.opex().sum() + shortfall == pytest.approx(result.objective)
    return result


def with_wind(n, available):
    shares = pd.Series(available, n.snapshots) / 1000
    n.add("Generator", "wind", bus="bus", p_nom=1000, p_max_pu=shares)
    return n


@pytest.mark.slow
def test_time_on_crosses_several_seams():
    """Units start in hours 0 and 2, and each idles at 50 MW until its five hours are up."""
    n = with_wind(one_bus([100, 100, 200, 200, 200], hours=[1, 1, 2, 2, 2]), [0, 0, 0, 200, 200])
    add_type(n, "coal", 3, p_min_pu=0.5, min_up_hours=5, start_up_cost=7)
    result = rolled(n, 2, 1)
    assert online(result, "coal") == [1, 1, 2, 2, 1]
    assert result.objective == pytest.approx(10 * (100 + 100 + 400 + 200 + 100) + 2 * 7)


@pytest.mark.slow
def test_time_off_crosses_seams():
    """The unit stops in hour 1, may start again in hour 4, and by then has gone cold."""
    n = one_bus([100, 0, 100, 100, 100, 100], backup=50)
    add_type(n, "coal", 1, p_min_pu=0.5, min_down_time=3, start_up_cost=5, up_time_before=1)
    n.generators.loc["coal", "start_up_cost_after_3h"] = 80.0
    result = rolled(n, 2)
    assert online(result, "coal") == [1, 0, 0, 0, 1, 1]
    assert result.objective == pytest.approx(3 * 1000 + 2 * 5000 + 80)


@pytest.mark.slow
def test_outputs_cross_seams():
    n = one_bus([500] * 4, backup=100)
    add_type(n, "coal", 2, ramp_up=20.0, ramp_limit_start_up=0.3)
    n.add("Generator", "hydro", bus="bus", p_nom=100, ramp_limit_up=0.1, p_init=0)
    n.add("Bus", "far")
    n.add("Generator", "abroad", bus="far", p_nom=100)
    n.add("Link", "cable", bus0="far", bus1="bus", p_nom=100, ramp_limit_up=0.05, p_init=0)
    result = rolled(n, 2)
    assert result.units["output"].tolist() == pytest.approx([30, 50, 70, 90] * 2)
    assert n.generators_t.p["hydro"].tolist() == pytest.approx([10, 20, 30, 40])
    assert n.links_t.p0["cable"].tolist() == pytest.approx([5, 10, 15, 20])


@pytest.mark.slow
def test_storage_levels_cross_seams():
    """Both lose half an hour by hour; the battery is held back until the last."""
    n = add_type(one_bus([0, 0, 0, 100]), "gas", 1)
    n.add(
        "StorageUnit",
        "battery",
        bus="bus",
        p_nom=100,
        p_min_pu=0,
        state_of_charge_initial=80,
        standing_loss=0.5,
        p_max_pu=pd.Series([0, 0, 0, 1.0]),
    )
    n.add("Bus", "tank")
    n.add("Store", "tank", bus="tank", e_nom=200, e_initial=160, standing_loss=0.5)
    n.add("Link", "out", bus0="tank", bus1="bus", p_nom=100)
    whole = stock_optimum(n.copy())
    result = rolled(n, 2)
    assert n.storage_units_t.state_of_charge["battery"].tolist() == pytest.approx([80, 40, 20, 0])
    assert n.stores_t.e["tank"].tolist() == pytest.approx([160, 80, 40, 0])
    assert result.objective == pytest.approx(whole) == pytest.approx(700)
    assert n.stores.e_initial["tank"] == 160


def plant_mix():
    """Every cost is paid within one snapshot, or a few."""
    n = one_bus([120, 310, 420, 180, 90, 380], hours=[1, 2, 1, 3, 1, 2], backup=300)
    add_type(n, "coal", 3, p_min_pu=0.4, min_up_time=2, start_up_cost=900, stand_by_cost=50)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=999, marginal_cost=20)
    ends = {"bus0": "fuel", "bus1": "bus", "efficiency": 0.5}
    add_type(n, "turbine", 2, component="Link", p_min_pu=0.3, shut_down_cost=40, **ends)
    n.add("StorageUnit", "battery", bus="bus", p_nom=30, max_hours=2, marginal_cost=1)
    return n


@pytest.fixture(scope="module")
def mix():
    return rolled(plant_mix(), 5, 3)


@pytest.mark.slow
def test_the_optimum_where_the_overlap_sees_far_enough(mix):
    assert mix.objective == pytest.approx(stock_optimum(unit_by_unit(plant_mix())))


def test_windows_have_bounds_and_the_whole_has_none(mix, tmp_path):
    mix.to_netcdf(tmp_path / "mix.nc")
    for result in (mix, uc.read_result(tmp_path / "mix.nc")):
        assert (result.status, result.bound, result.gap) == ("optimal", None, None)
        assert result.windows["start"].tolist() == ["0", "2"]
        assert result.windows["gap"].tolist() == pytest.approx([0, 0], abs=1e-9)
        assert result.windows["objective"].sum() > 1.2 * result.objective
        assert "2 windows, largest gap 0.000%, no gap is proved for the whole" in repr(result)
    assert uc.verify(tmp_path / "mix.nc").ok


@pytest.mark.slow
def test_each_snapshot_counts_once_with_its_reserve_and_price():
    n = add_type(one_bus([50, 150, 190, 50, 90], hours=[1, 2, 3, 4, 5]), "gas", 2, stand_by_cost=1)
    uc.add_spinning_reserve(n, [0, 0, 25, 0, 0], shortfall_cost=4)
    result = rolled(n, 3, 1)
    energy, unit_hours = 50 + 300 + 570 + 200 + 450, 1 + 4 + 6 + 4 + 5
    assert result.objective == pytest.approx(10 * energy + unit_hours + 15 * 3 * 4)
    assert n.buses_t.marginal_price["bus"].tolist() == pytest.approx([10, 10, 14, 10, 10])


@pytest.mark.slow
def test_scenarios_roll():
    n = add_type(one_bus([100, 0, 100, 100], backup=50), "coal", 2, p_min_pu=0.5, min_down_time=2)
    n.generators.loc["coal", "up_time_before"] = 1
    n.loads_t.p_set.loc[0, "load"] = 200.0
    n.set_scenarios({"dear": 0.25, "cheap": 0.75})
    n.generators.loc[("cheap", "backup"), "marginal_cost"] = 1.0
    result = uc.optimize(n, gap=0.0, horizon=2)
    assert uc.verify(n).ok
    # Both units run in hour 0 and stop in hour 1, unless the backup is the cheaper.
    assert result.objective == pytest.approx(0.25 * (2000 + 5000 + 1000) + 0.75 * 400)
    assert result.dataset["output"].sel(scenario="cheap").sum() == 0


def slow_to_rise():
    n = one_bus([500] * 5, backup=100)
    add_type(n, "coal", 2, ramp_up=10.0, ramp_limit_start_up=0.3, start_up_cost=9)
    n.add("Generator", "hydro", bus="bus", p_nom=100, ramp_limit_up=0.1, p_init=0)
    return n


@pytest.mark.slow
def test_a_roll_continues_from_earlier_results():
    n = slow_to_rise()
    uc.optimize(n, snapshots=[0, 1])
    result = uc.optimize(n, snapshots=[2, 3, 4], horizon=2)
    assert n.generators_t.p["coal"].tolist() == pytest.approx([60, 80, 100, 120, 140])
    assert n.generators_t.p["hydro"].tolist() == pytest.approx([10, 20, 30, 40, 50])
    assert result.objective == pytest.approx(10 * 360 + 100 * (1500 - 360 - 120))


@pytest.mark.slow
def test_snapshots_never_solved_are_no_history():
    n = add_type(one_bus([100] * 4), "coal", 2, start_up_cost=500, up_time_before=1)
    costs = [uc.optimize(n, snapshots=[2, 3]).objective for _ in range(2)]
    assert costs == pytest.approx([2000, 2000])
    n.loads_t.p_set.loc[0, "load"] = 999.0
    with pytest.raises(uc.InfeasibleError):
        uc.optimize(n, snapshots=[0, 1])
    assert n.generators_t.p["coal"].tolist() == pytest.approx([np.nan] * 2 + [100] * 2, nan_ok=True)


def test_hard_windows_leave_time_for_the_last():
    left, taken = 365.0, []
    for windows in range(365, 0, -1):
        taken.append(window_seconds(left, windows, even=1.0))
        left -= taken[-1]
    assert (max(taken), min(taken), left) == pytest.approx((3, 0.8, 0), abs=1e-9)


def test_a_window_without_a_schedule_takes_the_time_that_is_left():
    n = add_type(one_bus([150, 250]), "coal", 3, p_min_pu=0.5, start_up_cost=7)
    window = partial(
        _solve_in_time, study_of(n), read_options(gap=0.0), hints=Hints(), run=Scoreboard()
    )
    with pytest.raises(uc.NoSolutionError):
        window(Clock.allowing(0), seconds=0)
    assert window(Clock(), seconds=0).cost == pytest.approx(10 * 400 + 3 * 7)


@pytest.mark.slow
def test_a_users_own_rule_holds_in_each_window():
    def cap(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="gas").sum() <= 60, name="cap")

    def fee(n, snapshots):
        n.model.objective += n.model["Generator-p"].sum()

    n = add_type(one_bus([50] * 4, backup=20), "gas", 2)
    with pytest.warns(uc.InputWarning, match="each of the 2 windows got the whole limit"):
        assert rolled(n, 2, extra_functionality=cap).objective == pytest.approx(2 * (600 + 800))
    assert "changes the objective, which cannot roll" in refused(n, extra_functionality=fee)


def refused(n, horizon=2, **arguments):
    with pytest.raises(uc.InputError) as caught:
        uc.optimize(n, horizon=horizon, **arguments)
    return str(caught.value)


def test_what_cannot_roll_is_named():
    assert "cyclic commitment cannot roll" in refused(day())
    n = add_type(one_bus([50] * 4), "gas", 1)
    n.add("Generator", "new", bus="bus", p_nom_extendable=True)
    n.add("Generator", "lake", bus="bus", p_nom=10, e_sum_max=20)
    n.add("StorageUnit", "pumped", bus="bus", p_nom=10, cyclic_state_of_charge=True)
    n.add("GlobalConstraint", "co2", sense="<=", constant=5)
    n.generators.loc["gas", "carrier"] = "gas"
    n.add("Carrier", "gas", co2_emissions=1.0)
    message = refused(n, guide=False)
    assert "Generator 'new': expansion (p_nom_extendable) cannot roll" in message
    assert "Generator 'lake': e_sum_max is a limit over the whole horizon" in message
    assert "StorageUnit 'pumped': cyclic_state_of_charge is a limit" in message
    assert "the global constraint 'co2' is a limit" in message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be above 0"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"overlap": 2}, "overlap (2) must be less than horizon (2)"),
        ({"overlap": -1}, "overlap must not be negative"),
        ({"horizon": None, "overlap": 1}, "need a horizon"),
        ({"resume": True}, "resume needs the checkpoint folder"),
        ({"chekpoint": "windows"}, "did you mean 'checkpoint'"),
        ({"snapshots": [True, False]}, "not a mask"),
        ({"snapshots": slice(0, 1)}, "snapshots"),
        ({"solver_options": "fast"}, "solver_options must be a dictionary"),
    ],
)
def test_bad_arguments(arguments, message):
    assert message in refused(one_bus([1, 2], backup=1), **arguments)


@pytest.mark.slow
def test_an_infeasible_window_leaves_the_earlier_ones_saved(tmp_path):
    n, folder = add_type(one_bus([50, 60, 70, 80, 250, 90]), "gas", 2), tmp_path / "windows"
    with pytest.raises(uc.InfeasibleError, match="window 3 of 3, from 4") as caught:
        uc.optimize(n, horizon=2, checkpoint=folder)
    assert [(found.snapshot, found.size) for found in caught.value.findings] == [("4", 50)]
    assert sorted(path.name for path in folder.iterdir()) == ["window-00001.nc", "window-00002.nc"]
    assert not n.is_solved and n.generators_t.p.empty

    with pytest.raises(uc.InputError, match="the input or the options have changed"):
        uc.optimize(n, horizon=2, gap=0.01, checkpoint=folder, resume=True)
    n.loads_t.p_set.loc[4, "load"] = 200.0
    with pytest.raises(uc.InputError, match="the input or the options have changed"):
        uc.optimize(n, horizon=2, checkpoint=folder, resume=True)
    with pytest.warns(uc.InputWarning, match="2 saved windows in .* are replaced, not resumed"):
        assert uc.optimize(n, horizon=6, checkpoint=folder).objective == pytest.approx(5500)


@pytest.mark.slow
def test_resuming_refuses_another_history(tmp_path):
    n = slow_to_rise()
    uc.optimize(n, snapshots=[0, 1])
    arguments = {"snapshots": [2, 3], "horizon": 2, "checkpoint": tmp_path}
    uc.optimize(n, **arguments)
    n.generators_t.p.loc[1, "hydro"] = 15.0
    assert "have changed" in refused(n, resume=True, **arguments)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_answer(tmp_path, capfd):
    case, out, windows = tmp_path / "case", tmp_path / "out.nc", tmp_path / "out.nc.windows"
    shutil.copytree(NETWORKS / "day-min-times", case)
    (case / "settings.toml").write_text("cyclic = false")
    words = ["solve", str(case), f"--out={out}", "--horizon=3", "--overlap=1", "--json"]
    with subprocess.Popen([sys.executable, "-m", "pypsa_uc", *words]) as process:
        while process.poll() is None and not (windows / "window-00001.nc").exists():
            time.sleep(0.01)
        process.kill()
    assert not out.exists()
    assert 1 <= len(list(windows.glob("window-*.nc"))) < 3

    app([*words, "--resume"], standalone_mode=False)
    resumed = capfd.readouterr()
    plain = uc.optimize(uc.read_case(case), horizon=3, overlap=1)
    assert "warning" not in resumed.err
    assert json.loads(resumed.out)["objective"] == pytest.approx(plain.objective)
    pd.testing.assert_frame_equal(uc.read_result(out).units, plain.units, check_dtype=False)
    assert not windows.exists()


@pytest.mark.slow
def test_the_week_of_100_units():
    n = uc.read_case(NETWORKS / "fleet-100-week")
    result = uc.optimize(n, gap=1e-3, horizon=48, overlap=24)
    assert uc.verify(n).ok
    assert 34_620_953.59 <= result.objective <= 1.005 * 34_620_953.59
    assert len(result.windows) == 6 and result.windows["gap"].max() <= 1e-3 + 1e-9


def grid():
    n = plant_mix()
    n.add("Bus", "far", carrier="AC")
    n.add("Line", "line", bus0="bus", bus1="far", type="Al/St 240/40 4-bundle 380.0", length=9)
    n.add("Generator", "curved", bus="bus", p_nom=10, marginal_cost={0.0: 0.0, 0.5: 1.0, 1.0: 2.0})
    uc.add_capacity_reserve(n, 0.1)
    return n


def test_the_fingerprint_sees_every_input():
    n = grid()
    seen = {digest(n)}
    for change in (
        lambda: n.generators.loc.__setitem__(("coal", "marginal_cost"), 10 + 1e-12),
        lambda: n.generators.loc.__setitem__(("coal", "min_up_hours"), 0.0),
        lambda: n.loads_t.p_set.iloc.__setitem__((5, 0), 381.0),
        lambda: n.snapshot_weightings.iloc.__setitem__((0, 1), 9.0),
        lambda: n.c.generators.piecewise["marginal_cost"].iloc.__setitem__((1, 0), 0.6),
        lambda: n.line_types.loc.__setitem__((n.lines.type["line"], "i_nom"), 1.0),
        lambda: uc.add_unit_limit(n, "few", ["coal"], max=0),
        lambda: n.c.generators.piecewise.update(marginal_cost=pd.DataFrame()),
        lambda: n.set_investment_periods([2030, 2040]),
        lambda: n.investment_period_weightings.iloc.__setitem__((0, 0), 5.0),
        lambda: n.set_scenarios({"wet": 0.5, "dry": 0.5}),
        lambda: n.set_risk_preference(alpha=0.5, omega=0.5),
    ):
        change()
        assert digest(n) not in seen
        seen.add(digest(n))


@pytest.mark.slow
def test_the_fingerprint_sees_nothing_else(tmp_path):
    n = grid()
    before = digest(n)
    exact(n).to_netcdf(tmp_path / "grid.nc")
    assert digest(n) == digest(uc.read_case(tmp_path / "grid.nc")) == before
    n.generators["a_later_column"] = np.nan
    n.generators["min_up_time"] = n.generators["min_up_time"].astype(float)
    n.line_types.loc["a later type"] = n.line_types.iloc[0]
    del n.meta["pypsa_uc"]["reserves"][0]["within_ramps"]
    assert digest(n, a_later_option=None) == before


def test_the_fingerprint_of_options():
    def hook(n, snapshots, cap=0):
        return cap

    def of(**arguments):
        return digest(n, options=read_options(**arguments).for_fingerprint())

    n = one_bus([1])
    assert of() == of(log_to_console=True, multi_investment_periods=False)
    others = [{"prices": None}, {"group": False}, {"extra_functionality": hook}]
    others += [{"extra_functionality": partial(hook, cap=cap)} for cap in (1, 2)]
    assert len({of(**arguments) for arguments in [{}, *others]}) == 6
