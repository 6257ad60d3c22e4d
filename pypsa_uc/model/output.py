"""What the units online may give: the maximum, and the limits around starts and stops.

`held` is the reserve that has to fit within these limits beside the output. The rows are those for
one unit in the papers named, summed over the units of a type; `docs/model.md` has the references.
"""

import numpy as np

from pypsa_uc.model.block import Block
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.terms import Terms
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import Lags

# Snapshots for which the climb after a start, or the descent to a stop, is followed.
_DEPTH = 8
_STEPS = np.arange(1, _DEPTH)


def define_output_limits(builder: Builder, block: Block, held: Terms) -> None:
    if builder.tight:
        define_max_output(builder, block, held)
        define_descent(builder, block, held)
    else:
        builder.constrain("max_output", _free(block), ">=", held, _rows(block))
        define_start_limit(builder, block, held)
        define_stop_limit(builder, block, held)


def define_max_output(builder: Builder, block: Block, held: Terms) -> None:
    """Morales-España, Latorre and Ramos (2013), with the climb of Pan and Guan (2016).

    A unit that runs for one snapshot both starts and stops, and loses only the larger cut. That
    takes two rows: Gentile, Morales-España and Ramos (2017).
    """
    fleet, free = block.fleet, _free(block)
    start_cut, stop_cut = fleet.start_cut, _stop_cut(fleet, held)
    both = np.minimum(start_cut, stop_cut) * fleet.may_run_once
    apart = np.where(stop_cut > 0, fleet.up_window[fleet.timeline.following] - 1, _DEPTH)
    cuts = start_cut * block.starts + _climbing(block, apart) + (stop_cut - both) * block.stops_next
    builder.constrain("max_output", free - cuts, ">=", held, _rows(block))
    cuts = (start_cut - both) * block.starts + stop_cut * block.stops_next
    builder.constrain("max_output", free - cuts, ">=", held, _rows(block) & (both > 0))


def define_descent(builder: Builder, block: Block, held: Terms) -> None:
    """A unit that is to stop must already be on its way down; its reserve need not be.

    Knueven, Ostrowski and Watson (2020), after Pan and Guan (2016).
    """
    fleet = block.fleet
    descent, last_cut = _descent(fleet), fleet.stop_cut(fleet.stop_limit)
    rows = _rows(block) & (descent.any(axis=-1) | (last_cut > _stop_cut(fleet, held)))
    if not rows.any():
        return
    leads = Lags.of(fleet.timeline, -1 - _STEPS)
    windows = fleet.up_window[leads.position].transpose(0, 2, 1)
    apart = np.where(descent > 0, windows - 1 - _STEPS, _DEPTH).min(axis=-1)
    apart = np.minimum(apart, fleet.up_window[fleet.timeline.following] - 1)
    rising = fleet.start_cut * (apart > 0) * block.starts + _climbing(block, apart)
    falling = last_cut * block.stops_next + block.at(block.stops, leads, descent).sum(2)
    builder.constrain("descent", _free(block) - rising - falling, ">=", 0.0, rows)


def define_start_limit(builder: Builder, block: Block, held: Terms) -> None:
    """The start's part of `max_output` alone, so that the diagnosis can ease it alone."""
    cut = block.fleet.start_cut
    room = _free(block) - cut * block.starts
    builder.constrain("start_limit", room, ">=", held, _rows(block) & (cut > 0))


def define_stop_limit(builder: Builder, block: Block, held: Terms) -> None:
    """The same for a stop. Output alone may have a lower limit than output with reserve."""
    with_reserve, alone = _stop_cut(block.fleet, held), block.fleet.stop_cut(block.fleet.stop_limit)
    for cut, reserve in ((with_reserve, held), (alone * (alone > with_reserve), 0.0)):
        room = _free(block) - cut * block.stops_next
        builder.constrain("stop_limit", room, ">=", reserve, _rows(block) & (cut > 0))


def _rows(block: Block) -> np.ndarray:
    return block.fleet.active & block.fleet.sized


def _free(block: Block) -> Terms:
    return block.fleet.p_max * block.online - block.output


def _stop_cut(fleet: Fleet, held: Terms) -> np.ndarray:
    """Give the cut before a stop: that for output with reserve, where any is held."""
    holds = (held.labels >= 0).any(axis=-1)
    return np.where(
        holds, fleet.stop_cut(fleet.stop_reserve_limit), fleet.stop_cut(fleet.stop_limit)
    )


def _climbing(block: Block, apart: np.ndarray) -> Terms:
    """Give the MW that units lack which started fewer than `apart` snapshots ago.

    A start and a stop can be charged in one row only if no unit can make both.
    """
    lags = Lags.of(block.fleet.timeline, _STEPS)
    return block.at(block.starts, lags, _climb(block.fleet) * (apart[..., None] > _STEPS)).sum(2)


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
