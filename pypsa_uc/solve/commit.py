"""Solves one study exactly: counts first, and unit by unit where the counts cannot be run."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_uc.errors import InputError, NoSolutionError, warn
from pypsa_uc.model.layout import Layout
from pypsa_uc.model.study import Study
from pypsa_uc.schedule import Schedule
from pypsa_uc.solve.assemble import assemble
from pypsa_uc.solve.build import Built, build
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.foreign import needs_linopy, solve_with_linopy
from pypsa_uc.solve.highs import Clock, Highs, Outcome, relative_gap
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.prices import find_duals, pricing_lp, reserve_prices
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.search import Guide, Search, solve_milp


@dataclass(frozen=True, eq=False)
class Answer:
    built: Built
    values: np.ndarray
    schedule: Schedule
    cost: float
    fixed: tuple[Highs, Outcome] | None  # the LP at this commitment, and its solution
    bound: float = -np.inf
    status: str = "time_limit"
    duals: np.ndarray | None = None
    build_seconds: float = 0.0

    @property
    def user_cost(self) -> float:
        """Give what the user's own function added to the objective."""
        if self.built.own_costs is None:
            return 0.0
        matrices, (labels, costs) = self.built.matrices, self.built.own_costs
        return float(
            matrices.problem.cost @ self.values - costs @ self.values[matrices.columns(labels)]
        )

    @property
    def facts(self) -> dict[str, Any]:
        rows, columns = self.built.matrices.problem.matrix.shape
        return {
            "status": self.status,
            "user_cost": self.user_cost,
            "variables": columns,
            "whole_variables": int(self.built.matrices.problem.whole.sum()),
            "constraints": rows,
            "build_seconds": self.build_seconds,
        }


def commit(study: Study, options: Options, clock: Clock, board: Scoreboard) -> Answer:
    if options.hook is None:
        raise_if_plainly_infeasible(study)
    layout = Layout.first(study, options.formulation, options.group and options.hook is None)
    best: Answer | None = None
    built, start, is_first_try = None, None, True
    bound, building, proven = -np.inf, 0.0, False
    while not proven and (clock.left > 0):
        if built is None:
            began = time.monotonic()
            built, start, is_first_try = build(study, layout, options), None, True
            building += time.monotonic() - began
        fleet, guide = built.rules.block.fleet, Guide.of(built)
        # Time is kept for what follows the search, and for a second model if one may be needed.
        doubtful = is_first_try and (fleet.has_ramps & (fleet.count > 1)).any()
        share = (0.4 if doubtful else 1.0) * (0.75 if options.prices == "relaxed" else 1.0)
        allowed = clock.part(share, keep=0.5 + building * (5.0 if guide.lp_options else 1.5))
        search = Search(built.matrices.problem, options, allowed, board)
        search.note(start, bound)
        outcome, lp = _solve(built, search, guide)
        _raise_if_hopeless(outcome, study, layout, options, clock)
        bound = max(bound, outcome.bound)
        failed = np.zeros(0, dtype=int)
        if outcome.values is not None:
            answer, failed = _realise(built, outcome, lp, options, clock)
            best = answer if answer.cost < (best.cost if best else np.inf) else best
        board.cost, board.bound = best.cost if best else np.inf, bound
        proven = best is not None and relative_gap(best.cost, bound) <= options.gap + 1e-9
        if len(failed):
            finer = layout.refined(study.fleet, failed)
            if np.array_equal(finer.split, layout.split) and np.array_equal(
                finer.leader, layout.leader
            ):
                break
            layout, built = finer, None
        elif outcome.status == "optimal":
            proven = True
        elif doubtful:
            start, is_first_try = outcome.values, False
        else:
            break
    if best is None:
        if clock.interrupt.is_set():
            raise KeyboardInterrupt
        limit = (
            "a limit" if options.time_limit is None else f"the limit of {options.time_limit:g} s"
        )
        raise NoSolutionError(f"no schedule was found within {limit}; one may still exist")
    status = "optimal" if proven else "time_limit"
    best = replace(best, bound=min(bound, best.cost), status=status, build_seconds=building)
    return _priced(best, options, clock)


def _solve(built: Built, search: Search, guide: Guide) -> tuple[Outcome, Highs | None]:
    """Solve the model. If it is an LP, also give the solver, which holds the prices."""
    options = search.options
    if needs_linopy(built.matrices, options):
        return solve_with_linopy(built.matrices, options, search.clock), None
    if search.problem.whole.any():
        return solve_milp(search, guide), None
    lp = _pricing_lp(built, options, None)
    return lp.run(search.clock), lp


def _pricing_lp(built: Built, options: Options, values: np.ndarray | None) -> Highs:
    lp, guide = pricing_lp(built, options, values), Guide.of(built)
    # With the commitment fixed, a large fleet is easy again, but a large grid is not.
    if lp.problem.hessian is None and (guide.large_grid or values is None):
        lp.set(**(guide.lp_options | options.highs_options))
    return lp


def _raise_if_hopeless(
    outcome: Outcome, study: Study, layout: Layout, options: Options, clock: Clock
) -> None:
    if outcome.status == "infeasible":
        raise explain(study, layout, options, clock)
    if outcome.status == "unbounded":
        raise InputError("the cost has no lower limit: look for negative costs without a p_nom_max")
    if outcome.status.startswith("failed"):
        raise NoSolutionError(f"the solver {outcome.status}")


def _grace(clock: Clock) -> Clock:
    """Give a schedule that was found in time the moment it needs to be finished."""
    return Clock.allowing(max(clock.left, 10.0))


def _realise(
    built: Built, outcome: Outcome, lp: Highs | None, options: Options, clock: Clock
) -> tuple[Answer, np.ndarray]:
    """Give the units' schedule, and the assets whose units cannot run it at the model's cost."""
    assert outcome.values is not None
    values, cost, fixed = outcome.values, outcome.cost, None if lp is None else (lp, outcome)
    if fixed is None and not built.matrices.has_special:
        # A search may stop at a dispatch that is not the best for its commitment.
        lp = _pricing_lp(built, options, values)
        polished = lp.run(_grace(clock))
        if polished.values is not None:
            values, cost, fixed = polished.values, polished.cost, (lp, polished)
    solution = built.matrices.by_label(values)
    assembly = assemble(built.rules, solution, _grace(clock), keep_starts=options.hook is not None)
    extra = assembly.extra_cost
    failed = np.flatnonzero(extra > 1e-8 * max(abs(cost), 1.0))
    several = np.bincount(built.rules.block.holder, built.rules.block.fleet.count > 1, len(extra))
    answer = Answer(built, values, assembly.schedule, float(cost + extra.sum()), fixed)
    return answer, failed[several[failed] > 0]


def _priced(answer: Answer, options: Options, clock: Clock) -> Answer:
    if options.prices is None:
        return answer
    built, duals, clock = answer.built, None, _grace(clock)
    if options.prices == "fixed" and answer.fixed is not None:
        duals = find_duals(built, *answer.fixed, clock)
    elif options.prices == "relaxed" and not built.matrices.has_special:
        lp = _pricing_lp(built, options, None)
        duals = find_duals(built, lp, lp.run(clock), clock)
    if duals is None:
        cause = (
            "has SOS or indicator rules" if built.matrices.has_special else "did not solve in time"
        )
        warn(f"there are no prices: the model for them {cause}")
        return answer
    schedule = replace(answer.schedule, reserve_price=reserve_prices(built, duals))
    return replace(answer, schedule=schedule, duals=duals)
