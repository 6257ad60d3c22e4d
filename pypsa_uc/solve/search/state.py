"""The incumbent and the lower bound of a search, checked against each other as they change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.checks import check_bound, check_solution, is_within
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs, Watch
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Outcome, Problem, Status, relative_gap
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard

# Near a good incumbent, these cost more time than they save.
LEAN: dict[str, Any] = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Work is limited by nodes, not by seconds, so that a run without a time limit repeats itself.
BRIEF = LEAN | {"mip_max_nodes": 20, "mip_allow_restart": False}
_MOST_LOSS = 0.02  # what is assumed of counts that no units can run


@dataclass(eq=False)
class Search:
    """What is known of one MILP: its best solution, the *incumbent*, and a lower bound.

    The MILP may only relax the real problem: it may lack some of a grid's rows, or count units that
    cannot ramp as their totals do. `recover` then makes a real schedule of the incumbent, and the
    search ends when that schedule's cost is within the gap of the bound.
    """

    problem: Problem
    options: Options
    clock: Clock
    board: Scoreboard
    incumbent: Floats | None = None
    cost: float = np.inf
    bound: float = -np.inf
    found_by: str = ""
    bound_by: str = ""
    recover: "Callable[[Search], float] | None" = None  # gives the new `recovered_cost`
    recovered_cost: float = np.inf  # of the best real schedule
    recovered_from: float = np.inf  # the cost of the incumbent that was last recovered
    duals: Floats | None = None  # (row,): where the Lagrangian dual is to start
    # The best bound proved on this very problem, and by what. `bound` may be of a tighter one.
    _proved: tuple[float, str] = field(default=(-np.inf, ""), init=False)
    _checks: list[Callable[[Floats], None]] = field(default_factory=list, init=False)

    @property
    def gap(self) -> float:
        return relative_gap(self.recovered_cost, self.bound)

    @property
    def target_gap(self) -> float:
        """Give the gap to solve this MILP to: that asked for, less the loss in recovery."""
        loss = (
            0.0
            if self.incumbent is None
            else relative_gap(self.recovered_cost, self.recovered_from)
        )
        return max(self.options.gap - loss, min(loss, _MOST_LOSS) / 2, self.options.gap / 2)

    @property
    def is_solved(self) -> bool:
        return self._is_enough(self.cost, self.bound)

    def _is_enough(self, cost: float, bound: float) -> bool:
        is_proved = is_within(self.recovered_cost, bound, self.options.gap)
        return is_proved or is_within(cost, bound, self.target_gap)

    @property
    def is_over(self) -> bool:
        return self.is_solved or self.clock.left <= 0

    @property
    def outcome(self) -> Outcome:
        status = Status.OPTIMAL if self.is_solved else Status.STOPPED
        return Outcome(status, self.incumbent, self.cost, self.bound, self.found_by, self.bound_by)

    def of_restriction(self, part: Problem, clock: Clock) -> "Search":
        """Give a search that shows nothing, as its bound does not hold. Its incumbent does."""
        return Search(part, self.options, clock, Scoreboard())

    def add_check(self, check: Callable[[Floats], None]) -> None:
        """Test what should hold of all solutions, such as a cut, on this and later incumbents."""
        self._checks.append(check)
        if self.incumbent is not None:
            check(self.incumbent)

    def note(
        self,
        values: Floats | None = None,
        bound: float = -np.inf,
        found_by: str = "",
        bound_by: str = "",
    ) -> None:
        """Keep a better solution or bound, by default to the credit of the current phase.

        Raises `Defect` if the solution breaks a row, or contradicts a bound or a claim.
        """
        found_by, bound_by = found_by or self.board.current, bound_by or self.board.current
        self._proved = max(self._proved, (bound, bound_by))
        if bound > self.bound:
            self.bound, self.bound_by = bound, bound_by
        if values is not None and (cost := self.problem.cost_of(values)) < self.cost:
            check_solution(self.problem, values, found_by)
            self.incumbent, self.cost, self.found_by = values, cost, found_by
            for check in self._checks:
                check(values)
        if self.incumbent is not None:
            check_bound(
                *self._proved, self.cost, float(np.abs(self.problem.cost) @ np.abs(self.incumbent))
            )
        # Recovery takes as long as several small gains, so those are gathered.
        is_much = self.cost < self.recovered_from and (
            self.recovered_from - self.cost >= self.cost - self.bound or self.is_solved
        )
        if is_much or self.recover is None:
            self.recover_incumbent()
        if np.isfinite(self.recovered_cost):
            self.clock.has_schedule.set()
        self.board.note(self.recovered_cost, self.bound)

    def recover_incumbent(self) -> None:
        """Bring `recovered_cost` up to date."""
        if self.incumbent is not None and self.cost < self.recovered_from:
            self.recovered_from, recover = self.cost, self.recover
            self.recovered_cost = recover(self) if recover else self.cost

    def solver(self, problem: Problem, ours: dict[str, Any]) -> Highs:
        """Give HiGHS with our options, unless the user has set them."""
        return Highs(problem, ours | self.options.highs_options, self.options.verbose)

    def solve_sub_mip(self, part: Problem, share: float = 0.5, **limits: Any) -> Outcome:
        """Run a few nodes on a restriction, for a better incumbent. Its bound says nothing."""
        if self.is_over:
            return Outcome(Status.STOPPED)
        presolve = Presolve.of(part)
        accuracy = {"mip_rel_gap": max(self.options.gap / 10, 1e-5)}
        highs = self.solver(presolve.problem, BRIEF | accuracy | limits)
        if self.incumbent is not None and presolve.problem.integer.any():
            slack = np.minimum(self.incumbent - part.lower, part.upper - self.incumbent)
            if slack.min() >= -1e-6:
                highs.start_from(self.incumbent[presolve.kept])
        found = highs.run(self.clock.part(share), self.watcher(trust_bound=False))
        values = None if found.values is None else presolve.expand(found.values)
        self.note(values)
        return Outcome(found.status, values, found.cost)

    def watcher(self, trust_bound: bool) -> Watch:
        """Give a callback that ends HiGHS's run once the search's own gap is closed."""

        def is_enough(so_far: Outcome) -> bool:
            bound = max(self.bound, so_far.bound) if trust_bound else self.bound
            if so_far.values is not None:
                self.clock.has_schedule.set()
            self.board.note(self.recovered_cost if self.recover else so_far.cost, bound)
            return self._is_enough(min(so_far.cost, self.cost), bound)

        return is_enough
