"""Solves one study exactly, from its counts to the schedule of every unit.

1. `Clustering` says which units are counted together, and `build` compiles their MILP.
2. The MILP is solved by `search`, by HiGHS alone (`method="plain"`), or by another solver. Where
   types ramp, counts only relax the units, and `intervals` closes the difference.
3. `recover_schedule` disaggregates the counts. If the units then cost more, the clustering is
   refined, and the solve goes back to 1. Each model relaxes the next, so every bound holds for all.
4. An LP at the best commitment gives the prices.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pypsa_uc.arrays import MW, Index
from pypsa_uc.errors import (
    InfeasibleError,
    InputError,
    NoSolutionError,
    SolverError,
    doubt,
    some,
)
from pypsa_uc.milp.checks import Defect, check_bound, is_within, tolerance
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.problem import Outcome, Problem, Status
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import (
    BEYOND_INTERVALS,
    inexact,
    needs_intervals,
)
from pypsa_uc.solve.answer import Answer, priced, recover_schedule
from pypsa_uc.solve.backends.through_linopy import needs_linopy
from pypsa_uc.solve.compile import CompiledModel, build
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.intervals.heuristic import IntervalHeuristic
from pypsa_uc.solve.intervals.tightening import solve_by_intervals
from pypsa_uc.solve.network.full_grid import solve_full_grid, solve_full_grid_by_linopy
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.pricing.duals import pricing_lp
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.search import Search, Structure, solve_milp
from pypsa_uc.study.study import Study

_FOR_THE_SEARCH: dict[str | None, float] = {"relaxed": 0.75, "hull": 0.6}  # of the time, by prices
# A restriction leaves some of the time, and of the gap, to the bound that follows it.
_FOR_THE_RESTRICTION, _OF_THE_GAP = 0.75, 0.9
_RESTRICTED_GAP = 1e-3  # is near enough where the whole model can follow


@dataclass(frozen=True, eq=False)
class Lead:
    """What a rolling run can tell the solve of one window."""

    flow: MW | None = None  # (snapshot, branch): the rows that it binds are generated
    base: Callable[[Study], BaseModel] | None = None  # quicker than PyPSA
    explains: bool = True  # whether the cause of infeasibility is worth finding


def commit(
    study: Study, options: Options, clock: Clock, board: Scoreboard, lead: Lead | None = None
) -> Answer:
    """Find the least-cost schedule. If a fast path contradicts itself, go on by the plain one."""
    lead = lead or Lead()
    if options.hook is None and lead.explains:
        raise_if_plainly_infeasible(study)
    run = _Solve(study, options, clock, board, lead)
    try:
        try:
            run.solve_exactly()
        except Defect as defect:
            run.drop_bound(defect)
            if not options.is_plain:
                run.options = replace(options, method="plain")
                try:
                    run.solve_exactly()
                except Defect as second:
                    run.drop_bound(second)
    except KeyboardInterrupt:
        if clock.interrupt.is_set():  # for the second time
            raise
        clock.interrupt.set()
    answer = run.answer()
    with board.phase("prices"):
        return replace(priced(answer, options, clock), method=options.method, paths=(*board.paths,))


@dataclass(eq=False)
class _Solve:
    """The best answer and bound so far, over all the clusterings that have been tried."""

    study: Study
    options: Options
    clock: Clock
    board: Scoreboard
    lead: Lead
    best: Answer | None = None
    bound: float = -np.inf
    bound_by: str = ""
    proven: bool = False
    build_seconds: float = 0.0

    def solve_exactly(self) -> None:
        options = self.options
        may_group = options.group and not options.is_plain
        fleet, tuning, most = self.study.fleet, options.tuning, self._most_split
        binaries = fleet.count[fleet.maintained].sum() * len(fleet.timeline)
        if binaries > tuning.maintained_binaries and not options.is_plain:
            most = min(most, tuning.flow_units)
        first = Clustering.first(self.study, options.formulation, may_group, most)
        clustering: Clustering | None = replace(first, steady_events=True)
        while clustering is not None and self.clock.left > 0:
            clustering = self._solve(clustering)

    @property
    def _most_split(self) -> float:
        return np.inf if self.options.is_plain else self.options.tuning.split_units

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

    def _solve(self, clustering: Clustering) -> Clustering | None:
        """Solve the model of a clustering, and give a finer one if the units do worse."""
        began, lead, fleet = time.monotonic(), self.lead, self.study.fleet
        with self.board.phase("build"):
            base = None if lead.base is None else lead.base(self.study)
            compiled = build(self.study, clustering, self.options, base=base)
            if lead.flow is not None:
                compiled.lazy.expect(lead.flow)
        self.build_seconds += time.monotonic() - began
        clustering = compiled.parts.clustering  # a hook may have told twins apart
        if (clustering.leader != np.arange(len(fleet))).any():
            self.board.choose("grouping", "some assets are identical")
        if compiled.parts.flows:
            self.board.choose("flows", "some types are too large to plan unit by unit")
        unit_vars = compiled.parts.unit_vars
        followed = np.flatnonzero(needs_intervals(unit_vars.fleet))
        owners = unit_vars.holder[followed]
        if self.options.is_plain or compiled.has_edited_unit_rules:
            # On-intervals and flows state the units' rules anew, and so would undo a hook's edits.
            restated = np.r_[owners, unit_vars.holder[list(compiled.parts.flows)]]
            if finer := clustering.refined(fleet, restated, np.inf):
                return finer
        if clustering.steady_events and compiled.parts.flows:
            return self._solve_restricted(compiled, followed)
        clustering = replace(clustering, steady_events=False)
        compiled, outcome, lp = self._search(compiled, followed)
        if not outcome.is_regular:
            self._give_up(outcome, compiled)
            return None
        failed = self._take(compiled, outcome, lp)
        if not self.proven and self.clock.left > 0 and outcome.status == Status.STOPPED:
            # On-intervals have done what they can; a rule beyond them may leave the gap.
            failed = np.union1d(failed, owners[inexact(fleet, *BEYOND_INTERVALS)[owners]])
        if self.proven or not len(failed):
            return None
        finer = clustering.refined(fleet, failed, self._most_split, is_stuck=self.best is None)
        names = some(self.study.assets.label[failed])
        if finer is not None:
            self.board.choose("refinement", f"the units of {names} do worse than their counts")
        elif self.clock.left > 0:
            doubt(f"the gap stays open: the units of {names} do worse than the model's counts")
        return finer

    def _solve_restricted(self, compiled: CompiledModel, followed: Index) -> Clustering | None:
        """Take a schedule from flows with steady events, and bounds from LPs without flows."""
        clustering, fleet = compiled.parts.clustering, self.study.fleet
        counts = compiled.matrices.problem.without(compiled.rows("flow")).relaxed()
        if not self._bound_by("counts", compiled, counts, self.clock.part(0.25)):
            return None
        least = 0.0 if clustering.unrestricted(fleet) is None else _RESTRICTED_GAP
        options = replace(self.options, gap=_OF_THE_GAP * max(self.options.gap, least))
        restricted, self.board.takes_bounds = replace(self, options=options), False
        try:
            solved, outcome, lp = restricted._search(compiled, followed, _FOR_THE_RESTRICTION)
        finally:
            self.best, self.board.takes_bounds = restricted.best, True
        self._take(solved, replace(outcome, status=Status.STOPPED, bound=-np.inf), lp)
        if not self.proven and self.clock.left > 0:
            self._bound_by("event_classes", compiled, compiled.with_event_classes(), self.clock)
        # The next model takes longer to build than this one did.
        if self.proven or self.clock.left <= (2 * self.build_seconds if self.best else 0.0):
            return None
        wider = clustering.unrestricted(fleet, is_stuck=self.best is None)
        if wider is None and outcome.status == Status.OPTIMAL:
            names = some(self.study.assets.label[clustering.by_flow(fleet)])
            doubt(
                f"the gap stays open: the maintenance of {names} lasts too many snapshots to "
                "model starts and stops within it"
            )
        return wider

    def _bound_by(self, name: str, compiled: CompiledModel, lp: Problem, clock: Clock) -> bool:
        """Keep the bound of an LP that relaxes the units; say whether it may have a solution."""
        with self.board.phase(name):
            found = LazySolver(compiled.lazy, lp, {"solver": "ipx"}).run(clock)
            if found.status == Status.OPTIMAL:
                # As a solver's last word, which closes a gap of 0 within the tolerances.
                self._take(compiled, Outcome(found.status, bound=found.bound, bound_by=name), None)
                self.board.note(bound=self.bound)
        if found.status == Status.INFEASIBLE:
            self._give_up(found, compiled)
        return found.status != Status.INFEASIBLE

    def _search(
        self, compiled: CompiledModel, followed: Index, share: float = 1.0
    ) -> tuple[CompiledModel, Outcome, LazySolver | None]:
        """Give the outcome with its model; if that is an LP, also its solver, for prices."""
        options, structure, problem = (
            self.options,
            Structure.of(compiled),
            compiled.matrices.problem,
        )
        # Time is kept for disaggregation and prices.
        keep = self.build_seconds * (8.0 if structure.large_grid else 1.0)
        clock = self.clock.reserving(share * _FOR_THE_SEARCH.get(options.prices, 1.0), keep)
        if self.best is not None or needs_linopy(compiled.matrices, options):
            clock.has_schedule.set()  # another solver is told its limit only once
        if len(followed):  # the clusters of several units whose ramps need on-intervals
            heuristic = IntervalHeuristic(compiled, followed, options, clock, self.board)
            try:
                return *solve_by_intervals(heuristic, self.bound, self.bound_by), None
            except Defect:
                self._salvage(heuristic.compiled or compiled, heuristic.outcome)
                raise
        lp, source = None, "plain"
        solve: Callable[[Clock], Outcome]
        if needs_linopy(compiled.matrices, options):
            source = options.solver_name
            solve = partial(
                solve_full_grid_by_linopy, compiled.matrices, compiled.lazy, problem, options
            )
        elif not problem.integer.any():
            lp, source = pricing_lp(compiled, options, None), "lp"
            solve = lp.run
        elif options.is_plain:
            solve = partial(self._solve_plainly, compiled)
        else:
            search = Search(problem, options, clock, self.board, bound=self.bound)
            search.bound_by = self.bound_by
            search.recovered_cost = self.best.cost if self.best else np.inf
            try:
                return compiled, solve_milp(search, structure), None
            except Defect:
                self._salvage(compiled, search.outcome)
                raise
        with self.board.phase(source):
            return compiled, replace(solve(clock), found_by=source, bound_by=source), lp

    def _solve_plainly(self, compiled: CompiledModel, clock: Clock) -> Outcome:
        options, is_final = self.options, compiled.lazy.is_idle

        def show(so_far: Outcome) -> bool:
            if so_far.values is not None:
                clock.has_schedule.set()
            self.board.note(so_far.cost if is_final else np.inf, so_far.bound)
            return False

        def solve(problem: Problem) -> Outcome:
            settings = {"mip_rel_gap": options.gap} | options.highs_options
            return Highs(problem, settings, options.verbose).run(clock, show)

        return solve_full_grid(
            compiled.matrices, compiled.lazy, compiled.matrices.problem, solve, clock
        )

    def _salvage(self, compiled: CompiledModel, outcome: Outcome) -> None:
        """Keep the schedule of a search that has contradicted itself; it has passed its check."""
        self.bound = -np.inf
        self._take(compiled, replace(outcome, status=Status.STOPPED, bound=-np.inf), None)

    def _take(self, compiled: CompiledModel, outcome: Outcome, lp: LazySolver | None) -> Index:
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

    def _give_up(self, outcome: Outcome, compiled: CompiledModel) -> None:
        if self.best is not None:
            doubt(
                f"the solver ended with {outcome.ending!r}; the best schedule before that is kept"
            )
        elif outcome.status == Status.INFEASIBLE:
            if compiled.hooked is None or not compiled.hooked.changes.loosens:
                raise_if_plainly_infeasible(self.study)
            if not self.lead.explains:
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
