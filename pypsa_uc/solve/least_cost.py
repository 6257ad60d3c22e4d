"""Solves one study exactly: as counts, with runs where the counts allow more than units can do."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.errors import (
    InfeasibleError,
    InputError,
    NoSolutionError,
    SolverError,
    figure,
    some,
    warn,
)
from pypsa_uc.model.host import Host
from pypsa_uc.model.layout import Layout, has_rules_past_runs
from pypsa_uc.model.runs import must_be_followed
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.full_model import Built, build
from pypsa_uc.solve.grid.elsewhere import solve_elsewhere
from pypsa_uc.solve.grid.secure import SecureSolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.priced_schedule import Answer, priced, realise
from pypsa_uc.solve.prices import pricing_lp
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.runs.closing import solve_in_runs
from pypsa_uc.solve.runs.keeper import Keeper
from pypsa_uc.solve.search import Guide, Search, solve_milp
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.problem import Outcome, relative_gap
from pypsa_uc.solve.solvers.through_linopy import needs_linopy
from pypsa_uc.study.study import Study

_FOR_THE_SEARCH: dict[str | None, float] = {"relaxed": 0.75, "hull": 0.6}  # of the time, by prices


@dataclass(frozen=True, eq=False)
class Lead:
    """What a rolling run can tell the solve of one window."""

    flow: np.ndarray | None = None  # (snapshot, branch): the rows that it binds are watched
    ahead: np.ndarray | None = None  # (first snapshots, unit): who was expected to be on
    host: Callable[[Study], Host] | None = None  # quicker than PyPSA
    explains: bool = True  # whether the cause of infeasibility is worth finding


def commit(
    study: Study, options: Options, clock: Clock, board: Scoreboard, lead: Lead | None = None
) -> Answer:
    lead = lead or Lead()
    if options.hook is None and lead.explains:
        raise_if_plainly_infeasible(study)
    run = _Run(study, options, clock, board, lead)
    layout: Layout | None
    layout = Layout.first(study, options.formulation, options.group and options.hook is None)
    try:
        while layout is not None and clock.left > 0:
            layout = run.solve(layout)
    except KeyboardInterrupt:
        if clock.interrupt.is_set():  # for the second time
            raise
        clock.interrupt.set()
    return priced(run.answer(), options, clock)


@dataclass(eq=False)
class _Run:
    """What is known so far. Each model relaxes the next, so that every bound holds for all."""

    study: Study
    options: Options
    clock: Clock
    board: Scoreboard
    lead: Lead
    best: Answer | None = None
    bound: float = -np.inf
    proven: bool = False
    build_seconds: float = 0.0

    def solve(self, layout: Layout) -> Layout | None:
        """Solve the model of a layout, and give a finer one if its units do worse than it says."""
        began = time.monotonic()
        lead = self.lead
        host = None if lead.host is None else lead.host(self.study)
        built = replace(build(self.study, layout, self.options, host=host), ahead=lead.ahead)
        if lead.flow is not None:
            built.watchlist.expect(lead.flow)
        self.build_seconds += time.monotonic() - began
        built, outcome, lp = self._search(built)
        if outcome.status not in ("optimal", "stopped"):
            self._give_up(outcome, built)
            return None
        failed = self._take(built, outcome, lp)
        if not self.proven and self.clock.left > 0 and outcome.status == "stopped":
            # Runs have done what they can, and a rule beyond them may be what leaves the gap.
            in_runs = must_be_followed(built.rules.block, built.rules.dispatch.offers)
            owners = built.rules.block.holder[in_runs]
            failed = np.union1d(failed, owners[has_rules_past_runs(self.study.fleet)[owners]])
        if self.proven or not len(failed):
            return None
        finer = layout.refined(self.study.fleet, failed, is_stuck=self.best is None)
        if finer is None and self.clock.left > 0:
            names = some(self.study.assets.label[failed])
            warn(f"the gap stays open: the units of {names} do worse than the model's counts")
        return finer

    def _search(self, built: Built) -> tuple[Built, Outcome, SecureSolver | None]:
        """Give the model that the outcome is of; if that is an LP, also its solver, for prices."""
        options, guide, rules = self.options, Guide.of(built), built.rules
        # Time is kept for splitting and prices.
        keep = self.build_seconds * (3.0 if guide.large_grid else 1.0)
        clock = self.clock.part(_FOR_THE_SEARCH.get(options.prices, 1.0), keep=keep)
        followed = np.flatnonzero(must_be_followed(rules.block, rules.dispatch.offers))
        if len(followed):
            keeper = Keeper(built, followed, options, clock, self.board)
            return *solve_in_runs(keeper, self.bound), None
        if needs_linopy(built.matrices, options):
            return (
                built,
                solve_elsewhere(
                    built.matrices, built.watchlist, built.matrices.problem, options, clock
                ),
                None,
            )
        if not built.matrices.problem.whole.any():
            lp = pricing_lp(built, options, None)
            return built, lp.run(clock), lp
        search = Search(built.matrices.problem, options, clock, self.board, bound=self.bound)
        return built, solve_milp(search, guide), None

    def _take(self, built: Built, outcome: Outcome, lp: SecureSolver | None) -> np.ndarray:
        """Keep what an outcome adds, and give the assets whose units cannot run it."""
        self.bound, failed = max(self.bound, outcome.bound), np.zeros(0, dtype=int)
        if outcome.values is not None:
            answer, failed = realise(built, outcome, lp, self.options, self.clock)
            if answer.cost < (self.best.cost if self.best else np.inf):
                self.best = answer
        cost = self.best.cost if self.best else np.inf
        self.board.cost, self.board.bound = cost, self.bound
        self.proven = relative_gap(cost, self.bound) <= self.options.gap + 1e-9 or (
            outcome.status == "optimal" and not len(failed)
        )
        return failed

    def _give_up(self, outcome: Outcome, built: Built) -> None:
        if self.best is not None:
            warn(f"the solver ended with {outcome.status!r}; the best schedule before that is kept")
        elif outcome.status == "infeasible" and not self.lead.explains:
            if self.options.hook is None:
                raise_if_plainly_infeasible(self.study)
            raise InfeasibleError("No schedule meets every rule.")
        elif outcome.status == "infeasible":
            raise explain(self.study, built, self.options, self.clock)
        elif outcome.status == "unbounded":
            raise InputError(
                "the cost has no lower limit: look for negative costs without a p_nom_max"
            )
        else:
            raise SolverError(f"the solver {outcome.status}")

    def answer(self) -> Answer:
        if self.best is None:
            if self.clock.interrupt.is_set():
                raise KeyboardInterrupt
            seconds = self.options.time_limit
            limit = "" if seconds is None else f"the limit of {seconds:g} s"
            if self.options.solver_options or not limit:
                limit += " or " * bool(limit) + "a limit in the solver's options"
            raise NoSolutionError(f"no schedule was found within {limit}; one may still exist")
        cost = self.best.cost
        if self.bound > cost + 1e-5 * (1 + abs(cost)):
            warn(f"the solver's bound {figure(self.bound)} is above the cost; do not trust the gap")
        status = "optimal" if self.proven else "time_limit"
        return replace(
            self.best, bound=min(self.bound, cost), status=status, build_seconds=self.build_seconds
        )
