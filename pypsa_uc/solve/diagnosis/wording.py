"""Puts the slack of a rule's rows into a planner's words, with a remedy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.errors import Finding, figure
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.system.plant_ramps import PLANT_RAMPS
from pypsa_uc.model.units.transit import TRANSIT
from pypsa_uc.study import columns
from pypsa_uc.study.lags import Lags
from pypsa_uc.study.settings import LARGEST_UNIT, Reserve
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import profile_values
from pypsa_uc.study.zones import PROVIDERS

Remedy = tuple[str, str | None, float | None]  # in words; the setting to change; its new value


@dataclass(frozen=True, eq=False)
class Violated:
    """The rows of one family that need slack, and the solution of the elastic relaxation."""

    parts: ModelParts
    solution: Floats  # by label
    rule: str
    snapshot: Index  # by row, like the next two
    item: Index  # the cluster, or whatever else the family's second axis is
    slack: Floats

    def rows(self) -> Iterator[tuple[int, int, float]]:
        return zip(self.snapshot.tolist(), self.item.tolist(), self.slack.tolist(), strict=True)

    def first(self, rows: Index | Mask) -> tuple[int, float]:
        """Give the earliest snapshot of some rows, and their slack in it."""
        t = int(self.snapshot[rows].min())
        return t, float(self.slack[rows][self.snapshot[rows] == t].sum())

    def by_asset(self) -> Iterator[tuple[int, Index]]:
        """Yield each asset, and the places of its clusters' rows."""
        holder = self.parts.unit_vars.holder[self.item]
        return ((int(asset), np.flatnonzero(holder == asset)) for asset in np.unique(holder))

    def earliest(self) -> Iterator[tuple[int, str, str, float]]:
        """Yield each asset, its label, its earliest snapshot in words, and the slack there."""
        study = self.parts.study
        for asset, rows in self.by_asset():
            t, slack = self.first(rows)
            at = when(study, t, study.assets.scenario[asset])
            yield asset, study.assets.label[asset], at, slack


Wording = Callable[[Violated], Iterator[Finding]]
WORDS: dict[str, Wording] = {}  # for each family of rows that some `Rule.diagnosis` names


def words(*families: str) -> Callable[[Wording], Wording]:
    def register(function: Wording) -> Wording:
        WORDS.update(dict.fromkeys(families, function))
        return function

    return register


def when(study: Study, t: int, scenario: int = 0) -> str:
    text = study.timeline.texts[t]
    return f"{text} in scenario {study.n.scenarios[scenario]}" if study.n.has_scenarios else text


def rounded(value: float, up: bool) -> float:
    """Round to what `figure` shows, towards the side that is still a remedy."""
    scale = 100.0 if abs(value) >= 1 else 10.0 ** (2 - math.floor(math.log10(abs(value) or 1.0)))
    return (math.ceil(value * scale - 1e-4) if up else math.floor(value * scale + 1e-4)) / scale


def _units(count: float) -> str:
    return f"{figure(round(count, 2))} unit{'' if round(count, 2) == 1 else 's'}"


def reserve_remedy(study: Study, t: int, reserve: Reserve, required: float, short: float) -> Remedy:
    more = f"add {figure(rounded(short, up=True))} MW that can provide it"
    if reserve.requirement == LARGEST_UNIT or short > required + 1e-6:
        return more + ", or give it a shortfall_cost" * bool(short <= required + 1e-6), None, None
    setting, value = "requirement", max(required - short, 0.0)
    if reserve.margin is not None:
        margin = profile_values(reserve.margin, study.timeline.snapshots[[t]])[0]
        setting, value = "margin", margin * value / required
    value = rounded(value, up=False)
    there = " of this snapshot" * isinstance(reserve.margin, dict)
    return (
        f"lower the {setting}{there} to {figure(value)}, {more}, or give it a shortfall_cost",
        setting,
        value,
    )


@words("reserve")
def of_reserve(violated: Violated) -> Iterator[Finding]:
    product = next(product for product in violated.parts.products if product.rule == violated.rule)
    required, reserve = product.required.value(violated.solution), product.reserve
    for t, s, short in violated.rows():
        message = (
            f"the {reserve.describe()} needs {figure(required[t, s])} MW and only "
            f"{figure(round(required[t, s] - short, 6))} can be held: {figure(short)} MW short"
        )
        remedy = reserve_remedy(violated.parts.study, t, reserve, required[t, s], short)
        yield Finding(
            "reserve", reserve.name, when(violated.parts.study, t, s), short, "MW", message, *remedy
        )


@words("units_min", "units_max", "limit_min", "limit_max")
def of_unit_limit(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    kind, _, title = violated.rule.partition(":")
    side = kind[-3:]
    for t, k, slack in violated.rows():
        if title:
            limit = next(limit for limit in study.settings.unit_limits if limit.name == title)
            name, setting, scenario = title, side, k
            stated = profile_values(getattr(limit, side), study.timeline.snapshots)[t]
            rule = f"the unit limit {title!r}"
        else:
            name, setting, scenario = study.assets.label[k], kind, study.assets.scenario[k]
            stated, rule = study.assets[[k]].series(kind)[t, 0], f"the unit limit {kind} of {name}"
        value = stated - slack if side == "min" else stated + slack
        is_weighted = bool(title and limit.weights)
        value = rounded(value, up=side == "max") if is_weighted else float(round(value))
        asked = f"a weighted sum of {figure(stated)}" if is_weighted else _units(stated)
        if kind == "units_min":  # units that are excused have lowered it already
            own = violated.parts.unit_vars.online[t, violated.parts.unit_vars.holder == k]
            value = min(value, float(own.value(violated.solution).sum().round()))
        if side == "min":
            message = f"{rule} asks for {asked} online, and only {figure(value)} can be"
        else:
            message = f"{rule} allows {asked} online, and {figure(value)} must be"
        remedy = f"{'lower' if side == 'min' else 'raise'} its {setting} to {figure(value)}"
        if setting == "units_min" and stated == study.fleet.count[k]:
            remedy += " (a table's must_run sets it to the count)"
        at = when(study, t, scenario)
        yield Finding("unit_limit", name, at, slack, "units", message, remedy, setting, value)


@words("min_up", "min_down")
def of_minimum_time(violated: Violated) -> Iterator[Finding]:
    study, unit_vars = violated.parts.study, violated.parts.unit_vars
    fleet, side = study.fleet, violated.rule.removeprefix("min_")
    events = (unit_vars.starts if side == "up" else unit_vars.stops).value(violated.solution)
    online, offline = unit_vars.online, unit_vars.units - unit_vars.online
    capacity = (online if side == "up" else offline).value(violated.solution)
    for asset, rows in violated.by_asset():
        mine = unit_vars.holder == asset
        window = getattr(fleet, f"{side}_window")[:, asset]
        lags = Lags.of(study.timeline, np.arange(window.max()))
        recent = np.cumsum(events[:, mine].sum(axis=1)[lags.position] * lags.exists, axis=1)
        broken = recent > capacity[:, mine].sum(axis=1, keepdims=True) + 1e-4
        broken &= fleet.active[:, [asset]]
        in_hours = not np.isnan(getattr(fleet, f"min_{side}_hours")[asset])
        setting = f"min_{side}_hours" if in_hours else f"min_{side}_time"
        stated = getattr(fleet, setting)[asset]
        lengths = lags.hours if in_hours else np.indices(broken.shape)[1]
        spells = lengths[broken & (lengths < stated)]
        value = rounded(float(spells.min()), up=False) if len(spells) else 0.0
        t, count = violated.first(rows)
        name, unit = study.assets.label[asset], "hours" if in_hours else "snapshots"
        message = (
            f"{_units(count)} of {name} must {'stop' if side == 'up' else 'start'} within the "
            f"minimum {side} time of {figure(stated)} {unit}"
        )
        remedy = f"lower its {setting} to {figure(value)}"
        at = when(study, t, study.assets.scenario[asset])
        rule, size = f"min_{side}_time", float(stated - value)
        yield Finding(rule, name, at, size, unit, message, remedy, setting, value)


@words("initial_up", "initial_down")
def of_initial_state(violated: Violated) -> Iterator[Finding]:
    study, side = violated.parts.study, violated.rule.removeprefix("initial_")
    for asset, rows in violated.by_asset():
        (t, count), name = violated.first(rows), study.assets.label[asset]
        hours, steps = (
            getattr(study.fleet, f"min_{side}_{unit}")[asset] for unit in ("hours", "time")
        )
        setting, value = f"{side}_hours_before", hours - study.timeline.elapsed[t]
        if np.isnan(hours):
            setting, value = f"{side}_time_before", steps - t
        value = rounded(float(value), up=True)
        message = (
            f"the initial state holds {_units(count)} of {name} {'on' if side == 'up' else 'off'} "
            f"for the rest of the minimum {side} time"
        )
        remedy = f"raise its {setting} to {figure(value)}, or shorten that time"
        at = when(study, t, study.assets.scenario[asset])
        yield Finding(
            "initial_state", name, at, float(count), "units", message, remedy, setting, value
        )


_OF_RAMPS = {  # what a unit must do, and the limit that forbids it
    "ramp_up": ("rise by", "ramp"),
    "ramp_down": ("fall by", "ramp"),
    "start_limit": ("start at", "start limit"),
    "stop_limit": ("stop from", "stop limit"),
    "initial_stop": ("stop from", "stop limit"),
}


@words(*_OF_RAMPS)
def of_ramp(violated: Violated) -> Iterator[Finding]:
    study, unit_vars, rule = violated.parts.study, violated.parts.unit_vars, violated.rule
    fleet, timeline, at = unit_vars.fleet, study.timeline, (violated.snapshot, violated.item)
    units = {"start_limit": unit_vars.starts, "stop_limit": unit_vars.stops_next}.get(
        rule, unit_vars.online - unit_vars.starts
    )
    excess = violated.slack / np.maximum(units.value(violated.solution)[at], 1.0)
    if rule == "initial_stop":
        limit = fleet.stop_limit[at]
        state, most = fleet.state[fleet.too_high_to_stop], np.full(len(fleet), -np.inf)
        np.maximum.at(most, state.owner, state.output + state.reserve)
        excess = most[violated.item] - limit
    elif rule == "stop_limit":
        limit = fleet.stop_limit[timeline.following[at[0]], at[1]]
    else:
        limit = getattr(fleet, rule)[at]
    for asset, rows in violated.by_asset():
        one, needed = study.assets[[asset]], (limit + excess)[rows]
        worst = rows[excess[rows].argmax()]
        setting = {"start_limit": "ramp_limit_start_up"}.get(rule, "ramp_limit_shut_down")
        value = needed.max() / columns.unit_size(one)[0]
        if rule.startswith("ramp_"):
            setting = rule.replace("ramp_", "ramp_limit_")
            if not np.isnan(hourly := one.static(rule)[0]):
                step = timeline.step_hours(fleet.state.last_hours)[violated.snapshot[rows]]
                setting = rule
                value = max((needed / step).max(), hourly) if step.all() else np.inf
        what, kind = _OF_RAMPS[rule]
        reserve = fleet.state.reserve[fleet.state.owner == violated.item[worst]]
        held = ", its reserve included," * (rule == "initial_stop" and bool(reserve.any()))
        message = (
            f"a unit of {study.assets.label[asset]} must {what} "
            f"{figure(limit[worst] + excess[worst])} MW{held} "
            f"and its {kind} allows {figure(limit[worst])}"
        )
        if np.isinf(value):
            remedy = f"give the snapshots of 0 hours a stores weight, or drop its {setting}"
        else:
            value = rounded(float(value), up=True)
            remedy = f"raise its {setting} to {figure(value)}"
        if kind != "ramp":
            remedy += f", which is {figure(rounded(needed.max(), up=True))} MW"
        place = when(study, violated.snapshot[worst], one.scenario[0])
        name, size = study.assets.label[asset], float(excess[worst])
        yield Finding("ramp", name, place, size, "MW", message, remedy, setting, value)


@words("maintenance_events")
def of_maintenance(violated: Violated) -> Iterator[Finding]:
    for asset, rows in violated.by_asset():
        name, missed = violated.parts.study.assets.label[asset], float(violated.slack[rows].sum())
        message = f"{figure(missed)} of the maintenance events of {name} cannot take place"
        remedy = "lower its maintenance_events or maintenance_duration"
        yield Finding("maintenance", name, None, missed, "events", message, remedy)


@words(*PLANT_RAMPS.rows)
def of_plant_ramp(violated: Violated) -> Iterator[Finding]:
    study, setting = violated.parts.study, violated.rule.removeprefix("plant_")
    others = study.others(*PROVIDERS)
    for t, k, slack in violated.rows():
        name, at = others.label[k], when(study, t, others.scenario[k])
        message = f"{name} must change by {figure(slack)} MW more than its ramp allows"
        message += " at the wrap" * bool(study.timeline.previous[t] >= t)
        yield Finding("ramp", name, at, slack, "MW", message, f"raise its {setting}")


@words("units_out")
def of_outage(violated: Violated) -> Iterator[Finding]:
    for _, name, at, count in violated.earliest():
        message = f"{_units(count)} of {name} that units_out takes out of service must run"
        remedy = "lower its units_out there, or add capacity that can stand in"
        yield Finding("outage", name, at, count, "units", message, remedy)


@words("plant_out")
def of_plant_outage(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    plant = study.others(*PROVIDERS)
    for k in np.unique(violated.item):
        (t, size), name = violated.first(violated.item == k), plant.label[k]
        message = f"{name} must run {figure(size)} MW beyond what its units_out leaves in service"
        remedy = "lower its units_out there, or add capacity that can stand in"
        yield Finding(
            "outage", name, when(study, t, plant.scenario[k]), size, "MW", message, remedy
        )


@words(*TRANSIT.rows)
def of_transit(violated: Violated) -> Iterator[Finding]:
    fleet = violated.parts.study.fleet
    for asset, name, at, size in violated.earliest():
        up, down = figure(fleet.start_up_hours[asset]), figure(fleet.shut_down_hours[asset])
        remedy, unit = "shorten its start_up_hours or shut_down_hours", "units"
        if violated.rule == "run_up":
            message = (
                f"the {up} hours of run-up of {name} do not fit before {_units(size)} must start"
            )
            remedy = "shorten its start_up_hours, or have more units on at the outset"
        elif violated.rule == "transit_time":
            times = f"{down} hours of run-down and {up} of run-up"
            message = f"{_units(size)} of {name} must be on, with no time for {times}"
        elif violated.rule == "transit_output":
            message = f"{name} gives {figure(size)} MW too much while its units run up or down"
            unit = "MW"
        else:
            message = f"{_units(size)} of {name} must run up or down during maintenance"
        yield Finding("transit", name, at, size, unit, message, remedy)


@words("max_starts")
def of_max_starts(violated: Violated) -> Iterator[Finding]:
    study, fleet = violated.parts.study, violated.parts.unit_vars.fleet
    for asset, rows in violated.by_asset():
        name, stated = study.assets.label[asset], study.fleet.max_starts[asset]
        each = violated.slack[rows] / np.minimum(fleet.count[violated.item[rows]], 1e6)
        more = float(np.ceil(each.max() - 1e-9))
        value = float(stated + more)
        at = when(study, violated.first(rows)[0], study.assets.scenario[asset])
        message = f"a unit of {name} must start {value:g} times in 24 hours, and may {stated:g}"
        remedy = f"raise its max_starts_per_day to {figure(value)}"
        yield Finding(
            "max_starts", name, at, more, "starts", message, remedy, "max_starts_per_day", value
        )


@words("shared")
def of_sharing(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    for asset, rows in violated.by_asset():
        t, name = violated.first(rows)[0], study.assets.label[asset]
        size = float(violated.slack[rows][violated.snapshot[rows] == t].max())
        message = (
            f"the commitment of {name} must differ from the first scenario's by {_units(size)}"
        )
        remedy = "set its shared_commitment to 0, or add plant that can follow each scenario"
        at = when(study, t, study.assets.scenario[asset])
        yield Finding(
            "shared_commitment", name, at, size, "units", message, remedy, "shared_commitment", 0.0
        )
