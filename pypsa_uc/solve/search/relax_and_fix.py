"""Relax-and-fix (Pochet and Wolsey, 2006): a schedule by rolling through the matrix in time.

Each step decides one stretch of snapshots, with the earlier ones fixed, a look-ahead relaxed and
the rest left out. No step sees the whole horizon, so the time grows linearly with it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.checks import meets_rows
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs, dispatched
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Problem
from pypsa_uc.solve.search.dive import INTEGER
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import BRIEF

_PENALTY = 10.0  # times the largest cost, for each unit by which a step overspends a global row


@dataclass(frozen=True, eq=False)
class RelaxAndFix:
    root: Root
    look_ahead: int  # snapshots
    gap: float  # of each step
    duals: Floats | None = None  # which price the rows that a step leaves out
    hint: Floats | None = None  # a point to round, in place of each step's own relaxation
    trusted: Mask | None = None  # the snapshots in which it is to be followed

    def solve(self, firsts: Index, clock: Clock) -> Floats | None:
        """Decide the stretches that begin at `firsts`, stepping back from dead ends.

        The solution is in the original's columns; the duals and the hint are in the root's.
        """
        problem = self.root.problem
        values, edges = np.zeros(len(problem.cost)), [*firsts, len(self.root.time.timeline)]
        for step, (_, end) in enumerate(pairwise(edges)):
            back = 0
            while not self._step(values, edges[max(step - back, 0)], end, back, clock):
                if back > step or clock.left <= 0:
                    return None
                back = 2 * back or 1
        # A dispatch of the whole meets the global rows.
        found = values if meets_rows(problem, values) else dispatched(problem, values, clock).values
        return None if found is None else self.root.expand(found)

    def _step(self, values: Floats, first: int, end: int, back: int, clock: Clock) -> bool:
        """Write a solution for the snapshots from `first` to `end` into `values`, if any."""
        time, now = self.root.time, np.arange(len(self.root.time.timeline))
        is_free = (now >= first) & (now < end + self.look_ahead * (1 + back))
        for span in time.timeline.spans if back else ():  # the wrap may be the dead end
            is_free[span.start : span.start + back * self.look_ahead] |= first < span.stop <= end
        columns, window = self._window(values, is_free, first, end)
        small = Presolve.of(window)
        for part in self._restrictions(small, columns, back, clock):
            options = BRIEF | {"mip_rel_gap": self.gap}
            if part is small.problem:
                options = {"mip_rel_gap": self.gap, "mip_max_improving_sols": 2}
            if (found := Highs(part, options).run(clock).values) is not None:
                found = small.expand(found)[: len(columns)]
                values[columns] = np.where(window.integer[: len(found)], found.round(), found)
                return True
        return False

    def _window(self, values: Floats, is_free: Mask, first: int, end: int) -> tuple[Index, Problem]:
        """Give a step's columns and problem. Later columns that a wrap reaches are relaxed."""
        problem, time, last = self.root.problem, self.root.time, np.flatnonzero(is_free)[-1]
        free = time.columns_in(is_free) | (time.column < 0)
        rows, is_priced = (
            problem.rows_with(free),
            self.duals is not None and last < len(is_free) - 1,
        )
        rows = rows[(time.row[rows] <= last) & ~((time.row[rows] < 0) & is_priced)]
        columns, part = problem.part(rows, np.flatnonzero(free))
        when = time.column[columns]
        is_fixed, is_beyond = ~free[columns] & (when < first), when > last
        cost = part.cost * ~is_beyond
        if self.duals is not None:
            outside = self.duals.copy()
            outside[rows] = 0.0
            cost = part.cost - (outside @ problem.matrix)[columns]
        part = part.holding(is_fixed, values[columns])
        part = replace(part, cost=cost * ~is_fixed, integer=part.integer & (when < end))
        spanning = np.flatnonzero(time.row[rows] < 0)
        if len(spanning) and last < len(is_free) - 1:
            part = _pro_rata(part, spanning, is_beyond, (last + 1) / len(is_free))
        elif len(spanning) and self.duals is not None:
            part = part.without(spanning)  # the dispatch of the whole is to meet them
        return columns, part

    def _restrictions(
        self, small: Presolve, columns: Index, back: int, clock: Clock
    ) -> list[Problem]:
        """Give the step with its integers held next to a point, as in RENS; and then as it is."""
        problem = small.problem
        if self.hint is not None and not back:
            point, slack = self.hint[columns], np.full(len(small.settled) - len(columns), np.nan)
            if self.trusted is not None:
                point = np.where(self.root.time.columns_in(self.trusted)[columns], point, np.nan)
            point = np.r_[point, slack][small.kept]
        elif (relaxed := Highs(problem.relaxed(), {}).run(clock).values) is None:
            return []
        else:
            point = relaxed
        point = np.where(problem.integer, point, np.nan)
        lower = np.fmin(np.fmax(problem.lower, np.floor(point + INTEGER)), problem.upper)
        upper = np.fmax(np.fmin(problem.upper, np.ceil(point - INTEGER)), lower)
        return [replace(problem, lower=lower, upper=upper), problem]


def _pro_rata(part: Problem, rows: Index, is_beyond: Mask, share: float) -> Problem:
    """Give a step its share of each global row, as a soft limit on the snapshots so far."""
    scale, matrix = np.ones(len(part.row_lower)), part.matrix.copy()
    scale[rows] = share
    is_global = np.repeat(np.isin(np.arange(len(scale)), rows), np.diff(matrix.indptr))
    matrix.data[is_global & is_beyond[matrix.indices]] = 0.0
    part = replace(
        part, matrix=matrix, row_lower=scale * part.row_lower, row_upper=scale * part.row_upper
    )
    penalty = _PENALTY * max(np.abs(part.cost).max(), 1.0)
    return part.with_slack(np.tile(rows, 2), np.repeat([1.0, -1.0], len(rows)), penalty, np.inf)
