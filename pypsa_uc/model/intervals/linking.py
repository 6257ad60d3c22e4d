"""Linking rows: a type's counts, output, cost and reserves are the sums over its on-intervals."""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Inexact, inexact
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.flows import UnitFlow, define_flows
from pypsa_uc.model.intervals.on_intervals import OnIntervals, define_intervals, held_by_unit
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.intervals.residual_counts import ResidualCounts, define_residual_counts
from pypsa_uc.model.units.assembly import Dispatch
from pypsa_uc.model.units.shared_commitment import define_shared_intervals
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import initial_classes


@dataclass(frozen=True, eq=False)
class IntervalLinks:
    """Without residual counts a restriction, which units can run; with them a relaxation."""

    intervals: OnIntervals
    residual: ResidualCounts | None
    flows: dict[int, UnitFlow]  # by cluster, where a rule spans several intervals of a unit


def define_interval_links(
    builder: Builder,
    unit_vars: UnitVariables,
    dispatch: Dispatch,
    pool: IntervalPool,
    passes: Index | None = None,
    steady_events: bool = False,
) -> IntervalLinks:
    """Add the pool's variables, and rows `total = Σ intervals + Σ residual counts` by snapshot.

    The counts keep the rules for units that are off. Residual counts are added only with `passes`:
    by cluster, how often the pool's intervals may wrap a cycle.
    """
    intervals, pooled = define_intervals(builder, pool, dispatch.offers), pool.pooled
    residual = None if passes is None else define_residual_counts(builder, pool, passes)
    above = intervals.above
    if (higher := pool.floor - pool.fleet.floor[pool.at]).any():
        above += higher * intervals.units[pool.interval]
    parts = [intervals.online, intervals.starts]
    parts += map(intervals.total, (above, intervals.curve_cost))
    offers = {k: intervals.total(share) for k, share in intervals.offers.items()}
    if residual is not None:
        counts, target = residual.unit_vars, np.searchsorted(pooled, residual.unit_vars.holder)
        more = (counts.online, counts.starts, counts.above, residual.dispatch.curve_cost)
        parts = [a + b.sum_into(target, len(pooled)) for a, b in zip(parts, more, strict=True)]
        for k in offers:
            offers[k] += residual.dispatch.offers[k].amount.sum_into(target, len(pooled))

    def link(total: Terms, sign: str, summed: Terms, where: Mask) -> None:
        rows = (where & unit_vars.fleet.active)[:, pooled]
        builder.constrain("runs", total[:, pooled], sign, summed, rows, pooled)

    for total, summed in zip(
        (unit_vars.online, unit_vars.starts, unit_vars.above), parts, strict=False
    ):
        link(total, "=", summed, unit_vars.fleet.active)
    link(dispatch.curve_cost, ">=", parts[3], unit_vars.fleet.has_curve)
    for k, where in held_by_unit(dispatch.offers).items():
        link(dispatch.offers[k].amount, "<=", offers[k], where)
    _define_initial_classes(builder, unit_vars, intervals, residual)
    if residual is None:
        define_shared_intervals(builder, unit_vars.fleet, intervals)
    # Where the pool leaves maintenance open, the flow of the counts stays in the model instead.
    chained = inexact(unit_vars.fleet, Inexact.HISTORY) & builder.tight
    chained &= ~unit_vars.fleet.maintained | (pool.plans is not None)
    clusters, free = pooled[chained[pooled]], passes is not None
    flows = define_flows(builder, unit_vars, clusters, intervals, free, steady_events)
    return IntervalLinks(intervals, residual, flows)


def _define_initial_classes(
    builder: Builder,
    unit_vars: UnitVariables,
    intervals: OnIntervals,
    residual: ResidualCounts | None,
) -> None:
    """`Σ units` of the intervals and residual counts of each initial class `=` its size."""
    if not len(origins := intervals.pool.initial_classes):
        return
    units, origin = intervals.units, intervals.pool.origin
    if residual is not None:
        units = Terms.concat([units, residual.unit_vars.units[0]], axis=0)
        origin = np.r_[origin, residual.origin]
    target = np.searchsorted(origins, origin[origin >= 0])
    taken = units[origin >= 0][None].sum_into(target, len(origins))
    state, classes = unit_vars.fleet.state, initial_classes(unit_vars.fleet)
    listed, others = (
        np.bincount(classes, w, len(state))[origins] for w in (~state.rest, state.rest)
    )
    size = unit_vars.sum_entries(state.rest[None])[:, state.owner[origins]] * others + listed
    builder.constrain("runs", taken, "=", size)
