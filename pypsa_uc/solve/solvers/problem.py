"""A linopy model as plain arrays, and the way back."""

from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
from linopy.constants import Result, Solution, Status
from scipy import sparse

from pypsa_uc.errors import InputError
from pypsa_uc.pypsa_internals import label_counts


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper`."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    hessian: Any = None
    offset: float = 0.0

    def cost_of(self, values: np.ndarray) -> float:
        return float(self.cost @ values + self.offset)

    def relaxed(self) -> "Problem":
        return replace(self, whole=np.zeros_like(self.whole))

    def fixing(self, columns: np.ndarray, values: np.ndarray) -> "Problem":
        """Fix the columns that a mask selects at their entries of `values`, rounded."""
        values = np.round(values)
        lower, upper = (np.where(columns, values, bound) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    def without(self, rows: np.ndarray) -> "Problem":
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[rows], upper[rows] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper)

    def with_slack(self, rows: np.ndarray, sign: np.ndarray, cost: Any, most: Any) -> "Problem":
        """Append a column for each of these rows, which adds `sign` to it."""
        count = len(rows)
        slack = sparse.csr_array((sign, (rows, np.arange(count))), (self.matrix.shape[0], count))
        return replace(
            self,
            cost=np.r_[self.cost, np.broadcast_to(cost, count)],
            lower=np.r_[self.lower, np.zeros(count)],
            upper=np.r_[self.upper, np.broadcast_to(most, count)],
            whole=np.r_[self.whole, np.zeros(count, dtype=bool)],
            matrix=sparse.hstack([self.matrix, slack], format="csr"),
            hessian=None,
        )


def solution_by_label(model: linopy.Model) -> np.ndarray:
    values = np.full(label_counts(model)[0] + 1, np.nan)
    for _, variable in model.variables.items():
        values[variable.labels.to_numpy()] = variable.solution.to_numpy()
    return values


class Matrices:
    """A model's `Problem`, with the maps between its positions and linopy's labels."""

    def __init__(self, model: linopy.Model) -> None:
        if model.objective.sense != "min":
            raise InputError("the objective must be a cost to minimise")
        model.constraints.sanitize_zeros()
        model.constraints.sanitize_infinities()
        arrays = model.matrices
        assert arrays.A is not None
        self.model = model
        self._columns, self._rows = arrays.vlabels, arrays.clabels
        self._scale, self._cost_scale = arrays.var_scaling, model.objective.scaling
        variables, constraints = label_counts(model)
        self._column_of, self._row_of = np.full(variables + 1, -1), np.full(constraints + 1, -1)
        self._column_of[self._columns] = np.arange(len(self._columns))
        self._row_of[self._rows] = np.arange(len(self._rows))
        # Rules that are not rows of a matrix: only linopy can pass them to a solver.
        self.has_special = bool(
            len(model.variables.sos) or (arrays.vtypes == "S").any() or len(arrays.indicator_b)
        )
        unscale = sparse.diags_array(self._scale)
        self.problem = Problem(
            cost=arrays.c * self._scale / self._cost_scale,
            lower=arrays.lb / self._scale,
            upper=arrays.ub / self._scale,
            whole=np.isin(arrays.vtypes, ("B", "I")),
            matrix=arrays.A if (self._scale == 1).all() else arrays.A @ unscale,
            row_lower=np.where(arrays.sense == "<", -np.inf, arrays.b),
            row_upper=np.where(arrays.sense == ">", np.inf, arrays.b),
            hessian=None if arrays.Q is None else unscale @ arrays.Q @ unscale / self._cost_scale,
        )
        numbers = (self.problem.cost, self.problem.matrix.data, arrays.b, arrays.lb, arrays.ub)
        if any(np.isnan(values).any() for values in numbers):
            raise InputError(
                "the model holds NaN; n.consistency_check() may say which input has it"
            )

    def columns(self, labels: np.ndarray) -> np.ndarray:
        """Give the position of each variable label; -1 where there is none."""
        return self._column_of[labels]

    def rows(self, labels: np.ndarray) -> np.ndarray:
        return self._row_of[labels]

    def by_label(self, values: np.ndarray) -> np.ndarray:
        return np.append(values[: len(self._columns)], np.nan)[self._column_of[:-1]]

    def solution(self) -> np.ndarray:
        """Give the values that linopy's own `solve` has left in the model."""
        return solution_by_label(self.model)[self._columns]

    def assign(self, by_label: np.ndarray, duals: np.ndarray | None, cost: float, end: str) -> None:
        """Leave an answer in the model, as if linopy had solved it."""
        dual = np.empty(0)
        if duals is not None:
            dual = np.append(duals * self._cost_scale, np.nan)[self._row_of[:-1]]
        solution = Solution(by_label * self.by_label(self._scale), dual, cost * self._cost_scale)
        self.model.reset_solution()
        self.model.assign_result(Result(Status.from_termination_condition(end), solution))
