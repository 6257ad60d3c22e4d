"""What a solve has found so far. Each bound is checked against the cost of the units' schedule."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import Index
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, SolverError, doubt
from pypsa_uc.milp.checks import Defect, check_bound, is_within, tolerance
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Outcome, Status
from pypsa_uc.solve.answer import Answer, recover_schedule
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.study.study import Study


@dataclass(eq=False)
class Run:
    """The best answer and bound of one study, over all the models that have been solved."""

    study: Study
    options: Options
    clock: Clock
    board: Scoreboard
    explains: bool  # whether the cause of infeasibility is worth finding
    best: Answer | None = None
    bound: float = -np.inf
    bound_by: str = ""
    proven: bool = False
    build_seconds: float = 0.0

    def drop_bound(self, defect: Defect) -> None:
        if self.options.is_plain and self.best is None:
            raise defect
        if self.options.is_plain:
            doubt(f"{defect}, so the bound is dropped; look for very large or small numbers")
        else:
            doubt(
                f"{defect}. That is a defect of pypsa-uc, which is worth reporting. The bound is "
                'dropped, and the solve goes on as with method="plain"'
            )
        self.bound, self.bound_by, self.proven, self.board.bound = -np.inf, "", False, -np.inf

    def salvage(self, compiled: CompiledModel, outcome: Outcome) -> None:
        """Keep the schedule of a search that has contradicted itself; it has passed its check."""
        self.bound = -np.inf
        self.take(compiled, replace(outcome, status=Status.STOPPED, bound=-np.inf), None)

    def take(self, compiled: CompiledModel, outcome: Outcome, lp: LazySolver | None) -> Index:
        """Keep what an outcome adds, and give the assets whose units cannot run it."""
        failed = np.zeros(0, dtype=int)
        if outcome.bound > self.bound:
            self.bound, self.bound_by = outcome.bound, outcome.bound_by
        if outcome.values is not None:
            with self.board.phase("disaggregation"):
                answer, failed = recover_schedule(compiled, outcome, lp, self.options, self.clock)
            if answer.cost < (self.best.cost if self.best else np.inf):
                self.best = answer
        if (best := self.best) is None:
            return failed
        turnover = np.abs(best.compiled.matrices.problem.cost) @ np.abs(best.values)
        check_bound(self.bound, self.bound_by, best.cost, turnover)
        self.board.cost, self.board.bound = best.cost, self.bound
        # The solver's word counts only for the last digits.
        is_solved = outcome.status == Status.OPTIMAL and not len(failed)
        bound = self.bound + is_solved * tolerance(best.cost)
        self.proven = is_within(best.cost, bound, self.options.gap)
        return failed

    def give_up(self, outcome: Outcome, compiled: CompiledModel) -> None:
        if self.best is not None:
            doubt(
                f"the solver ended with {outcome.ending!r}; the best schedule before that is kept"
            )
        elif outcome.status == Status.INFEASIBLE:
            if compiled.hooked is None or not compiled.hooked.changes.loosens:
                raise_if_plainly_infeasible(self.study)
            if not self.explains:
                raise InfeasibleError("No schedule meets every rule.")
            raise explain(self.study, compiled, self.options, self.clock)
        elif outcome.status == Status.UNBOUNDED:
            raise InputError(
                "the cost has no lower limit: look for negative costs without a p_nom_max"
            )
        else:
            raise SolverError(f"the solver {outcome.ending}")

    def answer(self) -> Answer:
        if self.best is None:
            if self.clock.interrupt.is_set():
                raise KeyboardInterrupt
            seconds = self.options.time_limit
            limit = "" if seconds is None else f"the limit of {seconds:g} s"
            if self.options.solver_options or not limit:
                limit += " or " * bool(limit) + "a limit in the solver's options"
            raise NoSolutionError(f"no schedule was found within {limit}; one may still exist")
        return replace(
            self.best,
            raw_bound=self.bound,
            bound_by=self.bound_by,
            status="optimal" if self.proven else "time_limit",
            build_seconds=self.build_seconds,
        )
