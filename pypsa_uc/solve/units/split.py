"""Shares one type's counts, output and reserves among its units."""

from dataclasses import dataclass

import linopy
import numpy as np

from pypsa_uc.model.builder import Builder
from pypsa_uc.model.decisions import define_unit_block
from pypsa_uc.model.headroom import MORE, pools, side_of
from pypsa_uc.model.maintenance import define_events
from pypsa_uc.model.rules import define_unit_rules
from pypsa_uc.schedule.roster import Roster, at_least_cost, in_turn, stacked, unit_costs
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.highs import Highs
from pypsa_uc.solve.solvers.matrices import Matrices
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.settings import Reserve

_MW = 1e-5
_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Totals:
    """What the model decided for a type, by snapshot."""

    online: np.ndarray
    starts: np.ndarray
    output: np.ndarray
    offered: np.ndarray  # (snapshot, reserve), as a change of `p`
    in_maintenance: np.ndarray | None = None  # None unless it is still to be shared out


@dataclass(frozen=True, eq=False)
class Split:
    roster: Roster
    output: np.ndarray  # (snapshot, unit)
    offered: np.ndarray  # (snapshot, reserve, unit)
    feasible: bool
    in_maintenance: np.ndarray | None = None


def split_type(units: Fleet, totals: Totals, target: float, clock: Clock) -> Split:
    """Split by rule; search for better if that fails, or costs more than `target`."""

    def cost(split: Split) -> float:
        curve, cold = unit_costs(units, split.roster, split.output)
        paid = units.timeline.weight @ curve + units.timeline.repeats @ cold
        return paid.sum() if split.feasible else np.inf

    split = split_by_rule(units, totals)
    if totals.in_maintenance is not None:  # the rule knows nothing of it
        return _split_by_solver(units, totals, split.roster, clock) or split
    if split.feasible and cost(split) <= target + 1e-7 * (1 + abs(target)):
        return split
    return min(split, _split_by_solver(units, totals, split.roster, clock) or split, key=cost)


def split_by_rule(units: Fleet, totals: Totals, stack: bool = False) -> Split:
    """Take the units in turn and load them evenly. Without binding ramps that is the best."""
    if stack:
        roster = stacked(units, totals.online)
    elif units.timeline.cycles or units.interchangeable.all():
        roster = in_turn(units, totals.online, totals.starts)
    else:
        try:
            roster = at_least_cost(units, totals.online, totals.starts)
        except (ValueError, IndexError):  # the counts break a minimum time
            roster = in_turn(units, totals.online, totals.starts)
    ceiling = _ceiling(units, roster, units.stop_limit)
    output = _level(roster.on, ceiling, totals.output)
    rise = output - roster.before(output, roster.state.output)
    too_fast = (rise > units.ramp_up + _MW) | (-rise > units.ramp_down + _MW)
    broken = (too_fast & roster.on & roster.was_on) | ((output > ceiling + _MW) & roster.on)
    broken |= roster.on & (ceiling < units.p_min - _MW)
    offered, short = _share_reserves(units, roster, output, totals)
    return Split(roster, output, offered, not (broken.any() or short))


def _ceiling(units: Fleet, roster: Roster, stop_limit: np.ndarray) -> np.ndarray:
    leaving = roster.stops_next & units.active[units.timeline.following]
    return units.p_max - np.maximum(
        units.start_cut * roster.starts, units.stop_cut(stop_limit) * leaving
    )


def _level(on: np.ndarray, ceiling: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Give the units online the same output, as far as their ceilings allow."""
    online = on.sum(axis=1, keepdims=True)
    lowest = np.nan_to_num(np.sort(np.where(on, ceiling, np.nan), axis=1))
    rest = online - np.arange(on.shape[1])
    levels = (total[:, None] - (np.cumsum(lowest, axis=1) - lowest)) / np.maximum(rest, 1)
    level = np.where(rest > 0, levels, -np.inf).max(axis=1, keepdims=True)
    output = np.where(on, np.minimum(level, ceiling), 0.0)
    # What does not fit is still shown, so that a check can name the rule it breaks.
    excess = total[:, None] - output.sum(axis=1, keepdims=True)
    unplaced = (online == 0) & (np.abs(excess) > _MW) & (np.arange(on.shape[1]) == 0)
    return output + excess * (on / np.maximum(online, 1) + unplaced)


def _share_reserves(
    units: Fleet, roster: Roster, output: np.ndarray, totals: Totals
) -> tuple[np.ndarray, bool]:
    """Serve the most demanding reserve first, each in proportion to what a unit has left."""
    offered = np.zeros((len(output), len(units.reserves), output.shape[1]))
    short = False
    for pool in pools(units.reserves):
        taken = {way: np.zeros(output.shape) for way in (MORE, -MORE)}
        order = sorted(pool, key=lambda k: _strictness(units.reserves[k]))
        for k in (k for k in order if totals.offered[:, k].any()):
            reserve = units.reserves[k]
            more = side_of(reserve, units.reserve_gain[k, :, :1]) == MORE
            top = units.p_max
            if reserve.within_ramps:
                climb = roster.before(output, roster.state.output) + units.ramp_up
                top = _ceiling(units, roster, units.stop_reserve_limit)
                top = np.fmin(top, np.where(roster.was_on, climb, np.inf))
            room = np.where(more, top - output, output - units.p_min)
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


def _strictness(reserve: Reserve) -> tuple[float, bool]:
    return reserve.minutes or np.inf, not reserve.within_ramps


def _split_by_solver(units: Fleet, totals: Totals, guess: Roster, clock: Clock) -> Split | None:
    """Find the cheapest split, trying first the on/off schedule of `guess`."""
    builder = Builder(linopy.Model())
    block = define_unit_block(builder, units)
    rules = define_unit_rules(builder, block, "count")
    for terms, total in (
        (block.online, totals.online),
        (block.starts, totals.starts),
        (block.output, totals.output),
    ):
        builder.constrain("total", terms.sum(1)[:, None], "=", total[:, None])
    if totals.in_maintenance is not None:
        define_events(builder, block)
        summed = block.in_maintenance.sum(1)[:, None]
        builder.constrain("total", summed, "=", totals.in_maintenance[:, None])
    for offer, total in zip(rules.offers, totals.offered.T, strict=True):
        builder.constrain("total", offer.amount.sum(1)[:, None], ">=", total[:, None] - _MW / 10)
    timeline = units.timeline
    builder.charge(timeline.weight[:, None] * rules.curve_cost)
    builder.charge(timeline.repeats[:, None] * (rules.cold_cost + block.starts))
    builder.add_costs()
    matrices = Matrices(builder.model)

    problem, clock = matrices.problem, clock.part(0.5, most=_SECONDS)
    columns = matrices.columns(block.online.labels[..., 0])
    chosen, values = np.zeros((2, len(problem.cost)))
    chosen[columns[columns >= 0]], values[columns[columns >= 0]] = 1, guess.on[columns >= 0]
    outcome = Highs(problem.fixing(chosen > 0, values), {}).run(clock)
    if outcome.values is None or units.has_cold_starts.any() or units.has_curve.any():
        free = Highs(problem, {"mip_rel_gap": 1e-7, "mip_max_nodes": 500})
        if outcome.values is not None:
            free.start_from(outcome.values)
        better = free.run(clock)
        outcome = better if better.cost < outcome.cost - 1e-6 else outcome
    if outcome.values is None:
        return None
    solution = matrices.by_label(outcome.values)
    on = block.online.value(solution) > 0.5
    roster = Roster(timeline, units.state, on, block.handover.successors(solution))
    output = block.output.value(solution) * on
    offered, _ = _share_reserves(units, roster, output, totals)
    return Split(roster, output, offered, True, block.in_maintenance.value(solution) > 0.5)
