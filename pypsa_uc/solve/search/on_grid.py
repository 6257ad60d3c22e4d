"""Searches a model without the grid's idle rows, and begins again if one turns out to bind."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_uc.solve.grid.secure import SecureSolver, secured
from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.solvers.problem import Outcome, Problem, relative_gap

_NEAR = 0.02  # the share of its limit within which a row is likely to bind a schedule

Solve = Callable[[Search, Guide], Outcome]


def solve_on_grid(search: Search, guide: Guide, solve: Solve) -> Outcome:
    watchlist, problem, options = guide.watchlist, search.problem, search.options
    lp = SecureSolver(watchlist, problem.relaxed(), options.highs_options, guide.lp_options)
    relaxed = lp.run(search.clock.part(0.5), while_lazy=True)
    if relaxed.status == "infeasible":
        return relaxed
    search.note(bound=relaxed.bound)
    if relaxed.values is not None:
        watchlist.admits(problem, relaxed.values, watchlist.rounds, margin=_NEAR)
    while not watchlist.is_idle:
        rounds, found = watchlist.rounds, _search_once(search, guide, solve)
        if watchlist.rounds == rounds or search.is_over:
            status = found.status if watchlist.rounds == rounds else "stopped"
            return Outcome(status, search.values, search.cost, search.bound)
    return solve(search, guide)


def _search_once(outer: Search, guide: Guide, solve: Solve) -> Outcome:
    watchlist, problem, clock = guide.watchlist, outer.problem, outer.clock.branch()
    as_of, relaxed = watchlist.rounds, _without_idle_columns(watchlist.relaxed(problem))

    def make_secure(values: np.ndarray, bound: float) -> float:
        found = secured(watchlist, problem, values, as_of, outer.clock)
        outer.note(found, bound)
        outer.settle()
        cost = np.inf if found is None else problem.cost_of(found)
        is_misled = relative_gap(cost, problem.cost_of(values)) > outer.options.gap / 4
        if is_misled and watchlist.rounds > as_of:
            clock.cancel()
        return outer.real_cost

    inner = replace(outer, problem=relaxed, clock=clock, make_real=make_secure)
    if outer.values is not None:
        inner.values = np.clip(outer.values, relaxed.lower, relaxed.upper)
    found = solve(inner, guide.within(relaxed, watchlist.own_rows(problem)))
    outer.note(bound=inner.bound)
    return found


def _without_idle_columns(problem: Problem) -> Problem:
    """Fix the overloads that no row asks for."""
    is_used = np.bincount(problem.matrix.indices, minlength=len(problem.cost)) > 0
    is_idle = ~is_used & (problem.cost >= 0) & (problem.lower == 0)
    return replace(problem, upper=np.where(is_idle, 0.0, problem.upper))
