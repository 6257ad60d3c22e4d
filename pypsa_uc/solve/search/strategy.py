"""The order in which the search tries things."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from pypsa_uc.errors import warn
from pypsa_uc.solve.search.branching import branch_alone, branch_beside
from pypsa_uc.solve.search.by_prices import ByPrices
from pypsa_uc.solve.search.dive import NEAREST, UPWARD, dive
from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.improving import AmongUnits, InTime, Step, improvements
from pypsa_uc.solve.search.neighbourhoods import keep_agreed, round_down
from pypsa_uc.solve.search.reduction import Reduction
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.solvers.problem import Outcome, relative_gap

_SMALL = 2_000  # non-zeros, up to which HiGHS alone is as quick


def solve_milp(search: Search, guide: Guide) -> Outcome:
    try:
        return _solve(search, guide)
    except KeyboardInterrupt:  # between two runs of HiGHS, or for the second time
        if search.clock.interrupt.is_set():
            raise
        search.clock.interrupt.set()
        return search.outcome


def _solve(search: Search, guide: Guide) -> Outcome:
    if guide.many_units:
        with threadpool_limits(1):  # the cores are the solvers'
            if (by_prices := ByPrices.start(search, guide)) is not None:
                return _close(search, guide, by_prices)
    root = Reduction.of(search.problem)
    if root.problem.matrix.nnz <= _SMALL:
        return _judge(search, branch_alone(search, root))
    if search.values is None:
        _start_from_relaxation(search, guide, root)
    return _close(search, guide, None)


def _close(search: Search, guide: Guide, by_prices: ByPrices | None) -> Outcome:
    if search.is_over:
        return search.outcome
    rng = np.random.default_rng(0)
    shared = (search, guide, by_prices.margin() if by_prices else None, rng)
    in_time = InTime(*shared, size=4 if guide.large_grid else 8)
    steps: list[Step] = [in_time] * 3
    steps += [] if guide.large_grid else [AmongUnits(*shared, size=10)]
    steps += [] if by_prices is None else [partial(by_prices.dive_anew, rng)]
    if guide.huge_fleet:  # HiGHS takes minutes to pass the bound that prices give
        for is_busy in improvements(search, steps, is_spare=False):
            if search.is_over or not is_busy:
                break
        if search.is_over:
            return search.outcome
    root = Reduction.of(search.problem)
    is_spare = np.isfinite(search.clock.deadline) and search.options.threads > 1
    return _judge(search, branch_beside(search, guide, root, improvements(search, steps, is_spare)))


def _judge(search: Search, found: Outcome) -> Outcome:
    """Take in how branch and bound has ended."""
    if found.status not in ("optimal", "stopped"):
        if search.values is None:
            return found
        warn(f"HiGHS ended with {found.status!r}; the best schedule before that is kept")
        return search.outcome
    is_enough = relative_gap(found.cost, max(search.bound, found.bound)) <= search.own_gap
    search.note(found.values, found.bound)
    if is_enough or found.status == "optimal":
        return replace(search.outcome, status="optimal")
    return search.outcome


def _start_from_relaxation(search: Search, guide: Guide, root: Reduction) -> None:
    lp = search.solver(root.problem.relaxed(), guide.lp_options)
    solved = lp.run(search.clock)
    if solved.values is None:
        return
    search.note(bound=solved.bound)
    relaxed = root.expand(solved.values)
    if guide.large_grid:
        # Fixing units leaves the grid as large as it was, so each MILP must be short in time.
        dived = dive(search, guide, root, lp, solved, UPWARD)
        round_down(search, guide, dived)
        if search.values is None:
            keep_agreed(search, guide, dived, reach=2)
        return
    keep_agreed(search, guide, relaxed)
    if not search.is_over:
        dived = dive(search, guide, root, lp, solved, NEAREST)
        best = [] if search.values is None else [search.values]
        keep_agreed(search, guide, relaxed, dived, *best)
    if search.values is None:
        keep_agreed(search, guide, relaxed, reach=len(guide.online))
