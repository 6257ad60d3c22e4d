"""What the units online may give: maximum, start and stop limits, and ramps.

`held` is the reserve that has to fit within these limits beside the output.
"""

import numpy as np

from pypsa_uc.model.block import Block
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.fleet import Fleet
from pypsa_uc.model.terms import Terms
from pypsa_uc.model.windows import Lags

# Snapshots for which the climb after a start, or the descent to a stop, is followed.
_DEPTH = 8


def define_ceilings(builder: Builder, block: Block, held: Terms) -> None:
    fleet = block.fleet
    rows = fleet.active & fleet.sized
    start_cut, stop_cut = fleet.start_cut, fleet.stop_cut(fleet.stop_reserve_limit)
    output_cut = fleet.stop_cut(fleet.stop_limit)
    holds = (held.labels >= 0).any(axis=-1)
    stop_cut = np.where(holds, stop_cut, output_cut)
    free = fleet.p_max * block.online - block.output
    if not builder.tight:
        builder.constrain("max_output", free, ">=", held, rows)
        for rule, cut, events, reserve in (
            ("start_limit", start_cut, block.starts, held),
            ("stop_limit", stop_cut, block.stops_next, held),
            ("stop_limit", output_cut * (output_cut > stop_cut), block.stops_next, 0.0),
        ):
            builder.constrain(rule, free - cut * events, ">=", reserve, rows & (cut > 0))
        return

    # A unit that runs for one snapshot both starts and stops, and loses only the larger cut.
    both = np.minimum(start_cut, stop_cut) * fleet.may_run_once
    climb, descent = _climb(fleet), _descent(fleet)
    lags = Lags.of(fleet.timeline, np.arange(1, _DEPTH))
    leads = Lags.of(fleet.timeline, -np.arange(2, _DEPTH + 1))
    # A start and a stop can be charged together only if no unit can make both.
    steps = np.arange(1, _DEPTH)
    room = np.where(stop_cut > 0, fleet.up_window[fleet.timeline.following] - 1, _DEPTH)
    starting = start_cut * block.starts
    climbing = block.at(block.starts, lags, climb * (steps < room[..., None])).sum(2)
    ceiling = free - starting - climbing - (stop_cut - both) * block.stops_next
    builder.constrain("max_output", ceiling, ">=", held, rows)
    ceiling = free - (start_cut - both) * block.starts - stop_cut * block.stops_next
    builder.constrain("max_output", ceiling, ">=", held, rows & (both > 0))

    descends = rows & (descent.any(axis=-1) | (output_cut > stop_cut))
    if descends.any():
        windows = fleet.up_window[leads.position].transpose(0, 2, 1)
        room = np.where(descent > 0, windows - 1 - steps, _DEPTH).min(axis=-1)
        room = np.minimum(room, fleet.up_window[fleet.timeline.following] - 1)
        climbing = block.at(block.starts, lags, climb * (steps < room[..., None])).sum(2)
        descending = block.at(block.stops, leads, descent).sum(2) + output_cut * block.stops_next
        ceiling = free - starting * (room > 0) - climbing - descending
        builder.constrain("max_output", ceiling, ">=", 0.0, descends)


def _follows_units(fleet: Fleet) -> np.ndarray:
    # In cycles these optional terms would cost more variables than they save.
    return fleet.has_ramps & (not fleet.timeline.cycles)


def _climb(fleet: Fleet) -> np.ndarray:
    """Give how far below its maximum a unit stays 1, 2, ... snapshots after its start."""
    cuts = np.zeros((*fleet.p_max.shape, _DEPTH - 1))
    reach = np.minimum(fleet.start_limit, fleet.p_max)
    for lag in range(1, _DEPTH):
        reach = np.minimum(np.roll(reach, 1, axis=0) + fleet.ramp_up, fleet.p_max)
        cuts[..., lag - 1] = (fleet.p_max - reach) * (lag < fleet.up_window)
    return cuts * _follows_units(fleet)[:, None]


def _descent(fleet: Fleet) -> np.ndarray:
    """Give how far below its maximum a unit stays 2, 3, ... snapshots before its stop."""
    cuts = np.zeros((*fleet.p_max.shape, _DEPTH - 1))
    reach = fleet.p_max - fleet.stop_cut(fleet.stop_limit)
    for lead in range(2, _DEPTH + 1):
        reach = np.minimum(np.roll(reach + fleet.ramp_down, -1, axis=0), fleet.p_max)
        was_on = lead <= np.roll(fleet.up_window, -lead, axis=0)
        cuts[:-lead, :, lead - 2] = ((fleet.p_max - reach) * was_on)[:-lead]
    return cuts * _follows_units(fleet)[:, None]


def define_ramps(builder: Builder, block: Block, held: Terms) -> None:
    """Exact for one unit; for several, it bounds only the sum of their changes."""
    fleet = block.fleet
    if not fleet.has_ramps.any():
        return
    rise = block.output - block.output_before
    staying = block.online - block.starts
    low, high = (np.nan_to_num(bound) for bound in fleet.last_range)
    first, last = fleet.p_max, high
    if builder.tight:
        first, last = np.minimum(first, fleet.start_limit), np.minimum(last, fleet.stop_limit)
    up = np.where(fleet.ramp_up_binds, fleet.ramp_up, 0.0)
    most = up * staying + first * block.starts - low * block.stops
    builder.constrain("ramp_up", rise + held, "<=", most, fleet.ramp_up_binds)
    down = np.where(fleet.ramp_down_binds, fleet.ramp_down, 0.0)
    most = down * staying + last * block.stops - fleet.floor * block.starts
    builder.constrain("ramp_down", -rise, "<=", most, fleet.ramp_down_binds)
