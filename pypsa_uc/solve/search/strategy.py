"""The order in which the search tries things.

1. A grid's rows are generated lazily, around all that follows (`network_search`).
2. A bound and a first incumbent: by Lagrangian decomposition for many different units
   (`from_lagrangian`), or else by rounding the linear relaxation (`from_relaxation`).
3. Over many days, a bound and incumbents from blocks of time (`from_time_blocks`).
4. Large neighbourhood search (`lns`) beside HiGHS's branch and bound (`branching`).

Each step is skipped once the gap is closed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from pypsa_uc.arrays import Index
from pypsa_uc.errors import doubt
from pypsa_uc.milp.checks import Defect, is_within
from pypsa_uc.milp.problem import Outcome, Status
from pypsa_uc.solve.decomposition.time_index import time_blocks
from pypsa_uc.solve.search.branching import branch_alone, branch_beside
from pypsa_uc.solve.search.first_schedule import fallback_schedule
from pypsa_uc.solve.search.from_lagrangian import LagrangianSearch
from pypsa_uc.solve.search.from_relaxation import Relaxation
from pypsa_uc.solve.search.from_time_blocks import TimeBlockSearch
from pypsa_uc.solve.search.lns import LocalSearch
from pypsa_uc.solve.search.network_search import Solve, solve_on_grid
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.structure import Structure
from pypsa_uc.threads import SharedContext

_WINDOWS = 3  # of the local search, between two dives
_ONE_BLAS_THREAD = SharedContext(partial(threadpool_limits, 1))  # the cores are the solvers'


def solve_milp(search: Search, structure: Structure) -> Outcome:
    """Search until the gap is closed or time is up, and give the incumbent and the bound."""
    if structure.lazy.is_idle:
        return _concluded(_solve, search, structure)
    structure.lazy.announce(search.board)
    return _concluded(partial(solve_on_grid, solve=partial(_concluded, _solve)), search, structure)


def _concluded(solve: Solve, search: Search, structure: Structure) -> Outcome:
    """Solve, and keep the incumbent through Ctrl-C or a solver's failure."""
    try:
        found = solve(search, structure)
    except KeyboardInterrupt:  # between two runs of HiGHS, or for the second time
        if search.clock.interrupt.is_set():
            raise
        search.clock.interrupt.set()
        found = Outcome(Status.STOPPED)
    return _judge(search, found)


def _solve(search: Search, structure: Structure) -> Outcome:
    """Give how branch and bound has ended, or "stopped" if it was not needed to the end."""
    for size in ("large_fleet", "huge_fleet", "large_grid"):
        if getattr(structure, size):
            search.board.choose(size, f"the model has {search.problem.matrix.nnz:,} non-zeros")
    with fallback_schedule(search, structure):
        found = _by_units(search, structure) if structure.many_units else None
        return found or _undecomposed(search, structure)


def _by_units(search: Search, structure: Structure) -> Outcome | None:
    """Begin with the Lagrangian dual. Give None if the model does not decompose by unit."""
    with _ONE_BLAS_THREAD:
        if (lagrangian := LagrangianSearch.start(search, structure)) is None:
            return None
        local = LocalSearch(search, structure, lagrangian.marginal_units())
        dive, windows = partial(lagrangian.dive_anew, local.rng), [local.window] * _WINDOWS
        turns: list[Callable[[], None]] = [dive, *windows]
        if structure.large_fleet:  # a dive finds more than windows do, but is dear here
            turns = [*windows, local.units, dive]
        return _close(search, structure, partial(local.steps, turns))


def _undecomposed(search: Search, structure: Structure) -> Outcome:
    """Begin with the linear relaxation; over many days, go on with blocks of time."""
    root, tuning, relaxation = _presolved(search, structure), structure.tuning, None
    if root.problem.matrix.nnz <= tuning.direct_nonzeros:
        with search.board.phase("direct"):
            return _noted(search, branch_alone(search, root))
    if (block_of := _easy_blocks(root)) is not None:
        relaxation = _over_many_days(search, root, block_of)
    elif search.incumbent is None and (relaxation := Relaxation.solve(search, root)):
        if structure.large_grid:
            (relaxation := relaxation.probed()).branch_and_round()
        else:
            relaxation.round()
        root = relaxation.root
    rins = None if relaxation is None or structure.large_grid else relaxation.rins
    local = LocalSearch(search, structure, rins=rins)
    return _close(search, structure, partial(local.steps, [local.window]), root)


def _easy_blocks(root: Root) -> Index | None:
    """Number the snapshots by blocks, if enough are easy MILPs: days, or at fine steps less."""
    tuning, timeline = root.structure.tuning, root.structure.timeline
    needed = root.problem.matrix.nnz / tuning.block_nonzeros
    block_of = time_blocks(timeline, tuning.block_hours)
    if block_of.max() + 1 < tuning.fewest_blocks:
        return None
    if block_of.max() + 1 >= needed:
        return block_of
    is_long_enough = len(timeline) >= needed * tuning.block_snapshots
    return time_blocks(timeline, timeline.hours.sum() / needed) if is_long_enough else None


def _over_many_days(search: Search, root: Root, block_of: Index) -> Relaxation | None:
    """Turn to blocks of time, unless rounding the relaxation comes near enough by itself."""
    time, tuning, relaxation = root.time, root.structure.tuning, None
    terms = np.diff(root.problem.matrix.indptr)
    if terms[~root.long_rows].sum() <= tuning.relaxation_nonzeros or not time.is_local:
        if (relaxation := Relaxation.solve(search, root)) is None:
            return None
        if search.incumbent is None and block_of.max() < tuning.dive_blocks:
            relaxation.round()
    # No window can shift the use of a cap on the whole horizon, so LNS is quicker there.
    near = max(tuning.block_gap, tuning.block_gaps * search.target_gap) if time.is_local else np.inf
    is_near = is_within(search.cost, search.bound, near)
    is_tree_slow = time.is_local and terms.sum() > tuning.slow_tree_nonzeros
    if not search.is_over and (is_tree_slow or not is_near):
        duals = None if relaxation is None else relaxation.duals
        TimeBlockSearch.start(search, root, block_of, duals).run(is_near)
    return relaxation


def _close(
    search: Search,
    structure: Structure,
    steps_of: Callable[[bool], Iterator[bool]],
    root: Root | None = None,
) -> Outcome:
    """Close the gap by branch and bound, beside the steps of `LocalSearch.steps`."""
    if structure.huge_fleet:  # HiGHS takes minutes to pass the bound of the Lagrangian dual
        steps = steps_of(False)
        while not search.is_over and next(steps):
            pass
    if search.is_over:
        return Outcome(Status.STOPPED)
    is_spare = np.isfinite(search.clock.deadline) and search.options.threads > 1
    root, steps = root or _presolved(search, structure), steps_of(is_spare)
    with search.board.phase("branch_and_bound"):
        return _noted(search, branch_beside(search, structure, root, steps))


def _presolved(search: Search, structure: Structure) -> Root:
    with search.board.phase("presolve"):
        search.add_check((root := Root.presolving(search.problem, structure)).check)
    return root


def _noted(search: Search, found: Outcome) -> Outcome:
    """Note how branch and bound has ended, and call it optimal if it was near enough by then."""
    is_enough = is_within(found.cost, max(search.bound, found.bound), search.target_gap)
    search.note(found.values, found.bound)
    return replace(found, status=Status.OPTIMAL) if is_enough else found


def _judge(search: Search, found: Outcome) -> Outcome:
    if not found.is_regular:
        if search.incumbent is None:
            return found
        if found.status == Status.INFEASIBLE and search.recover is None:
            raise Defect("the search has called a model infeasible that has a schedule")
        doubt(f"HiGHS ended with {found.ending!r}; the best schedule before that is kept")
    is_enough = search.is_solved or found.status == Status.OPTIMAL
    search.recover_incumbent()
    return replace(search.outcome, status=Status.OPTIMAL) if is_enough else search.outcome
