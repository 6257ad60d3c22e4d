"""Writes the steps into the actual network, has them verified, and sets the plan beside them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.arrays import Floats
from pypsa_uc.errors import figure
from pypsa_uc.results.result import Result
from pypsa_uc.results.writer import MONEY
from pypsa_uc.rolling import window_network
from pypsa_uc.rolling.checkpoint import Window
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.simulation.planner import Planner
from pypsa_uc.simulation.request import RealTime
from pypsa_uc.simulation.slack import add_slack
from pypsa_uc.simulation.stretch import EnergyUse, remainder
from pypsa_uc.solve.verified_result import conclude
from pypsa_uc.solve.write_back import clear_limit_prices, write_stitched
from pypsa_uc.study.assets import BRANCHES, COMMITTABLE, Assets
from pypsa_uc.study.coupling_states import CouplingStates, is_cyclic
from pypsa_uc.study.lookup import limit_weights
from pypsa_uc.study.outages import is_out
from pypsa_uc.study.settings import read_settings, write_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import profile, profile_values
from pypsa_uc.study.zones import STORAGE, electric_buses

_NOISE = 1e-7  # MW
_LEVEL_NOISE = 1e-3  # MWh
_FACTS = ["start", "status", "objective", "bound", "gap", "seconds"]


def outcome(actual: Study, windows: list[Window], rules: RealTime, planner: Planner) -> Result:
    n, snapshots, options = actual.n, actual.timeline.snapshots, planner.options
    names = [name for name in windows[0].series if all(name in w.series for w in windows)]
    series = {name: np.concatenate([w.series[name] for w in windows]) for name in names}
    schedule = Schedule.joined([window.schedule for window in windows])
    online = _write_dispatch(actual, schedule, series)
    missed = [
        *_open_storage(actual, series, planner),
        *_ease_limits(actual, series),
        *_ease_counts(actual, online),
    ]
    _write_slack(n, series, rules.lost_load_cost)
    study = Study.read(n, read_settings(n), snapshots)
    cost = write_stitched(study, schedule)
    clear_limit_prices(Assets.of(n, snapshots, "GlobalConstraint"))

    plans = pd.DataFrame([window.facts for window in windows if window.facts])
    facts: dict[str, Any] = {"continues": 0, "solved_before": 0, "status": "simulated"}
    facts |= vars(rules) | {"method": options.method, "bound_from": "none"}
    facts["plan_cost"] = planned = float(series["plan_cost"].sum())
    facts["forecast_error_cost"] = cost - planned
    facts["plans_eased"] = int(plans["eased"].sum()) if "eased" in plans else 0
    facts["limits_missed"] = json.dumps(missed)
    off_plan = series["level"][-1] - windows[-1].series["plan_closing"][0]
    facts["levels_off_plan"] = json.dumps(_deviations(planner.coupling.storage, off_plan))
    columns = {f"window_{name}": ("window", np.array(plans[name].tolist())) for name in _FACTS}
    summary = xr.Dataset(columns, {"window": np.arange(1, len(plans) + 1)})
    result = conclude(study, schedule, replace(options, prices="fixed"), True, facts, summary)
    result.dataset.attrs["format_version"] = 3  # an earlier release would say "Stopped early"
    result.dataset.update(_comparison(actual, result.dataset, series))
    return result


def _write_dispatch(actual: Study, schedule: Schedule, series: dict[str, Floats]) -> Floats:
    """Write PyPSA's results, and give the (step, asset) units online."""
    n, snapshots, units = actual.n, actual.timeline.snapshots, actual.assets
    schedule, storage = schedule.condensed, actual.others(*STORAGE)
    roster = schedule.roster(actual.timeline)
    online, starts, stops, output = (
        schedule.per_asset(values, len(units))
        for values in (schedule.on, roster.starts, roster.stops, schedule.output)
    )
    for attr, values in (("status", online), ("start_up", starts), ("shut_down", stops)):
        units.write(attr, values)
    assets, power = units + actual.others(*COMMITTABLE) + storage, np.c_[output, series["plant"]]
    order = np.argsort(assets.row, kind="stable")
    assets, power = assets[order], power[:, order]
    assets.write("p", power)
    for _, places, _ in assets.by_component():
        for bus, gain, port in assets[places].ports():
            if port:
                assets[places].write(f"p{port}", -power[:, places] * gain * (bus != ""))
    is_unit = storage.component == "StorageUnit"
    for attr in ("p_dispatch", "p_store", "spill"):
        storage[is_unit].write(attr, series[attr][:, is_unit])
    for c, places, _ in storage.by_component():
        storage[places].write(window_network.LEVELS[c.name], series["level"][:, places])
    for attr, sign in (("p0", 1), ("p1", -1)):
        Assets.of(n, snapshots, *BRANCHES).write(attr, sign * series["flow"])
    Assets.all(n, snapshots, "Bus").write("marginal_price", series["price"])
    return online


def _write_slack(n: pypsa.Network, series: dict[str, Floats], cost: float) -> None:
    frames = [pd.DataFrame(series[k], columns=n.c.buses.static.index) for k in ("shed", "spilled")]
    shed, spilled = (frame.loc[:, frame.max() > _NOISE].clip(lower=0.0) for frame in frames)
    rows = add_slack(n, shed.max(), spilled.max(), cost)
    Assets.all(n, n.snapshots, "Generator")[rows].write("p", np.c_[shed, spilled])


def _deviations(storage: Assets, excess: Floats) -> dict[str, float]:
    """Give the MWh by which levels are too high, or else too low, by the storage's label."""
    return {storage.label[k]: excess[k] for k in np.flatnonzero(np.abs(excess) > _LEVEL_NOISE)}


def _open_storage(actual: Study, series: dict[str, Floats], planner: Planner) -> Iterator[str]:
    """Where cyclic storage has not come back to its opening level, state that as its initial."""
    storage, opening, level = actual.others(*STORAGE), series["opening"][0], series["level"][-1]
    closing = window_network.opening_levels(storage, level, np.array(False))
    is_open = is_cyclic(storage) & (np.abs(closing - opening) > 1e-6)
    window_network.set_levels(storage[is_open], opening[is_open])
    for c, _, index in storage[is_open].by_component():
        c.static.loc[index, "e_cyclic" if c.name == "Store" else "cyclic_state_of_charge"] = False
    # The opening level has had the standing loss of the plan's first snapshot, not of a step.
    closing = window_network.opening_levels(planner.coupling.storage, level, np.array(False))
    is_due = is_open & (not planner.is_cut_short)
    for name, excess in _deviations(storage, is_due * (closing - opening)).items():
        side = "high" if excess > 0 else "low"
        yield f"the cyclic level of {name}, which ends {figure(abs(excess))} MWh too {side}"


def _ease_limits(actual: Study, series: dict[str, Floats]) -> Iterator[str]:
    """Move each limit on energy that could not be met to what was reached."""
    coupling = CouplingStates.of(actual.n, actual.timeline.snapshots)
    used = coupling.per_limit(EnergyUse.of(coupling, actual).solved().sum(axis=0))
    left = remainder(coupling, used, series["level"][-1])
    for k in np.flatnonzero(left < -1e-7 * np.maximum(np.abs(coupling.bound), 1.0)):
        holder, attr = coupling.holders[[k]], coupling.attr[k]
        stated = holder.static(attr)[0]
        for c, _, index in holder.by_component():
            c.static.loc[index, attr] = stated - coupling.sign[k] * left[k]
        yield f"the {attr} of {holder.describe(0)}, {figure(stated)}, by {figure(-left[k])}"


def _ease_counts(actual: Study, online: Floats) -> Iterator[str]:
    """Do the same for the limits on units online, which slow units cannot always keep."""
    units, snapshots, state = actual.assets, actual.timeline.snapshots, actual.fleet.state
    least, most = units.series("units_min", 0.0), units.series("units_max", np.inf)
    out = np.zeros(online.shape)
    np.add.at(out.T, state.owner, is_out(units, state.owner, state.number).T)
    for attr, stated, is_missed in (
        ("units_min", least, online < np.minimum(least, actual.fleet.count - out)),
        ("units_max", most, online > most),
    ):
        some = is_missed.any(axis=0)
        units[some].write(
            attr, np.where(is_missed, online, np.minimum(stated, actual.fleet.count))[:, some]
        )
        for name, steps in zip(units.label[some], is_missed.sum(axis=0)[some], strict=True):
            yield f"the {attr} of {name} in {steps:,} steps"
    limits = list(actual.settings.unit_limits)
    for k, limit in enumerate(limits):
        total = online @ limit_weights(limit, units)
        for side, sign in (("min", 1), ("max", -1)):
            stated = profile_values(getattr(limit, side), snapshots)
            if (is_missed := sign * (stated - total) > 1e-6).any():
                reached = profile(np.where(is_missed, total, stated), snapshots, limit.name)
                limits[k] = replace(limits[k], **{side: reached})  # type: ignore[arg-type]
                write_settings(actual.n, replace(actual.settings, unit_limits=limits))
                yield f"the unit limit {limit.name!r} in {is_missed.sum():,} steps"


def _comparison(
    actual: Study, data: xr.Dataset, series: dict[str, Floats]
) -> dict[str, xr.Variable]:
    """Give the plan's figures, and the two settlements.

    Under the second, a type sells its planned output and reserve at the plan's prices, and only the
    difference in real time.
    """
    by_name, by_bus = ("snapshot", "name"), ("snapshot", "bus")
    loads = Assets.of(actual.n, actual.timeline.snapshots, "Load")
    zone = electric_buses(actual.n) or list(actual.n.c.buses.static.index)
    table: dict[str, tuple[Any, Any, str]] = {
        "plan_units_online": (by_name, series["plan_units_online"].round().astype(int), "units"),
        "plan_output": (by_name, series["plan_output"], "MW"),
        "plan_load": ("snapshot", -(series["plan_load"] * loads.feed(zone)).sum(axis=1), "MW"),
        "plan_cost": ("snapshot", series["plan_cost"], MONEY),
        "spilled": (by_bus, np.where(series["spilled"] > _NOISE, series["spilled"], 0.0), "MW"),
    }
    if "plan_price" in series:
        balancing = data["revenue"].to_numpy() - series["plan_worth"]
        settled = series["plan_revenue"] + series["plan_reserve_revenue"] + balancing
        table |= {
            "plan_price": (by_bus, series["plan_price"], f"{MONEY}/MWh"),
            "plan_revenue": (by_name, series["plan_revenue"], MONEY),
            "plan_reserve_revenue": (by_name, series["plan_reserve_revenue"], MONEY),
            "balancing_revenue": (by_name, balancing, MONEY),
            "two_settlement_profit": (by_name, settled - data["cost"].to_numpy(), MONEY),
        }
    return {
        k: xr.Variable(dims, values, {"units": unit}) for k, (dims, values, unit) in table.items()
    }
