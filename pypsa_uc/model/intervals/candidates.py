"""Heuristic column generation: on-intervals for the pool, read from a model's solutions."""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.model.intervals.flows import UnitFlow
from pypsa_uc.model.intervals.linking import IntervalLinks
from pypsa_uc.model.intervals.pool import IntervalPool, with_plans
from pypsa_uc.model.intervals.residual_counts import completed_pool, permanent
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import (
    SWITCHED,
    cycle_of,
    initial_classes,
    match_on_intervals,
    snapshot_after,
)


def pool_from_counts(
    unit_vars: UnitVariables,
    pooled: Index,
    solution: Floats,
    flows: dict[int, UnitFlow] | None = None,
) -> IntervalPool:
    """Decompose a solution's counts, integer or not, into on-intervals; and its `flows` too."""
    pool = IntervalPool.of(unit_vars.fleet, pooled, _from_counts(unit_vars, pooled, solution))
    return pool if flows is None else _with_paths(pool, unit_vars, flows, solution)


def pool_in_use(
    links: IntervalLinks, unit_vars: UnitVariables, solution: Floats, flows: dict[int, UnitFlow]
) -> IntervalPool:
    """Give the on-intervals that a solution takes, and those that its residual counts suggest."""
    pool, residual = links.intervals.pool, links.residual
    taken = np.c_[pool.table, pool.plan][links.intervals.units.value(solution) > 1e-6]
    pool = IntervalPool.of(pool.fleet, pool.pooled, taken, pool.plans)
    if residual is None:
        return pool
    table = _from_counts(residual.unit_vars, np.arange(len(residual.origin)), solution)
    table[:, 1] = np.where(table[:, 1] >= 0, residual.origin[table[:, 0]], table[:, 1])
    table[:, 0] = residual.unit_vars.holder[table[:, 0]]
    return _with_paths(pool.plus(table), unit_vars, flows, solution)


def _from_counts(unit_vars: UnitVariables, clusters: Index, solution: Floats) -> Index:
    """Give rows of (cluster, origin, first, length), last in, first out.

    Under a limit on starts also first in, first out, which keeps it whenever the counts do.
    """
    fleet, state, tables = unit_vars.fleet, unit_vars.fleet.state, [np.empty((0, 4), dtype=int)]
    online, starts = (terms.value(solution) for terms in (unit_vars.online, unit_vars.starts))
    weight = _copies(unit_vars, solution)
    for k in clusters.tolist():
        entries = np.flatnonzero(state.owner == k)
        units = fleet.of_units(k, state[entries])
        for fifo in {False, bool(np.isfinite(fleet.max_starts[k]))}:
            found = match_on_intervals(units, online[:, k], starts[:, k], weight[entries], fifo)
            origin = found.origin.copy()
            origin[origin >= 0] = entries[origin[origin >= 0]]
            tables.append(np.c_[np.full(len(found), k), origin, found.first, found.length])
    return np.concatenate(tables)


def _copies(unit_vars: UnitVariables, solution: Floats) -> Floats:
    """Give the units that each entry of the state stands for."""
    state = unit_vars.fleet.state
    return np.where(
        state.rest, unit_vars.sum_entries(state.rest[None]).value(solution)[0, state.owner], 1
    )


def _with_paths(
    pool: IntervalPool, unit_vars: UnitVariables, flows: dict[int, UnitFlow], solution: Floats
) -> IntervalPool:
    """Add the on-intervals of the flows' paths, each with its plan of maintenance."""
    fleet, length = pool.fleet, len(pool.fleet.timeline)
    if not fleet.maintained[pool.pooled].any():
        return pool
    rows, plans, classes = [], {bytes(length): 0}, initial_classes(fleet)
    state, copies = fleet.state, _copies(unit_vars, solution).round().astype(int)
    built = np.bincount(state.owner, copies, len(fleet))
    for k in sorted(flows.keys() & set(pool.pooled[built[pool.pooled] > 0].tolist())):
        own = np.repeat(np.arange(len(state)), copies * (state.owner == k))
        units = fleet.of_units(k, replace(state[own], rest=np.zeros(len(own), dtype=bool)))
        roster, away, _ = flows[k].paths(units, solution)
        for origin, first, steps, during in roster.on_intervals(classes[own], away):
            plan = plans.setdefault(during.tobytes(), len(plans))
            rows.append((k, origin, first, steps, plan))
    masks = np.frombuffer(b"".join(plans), dtype=bool).reshape(-1, length)
    return replace(pool, plans=masks).plus(np.reshape(rows, (-1, 5)))


def widened(pool: IntervalPool, moves: tuple[tuple[int, int], ...]) -> IntervalPool:
    """Add the permanent intervals, and each interval with its (start earlier, stop later)."""
    tables = [with_plans(permanent(pool))]
    for earlier, later in moves:
        table, shift = np.c_[pool.table, pool.plan], earlier * pool.starts
        table[:, 2] = snapshot_after(pool.fleet.timeline, pool.first, -shift)
        table[:, 3] += shift + later * pool.stops
        tables.append(table)
    return pool.plus(np.concatenate(tables))


def all_pairs(pool: IntervalPool) -> IntervalPool:
    """Pair each of a cluster's starts and initial classes with each of its stops."""
    timeline, tables = pool.fleet.timeline, []
    for cluster in pool.pooled:
        own = (pool.cluster == cluster) & (pool.origin >= SWITCHED)
        begins, ends = np.unique(pool.table[own, :3], axis=0), np.unique(pool.end[own])
        begin, end = np.repeat(begins, len(ends), axis=0), np.tile(ends, len(begins))
        table = np.c_[begin, end - begin[:, 2]]
        if timeline.cycles:
            table[:, 3] = (table[:, 3] - 1) % cycle_of(timeline, end)[1] + 1
            table = table[timeline.span_of[begin[:, 2]] == timeline.span_of[end]]
        tables.append(table)
    return completed_pool(pool.plus(np.concatenate(tables)), np.full(len(pool.fleet), 2))
