"""Starts, stops and minimum up and down times.

Rows are by (snapshot, cluster), in the integer counts `online`, `starts` and `stops`.
"""

import numpy as np

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule, memoryless
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.ramps import RAMPING
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import Lags, by_depth

_INITIAL_STATE = Cause(1, "the initial state")

TRANSITION = Rule(
    rows=("transition", "carry", "initial_stop"),
    inputs=("units_on_before", "up_hours_before", "down_hours_before"),
    state=("on",),
    couples_snapshots=True,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={RAMPING: ("initial_stop",)},
    checks=("unit_schedule", "shut_down_limit"),
)

MIN_UP = Rule(
    rows=("min_up", "initial_up", "event"),
    inputs=("min_up_hours", "min_up_time"),
    state=("hours", "snapshots"),
    couples_snapshots=True,
    links_units=False,
    implied_by_intervals=True,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact={Inexact.ORDER: lambda fleet: _is_timed(fleet, fleet.up_window, fleet.state.on)},
    diagnosis={
        _INITIAL_STATE: ("initial_up",),
        Cause(2, "the minimum up times"): ("min_up", "initial_up"),
    },
    checks=("min_up_time",),
)

MIN_DOWN = Rule(
    rows=("min_down", "initial_down"),
    inputs=("min_down_hours", "min_down_time"),
    state=("hours", "snapshots"),
    couples_snapshots=True,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact={Inexact.ORDER: lambda fleet: _is_timed(fleet, fleet.down_window, ~fleet.state.on)},
    diagnosis={
        _INITIAL_STATE: ("initial_down",),
        Cause(3, "the minimum down times"): ("min_down", "initial_down"),
    },
    checks=("min_down_time",),
)

OUTAGES = Rule(
    rows=("units_out", "plant_out"),
    inputs=("units_out",),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={Cause(9, "the outages"): ("units_out", "plant_out")},
    checks=("units_out",),
)


def _is_timed(fleet: Fleet, window: Index, entries: Mask) -> Mask:
    """Say which clusters have a minimum time that outlasts a snapshot, or holds at the outset."""
    held = fleet.state.owner[fleet.locked.any(axis=0) & entries]
    return (window > 1).any(axis=0) | np.isin(np.arange(len(fleet)), held)


def define_transition(builder: Builder, unit_vars: UnitVariables) -> None:
    """`online[t] - online[t-1] = starts[t] - stops[t]`: Garver (1962), in counts."""
    change = unit_vars.online - unit_vars.online_before
    builder.constrain(
        "transition", change, "=", unit_vars.starts - unit_vars.stops, unit_vars.fleet.active
    )


def define_carry(builder: Builder, unit_vars: UnitVariables) -> None:
    """The same by `online = carried + starts` and `carried + stops = online[t-1]`."""
    fleet = unit_vars.fleet
    carried = builder.variables("carried", fleet.active, upper=fleet.count, integer=True)
    builder.constrain("carry", unit_vars.online, "=", carried + unit_vars.starts, fleet.active)
    # Stops are not negative, so no more units are carried than were online.
    builder.constrain(
        "carry", carried + unit_vars.stops, "=", unit_vars.online_before, fleet.active
    )


def define_built_handover(builder: Builder, unit_vars: UnitVariables) -> None:
    """Let a unit that is built hand over only to another one that is."""
    fleet = unit_vars.fleet
    if (optional := unit_vars.handover.swaps & fleet.builds_units).any():
        first = fleet.timeline.opens_span[:, None]
        before = unit_vars.handover.carry(unit_vars.units, np.ones(1), first & optional, back=True)
        builder.constrain("handover", before, "=", unit_vars.units, first & optional)


def define_order(builder: Builder, unit_vars: UnitVariables) -> None:
    """Break symmetry by `online[unit k] >= online[unit k+1]`, where that loses nothing."""
    fleet = unit_vars.fleet
    was_on = np.bincount(fleet.state.owner, fleet.state.on, minlength=len(fleet))
    order = np.lexsort((-was_on, unit_vars.band))
    first, second = order[:-1], order[1:]
    pair = (unit_vars.band[first] == unit_vars.band[second]) & ~np.isin(
        unit_vars.band[first], unit_vars.band[~memoryless(fleet)]
    )
    online = unit_vars.online
    builder.constrain("order", online[:, first], ">=", online[:, second], pair)


def define_in_step(builder: Builder, unit_vars: UnitVariables, clusters: Mask) -> None:
    """`online = count · all_on`, binary. The rows for counts are then those of one unit."""
    fleet = unit_vars.fleet
    rows = fleet.active & clusters & (fleet.count > 1)
    all_on = builder.variables("all_on", rows, upper=1.0, integer=True)
    builder.constrain(
        "in_step", unit_vars.online, "=", np.where(rows, fleet.count, 0.0) * all_on, rows
    )


def define_min_up(builder: Builder, unit_vars: UnitVariables) -> None:
    """`Σ starts within the up time + locked <= online`: Rajan and Takriti (2005)."""
    window, locked = unit_vars.fleet.up_window, unit_vars.fleet.locked & unit_vars.fleet.state.on
    _define_minimum_time(
        builder, unit_vars, "up", unit_vars.starts, unit_vars.online, window, locked
    )


def define_min_down(builder: Builder, unit_vars: UnitVariables) -> None:
    """`Σ stops within the down time + locked <= units - online`, from the same paper."""
    fleet = unit_vars.fleet if builder.tight else unit_vars.fleet.without_transit()
    offline, locked = unit_vars.units - unit_vars.online, fleet.locked & ~fleet.state.on
    _define_minimum_time(
        builder, unit_vars, "down", unit_vars.stops, offline, fleet.down_window, locked
    )


def define_units_out(builder: Builder, unit_vars: UnitVariables) -> None:
    """The fleet's windows and limits already let an outage end any on-interval."""
    builder.constrain(
        "units_out", unit_vars.online, "<=", 0.0, unit_vars.fleet.active & unit_vars.fleet.out
    )


def define_initial_stop(builder: Builder, unit_vars: UnitVariables) -> None:
    """Units that begin above their stop limit stay on in the first snapshot."""
    fleet = unit_vars.fleet
    if fleet.too_high_to_stop.any():
        also_held = fleet.locked[0] & fleet.state.on & builder.tight
        kept = unit_vars.sum_entries((fleet.too_high_to_stop | also_held)[None])
        some = np.isin(np.arange(len(fleet)), fleet.state.owner[fleet.too_high_to_stop])
        builder.constrain(
            "initial_stop", (unit_vars.online - unit_vars.starts)[:1], ">=", kept, some
        )


def _define_minimum_time(
    builder: Builder,
    unit_vars: UnitVariables,
    side: str,
    events: Terms,
    capacity: Terms,
    window: Index,
    entries: Mask,
) -> None:
    """`Σ events[t - window + 1 .. t] + locked[t] <= capacity[t]`, by (snapshot, cluster).

    `entries` says, by (snapshot, entry of the state), who is locked. Clusters with windows of
    like length are built together, so that a long one does not widen the arrays of all.
    """
    fleet = unit_vars.fleet
    locked = unit_vars.sum_entries(entries)
    if not builder.tight:
        builder.constrain("event", events, "<=", capacity, fleet.active)
    for clusters, depth in by_depth(window.max(axis=0, initial=1)):
        steps = np.arange(depth)
        within = steps < window[:, clusters, None]
        recent = unit_vars.at(events, Lags.of(fleet.timeline, steps), within, clusters).sum(2)
        held, room, active = locked[:, clusters], capacity[:, clusters], fleet.active[:, clusters]
        if builder.tight:
            builder.constrain(f"min_{side}", recent + held, "<=", room, active, clusters)
        else:
            initial = active & ((held.const > 0) | held.coeffs.any(axis=-1))
            timed = active & (window[:, clusters] > 1)
            builder.constrain(f"min_{side}", recent, "<=", room, timed, clusters)
            builder.constrain(f"initial_{side}", recent + held, "<=", room, initial, clusters)
