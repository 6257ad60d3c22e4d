"""Real time on small cases that are worked by hand, each an island of one network."""

import numpy as np
import pandas as pd
import pytest
from cases import add_type, blank_network

import pypsa_uc as uc

HOURS = pd.date_range("2030-01-07", periods=6, freq="h")
LOST = 1000.0


def island(n, name, load, backup=None):
    if n.carriers.empty:
        n.add("Carrier", "AC")
    n.add("Bus", name)
    n.add("Load", f"{name} load", bus=name, p_set=pd.Series(load, n.snapshots, dtype=float))
    if backup is not None:
        n.add("Generator", f"{name} backup", bus=name, p_nom=1000, marginal_cost=backup)


def forecast():
    n = blank_network()
    n.set_snapshots(HOURS)
    island(n, "short", 100)
    add_type(n, "base", 1, 120, bus="short")
    add_type(n, "slow", 1, bus="short", marginal_cost=20, stand_by_cost=1, start_minutes=31)
    quick = {"start_minutes": 30, "start_up_cost": 200, "stand_by_cost": 5, "min_up_hours": 2}
    add_type(n, "turbine", 3, 50, bus="short", marginal_cost=50, p_min_pu=0.2, units_max=1, **quick)
    island(n, "surplus", 90)
    add_type(n, "stiff", 1, bus="surplus", p_min_pu=0.8)
    island(n, "descent", 20, backup=100)
    add_type(n, "leaving", 1, bus="descent", ramp_down=30, ramp_limit_shut_down=0.2)
    n.generators_t["units_max"] = pd.DataFrame({"leaving": [1.0, 1, 1, 1, 0, 0]}, n.snapshots)
    island(n, "outage", 50, backup=100)
    add_type(n, "failing", 1, bus="outage", min_down_time=3)
    add_type(n, "spare", 1, bus="outage", marginal_cost=20, start_up_cost=100)
    island(n, "store", 20)
    cost = pd.Series([10.0] * 3 + [100.0] * 3, n.snapshots)
    n.add("Generator", "market", bus="store", p_nom=50, marginal_cost=cost)
    n.add("StorageUnit", "battery", bus="store", p_nom=10, max_hours=3)
    return n


ACTUAL = pd.DataFrame(
    {
        "short load": [100, 150, 100, 100, 200, 100],
        "surplus load": [90, 90, 50, 90, 90, 90],
        "descent load": 100,
        "failing.units_out": [0, 0, 1, 1, 0, 0],
        "store load": [20, 60, 20, 20, 20, 20],
    },
    HOURS,
)


@pytest.fixture(scope="module")
def plan():
    return uc.optimize(forecast(), gap=0)


@pytest.fixture(scope="module")
def result(plan):
    return uc.simulate(plan, ACTUAL, lost_load_cost=LOST)


def of(result, variable, key):
    return result.dataset[variable].to_pandas()[key].round(6).tolist()


def test_a_quick_unit_starts_and_keeps_its_up_time_and_a_slow_one_does_not(result):
    assert of(result, "output", "base") == [100, 120, 90, 100, 120, 90]
    assert of(result, "output", "turbine") == [0, 30, 10, 0, 50, 10]
    assert of(result, "units_online", "slow") == [0] * 6
    assert of(result, "unserved", "short") == [0, 0, 0, 0, 30, 0]
    assert of(result, "price", "short") == [10, 50, 10, 10, LOST, 10]
    assert of(result, "plan_price", "short") == [10] * 6


def test_both_settlements(result):
    earned = result.dataset.sel(name="base").sum("snapshot")
    assert earned["revenue"] == pytest.approx(380 * 10 + 120 * 50 + 120 * LOST)
    assert earned["plan_revenue"] == pytest.approx(600 * 10)
    assert earned["balancing_revenue"] == pytest.approx(20 * 50 + 20 * LOST - 20 * 10)
    assert earned["two_settlement_profit"] == pytest.approx(6000 + 20_800 - 6200)


def test_what_cannot_come_down_is_spilled(result):
    assert of(result, "spilled", "surplus") == [0, 0, 30, 0, 0, 0]
    assert of(result, "price", "surplus")[2] == -LOST


def test_a_unit_comes_down_in_time_for_its_planned_stop(result):
    assert of(result, "output", "leaving") == [100, 80, 50, 20, 0, 0]


def test_a_failed_unit_comes_back_after_its_down_time(result):
    assert of(result, "output", "failing") == [50, 50, 0, 0, 0, 50]
    assert of(result, "units_online", "spare") == [0] * 6


def test_storage_serves_load_that_would_be_shed_and_otherwise_waits_for_the_dear_hours(result):
    power = result.network.storage_units_t.p["battery"].round(6)
    assert power.tolist()[:3] == [-10, 10, -10] and power.iloc[3:].sum() == 10


def test_the_result_is_verified_and_claims_no_optimum(result, plan):
    by_island = (41_620, 5300 + 30 * LOST, 2500 + 35_000, 1500 + 15_000, 1100 + 5000)
    assert result.objective == pytest.approx(sum(by_island))
    facts = result.dataset.attrs
    assert facts["plan_cost"] == pytest.approx(plan.objective)
    assert facts["forecast_error_cost"] == pytest.approx(sum(by_island) - plan.objective)
    assert (result.status, result.bound, result.gap) == ("simulated", None, None)
    assert uc.verify(result).ok
    with pytest.raises(uc.InputError, match="ask it of the plan"):
        result.why("base", HOURS[0])
    assert "short load shedding" not in plan.network.generators.index


def test_what_was_missed_leads_the_summary(result):
    lines = repr(result).splitlines()
    assert "Load not served: 30 MWh, at short" in lines[1] and "spilled: 30 MWh" in lines[2]
    assert "from 1 plan, with no look-ahead" in lines[4] and "ptimal" not in repr(result)


@pytest.mark.slow
def test_it_is_drawn_reported_and_exported(result, plan, tmp_path):
    lines = {line.get_label(): line for line in result.plot.against_plan().axes[0].patches}
    assert lines["Load, as planned"].get_data().values.tolist() == [280] * 6
    assert lines["Load"].get_data().values.tolist() == [360, 450, 320, 360, 460, 360]
    with pytest.raises(uc.InputError, match="only a result of simulate"):
        plan.plot.against_plan()
    result.to_html(tmp_path / "report.html")
    assert "Earnings under both settlements" in (tmp_path / "report.html").read_text("utf-8")
    result.export(tmp_path / "tables")
    totals = pd.read_csv(tmp_path / "tables" / "totals.csv", index_col="name")
    assert totals.loc["base", "two_settlement_profit"] == pytest.approx(20_600)


def test_with_the_forecast_and_a_full_look_ahead_it_costs_what_the_plan_did(plan):
    same = uc.simulate(plan, forecast(), look_ahead=5)
    assert same.objective == pytest.approx(plan.objective)


@pytest.mark.slow
def test_solving_each_step_afresh_gives_the_same(plan, result):
    plain = uc.simulate(plan, ACTUAL, lost_load_cost=LOST, method="plain")
    assert plain.objective == pytest.approx(result.objective)
    assert np.allclose(plain.dataset["price"], result.dataset["price"])


@pytest.mark.slow
def test_a_step_sees_its_look_ahead_and_no_outage_before_it_begins(plan):
    """If it knew that it is to fail, the leaving unit would not come down for its stop."""
    later = ACTUAL.assign(**{"leaving.units_out": [0, 0, 0, 1, 1, 0]})
    later.iloc[4:, :3] = 300
    later.iloc[3:, 3] = 0, 1, 1
    one, other = (uc.simulate(plan, table, look_ahead=1).dataset for table in (ACTUAL, later))
    for name in ("unit_on", "unit_output", "price"):
        assert np.array_equal(one[name][:3], other[name][:3])
        assert not np.array_equal(one[name], other[name])


def test_finer_steps_keep_the_rules_that_the_plan_stated_for_its_own(plan):
    halves = ACTUAL.reindex(pd.date_range(HOURS[0], periods=12, freq="30min"), method="ffill")
    fine = uc.simulate(plan, halves, lost_load_cost=LOST)
    assert of(fine, "output", "leaving") == [100, 100, 95, 80, 65, 50, 35, 20, 0, 0, 0, 0]
    assert of(fine, "units_online", "failing") == [1] * 4 + [0] * 6 + [1] * 2
    assert of(fine, "units_online", "turbine") == [0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 1, 1]
    assert fine.dataset.attrs["plan_cost"] == pytest.approx(plan.objective)
    assert not fine.dataset.attrs["violations"]


@pytest.mark.slow
def test_each_plan_knows_the_outages_that_have_begun_and_gives_way_where_it_must():
    n = blank_network()
    n.set_snapshots(HOURS)
    island(n, "bus", 50)
    add_type(n, "failing", 1)
    add_type(n, "spare", 1, 40, marginal_cost=20, start_up_cost=100)
    out = pd.DataFrame({"failing.units_out": [0, 1, 1, 1, 1, 1]}, HOURS)
    result = uc.simulate(n, out, horizon=3, lost_load_cost=LOST)
    assert of(result, "output", "spare") == [0, 0, 0, 40, 40, 40]
    assert of(result, "unserved", "bus") == [0, 50, 50, 10, 10, 10]
    assert result.dataset.attrs["plans_eased"] == 1 and len(result.windows) == 2


def test_a_planned_start_runs_up_on_time_and_a_stop_runs_down():
    n = blank_network()
    n.set_snapshots(HOURS)
    island(n, "bus", [60, 60, 100, 100, 60, 60], backup=50)
    lines = {"start_up_hours": 1, "shut_down_hours": 1}
    add_type(n, "coal", 1, p_min_pu=0.8, **lines)
    load = np.repeat([60, 60, 90, 90, 60, 60], 2)
    table = pd.DataFrame({"bus load": load}, pd.date_range(HOURS[0], periods=12, freq="30min"))
    result = uc.simulate(n, table)
    assert of(result, "output", "coal") == [0, 0, 20, 60, 90, 90, 90, 90, 60, 20, 0, 0]
    assert not result.dataset.attrs["violations"]
    with pytest.raises(uc.InputError, match=r"'coal'.* an outage that was not forecast"):
        uc.simulate(n, table.assign(**{"coal.units_out": 1}))


def test_cyclic_storage_comes_back_to_its_level_or_the_summary_says_how_far_it_is_off():
    """The plan runs `subsidised` at 25 and 15 MW, keeps one tank full, and leaves two empty."""
    n = blank_network()
    n.set_snapshots(HOURS[:2])
    for name, holding in (("paid", 0.1), ("dry", -0.1), ("stiff", 0.1)):
        island(n, name, 20)
        tank = {"e_nom": 100, "e_cyclic": True, "marginal_cost_storage": holding}
        n.add("Store", f"{name} tank", bus=name, **tank)
    n.add("Generator", "subsidised", bus="paid", p_nom=25, marginal_cost=[-11, -10])
    n.add("Generator", "small", bus="dry", p_nom=20, marginal_cost=30)
    add_type(n, "block", 1, 20, bus="stiff", p_min_pu=1.0)
    plan, table = uc.optimize(n), pd.DataFrame({"dry load": 23, "stiff load": [20, 15]}, HOURS[:2])
    whole = uc.simulate(plan, table)
    assert whole.network.generators_t.p["subsidised"].round(6).tolist() == [25, 15]
    assert (
        "Limits missed in real time: the cyclic level of dry tank, which ends 6 MWh too low, "
        "the cyclic level of stiff tank, which ends 5 MWh too high."
    ) in str(whole)
    first_hour = str(uc.simulate(plan, table.iloc[:1]))
    assert "stored energy: dry tank ends 3 MWh below the plan." in first_hour
    assert "Limits missed" not in first_hour


@pytest.mark.slow
def test_a_limit_on_energy_is_saved_for_the_hours_in_which_the_plan_values_it():
    n = blank_network()
    n.set_snapshots(HOURS)
    island(n, "bus", 50, backup=pd.Series([20.0] * 4 + [90.0] * 2, HOURS))
    n.add("Generator", "hydro", bus="bus", p_nom=100, e_sum_max=80)
    n.add("Generator", "wind", bus="bus", p_nom=5, e_sum_min=30)
    table = pd.DataFrame({"bus load": [90, 90, 90, 90, 50, 50], "wind": 4}, HOURS)
    result = uc.simulate(n, table)
    hydro = result.network.generators_t.p["hydro"].round(6)
    assert (hydro.iloc[:4].sum(), hydro.sum()) == (0, 80)
    assert "the e_sum_min of Generator 'wind', 30, by 6" in result.dataset.attrs["limits_missed"]
    assert uc.verify(result).ok


@pytest.mark.parametrize(
    ("actual", "arguments", "message"),
    [
        (ACTUAL.rename(columns={"short load": "shrot load"}), {}, "'shrot load' is not in the"),
        (ACTUAL.replace(150, np.nan), {}, "nan.* in 2030-01-07 01:00:00 is no number"),
        (ACTUAL.assign(base=1), {}, "name the series, as base.units_out"),
        (ACTUAL.iloc[::2], {}, "lacks the plan's snapshots 2030-01-07 01:00:00"),
        (ACTUAL.iloc[1:], {}, "must begin with the plan"),
        (ACTUAL.shift(1, "h"), {}, "past the end of the plan"),
        (ACTUAL, {"horizon": 2}, "solved already, so horizon cannot apply"),
        (ACTUAL, {"look_ahead": -1}, "look_ahead must not be negative"),
        (ACTUAL.assign(**{"base.marginal_cost_quadratic": 1}), {}, "'base'.*quadratic cannot be"),
    ],
)
def test_what_cannot_work_is_refused_by_name(plan, actual, arguments, message):
    with pytest.raises(uc.InputError, match=message):
        uc.simulate(plan, actual, **arguments)
