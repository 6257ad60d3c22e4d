"""Searches for units that give a type's totals, where those come without runs."""

import linopy
import numpy as np

from pypsa_uc.model.block import Block
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.candidates import MOST_STEPS, all_pairs
from pypsa_uc.model.decisions import define_unit_block, new_block
from pypsa_uc.model.following import define_following
from pypsa_uc.model.maintenance import define_events
from pypsa_uc.model.pool import Pool
from pypsa_uc.model.terms import Terms
from pypsa_uc.model.unit_rules import Dispatch, define_commitment, define_dispatch
from pypsa_uc.schedule.roster import Roster, unit_costs
from pypsa_uc.schedule.spells import keeps_up_time, nested_runs, stops_of
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.highs import Highs
from pypsa_uc.solve.solvers.matrices import Matrices
from pypsa_uc.solve.units.split import Split, Totals, share_reserves, split_by_rule, split_by_runs
from pypsa_uc.study.fleet import Fleet

_SECONDS = 30.0
_ROUNDING = 1e-6


def split_type(units: Fleet, totals: Totals, target: float, clock: Clock) -> Split:
    """Split by rule; search for better if that fails, or costs more than `target`."""

    def cost(split: Split) -> float:
        if not (units.has_curve[0] or units.has_cold_starts[0]):
            return 0.0 if split.feasible else np.inf
        curve, cold = unit_costs(units, split.roster, split.output)
        paid = units.timeline.weight @ curve + units.timeline.event_weight @ cold
        return paid.sum() if split.feasible else np.inf

    def will_do(split: Split) -> bool:
        return split.feasible and cost(split) <= target + 1e-7 * (1 + abs(target))

    split, clock = split_by_rule(units, totals), clock.part(0.5, most=_SECONDS)
    if totals.in_maintenance is not None:  # the rule knows nothing of it
        return _unit_by_unit(units, totals, clock) or split
    if will_do(split) or not keeps_up_time(units, totals.online, totals.starts):
        return split
    runs = nested_runs(units, totals.online, totals.starts)
    table = np.c_[0 * runs.first, runs.origin, runs.first, runs.length]
    nested = Pool.of(units, np.zeros(1, dtype=int), table)
    for pool in (nested, all_pairs(nested)):
        if not will_do(split) and 0 < pool.length.sum() <= MOST_STEPS:
            split = min(split, _by_runs(units, totals, pool, clock) or split, key=cost)
    return split


def _by_runs(units: Fleet, totals: Totals, pool: Pool, clock: Clock) -> Split | None:
    builder = Builder(linopy.Model())
    online, starts = totals.online, totals.starts
    counts = (len(units.state) + 0 * online, online, starts, stops_of(units, online, starts))
    given = (Terms.constant(count[:, None] * units.active) for count in counts)
    block = new_block(builder, units, pool.followed, *given)
    dispatch = define_dispatch(builder, block)
    runs = define_following(builder, block, dispatch, pool).runs
    solution = _solve(builder, block, dispatch, totals, runs.online, clock)
    return None if solution is None else split_by_runs(units, totals, runs, 0, solution)


def _unit_by_unit(units: Fleet, totals: Totals, clock: Clock) -> Split | None:
    assert totals.in_maintenance is not None
    builder = Builder(linopy.Model())
    block = define_unit_block(builder, units)
    cold_cost = define_commitment(builder, block, "count")
    dispatch = define_dispatch(builder, block)
    define_events(builder, block)
    for terms, total in (
        (block.online, totals.online),
        (block.starts, totals.starts),
        (block.in_maintenance, totals.in_maintenance),
    ):
        builder.constrain("total", terms.sum(1)[:, None], "=", total[:, None])
    solution = _solve(builder, block, dispatch, totals, cold_cost + block.starts, clock)
    if solution is None:
        return None
    on = block.online.value(solution) > 0.5
    roster = Roster(units.timeline, units.state, on, block.handover.successors(solution))
    output = block.output.value(solution) * on
    offered, _ = share_reserves(units, roster, output, totals)
    return Split(roster, output, offered, True, block.in_maintenance.value(solution) > 0.5)


def _solve(
    builder: Builder, block: Block, dispatch: Dispatch, totals: Totals, cost: Terms, clock: Clock
) -> np.ndarray | None:
    """Give the totals' output and reserves at least cost. `cost` must have some variable."""
    timeline = block.fleet.timeline
    builder.constrain("total", block.output.sum(1)[:, None], "=", totals.output[:, None])
    for offer, total in zip(dispatch.offers, totals.offered.T, strict=True):
        builder.constrain("total", offer.amount.sum(1)[:, None], ">=", total[:, None] - _ROUNDING)
    builder.charge(timeline.weight[:, None] * dispatch.curve_cost)
    builder.charge(timeline.event_weight[:, None] * cost)
    builder.add_costs()
    matrices = Matrices(builder.model)
    outcome = Highs(matrices.problem, {"mip_rel_gap": 1e-7, "mip_max_nodes": 500}).run(clock)
    return None if outcome.values is None else matrices.by_label(outcome.values)
