"""Row generation: solve without the rows that seldom bind, and add those that a solution breaks."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.problem import Outcome, Problem

log = logging.getLogger("pypsa_uc")
_VIOLATED = 1e-6


def generate_rows(
    what: str, solve: Callable[[], Outcome], separate: Callable[[Outcome], Outcome | None]
) -> Outcome:
    """Solve and separate in turn. `separate` adds rows and gives None, or gives the final outcome.

    Each round solves a relaxation, so the best of their bounds holds.
    """
    bound, number, final = -np.inf, 0, None
    while final is None:
        number += 1
        began, found = time.monotonic(), solve()
        bound, final = max(bound, found.bound), separate(found)
        if number > 1 or final is None:
            figures = (what, number, time.monotonic() - began, found.cost, bound)
            log.debug("%s, round %d, in %.2f s: cost %.10g, bound %.10g", *figures)
    return replace(final, bound=bound)


class LazyLP:
    """An LP that holds back the rows of a mask until they are broken. It stands in for `Highs`."""

    def __init__(
        self, problem: Problem, lazy: Mask, options: dict[str, Any], verbose: bool = False
    ) -> None:
        self.problem, self._rows, self._waiting = problem, *map(np.flatnonzero, (~lazy, lazy))
        self._highs = Highs(problem.only(self._rows) if lazy.any() else problem, options, verbose)
        self._lazy = problem.only(self._waiting)
        self.set, self.keep_basis = self._highs.set, self._highs.keep_basis
        self.bound_columns, self.basis = self._highs.bound_columns, self._highs.basis

    def run(self, clock: Clock) -> Outcome:
        return generate_rows("long rows", lambda: self._highs.run(clock), self._separate)

    def duals(self) -> Floats:
        duals = np.zeros(len(self.problem.row_lower))
        duals[self._rows] = self._highs.duals()
        return duals

    def _separate(self, found: Outcome) -> Outcome | None:
        if found.values is None or not len(broken := self._broken(found.values)):
            return found
        new = self.problem.only(broken)
        self._highs.add_rows(new.matrix, new.row_lower, new.row_upper)
        self._rows = np.r_[self._rows, broken]
        return None

    def _broken(self, values: Floats) -> Index:
        activity = self._lazy.matrix @ values
        excess = np.maximum(self._lazy.row_lower - activity, activity - self._lazy.row_upper)
        return np.setdiff1d(self._waiting[excess > _VIOLATED], self._rows)
