"""Runs HiGHS on a `Problem`, under a deadline and within reach of Ctrl-C."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Ended
from scipy import sparse

from pypsa_uc.errors import NoSolutionError
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.problem import Outcome, Problem

_STOPPED = (
    Ended.kTimeLimit,
    Ended.kIterationLimit,
    Ended.kSolutionLimit,
    Ended.kInterrupt,
    Ended.kObjectiveTarget,
    Ended.kObjectiveBound,
)
_FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
_PATIENCE = 2.0  # seconds that HiGHS may take to notice that its time is up


class Highs:
    """One HiGHS instance. It keeps its basis, so that a changed LP is solved again quickly."""

    def __init__(self, problem: Problem, options: dict[str, Any], verbose: bool = False) -> None:
        self.problem = problem
        self._abandoned = False
        self.core = highspy.Highs()
        silent = {"output_flag": verbose or "log_file" in options, "log_to_console": verbose}
        self.set(**(silent | options))
        matrix = problem.matrix
        rows, columns = matrix.shape
        self.core.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            problem.whole.astype(np.int32),
        )
        if problem.hessian is not None:
            lower = sparse.tril(problem.hessian, format="csc")
            self.core.passHessian(columns, lower.nnz, 1, lower.indptr, lower.indices, lower.data)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            self.core.setOptionValue(name, value)

    def bound_columns(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        if not self._abandoned:
            self.core.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def bound_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        core: Any = self.core  # its stubs lack this method
        if not self._abandoned:
            core.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    def set_costs(self, cost: np.ndarray) -> None:
        if not self._abandoned:
            self.core.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def keep_basis(self) -> None:
        """Go on by the simplex method, without the seconds that its exact edge weights take."""
        basis = self.core.getBasis()
        if basis.valid:
            self.core.clearSolver()
            self.set(solver="simplex", simplex_dual_edge_weight_strategy=1)
            self.core.setBasis(basis)

    def start_from(self, values: np.ndarray) -> None:
        self.core.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)

    def duals(self) -> np.ndarray:
        return np.array(self.core.getSolution().row_dual)

    def run(self, clock: Clock, watch: Callable[[float, float], bool] | None = None) -> Outcome:
        """Solve. `watch` sees the best cost and bound of a MILP, and ends it by saying True."""
        if clock.left <= 0 or self._abandoned:
            return Outcome("stopped")
        core, is_mip = self.core, self.problem.whole.any()
        self.set(time_limit=float(clock.left + (0.0 if is_mip else core.getRunTime())))
        so_far = Outcome("stopped")

        def check(event: Any) -> None:
            nonlocal so_far
            enough = clock.left <= 0
            if is_mip and not self._abandoned:
                seen = event.data_out
                so_far = replace(so_far, bound=seen.mip_dual_bound)
                enough |= watch is not None and watch(seen.mip_primal_bound, seen.mip_dual_bound)
            event.interrupt(bool(enough))

        def keep(event: Any) -> None:
            nonlocal so_far
            values = np.array(event.data_out.mip_solution)
            so_far = replace(so_far, values=values, cost=self.problem.cost_of(values))

        calls = [(core.cbMipInterrupt, check), (core.cbMipImprovingSolution, keep)]
        if not is_mip:
            calls = [(core.cbSimplexInterrupt, check), (core.cbIpmInterrupt, check)]
        for event, call in calls:
            event.subscribe(call)
        if not _run_in_thread(core, clock):
            self._abandoned = True
            return so_far
        for event, call in calls:
            event.unsubscribe(call)

        ended, info = core.getModelStatus(), core.getInfo()
        if ended in (Ended.kUnbounded, Ended.kUnboundedOrInfeasible):
            return self._unbounded_or_infeasible(clock)
        if ended == Ended.kModelEmpty:
            return self._without_columns()
        if ended == Ended.kInfeasible:
            return Outcome("infeasible")
        if ended != Ended.kOptimal and ended not in _STOPPED:
            return Outcome(f"failed ({core.modelStatusToString(ended)})")
        status = "optimal" if ended == Ended.kOptimal else "stopped"
        cost = info.objective_function_value
        bound = info.mip_dual_bound if is_mip else cost if status == "optimal" else -np.inf
        if status != "optimal" and not (is_mip and info.primal_solution_status == _FEASIBLE):
            return Outcome(status, bound=bound)
        return Outcome(status, np.array(core.getSolution().col_value), cost, min(bound, cost))

    def _without_columns(self) -> Outcome:
        problem = self.problem
        if (problem.row_lower > 1e-6).any() or (problem.row_upper < -1e-6).any():
            return Outcome("infeasible")
        return Outcome("optimal", np.empty(0), problem.offset, problem.offset)

    def _unbounded_or_infeasible(self, clock: Clock) -> Outcome:
        if not self.problem.cost.any():
            return Outcome("infeasible")
        free = replace(self.problem, cost=0 * self.problem.cost, hessian=None)
        status = Highs(free, {}).run(clock).status
        return Outcome("unbounded" if status == "optimal" else status)


def _run_in_thread(core: highspy.Highs, clock: Clock) -> bool:
    """Run HiGHS, and say whether it has ended. If not, it will at its next look at the clock.

    Python sees Ctrl-C only while it runs Python, so the main thread just waits.
    """
    done, errors = threading.Event(), []

    def run() -> None:
        try:
            core.run()
        except Exception as error:
            errors.append(error)
        finally:
            highspy.Highs.resetGlobalScheduler(False)  # each thread has a pool of its own
            done.set()

    threading.Thread(target=run, name="HiGHS").start()
    overdue = 0.0
    while not done.is_set() and overdue < _PATIENCE:
        try:
            done.wait(0.2)
            overdue += 0.2 * (clock.left <= 0)
        except KeyboardInterrupt:
            if clock.interrupt.is_set():
                raise
            clock.interrupt.set()
    if errors:
        raise NoSolutionError(f"HiGHS failed: {errors[0]!r}") from errors[0]
    return done.is_set()
