"""Runs HiGHS on a `Problem`, under a deadline and within reach of Ctrl-C."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Ended
from scipy import sparse

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.compatibility import rounded_inward
from pypsa_uc.errors import SolverError, doubt
from pypsa_uc.milp.checks import judged, meets_rows
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Outcome, Problem, Status, relative_gap
from pypsa_uc.milp.running import run_in_thread

STOPPED = (
    Ended.kTimeLimit,
    Ended.kIterationLimit,
    Ended.kSolutionLimit,
    Ended.kInterrupt,
    Ended.kObjectiveTarget,
    Ended.kObjectiveBound,
)
# HiGHS's limits, by its options' names. They hold for every solver, since HiGHS gives the prices.
LIMITS = {
    "small_matrix_value": 1e-9,
    "large_matrix_value": 1e15,
    "infinite_cost": 1e20,
    "infinite_bound": 1e20,
}
FEASIBLE = 2  # HiGHS's kSolutionStatusFeasible
_REFUSED = highspy.HighsStatus.kError
# HiGHS's own accuracy, for a linear program that looser options have left short of the gap.
_ACCURATE = {
    "solver": "choose",
    "run_crossover": "on",
    "ipm_optimality_tolerance": 1e-8,
    "kkt_tolerance": 1e-7,
    "optimality_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "user_objective_scale": 0,
    "user_bound_scale": 0,
}
_STRICT = {"mip_feasibility_tolerance": 1e-10, "user_bound_scale": 0}

Watch = Callable[[Outcome], bool]


class Highs:
    """One HiGHS instance. It keeps its basis, so that a changed LP is solved again quickly."""

    def __init__(self, problem: Problem, options: dict[str, Any], verbose: bool = False) -> None:
        self.problem = problem
        self._changed = problem  # as HiGHS now holds it
        self._options: dict[str, Any] = {}
        self._abandoned = False
        self._refused = False
        self.offers: Callable[[], Floats | None] | None = None  # incumbents, while it runs
        self.core = highspy.Highs()
        silent = {"output_flag": verbose or "log_file" in options, "log_to_console": verbose}
        # HiGHS starts its threads anew for each run, which takes longer than most of ours.
        self.set(**(silent | {"threads": 1} | options))
        matrix = problem.matrix
        rows, columns = matrix.shape
        bounds = rounded_inward(problem.lower, problem.upper, problem.integer)
        self._pass(
            self.core.passModel,
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset),
            *(problem.cost, *bounds, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            problem.integer.astype(np.int32),
        )
        if problem.hessian is not None:
            lower = sparse.tril(problem.hessian, format="csc")
            arrays = (lower.indptr, lower.indices, lower.data)
            self._pass(self.core.passHessian, columns, lower.nnz, 1, *arrays)

    def _pass(self, method: Callable[..., Any], *arguments: Any) -> None:
        """After a refusal HiGHS would solve what it happens to hold, and report on that."""
        if not (self._abandoned or self._refused):
            self._refused = method(*arguments) == _REFUSED

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.core.setOptionValue(name, value) == _REFUSED:
                raise SolverError(f"HiGHS does not accept {value!r} for its option {name!r}")
        self._options |= options

    def _option(self, name: str) -> Any:
        return self.core.getOptionValue(name)[1]

    def bound_columns(self, columns: Index, lower: Floats, upper: Floats) -> None:
        self._pass(self.core.changeColsBounds, len(columns), columns.astype(np.int32), lower, upper)
        self._note(columns, lower=lower, upper=upper)

    def bound_rows(self, rows: Index, lower: Floats, upper: Floats) -> None:
        core: Any = self.core  # its stubs lack this method
        self._pass(core.changeRowsBounds, len(rows), rows.astype(np.int32), lower, upper)
        self._note(rows, row_lower=lower, row_upper=upper)

    def take_rows(self, grown: Problem) -> None:
        """Go on with the same problem, but for the rows' bounds and more rows at the end."""
        old, height = self._changed, len(self._changed.row_lower)
        lower, upper = grown.row_lower, grown.row_upper
        moved = np.flatnonzero(
            (lower[:height] != old.row_lower) | (upper[:height] != old.row_upper)
        )
        self.bound_rows(moved, lower[moved], upper[moved])
        if len(lower) > height:
            self.add_rows(grown.matrix[height:], lower[height:], upper[height:])
        self.problem = self._changed = grown

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        if not (self.problem.integer.any() or self._abandoned):
            self.keep_basis()
        arrays = (rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data)
        self._pass(self.core.addRows, rows.shape[0], lower, upper, rows.nnz, *arrays)
        self._changed = self._changed.with_rows(rows, lower, upper)

    def set_costs(self, cost: Floats, columns: Index) -> None:
        self._pass(self.core.changeColsCost, len(cost), columns.astype(np.int32), cost)
        self._note(columns, cost=cost)

    def add_columns(self, cost: Floats, entries: sparse.sparray) -> None:
        """Add continuous columns from 0 upward, which only HiGHS then knows of."""
        new, lower = sparse.csc_array(entries), np.zeros(len(cost))
        arrays = (new.indptr[:-1].astype(np.int32), new.indices.astype(np.int32), new.data)
        self._pass(self.core.addCols, len(cost), cost, lower, lower + np.inf, new.nnz, *arrays)

    def _note(self, places: Index, **entries: Floats) -> None:
        arrays = {name: getattr(self._changed, name).astype(float) for name in entries}
        for name, values in entries.items():
            arrays[name][places] = values
        self._changed = replace(self._changed, **arrays)

    def basis(self) -> Any:
        return self.core.getBasis()

    def keep_basis(self, basis: Any = None) -> None:
        """Go on by the simplex method, without the seconds that its exact edge weights take."""
        if (basis := basis or self.basis()).valid:
            self.core.clearSolver()
            self.set(solver="simplex", simplex_dual_edge_weight_strategy=1)
            self.core.setBasis(basis)

    def start_from(self, values: Floats) -> None:
        columns = np.arange(len(values), dtype=np.int32)
        self.core.setSolution(len(values), columns, values.astype(float))

    def duals(self) -> Floats:
        return np.array(self.core.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        return np.array(self.core.getSolution().col_dual)

    def run(self, clock: Clock, watch: Watch | None = None) -> Outcome:
        """Solve. `watch` sees the best solution and bound of a MILP, and ends it by saying True.

        "optimal" means within `mip_rel_gap` of the bound, whatever else has ended the solve.
        """
        if self._refused:
            return Outcome.failure("HiGHS refuses the model: a number in it is too large")
        if self.problem.integer.any():
            return self._run_milp(clock, watch)
        found = self._run_once(clock, None)
        if self._is_loose:
            is_short = found.status == Status.OPTIMAL and not self._is_accurate(found)
            if is_short or found.status == Status.FAILED:
                self.core.clearSolver()
                self.set(**_ACCURATE)
                return self._run_once(clock, None)
        return found

    @property
    def _is_loose(self) -> bool:
        changed = (self._options.get(k, v) != v for k, v in _ACCURATE.items() if k != "solver")
        return any(changed) or "pdlp" in self._options.get("solver", "")

    def _is_accurate(self, found: Outcome) -> bool:
        assert found.values is not None
        allowed = max(self._option("mip_rel_gap"), 1e-6) * abs(found.cost)
        return found.cost - found.bound <= allowed and meets_rows(self._changed, found.values)

    def _run_milp(self, clock: Clock, watch: Watch | None) -> Outcome:
        problem, found = self._changed, self._run_once(clock, watch)
        if found.values is None or meets_rows(problem, found.values):
            return found
        # HiGHS has solved a looser problem. Its bound holds, but its schedule does not.
        best, bound = dispatched(problem, found.values, clock), found.bound
        strict = Highs(problem, self._options | _STRICT)._run_once(clock, None)
        if strict.values is not None:
            if not meets_rows(problem, strict.values):
                strict = replace(dispatched(problem, strict.values, clock), bound=strict.bound)
            best = min(best, strict, key=lambda outcome: outcome.cost)
            if strict.bound <= best.cost + 1e-6 * abs(best.cost):
                bound = max(bound, strict.bound)
        if best.values is None and strict.status == Status.INFEASIBLE:
            return strict
        if best.values is None and found.status == Status.OPTIMAL and clock.left > 0:
            return Outcome.failure("HiGHS: its answer breaks the constraints")
        return judged(best.values, best.cost, bound, self._option("mip_rel_gap"))

    def _run_once(self, clock: Clock, watch: Watch | None) -> Outcome:
        if clock.left <= 0 or self._abandoned:
            return Outcome(Status.STOPPED)
        core, problem, is_mip = self.core, self._changed, self.problem.integer.any()
        self.set(time_limit=float(clock.left + (0.0 if is_mip else core.getRunTime())))
        so_far, prunes_root = Outcome(Status.STOPPED), max(self._option("mip_rel_gap"), 1e-4)
        offered: Floats | None = None
        # Callbacks see the problem as the user's options have scaled it.
        stretch = 2.0 ** self._option("user_bound_scale")
        scale = stretch * 2.0 ** self._option("user_objective_scale")
        if is_mip:  # the option is the dual simplex method's, and must never act as a cutoff
            self.set(objective_bound=np.inf)

        def check(event: Any) -> None:
            nonlocal so_far
            enough = clock.left <= 0
            if is_mip and not self._abandoned:
                so_far = replace(so_far, bound=event.data_out.mip_dual_bound / scale)
                enough |= watch is not None and watch(so_far)
            event.interrupt(bool(enough))

        def keep(event: Any) -> None:
            nonlocal so_far
            values = np.array(event.data_out.mip_solution) / np.where(problem.integer, 1.0, stretch)
            if meets_rows(problem, values):
                so_far = replace(so_far, values=values, cost=problem.cost_of(values))

        def offer(event: Any) -> None:
            nonlocal offered
            if self.offers is not None and (values := self.offers()) is not None:
                offered = values
            if offered is None:
                return
            # HiGHS 1.16 can crash if a solution prunes the root between two rounds of cuts.
            gap = relative_gap(problem.cost_of(offered), event.data_out.mip_dual_bound / scale)
            if event.data_out.mip_node_count or gap > prunes_root:
                event.data_in.setSolution(offered * np.where(problem.integer, 1.0, stretch))
                offered = None

        calls = [(core.cbMipInterrupt, check), (core.cbMipImprovingSolution, keep)]
        calls += [(core.cbMipUserSolution, offer)] * (self.offers is not None)
        if not is_mip:
            calls = [(core.cbSimplexInterrupt, check), (core.cbIpmInterrupt, check)]
        for event, call in calls:
            event.subscribe(call)
        try:
            self._abandoned = not run_in_thread(core, clock)
        except SolverError as error:
            self._abandoned = True
            return _after_failure(str(error), so_far)
        if self._abandoned:
            return so_far
        for event, call in calls:
            event.unsubscribe(call)

        ended, info = core.getModelStatus(), core.getInfo()
        if ended in (Ended.kUnbounded, Ended.kUnboundedOrInfeasible):
            return self._unbounded_or_infeasible(clock)
        if ended == Ended.kModelEmpty:
            return self._without_columns()
        if ended == Ended.kInfeasible:
            return Outcome(Status.INFEASIBLE)
        if ended != Ended.kOptimal and ended not in STOPPED:
            return _after_failure(core.modelStatusToString(ended), so_far)
        cost = info.objective_function_value
        is_solved = ended == Ended.kOptimal or (is_mip and info.primal_solution_status == FEASIBLE)
        values = np.array(core.getSolution().col_value) if is_solved else None
        if is_mip:
            return judged(values, cost, info.mip_dual_bound, self._option("mip_rel_gap"))
        if values is None:
            return Outcome(Status.STOPPED)
        return Outcome(Status.OPTIMAL, values, cost, lp_bound(info) if self._is_loose else cost)

    def _without_columns(self) -> Outcome:
        problem = self._changed
        if (problem.row_lower > 1e-6).any() or (problem.row_upper < -1e-6).any():
            return Outcome(Status.INFEASIBLE)
        return Outcome(Status.OPTIMAL, np.empty(0), problem.offset, problem.offset)

    def _unbounded_or_infeasible(self, clock: Clock) -> Outcome:
        problem = self._changed
        if not problem.cost.any():
            return Outcome(Status.INFEASIBLE)
        free = replace(problem, cost=np.zeros(len(problem.cost)), hessian=None)
        found = Highs(free, {name: self._option(name) for name in LIMITS}).run(clock)
        return Outcome(found.status if found.values is None else Status.UNBOUNDED)


def dispatched(problem: Problem, values: Floats, clock: Clock) -> Outcome:
    """Give the best solution with the integer columns fixed at these values, rounded."""
    return Highs(problem.fixing(problem.integer, values).relaxed(), {}).run(clock.finishing())


@cache
def presolve_rules() -> dict[str, int]:
    """Give each rule's bit in the option `presolve_rule_off`. Only HiGHS's log has their names."""
    core, lines = highspy.Highs(), []
    core.cbLogging.subscribe(lambda event: lines.append(event.message))
    options = {"log_to_console": False, "log_dev_level": 1, "threads": 1}
    for name, value in (options | {"presolve_rule_off": 1 << 8}).items():
        core.setOptionValue(name, value)
    core.addVar(0.0, 1.0)
    core.addRow(1.0, 1.0, 1, np.zeros(1, dtype=np.int32), np.ones(1))
    run_in_thread(core, Clock())
    rules = re.findall(r"Rule +\d+ \(set bit +\d+ = +(\d+)\): (.+)", "".join(lines))
    return {name.strip(): int(bit) for bit, name in rules}


def lp_bound(info: Any) -> float:
    """Give what the duals of a solved LP prove. Loose tolerances leave them short of its cost."""
    cost, error = info.objective_function_value, info.primal_dual_objective_error
    if 1e-4 < info.max_dual_infeasibility < np.inf:
        return -np.inf
    return cost - 2 * error * abs(cost) if 1e-9 < error < np.inf else cost


def _after_failure(why: str, so_far: Outcome) -> Outcome:
    if so_far.values is None:
        return Outcome.failure(f"HiGHS: {why}")
    doubt(f"HiGHS ended with {why!r}; the best schedule before that is kept")
    return so_far
