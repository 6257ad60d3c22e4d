"""The pricing subproblems: each asset's best schedule under its own rules, at any costs."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Problem, Status
from pypsa_uc.milp.subproblems import Subproblems, blocks
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.solve.search.state import LEAN

_EXACT = LEAN | {"mip_rel_gap": 1e-10, "mip_abs_gap": 1e-7, "mip_allow_restart": False}
_INTEGER = 1e-7


class SelfSchedules:
    """The assets' own rows, presolved. A *block* is a connected component of their matrix."""

    def __init__(self, parts: ModelParts, matrices: Matrices, threads: int) -> None:
        problem, self._threads = matrices.problem, threads
        self.rows = matrices.rows_of_names(parts.own_rows)
        inside = np.unique(problem.matrix[self.rows].indices)
        own = Presolve.of(part_of(problem, self.rows, inside))
        self.columns, self._problem = inside[own.kept], own.problem
        self.is_own = np.isin(np.arange(len(problem.cost)), inside)
        self.settled = np.zeros(len(problem.cost))  # what the own rules leave no choice about
        self.settled[inside] = own.settled
        self.block = blocks(own.problem.matrix)
        self._relaxations = (
            Subproblems(own.problem, self.block, threads) if len(self.block) else None
        )

    def best(self, cost: Floats, clock: Clock) -> Floats | None:
        """Minimise `cost` over `columns`: by LP, then MILP where fractional. None if time is up."""
        if self._relaxations is None:
            return np.zeros(0)
        # A single unit's relaxation is mostly integral.
        if (values := self._relaxations.solve(cost, clock)) is None:
            return None
        problem, matrix = replace(self._problem, cost=cost), self._problem.matrix
        of_row = np.r_[self.block[matrix.indices], 0][matrix.indptr[:-1]]

        def solve_block(block: int) -> bool:
            columns = np.flatnonzero(self.block == block)
            part = part_of(problem, np.flatnonzero(of_row == block), columns)
            found = Highs(part, _EXACT).run(clock)
            if found.values is not None:
                values[columns] = found.values
            return found.status == Status.OPTIMAL

        is_fractional = problem.integer & (np.abs(values - values.round()) > _INTEGER)
        fractional = np.unique(self.block[is_fractional])
        with ThreadPoolExecutor(self._threads) as workers:
            try:
                return values if all(workers.map(solve_block, fractional)) else None
            except KeyboardInterrupt:  # or leaving the pool would wait for the solves
                clock.interrupt.set()
                raise


def part_of(problem: Problem, rows: Index, columns: Index) -> Problem:
    cost, lower, upper = problem.cost[columns], problem.lower[columns], problem.upper[columns]
    integer, bounds = problem.integer[columns], (problem.row_lower[rows], problem.row_upper[rows])
    return Problem(cost, lower, upper, integer, problem.matrix[rows][:, columns], *bounds)
