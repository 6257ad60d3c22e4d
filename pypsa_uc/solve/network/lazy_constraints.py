"""The grid's rows that separation has found violated so far. The others stay out of the model.

The rows for outages (by line outage distribution factors, LODF) are always generated lazily, as in
Xavier and others (2019). So are the branches' own limits, in PTDF form, for as long as that keeps
the model smaller than flows and Kirchhoff's laws would.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from pypsa_uc.arrays import MW, Floats, Index
from pypsa_uc.milp.checks import Defect
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.solve.network.ptdf import PtdfForm
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.study.assets import BRANCHES, Assets

KIRCHHOFF = r"^(uc-k|K)irchhoff"
_VIOLATED = 1e-6  # MW
_BROKEN = 0.1  # MW, which no tolerance of a solver explains
_MOST_SNAPSHOTS = 100  # that count towards `Tuning.ptdf_flows`
_BINDING = 0.2  # the share of the broken limits that is expected to bind in the end
_NEGLIGIBLE = 1e-9  # HiGHS drops such factors


class LazyConstraints:
    """The generated rows, for any problem whose first rows and columns are those of the model.

    Solve `relaxed(problem)`, which keeps integrality and only lacks rows; give the solution its
    branch flows with `completed`; and `separate` it. It is *secure* if it breaks no held-back row.

    `rounds` counts the times that rows were added. A solution is *as of* the round at which its
    problem was made, so it must keep the rows up to then.
    """

    def __init__(self, parts: ModelParts, matrices: Matrices, options: Options) -> None:
        self.most_growth = options.tuning.ptdf_growth
        self.security, self._matrices, problem = parts.security, matrices, matrices.problem
        branches = Assets.of(parts.study.n, parts.study.timeline.snapshots, *BRANCHES)
        self.flows = matrices.columns(pypsa_model.labels_in(parts.model.variables, branches, "s"))
        self.rounds = 0  # in which rows were added
        self._grid_since = 0  # the round from which the problem to solve has the grid again
        self._since: dict[tuple[int, ...], int] = {}
        self._outages, self._ceilings = sparse.csr_array((0, len(problem.cost))), np.zeros(0)
        self._ptdf: PtdfForm | None = None
        # Rows of the model, and from -1 downward those for outages; and their shift factors.
        self._generated, self._shifts = np.zeros(0, dtype=int), sparse.csr_array((0, 0))
        has_losses = any(f"{c}-loss" in parts.model.variables for c in BRANCHES)
        is_searched = problem.integer.any() or self.security is not None
        # A few branches are quicker as they are, however many snapshots they have.
        flows = min((self.flows >= 0).sum(), _MOST_SNAPSHOTS * self.flows.shape[1])
        is_large = flows >= options.tuning.ptdf_flows and not options.is_plain
        if is_large and is_searched and not has_losses:
            laws = (matrices.rows_named(end) for end in ("nodal_balance$", KIRCHHOFF))
            self._ptdf = PtdfForm.of(problem, self.flows[self.flows >= 0], *laws)
        self._laws = self._ptdf  # which still give the flows once the grid is back
        if (ptdf := self._ptdf) is not None:
            self._shifts = sparse.csr_array((0, len(ptdf.pivots)))
            self._add(ptdf.totals, problem.matrix[ptdf.totals])

    @property
    def is_ptdf(self) -> bool:
        return self._ptdf is not None

    @property
    def is_idle(self) -> bool:
        """Say whether no row is held back, so that the model can be solved as it stands."""
        return self.security is None and not self.is_ptdf

    def announce(self, board: Scoreboard) -> None:
        if self.is_ptdf:
            board.choose("ptdf", f"the grid has {(self.flows >= 0).sum():,} flows")
        if self.security is not None:
            board.choose("lazy_outages", "few of the outages' rows bind")

    def keep_grid(self) -> None:
        """Give up the PTDF form, and go on with flows and Kirchhoff's laws."""
        self._ptdf, self.rounds = None, self.rounds + 1
        self._grid_since = self.rounds

    def with_grid(self, problem: Problem) -> Problem:
        """Give the problem with the generated outages' rows at its end."""
        if not len(self._ceilings):
            return problem
        rows = self._outages.copy()
        rows.resize((len(self._ceilings), len(problem.cost)))
        return problem.with_rows(rows, np.full(rows.shape[0], -np.inf), self._ceilings)

    def own_rows(self, problem: Problem) -> Index:
        """Give the rows with which `relaxed` begins, as they are."""
        kept = np.ones(len(problem.row_lower), dtype=bool)
        if (grid := self._ptdf) is not None:
            kept[np.r_[grid.pivots, grid.totals, grid.limits]] = False
        return np.flatnonzero(kept)

    def _places(self, problem: Problem) -> Index:
        return np.where(
            self._generated < 0, len(problem.row_lower) - 1 - self._generated, self._generated
        )

    def relaxed(self, problem: Problem) -> Problem:
        """Give the problem to solve. It has the same columns, and only grows at its end.

        In PTDF form the flows are fixed at 0, and a row a x <= b becomes (a - s K) x <= b - s k.
        K x = k are the pivots of Kirchhoff's laws, and the shift factors s cancel the row's flows.
        """
        full, grid = self.with_grid(problem), self._ptdf
        if grid is None:
            return full
        places, own = self._places(problem), self.own_rows(problem)
        rows = full.matrix[places] - self._shifts @ full.matrix[grid.pivots]
        is_flow = np.zeros(len(problem.cost), dtype=bool)
        is_flow[grid.flows] = True
        rows.data[is_flow[rows.indices] | (np.abs(rows.data) < _NEGLIGIBLE)] = 0.0
        rows.eliminate_zeros()
        shift = self._shifts @ full.row_lower[grid.pivots]
        rest = replace(
            problem.fixing(is_flow, np.zeros(len(is_flow))),
            matrix=problem.matrix[own],
            row_lower=problem.row_lower[own],
            row_upper=problem.row_upper[own],
        )
        return rest.with_rows(rows, full.row_lower[places] - shift, full.row_upper[places] - shift)

    def completed(self, problem: Problem, values: Floats) -> Floats:
        """Turn a solution of `relaxed` into one with flows."""
        return values if self._laws is None else self._laws.completed(problem, values)

    def duals(self, problem: Problem, relaxed: Floats) -> Floats:
        """Turn the duals of `relaxed` into those of the problem's own rows."""
        if self._ptdf is None:
            return relaxed[: len(problem.row_lower)]
        duals, own = np.zeros(len(problem.row_lower) + len(self._ceilings)), self.own_rows(problem)
        generated = relaxed[len(own) :]
        duals[own], duals[self._places(problem)[: len(generated)]] = relaxed[: len(own)], generated
        duals[self._ptdf.pivots] = -generated @ self._shifts[: len(generated)]
        return duals[: len(problem.row_lower)]

    def expect(self, flow: MW) -> None:
        """Add the rows that these (snapshot, branch) flows would bind."""
        values = np.zeros(len(self._matrices.problem.cost) + 1)
        values[self.flows] = flow
        self.separate(self._matrices.problem, values[:-1], self.rounds, margin=1e-4)

    def separate(
        self, problem: Problem, values: Floats, as_of: int, most: int = 5, margin: float = 0.0
    ) -> bool:
        """Say whether a solution, found `as_of` that round, is secure. If not, add rows.

        At `most` so many are added for a snapshot, the worst first. With a `margin`, a row counts
        as broken within that share of its limit.
        """
        keys: list[tuple[int, ...]] = []
        excess, group = np.zeros(0), np.zeros(0, dtype=int)
        if (grid := self._laws) is not None and (self.is_ptdf or as_of < self._grid_since):
            rows = problem.matrix[grid.limits]
            lower, upper = problem.row_lower[grid.limits], problem.row_upper[grid.limits]
            activity = rows @ values
            excess = np.maximum(activity - upper, lower - activity) + margin * np.abs(activity)
            broken = np.flatnonzero(excess > _VIOLATED)
            keys = [(row,) for row in grid.limits[broken].tolist()]
            excess, group = excess[broken], -1 - grid.island_of(rows[broken])
        limits = len(keys)
        if self.security is not None:
            cases, over = self.security.separate(self._matrices.by_label(values), margin)
            cases, over = cases[over > _VIOLATED], over[over > _VIOLATED]
            key = (cases["t"], cases["branch"], cases["outage"], cases["flow"] > 0)
            keys += map(tuple, np.transpose(key).tolist())
            excess, group = np.r_[excess, over], np.r_[group, cases["t"]]
        since = np.array([self._since.get(key, np.inf) for key in keys])
        if not margin and (excess[since <= as_of] > _BROKEN).any():
            raise Defect("a solution breaks a branch limit that its model was meant to hold")
        new = np.flatnonzero(np.isinf(since))
        rank = pd.Series(-excess[new]).groupby(group[new]).rank(method="first").to_numpy()
        if len(new := new[rank <= most]):
            self.rounds += 1
            self._since |= {keys[k]: self.rounds for k in new}
            own = np.array([keys[k][0] for k in new[new < limits]], dtype=int)
            self._add(own, self._matrices.problem.matrix[own])
            if (new >= limits).any():
                self._add_outages(cases[new[new >= limits] - limits])
            self._check_density(limits)
        return bool((since <= as_of).all())

    def _add_outages(self, cases: NDArray[np.void]) -> None:
        assert self.security is not None
        terms = self.security.rows(cases)
        rows = self._matrices.as_matrix(terms)
        self._add(-1 - len(self._ceilings) - np.arange(len(cases)), rows)
        self._outages = sparse.vstack([self._outages, rows], format="csr")
        self._ceilings = np.r_[self._ceilings, -terms.const]

    def _add(self, numbers: Index, rows: sparse.csr_array) -> None:
        if self._ptdf is not None and len(numbers):
            self._generated = np.r_[self._generated, numbers]
            self._shifts = sparse.vstack([self._shifts, self._ptdf.shifts(rows)], "csr")

    def _check_density(self, broken: int) -> None:
        """Take the grid back if the shift factors of the rows that bind, or will, outweigh it."""
        if (grid := self._ptdf) is not None:
            matrix = self._matrices.problem.matrix
            injections = np.diff(matrix[grid.pivots].indptr)
            injections -= np.diff(matrix[grid.pivots][:, grid.flows].indptr)
            ahead = _BINDING * broken * injections.sum() / len(grid.totals)
            if max(injections[self._shifts.indices].sum(), ahead) > self.most_growth * matrix.nnz:
                self.keep_grid()
