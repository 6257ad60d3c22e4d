"""A problem without its fixed columns, and its rows that have one term or no bound."""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.solve.solvers.problem import Problem

_ROUNDS = 6
_EQUAL = 1e-9
_FEASIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Reduction:
    """HiGHS presolves too, but not when it goes on from a basis, and it copies the whole first."""

    problem: Problem
    kept: np.ndarray  # the columns of the original that are left
    settled: np.ndarray  # the values of the others

    @classmethod
    def of(cls, whole: Problem) -> "Reduction":
        matrix, row_lower, row_upper = whole.matrix, whole.row_lower, whole.row_upper
        lower, upper = whole.lower, whole.upper
        kept, settled = np.arange(len(lower)), np.zeros(len(lower))
        for _ in range(_ROUNDS):
            fixed = np.abs(upper - lower) <= _EQUAL
            fixed &= ~whole.whole[kept] | np.isclose(lower, np.round(lower), 0.0, _EQUAL)
            settled[kept[fixed]] = lower[fixed]
            shift = matrix @ np.where(fixed, lower, 0.0)
            row_lower, row_upper = row_lower - shift, row_upper - shift
            matrix, kept, lower, upper = (
                matrix[:, ~fixed],
                *(a[~fixed] for a in (kept, lower, upper)),
            )

            terms = np.diff(matrix.indptr)
            single = np.flatnonzero(terms == 1)
            column, factor = (a[matrix.indptr[single]] for a in (matrix.indices, matrix.data))
            ends = np.sort([row_lower[single] / factor, row_upper[single] / factor], axis=0)
            np.maximum.at(lower, column, ends[0])
            np.minimum.at(upper, column, ends[1])
            upper = np.where(lower - upper <= _FEASIBLE, np.maximum(upper, lower), upper)
            # An empty row that cannot hold stays, so that the solver finds it infeasible.
            broken = (terms == 0) & ((row_lower > _FEASIBLE) | (row_upper < -_FEASIBLE))
            stays = ((terms > 1) & (np.isfinite(row_lower) | np.isfinite(row_upper))) | broken
            matrix, row_lower, row_upper = matrix[stays], row_lower[stays], row_upper[stays]
            if not (upper - lower <= _EQUAL).any():
                break
        rows = (matrix, row_lower, row_upper)
        columns = (whole.cost[kept], lower, upper, whole.whole[kept])
        return cls(Problem(*columns, *rows, offset=whole.cost_of(settled)), kept, settled)

    def expand(self, values: np.ndarray) -> np.ndarray:
        expanded = self.settled.copy()
        expanded[self.kept] = values
        return expanded
