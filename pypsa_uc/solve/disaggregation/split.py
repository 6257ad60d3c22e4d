"""Constructive disaggregation: a type's counts, output and reserves, shared among its units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import MW, Counts, Floats, Index, Mask
from pypsa_uc.model.core.rule import interchangeable
from pypsa_uc.model.intervals.flows import UnitFlow
from pypsa_uc.model.intervals.linking import IntervalLinks
from pypsa_uc.model.units.headroom import MORE, headroom_groups, side_of
from pypsa_uc.schedule.intervals import (
    Intervals,
    assign_units,
    initial_classes_among,
    keeps_up_time,
    match_on_intervals,
)
from pypsa_uc.schedule.roster import Roster, round_robin
from pypsa_uc.solve.disaggregation.off_intervals import cheapest_off_intervals
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.state import State

_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Totals:
    """What the model decided for a type, by snapshot."""

    online: Counts
    starts: Counts
    output: MW
    offered: MW  # (snapshot, reserve), as a change of `p`
    in_maintenance: Counts


@dataclass(frozen=True, eq=False)
class Split:
    roster: Roster
    output: MW  # (snapshot, unit)
    offered: MW  # (snapshot, reserve, unit)
    feasible: bool
    in_maintenance: Mask | bool = False  # (snapshot, unit)


def split_clusters(
    fleet: Fleet,
    state: State,
    cluster: Index,
    totals: Totals,
    successor: Index,
    split_one: Callable[[int, Fleet, Totals], Split],
) -> tuple[Split, Mask]:
    """Disaggregate every cluster of several units by `split_one`; also say which of them failed.

    `state` and `cluster` are by unit, and `totals` has a column for each cluster.
    `successor` (cycle, unit) holds for the clusters of one unit.
    """
    on, away = totals.online[:, cluster] > 0, totals.in_maintenance[:, cluster] > 0.5
    output, offered = totals.output[:, cluster], totals.offered[..., cluster]
    failed = np.zeros(len(fleet), dtype=bool)
    for k in np.flatnonzero(np.bincount(cluster) > 1).tolist():
        members = np.flatnonzero(cluster == k)
        own = Totals(*(values[..., k] for values in vars(totals).values()))
        split = split_one(k, fleet.of_units(k, state[members]), own)
        on[:, members], away[:, members] = split.roster.on, split.in_maintenance
        output[:, members], offered[..., members] = split.output, split.offered
        successor[:, members], failed[k] = members[split.roster.successor], not split.feasible
    roster = Roster(fleet.timeline, state, on, successor)
    return Split(roster, output, offered, not failed.any(), away), failed


def split_greedily(units: Fleet, totals: Totals, stack: bool = False) -> Split:
    """Choose the units greedily and load them evenly, which is optimal without binding ramps.

    Interchangeable units go round robin, and others last in, first out. `stack` forbids hand-over.
    """
    online, starts = totals.online, totals.starts
    roster = None
    if not (stack or interchangeable(units)[0]) and keeps_up_time(units, online, starts):
        roster = _assigned(units, totals, match_on_intervals(units, online, starts))[0]
    if roster is None or roster.starts_too_often(units).any():
        roster = round_robin(units, online, starts, rotate=not stack)
    return _loaded_evenly(units, totals, roster)


def split_by_flow(units: Fleet, totals: Totals, flow: UnitFlow, solution: Floats) -> Split:
    """Give each unit a path of the flow, and output in proportion to its capacity in service."""
    roster, away, _ = flow.paths(units, solution)
    if not units.maintained[0]:
        return _loaded_evenly(units, totals, roster)
    working = roster.on * (1 - units.derating * away)
    output = working * (totals.output / np.maximum(working.sum(axis=1), 1e-12))[:, None]
    offered, short = share_reserves(units, roster, output, totals, away)
    return Split(roster, output, offered, not short, away)


def _loaded_evenly(units: Fleet, totals: Totals, roster: Roster) -> Split:
    ceiling = _ceiling(units, roster, units.stop_limit)
    output = _water_fill(roster.on, ceiling, totals.output)
    broken = roster.on & ((output > ceiling + _MW) | (ceiling < units.p_min - _MW))
    if units.has_ramps[0]:
        rise = output - roster.before(output, roster.state.output)
        too_fast = (rise > units.ramp_up + _MW) | (-rise > units.ramp_down + _MW)
        broken |= too_fast & roster.on & roster.was_on
    broken |= roster.starts_too_often(units)
    offered, short = share_reserves(units, roster, output, totals)
    return Split(roster, output, offered, not (broken.any() or short))


def split_by_intervals(
    units: Fleet, totals: Totals, links: IntervalLinks, cluster: int, solution: Floats
) -> Split:
    """Give each unit the mean path of an on-interval that the solution has for this cluster."""
    intervals, flow = links.intervals, links.flows.get(cluster)
    pool, count = intervals.pool, intervals.units.value(solution).round()
    chosen = (pool.cluster == cluster) & (count > 0)
    origin = pool.origin[chosen]
    if (origin >= 0).any():  # from entries of the fleet's state, to those of these units
        origin[origin >= 0] = initial_classes_among(units, pool.fleet, origin[origin >= 0])
    on = Intervals(origin, pool.first[chosen], pool.length[chosen], count[chosen])
    roster, place = _assigned(units, totals, on)
    step, away = (
        np.append(np.flatnonzero(chosen[pool.interval]), -1)[place],
        np.zeros_like(roster.on),
    )
    needs_paths = (units.maintained | units.stands_by_on_its_path)[0]
    if flow is not None and (needs_paths or roster.starts_too_often(units).any()):
        roster, away, step = flow.paths(units, solution)
    path = pool.floor + intervals.above.value(solution) / np.maximum(count, 1)[pool.interval]
    output = np.append(path, 0.0)[step]
    offered, short = share_reserves(units, roster, output, totals, away)
    feasible = not (short or roster.starts_too_often(units).any())
    return Split(
        roster, output, offered, feasible and (flow is not None or not units.maintained[0]), away
    )


def _assigned(units: Fleet, totals: Totals, on: Intervals) -> tuple[Roster, Index]:
    off = cheapest_off_intervals(units, totals.online, totals.starts)
    place, successor = assign_units(units, on, off)
    return Roster(units.timeline, units.state, place >= 0, successor), place


def _ceiling(units: Fleet, roster: Roster, stop_limit: MW) -> MW:
    leaving = roster.stops_next & units.active[units.timeline.following]
    return units.p_max - np.maximum(
        units.start_derating * roster.starts, units.stop_derating(stop_limit) * leaving
    )


def _water_fill(on: Mask, ceiling: MW, total: Floats) -> MW:
    """Give (snapshot, unit) outputs `min(level, ceiling)`, at the level that gives `total`."""
    online = on.sum(axis=1, keepdims=True)
    lowest = np.nan_to_num(np.sort(np.where(on, ceiling, np.nan), axis=1))
    uncapped = online - np.arange(on.shape[1])
    levels = (total[:, None] - (np.cumsum(lowest, axis=1) - lowest)) / np.maximum(uncapped, 1)
    level = np.where(uncapped > 0, levels, -np.inf).max(axis=1, keepdims=True)
    output = np.where(on, np.minimum(level, ceiling), 0.0)
    # What does not fit is still shown, so that a check can name the rule it breaks.
    excess = total[:, None] - output.sum(axis=1, keepdims=True)
    unplaced = (online == 0) & (np.abs(excess) > _MW) & (np.arange(on.shape[1]) == 0)
    return output + excess * (on / np.maximum(online, 1) + unplaced)


def share_reserves(
    units: Fleet, roster: Roster, output: MW, totals: Totals, away: Mask | bool = False
) -> tuple[MW, bool]:
    """Share the reserves by headroom, the strictest first; also say whether one falls short."""
    offered = np.zeros((len(output), len(units.reserves), output.shape[1]))
    short, strictness = False, [(r.minutes or np.inf, not r.within_ramps) for r in units.reserves]
    working = 1 - units.derating * away
    for sharing in headroom_groups(units.reserves):
        taken = {way: np.zeros(output.shape) for way in (MORE, -MORE)}
        order = sorted(sharing, key=strictness.__getitem__)
        for k in (k for k in order if totals.offered[:, k].any()):
            reserve = units.reserves[k]
            more = side_of(reserve, units.reserve_gain[k, :, :1]) == MORE
            top = units.p_max * working
            if reserve.within_ramps:
                climb = roster.before(output, roster.state.output) + units.ramp_up
                top = np.minimum(top, _ceiling(units, roster, units.stop_reserve_limit))
                top = np.fmin(top, np.where(roster.was_on, climb, np.inf))
            room = np.where(more, top - output, output - units.p_min * working)
            if reserve.minutes:
                rate = np.where(more, units.rate_up, units.rate_down)
                room = np.minimum(room, rate * reserve.minutes / 60)
            room = np.maximum(room - np.where(more, taken[MORE], taken[-MORE]), 0.0) * roster.on
            available, wanted = room.sum(axis=1), totals.offered[:, k]
            short |= bool((wanted > available + _MW * (1 + roster.on.sum(axis=1))).any())
            share = np.clip(wanted / np.maximum(available, 1e-12), 0.0, 1.0)
            offered[:, k] = room * share[:, None]
            taken[MORE] += offered[:, k] * more
            taken[-MORE] += offered[:, k] * ~more
    return offered, short
