"""Residual counts: the on-intervals that a pool lacks, aggregated, so that it gives a bound.

An interval's *head* is its start snapshot, or its initial class. Each head of the pool gets counts
that may stop only where the pool has no interval for it. `OTHER` has all other starts, and `LONG`
the intervals that wrap more often than the pool's. Each on-interval is thus in the pool or in one
residual cluster, whose rows hold for any sum of units: the model is a relaxation.
"""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.units.assembly import Dispatch, define_dispatch
from pypsa_uc.model.units.commitment import define_initial_stop, define_min_up, define_transition
from pypsa_uc.model.units.decisions import new_unit_variables
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import ENDLESS, SWITCHED, cycle_of, first_alike, unrolled
from pypsa_uc.study.fleet import Fleet

OTHER, LONG = -3, -4  # origins, beside those of `Intervals`


@dataclass(frozen=True, eq=False)
class ResidualCounts:
    unit_vars: UnitVariables  # a cluster for each head; `holder` is its cluster in the pool's fleet
    origin: Index
    first: Index
    dispatch: Dispatch


def needs_long_intervals(fleet: Fleet) -> Mask:
    """Say for which clusters an interval longer than a cycle plus the up time may be needed.

    If a unit starts and stops within one ramp of its floor, the paths of two of its passes cross.
    They can be swapped there, which leaves a shorter interval and an endless one. That brings its
    starts closer together, so it does not hold under a limit on them.
    """
    last_floor = fleet.floor[fleet.timeline.previous]
    first = np.minimum(fleet.start_limit, fleet.p_max) - last_floor
    last = np.minimum(fleet.stop_limit, fleet.p_max[fleet.timeline.previous]) - fleet.floor
    jumps = ((first > fleet.ramp_up + 1e-9) | (last > fleet.ramp_down + 1e-9)).any(axis=0)
    tied = any(reserve.within_ramps for reserve in fleet.reserves)
    return (jumps | tied | np.isfinite(fleet.max_starts)) & bool(fleet.timeline.cycles)


def longest_intervals(fleet: Fleet, passes: Index) -> Index:
    """Give, by (first snapshot, cluster), the length from which an interval counts as `LONG`."""
    period = cycle_of(fleet.timeline, np.arange(len(fleet.timeline)))[1]
    return period[:, None] * passes + fleet.up_window.max(axis=0) - 1


def completed_pool(pool: IntervalPool, passes: Index) -> IntervalPool:
    """Add what the residual counts leave to the pool: intervals with no stop, and further wraps."""
    fleet, timeline = pool.fleet, pool.fleet.timeline
    pool = IntervalPool.of(fleet, pool.pooled, pool.table)  # with maintenance left open
    table = pool.table
    if timeline.cycles:
        period = cycle_of(timeline, pool.first)[1]
        longest = longest_intervals(fleet, passes)[pool.first, pool.cluster]
        table[:, 3] = (pool.length - 1) % period + 1
        copies = ((longest - table[:, 3]) // period + 1) * pool.starts
        interval, lap = unrolled(copies)
        table = table[interval]
        table[:, 3] += period[interval] * lap
        return IntervalPool.of(fleet, pool.pooled, np.r_[table, permanent(pool)])
    return pool.plus(_to_the_end(fleet, _heads(pool)))


def permanent(pool: IntervalPool) -> Index:
    """Give the table of the on-intervals that neither start nor stop."""
    heads, cycles = _heads(pool), pool.fleet.timeline.cycles
    if not cycles:
        return _to_the_end(pool.fleet, heads[heads[:, 1] >= 0])
    return np.array([(k, ENDLESS, c.start, c.stop - c.start) for k in pool.pooled for c in cycles])


def _to_the_end(fleet: Fleet, heads: Index) -> Index:
    """Give each head the on-interval that lasts until the horizon ends or its units retire."""
    cluster, first, now = heads[:, 0], heads[:, 2], np.arange(len(fleet.timeline))[:, None]
    end = np.where(~fleet.active[:, cluster] & (now >= first), now, len(now)).min(axis=0)
    return np.c_[heads, end - first]


def _heads(pool: IntervalPool) -> Index:
    """Give the rows (cluster, origin, first) of the pool's starts, and of the initial state."""
    state, origin = pool.fleet.state, pool.initial_classes
    inherited = np.c_[state.owner[origin], origin, 0 * origin]
    return np.unique(np.r_[pool.table[pool.starts, :3], inherited], axis=0)


def define_residual_counts(builder: Builder, pool: IntervalPool, passes: Index) -> ResidualCounts:
    """Add (snapshot, head) counts with a type's rows. The pool must be `completed_pool` alike."""
    parent, timeline, pooled = pool.fleet, pool.fleet.timeline, pool.pooled
    long = pooled[needs_long_intervals(parent)[pooled]]
    shared = [(k, kind, 0) for kind, some in ((OTHER, pooled), (LONG, long)) for k in some]
    table = np.r_[_heads(pool), shared]
    source, origin, first = table.T
    longest = longest_intervals(parent, passes)
    fleet = _fleet(parent, source, origin, longest.min(axis=0))

    now, listed = np.arange(len(timeline))[:, None], np.zeros(parent.active.shape, dtype=bool)
    listed[pool.first[pool.starts], pool.cluster[pool.starts]] = True
    own = (origin == SWITCHED) | (origin >= 0)
    may_start = np.where(origin == SWITCHED, now == first, listed[:, source] == (origin == LONG))
    may_start &= origin < 0
    for span in timeline.spans:  # no interval outlasts a cycle that has an outage
        may_start[span] &= ~(fleet.out[span].any(axis=0) & (origin == LONG))
    may_be_on = ~own | (timeline.span_of[:, None] == timeline.span_of[first])
    if not timeline.cycles:  # the pool has the intervals that last as long as they can
        goes_on = np.r_[fleet.active[1:], np.zeros((1, len(fleet)), dtype=bool)]
        may_be_on = ~own | ((now >= first) & goes_on)
    may_stop = np.ones(fleet.active.shape, dtype=bool)
    place = first_alike(np.r_[table, pool.table[:, :3]])[len(table) :]
    known = pool.stops & (place < len(table))
    may_stop[pool.end[known], place[known]] = False

    online, starts, stops = (
        builder.variables("cohort", fleet.active & where, upper=fleet.count, integer=integer)
        for where, integer in ((may_be_on, True), (may_start, True), (may_stop, False))
    )
    units = builder.variables("cohort", (origin >= 0)[None]).broadcast(fleet.active.shape)
    unit_vars = new_unit_variables(
        builder, fleet, np.arange(len(fleet)), units, online, starts, stops
    )
    define_transition(builder, unit_vars)
    define_min_up(builder, unit_vars)
    define_initial_stop(builder, unit_vars)
    if timeline.cycles:
        # A head's units overlap themselves no more often than its longest interval wraps.
        period = cycle_of(timeline, first)[1]
        laps = -(((now - first) % period - longest[first, source]) // period)
        started = starts[first, np.arange(len(fleet))][None]
        builder.constrain("cohort", online, "<=", laps * started, own)
    dispatch = define_dispatch(builder, unit_vars)
    return ResidualCounts(replace(unit_vars, holder=source), origin, first, dispatch)


def _fleet(parent: Fleet, source: Index, origin: Index, longest: Index) -> Fleet:
    """Give a cluster for each head. An initial class has one entry of state, for all its units."""
    inherited = np.flatnonzero(origin >= 0)
    state = parent.state[origin[inherited]]
    state = replace(state, owner=inherited, rest=np.ones(len(inherited), dtype=bool))
    fleet = parent.take(source, parent.count[source], state)
    return replace(
        fleet,
        min_up_hours=np.where(origin == LONG, np.nan, fleet.min_up_hours),
        min_up_time=np.where(origin == LONG, longest[source] + 1, fleet.min_up_time),
    )
