"""Disaggregation by a small MILP with the totals fixed, where the greedy rules fall short."""

import linopy
import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import MOST_SPLIT, Clustering
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.candidates import all_pairs
from pypsa_uc.model.intervals.linking import define_interval_links
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.units.assembly import Dispatch, define_commitment, define_dispatch
from pypsa_uc.model.units.decisions import new_unit_variables
from pypsa_uc.model.units.maintenance import define_events
from pypsa_uc.model.units.transit import define_transit_output
from pypsa_uc.model.units.unit_limits import units_excused
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import keeps_up_time, match_on_intervals, stops_of
from pypsa_uc.schedule.roster import unit_costs
from pypsa_uc.solve.disaggregation.split import (
    Split,
    Totals,
    split_by_intervals,
    split_clusters,
    split_greedily,
)
from pypsa_uc.study.columns import is_stopped_by_maintenance
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.outages import initially_resting
from pypsa_uc.tuning import Tuning

_SECONDS = 30.0
_ROUNDING = 1e-6
_LAST_RESORT = 1e6


def split_type(units: Fleet, totals: Totals, target: float, clock: Clock) -> Split:
    """Split greedily; if that fails or costs over `target`, by a MILP over on-intervals."""

    def cost(split: Split) -> float:
        if not (units.has_curve[0] or units.has_cold_starts[0]):
            return 0.0 if split.feasible else np.inf
        curve, cold = unit_costs(units, split.roster, split.output)
        paid = units.timeline.weight @ curve + units.timeline.event_weight @ cold
        return paid.sum() if split.feasible else np.inf

    def will_do(split: Split) -> bool:
        return split.feasible and cost(split) <= target + 1e-7 * (1 + abs(target))

    split, clock = split_greedily(units, totals), clock.part(0.5, most=_SECONDS)
    if will_do(split) or not keeps_up_time(units, totals.online, totals.starts):
        return split
    intervals = match_on_intervals(units, totals.online, totals.starts)
    table = np.c_[0 * intervals.first, intervals.origin, intervals.first, intervals.length]
    nested = IntervalPool.of(units, np.zeros(1, dtype=int), table)
    for pool in (nested, all_pairs(nested)):
        if not will_do(split) and 0 < pool.length.sum() <= Tuning.interval_steps:
            split = min(split, _by_intervals(units, totals, pool, clock) or split, key=cost)
    return split


def split_with_absences(units: Fleet, totals: Totals, target: float, clock: Clock) -> Split:
    """Split a type with outages or maintenance by a MILP over its bands, or its single units.

    Here the totals include the output in transit, which depends on who is out.
    """
    is_small = units.maintained[0] or len(units.state) <= MOST_SPLIT
    fleet, holder = Clustering("count", np.zeros(1, dtype=int), np.array([is_small])).clusters(
        units
    )
    builder = Builder(linopy.Model())
    decisions = (
        builder.variables(name, fleet.active, upper=fleet.count, integer=True)
        for name in ("on", "start", "stop")
    )
    unit_vars = new_unit_variables(
        builder, fleet, holder, Terms.constant(fleet.count * fleet.active), *decisions
    )
    unit_vars.transit = define_transit_output(builder, unit_vars)
    cold_cost = define_commitment(builder, unit_vars, "count")
    dispatch = define_dispatch(builder, unit_vars)
    sums = [(unit_vars.online, totals.online), (unit_vars.starts, totals.starts)]
    if units.maintained[0]:
        define_events(builder, unit_vars)
        sums.append((unit_vars.in_maintenance, totals.in_maintenance))
    for terms, total in sums:
        builder.constrain("total", terms.sum(1)[:, None], "=", total[:, None])
    # Where units_min is missed, all the units that are off need an excuse.
    short = (totals.online[:, None] < units.assets.series("units_min", 0.0)) & fleet.active
    stopped = is_stopped_by_maintenance(fleet.assets)
    resting, absent = initially_resting(units), unit_vars.in_maintenance * stopped
    excused = units_excused(builder, unit_vars, short, resting, fleet.state.owner, absent)
    spare = builder.variables("standing_by", short)
    idle = unit_vars.units - unit_vars.online + unit_vars.derated * stopped
    builder.constrain("standing_by", spare, ">=", idle - excused, short)
    # A unit that is online in maintenance meets no limit on the units online.
    cost = cold_cost + unit_vars.starts + _LAST_RESORT * spare + unit_vars.derated * stopped
    solution = _solve(builder, unit_vars, dispatch, totals, cost, clock.part(0.5, most=_SECONDS))
    if solution is None:
        return split_greedily(units, totals, stack=True)
    online, starts, away = (
        terms.value(solution).round().astype(int)
        for terms in (unit_vars.online, unit_vars.starts, unit_vars.in_maintenance)
    )
    column, total = fleet.state.owner, unit_vars.output.value(solution) * (online > 0)
    successor = np.searchsorted(column, unit_vars.handover.successors(solution)[:, column])
    bands = Totals(online, starts, total, np.zeros((len(total), 0, len(fleet))), away)

    def split_band(_: int, band: Fleet, own: Totals) -> Split:
        return split_type(band, own, target, clock)

    return split_clusters(fleet, units.state, column, bands, successor, split_band)[0]


def _by_intervals(units: Fleet, totals: Totals, pool: IntervalPool, clock: Clock) -> Split | None:
    builder = Builder(linopy.Model())
    online, starts = totals.online, totals.starts
    counts = (len(units.state) + 0 * online, online, starts, stops_of(units, online, starts))
    given = (Terms.constant(count[:, None] * units.active) for count in counts)
    unit_vars = new_unit_variables(builder, units, pool.pooled, *given)
    dispatch = define_dispatch(builder, unit_vars)
    links = define_interval_links(builder, unit_vars, dispatch, pool)
    solution = _solve(builder, unit_vars, dispatch, totals, links.intervals.online, clock)
    return None if solution is None else split_by_intervals(units, totals, links, 0, solution)


def _solve(
    builder: Builder,
    unit_vars: UnitVariables,
    dispatch: Dispatch,
    totals: Totals,
    cost: Terms,
    clock: Clock,
) -> Floats | None:
    """Give the totals' output and reserves at least cost. `cost` must have some variable."""
    timeline = unit_vars.fleet.timeline
    builder.constrain(
        "total", (unit_vars.output + unit_vars.transit).sum(1)[:, None], "=", totals.output[:, None]
    )
    for offer, total in zip(dispatch.offers, totals.offered.T, strict=True):
        builder.constrain("total", offer.amount.sum(1)[:, None], ">=", total[:, None] - _ROUNDING)
    builder.charge(timeline.weight[:, None] * dispatch.curve_cost)
    builder.charge(timeline.event_weight[:, None] * cost)
    builder.add_costs()
    matrices = Matrices(builder.model)
    outcome = Highs(matrices.problem, {"mip_rel_gap": 1e-7, "mip_max_nodes": 500}).run(clock)
    return None if outcome.values is None else matrices.by_label(outcome.values)
