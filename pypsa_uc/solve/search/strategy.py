"""The order in which the search tries things."""

from dataclasses import replace

from pypsa_uc.errors import warn
from pypsa_uc.solve.search.decomposition import relax_by_prices
from pypsa_uc.solve.search.dive import NEAREST, UPWARD, dive
from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.neighbourhoods import keep_agreed, round_down, sweep_windows
from pypsa_uc.solve.search.reduction import Reduction
from pypsa_uc.solve.search.state import LEAN, Search
from pypsa_uc.solve.solvers.problem import Outcome, relative_gap

_SMALL = 2_000  # non-zeros, up to which HiGHS alone is as quick
_FIRST_TRY = 0.02  # how near its optimum a relaxation must be to be worth completing
_WITH_A_START = LEAN | {"mip_pscost_minreliable": 2}


def solve_milp(search: Search, guide: Guide) -> Outcome:
    try:
        return _solve(search, guide)
    except KeyboardInterrupt:  # between two runs of HiGHS, or for the second time
        if search.clock.interrupt.is_set():
            raise
        search.clock.interrupt.set()
        return search.outcome


def _solve(search: Search, guide: Guide) -> Outcome:
    root = Reduction.of(search.problem)
    if search.values is None:
        is_priced = guide.large_fleet and not guide.large_grid and _start_from_prices(search, guide)
        if not (is_priced or search.is_over) and root.problem.matrix.nnz > _SMALL:
            _start_from_relaxation(search, guide, root)
    if search.is_over:
        return search.outcome

    ours = {"mip_rel_gap": search.own_gap} | guide.lp_options
    highs = search.solver(root.problem, ours | ({} if search.values is None else _WITH_A_START))
    if search.values is not None:
        highs.start_from(search.values[root.kept])
    found = highs.run(search.clock, search.watcher(trust_bound=True))
    if found.status not in ("optimal", "stopped"):
        if search.values is None:
            return found
        warn(f"HiGHS ended with {found.status!r}; the best schedule before that is kept")
        return search.outcome
    is_enough = relative_gap(found.cost, max(search.bound, found.bound)) <= search.own_gap
    search.note(None if found.values is None else root.expand(found.values), found.bound)
    if is_enough or found.status == "optimal":
        return replace(search.outcome, status="optimal")
    return search.outcome


def _start_from_prices(search: Search, guide: Guide) -> bool:
    """Say whether the model fell apart into units, and that gave a schedule."""
    relaxed, worth_a_try = None, _FIRST_TRY
    for relaxed, doubt in relax_by_prices(search, guide):
        if doubt <= worth_a_try:
            keep_agreed(search, guide, relaxed)
            worth_a_try = doubt / 4
        if search.is_over or doubt <= max(search.options.gap / 10, 1e-6):
            break
    if relaxed is not None:
        for reach in (0, 2, len(guide.online)):
            keep_agreed(search, guide, relaxed, reach=reach)
    return relaxed is not None and search.values is not None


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
        sweep_windows(search, guide)
        return
    keep_agreed(search, guide, relaxed)
    if not search.is_over:
        dived = dive(search, guide, root, lp, solved, NEAREST)
        best = [] if search.values is None else [search.values]
        keep_agreed(search, guide, relaxed, dived, *best)
    if search.values is None:
        keep_agreed(search, guide, relaxed, reach=len(guide.online))
