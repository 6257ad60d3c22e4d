"""Solves one compiled model: by on-intervals, the search, HiGHS alone or another solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_uc.arrays import Index
from pypsa_uc.milp.checks import Defect
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.problem import Outcome, Problem
from pypsa_uc.solve.backends.through_linopy import needs_linopy
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.intervals.heuristic import IntervalHeuristic
from pypsa_uc.solve.intervals.tightening import solve_by_intervals
from pypsa_uc.solve.network.full_grid import solve_full_grid, solve_full_grid_by_linopy
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.pricing.duals import pricing_lp
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.run import Run
from pypsa_uc.solve.search import Search, Structure, solve_milp

_FOR_THE_SEARCH: dict[str | None, float] = {"relaxed": 0.75, "hull": 0.6}  # of the time, by prices


def solve_model(
    run: Run, compiled: CompiledModel, pooled: Index, options: Options, share: float = 1.0
) -> tuple[CompiledModel, Outcome, LazySolver | None]:
    """Give the outcome with its model; if that is an LP, also its solver, for prices.

    `pooled` has the clusters that need on-intervals, and `share` is of the time left.
    """
    structure, problem = Structure.of(compiled), compiled.matrices.problem
    # Time is kept for disaggregation and prices.
    keep = run.build_seconds * (8.0 if structure.large_grid else 1.0)
    clock = run.clock.reserving(share * _FOR_THE_SEARCH.get(options.prices, 1.0), keep)
    if run.best is not None or needs_linopy(compiled.matrices, options):
        clock.has_schedule.set()  # another solver is told its limit only once
    if len(pooled):
        heuristic = IntervalHeuristic(compiled, pooled, options, clock, run.board)
        try:
            return *solve_by_intervals(heuristic, run.bound, run.bound_by), None
        except Defect:
            run.salvage(heuristic.restriction or compiled, heuristic.outcome)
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
        solve = partial(_solve_plainly, compiled, options, run.board)
    else:
        search = Search(problem, options, clock, run.board, bound=run.bound)
        search.bound_by = run.bound_by
        search.recovered_cost = run.best.cost if run.best else np.inf
        try:
            return compiled, solve_milp(search, structure), None
        except Defect:
            run.salvage(compiled, search.outcome)
            raise
    with run.board.phase(source):
        return compiled, replace(solve(clock), found_by=source, bound_by=source), lp


def _solve_plainly(
    compiled: CompiledModel, options: Options, board: Scoreboard, clock: Clock
) -> Outcome:
    is_final = compiled.lazy.is_idle

    def show(so_far: Outcome) -> bool:
        if so_far.values is not None:
            clock.has_schedule.set()
        board.note(so_far.cost if is_final else np.inf, so_far.bound)
        return False

    def solve(problem: Problem) -> Outcome:
        settings = {"mip_rel_gap": options.gap} | options.highs_options
        return Highs(problem, settings, options.verbose).run(clock, show)

    return solve_full_grid(
        compiled.matrices, compiled.lazy, compiled.matrices.problem, solve, clock
    )
