"""Primal heuristic: recover a schedule in on-intervals from each incumbent of a relaxation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.checks import check_bound, check_solution
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.lazy import generate_rows
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Outcome, Problem, Status, relative_gap
from pypsa_uc.model.intervals.candidates import pool_from_counts, pool_in_use, widened
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.intervals.repair import add_units, round_pool
from pypsa_uc.solve.network.full_grid import solve_full_grid_by_linopy
from pypsa_uc.solve.network.lazy_solver import secured
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.search import Search

_LONGER = ((1, 0), (0, 1))
_EITHER_WAY = (*_LONGER, (-1, 0), (0, -1))

Repair = Callable[[Search, CompiledModel, Floats, float], None]


@dataclass(eq=False)
class IntervalHeuristic:
    """Keeps the best schedule that units can run, from *restrictions* of the model of counts.

    A restriction appends a pool's columns and linking rows to that model, without residual counts.
    So its first columns are those of `counts`, and solutions carry over by position.
    """

    counts: CompiledModel
    pooled: Index  # the clusters that have on-intervals
    options: Options
    clock: Clock
    board: Scoreboard
    restriction: CompiledModel | None = None  # the one that `values` solve
    values: Floats | None = None
    cost: float = np.inf
    found_by: str = ""  # the method that gave the counts behind `values`

    def recover(self, relaxation: CompiledModel, search: Search) -> float:
        """Solve restrictions at the incumbent's counts, or near them. Give the best cost so far."""
        assert search.incumbent is not None
        before = self.cost
        with self.board.phase("intervals"):
            self._recover(relaxation, search.incumbent, search.bound)
        if self.cost < before:
            self.found_by = search.found_by
            check_bound(search.bound, search.bound_by, self.cost)
        return self.cost

    @property
    def outcome(self) -> Outcome:
        found_by = f"{self.found_by}+intervals"
        return Outcome(Status.STOPPED, self.values, self.cost, found_by=found_by)

    def _recover(self, relaxation: CompiledModel, values: Floats, bound: float) -> None:
        relaxed_cost, pool = (
            relaxation.matrices.problem.cost_of(values),
            self.pool_of(relaxation, values),
        )
        self._solve_at_counts(pool, values)
        # Repair pays only where it could close the gap, or a good part of it.
        wanted = max(relative_gap(relaxed_cost, bound) / 4, self.options.gap / 20, 1e-9)
        for moves, repair in self._repairs():
            is_open = relative_gap(self.cost, bound) > self.options.gap
            if is_open and relative_gap(self.cost, relaxed_cost) > wanted:
                compiled = self.counts.with_intervals(widened(pool, moves))
                clock = self.clock if self.values is not None else self.clock.finishing()
                solve = partial(self._repaired, repair, compiled, values, bound, clock)
                self._keep_secure(compiled, solve)

    def _repaired(
        self,
        repair: Repair,
        compiled: CompiledModel,
        counts: Floats,
        bound: float,
        clock: Clock,
        part: Problem,
    ) -> Floats | None:
        board = self.board if compiled.lazy.is_idle else Scoreboard()  # it may not be secure
        search = Search(part, self.options, clock, board, bound=bound)
        with self.board.phase(f"intervals_{repair.__name__}"):
            repair(search, compiled, self._padded(counts, part), self.cost)
        return search.incumbent

    def _keep_secure(
        self, compiled: CompiledModel, solve: Callable[[Problem], Floats | None]
    ) -> None:
        """Solve and secure, again for as long as that generates more of the grid's rows."""
        lazy, problem = compiled.lazy, compiled.matrices.problem

        def separate(found: Outcome) -> Outcome | None:
            as_of = lazy.rounds
            if found.values is not None:
                self._keep(compiled, secured(lazy, problem, found.values, as_of, self.clock))
            return found if lazy.rounds == as_of else None

        generate_rows(
            "intervals on the grid",
            lambda: Outcome(Status.STOPPED, solve(lazy.relaxed(problem))),
            separate,
        )

    def pool_of(self, relaxation: CompiledModel, values: Floats) -> IntervalPool:
        solution = relaxation.matrices.by_label(values)
        if relaxation.links is None:
            return pool_from_counts(
                relaxation.parts.unit_vars, self.pooled, solution, relaxation.parts.flows
            )
        return pool_in_use(
            relaxation.links, relaxation.parts.unit_vars, solution, relaxation.parts.flows
        )

    def _repairs(self) -> list[tuple[tuple[tuple[int, int], ...], Repair]]:
        """Give how to widen the pool and what to do with it, the likeliest to help first."""
        anew, nearby = ((), round_pool), (_LONGER, add_units)
        units = np.median(self.counts.parts.unit_vars.fleet.count[self.pooled])
        is_large = units >= self.options.tuning.rounding_units
        repairs = [
            *((anew, nearby) if is_large else (nearby, anew)),
            (_EITHER_WAY, round_pool),
        ]
        return repairs if self._highs_can_solve else []

    @property
    def _highs_can_solve(self) -> bool:
        matrices = self.counts.matrices
        return not matrices.has_special and matrices.problem.hessian is None

    def _solve_at_counts(self, pool: IntervalPool, values: Floats) -> None:
        """Fix the integer counts, and choose the pool's units and the dispatch: a small MILP."""
        compiled, clock = self.counts.with_intervals(pool), self.clock.finishing()
        problem = compiled.matrices.problem
        kept = self._padded(self.counts.matrices.problem.integer, problem) > 0
        counts = self._padded(values, problem)

        def solve(part: Problem) -> Floats | None:
            small = Presolve.of(part.fixing(kept, counts))
            found = Highs(small.problem, {"mip_rel_gap": 0.0, "mip_max_nodes": 200}).run(clock)
            return None if found.values is None else small.expand(found.values)

        if self._highs_can_solve:
            self._keep_secure(compiled, solve)
        else:
            fixed, base = problem.fixing(kept, counts), self.counts.matrices
            found = solve_full_grid_by_linopy(base, compiled.lazy, fixed, self.options, clock)
            self._keep(compiled, found.values)

    def _padded(self, values: Floats | Mask, problem: Problem) -> Floats:
        """Give the entries for the model of counts, and 0 for the on-intervals of this problem."""
        width = len(self.counts.matrices.problem.cost)
        return np.r_[values[:width], np.zeros(len(problem.cost) - width)]

    def _keep(self, compiled: CompiledModel, values: Floats | None) -> None:
        if values is not None and (cost := compiled.matrices.problem.cost_of(values)) < self.cost:
            check_solution(compiled.matrices.problem, values, "intervals")
            self.restriction, self.values, self.cost = compiled, values, cost
