"""Fractional diving: bound some fractional counts, solve the LP again, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import MW, Floats, Index
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.lazy import LazyLP
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Outcome
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.structure import Structure

INTEGER = 1e-6
_MOST_STEPS = 60
_UP_FROM = 0.45  # smaller fractions go down
_UNITS_AT_ONCE = 3
_LEFT_OVER = 0.12  # of the first fractions: the last few only wander from snapshot to snapshot
# Rises of the LP's cost, as shares of it: at which a step is taken back, or tried the other way.
_DEAD_END, _DOUBTFUL = 0.05, 0.003
# The same as shares of the gap: below which the next step is bolder, and at which that is too bold.
_HARMLESS, _TOO_BOLD = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class _Rounding:
    up: Index  # into the dive's columns
    down: Index
    most_rise: float  # of the cost, beyond which it is taken back


def dive(
    search: Search,
    structure: Structure,
    root: Presolve,
    lp: Highs | LazyLP,
    solved: Outcome,
    at_once: float = 0.1,
) -> Floats:
    """Dive from the `solved` relaxation, and give the last LP's solution in the model's columns.

    Each step rounds the share `at_once` of the fractional counts, by moving their bounds. In a
    large LP, where any step is slow, that share doubles while it costs next to nothing, and the
    last fractions are left.
    """
    assert solved.values is not None
    size, owner = np.zeros(len(root.settled) + 1), np.zeros(len(root.settled) + 1, dtype=int)
    size[structure.online], owner[structure.online] = structure.size, range(structure.size.shape[1])
    columns = np.flatnonzero(root.problem.integer & (size[root.kept] > 0))
    size, owner = size[root.kept[columns]], owner[root.kept[columns]]
    bounds = np.array([root.problem.lower[columns], root.problem.upper[columns]])
    clock, values, cost, steps = search.clock.part(0.5), solved.values, solved.cost, 0
    share, gap, few = at_once, search.options.gap, 0.0
    is_large = root.problem.matrix.nnz > structure.tuning.bold_nonzeros and not structure.large_grid
    lp.keep_basis()
    while steps < _MOST_STEPS and cost < search.cost and clock.left > 0:
        below = np.floor(values[columns] + INTEGER)
        fraction = values[columns] - below
        urgency = (fraction > INTEGER) * size * (0.2 + np.abs(fraction - _UP_FROM))
        few = few or _LEFT_OVER * np.count_nonzero(urgency) * is_large
        if np.count_nonzero(urgency) <= few:
            break
        if structure.large_grid:
            roundings = _by_unit(fraction, urgency, owner)
        else:
            roundings = _by_cell(fraction, urgency, at_once, share, gap)
        for rounding in roundings:
            trial = bounds.copy()
            trial[0, rounding.up], trial[1, rounding.down] = (
                below[rounding.up] + 1,
                below[rounding.down],
            )
            lp.bound_columns(columns, *trial)
            lp.set(objective_bound=cost + rounding.most_rise * abs(cost))
            solved, steps = lp.run(clock), steps + 1
            search.note()
            if solved.values is not None:
                is_harmless = is_large and solved.cost - cost < _HARMLESS * gap * abs(cost)
                share = min(2 * share, 1.0) if is_harmless else at_once
                bounds, values, cost = trial, solved.values, solved.cost
                break
            share = at_once / 2  # which doubles only to `at_once`, so the next step is cautious too
        else:
            break
    return root.expand(values)


def _by_cell(
    fraction: Floats, urgency: MW, at_once: float, bold: float, gap: float
) -> Iterator[_Rounding]:
    """Give the next step and those to fall back on.

    Large units and clear fractions go first, as small units can make up for them.
    """
    order = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency)]
    is_up, none = fraction[order] >= _UP_FROM, order[:0]

    def first(share: float, most_rise: float) -> _Rounding:
        count = max(int(share * len(order)), 1)
        batch = order[:count][is_up[:count] == is_up[0]]
        up, down = (batch, none) if is_up[0] else (none, batch)
        return _Rounding(up, down, most_rise)

    if bold > at_once:
        yield first(bold, _TOO_BOLD * gap)
    yield (cautious := first(at_once, _DEAD_END))
    one = first(0.0, _DEAD_END)
    if len(cautious.up) + len(cautious.down) > 1:
        yield one
    yield _Rounding(one.down, one.up, _DEAD_END)


def _by_unit(fraction: Floats, urgency: MW, owner: Index) -> Iterator[_Rounding]:
    """Round units in all their snapshots: behind a congested line, one is a fraction all day."""
    total = np.bincount(owner, urgency)
    units = np.argsort(-total, kind="stable")[: min(_UNITS_AT_ONCE, np.count_nonzero(total))]
    is_open, none = urgency > 0, owner[:0]

    def nearest(units: Index, most_rise: float) -> _Rounding:
        up = np.flatnonzero(np.isin(owner, units) & (fraction >= _UP_FROM))
        down = np.isin(owner, np.setdiff1d(units, owner[up])) & is_open
        return _Rounding(up, np.flatnonzero(down), most_rise)

    if len(units) > 1:
        yield nearest(units, _DOUBTFUL)
    one, cells = nearest(units[:1], 0.0), np.flatnonzero((owner == units[0]) & is_open)
    up, down = (none, cells) if len(one.up) else (cells, none)
    for most_rise in np.geomspace(_DOUBTFUL, _DEAD_END, 5):
        yield _Rounding(one.up, one.down, most_rise)
        yield _Rounding(up, down, most_rise)
