"""Refinement: move on-intervals from the residual counts to the pool until the gap closes.

Each model relaxes the next and the units' own problem, so every bound holds. A solution without
residual counts is a schedule, and the pool only grows, so the loop ends.

Three searches nest, and each hands its incumbents outwards through `Search.recover`. The innermost
has the counts and the grid's rows so far. `network_search` dispatches its incumbents securely, and
`IntervalHeuristic` turns those into on-intervals. All share one `LazyConstraints`, so a row that
any of them has generated stays. Bounds come only from relaxations, and costs from the last step.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.errors import doubt, some
from pypsa_uc.milp.checks import is_within
from pypsa_uc.milp.problem import Outcome, Status, relative_gap
from pypsa_uc.model.intervals.residual_counts import LONG, completed_pool
from pypsa_uc.solve.backends.through_linopy import needs_linopy
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.intervals.heuristic import IntervalHeuristic
from pypsa_uc.solve.network.full_grid import solve_full_grid_by_linopy
from pypsa_uc.solve.search import Search, Structure, solve_milp


def solve_by_intervals(
    heuristic: IntervalHeuristic, bound: float, bound_by: str
) -> tuple[CompiledModel, Outcome]:
    """Give the best restriction, and its solution with a bound for the whole problem.

    `passes` is, by cluster, how often an interval of the pool may wrap a cycle. `loss` is what the
    units cost beyond the relaxation's incumbent: if it is small, the gap is the search's, and the
    same model is solved again; otherwise it is the relaxation's, and the pool grows.
    """
    relaxation, start, gap = heuristic.counts, None, heuristic.options.gap
    passes = np.ones(len(relaxation.parts.unit_vars.fleet), dtype=int)
    while True:
        found = _solve(heuristic, relaxation, start, bound, bound_by)
        if found.bound > bound:
            bound, bound_by = found.bound, found.bound_by
        if found.status == Status.INFEASIBLE and heuristic.restriction is None:
            return relaxation, found
        if found.status != Status.OPTIMAL or is_within(heuristic.cost, bound, gap):
            break
        assert found.values is not None
        loss = relative_gap(heuristic.cost, found.cost)
        is_new = start is None or found.cost < relaxation.matrices.problem.cost_of(start)
        if loss <= gap / 2 + 1e-9 and is_new:  # this relaxation is near enough; solve it better
            start = found.values
        elif heuristic.restriction is not None and _is_restricted(heuristic.counts):
            break
        elif tighter := _tightened(heuristic, relaxation, found.values, passes):
            heuristic.board.choose("residual_counts", "the counts allow more than units can do")
            relaxation, start = tighter, None
        else:
            break
    if heuristic.restriction is None:
        status: Status = Status.STOPPED if found.status == Status.OPTIMAL else found.status
        return relaxation, Outcome(status, bound=bound, bound_by=bound_by)
    if not found.is_regular:
        doubt(f"the solver ended with {found.ending!r}; the best schedule before that is kept")
    status = Status.OPTIMAL if is_within(heuristic.cost, bound, gap) else Status.STOPPED
    outcome = replace(heuristic.outcome, status=status, bound=bound, bound_by=bound_by)
    return heuristic.restriction, outcome


def _is_restricted(counts: CompiledModel) -> bool:
    """Say whether the bounds of this model do not hold, so that tightening them is no gain."""
    return counts.parts.clustering.steady_events and bool(counts.parts.flows)


def _solve(
    heuristic: IntervalHeuristic,
    relaxation: CompiledModel,
    start: Floats | None,
    bound: float,
    bound_by: str,
) -> Outcome:
    problem, options, clock = relaxation.matrices.problem, heuristic.options, heuristic.clock
    recover = partial(heuristic.recover, relaxation)
    search = Search(problem, options, clock, heuristic.board, bound=bound, recover=recover)
    search.recovered_cost, search.bound_by = heuristic.cost, bound_by
    if start is not None:
        search.incumbent, search.found_by = start, heuristic.found_by
        search.cost = search.recovered_from = problem.cost_of(start)
    if not needs_linopy(heuristic.counts.matrices, options):
        return solve_milp(search, Structure.of(relaxation))
    options = replace(options, gap=search.target_gap)
    with heuristic.board.phase(options.solver_name):
        base = heuristic.counts.matrices
        found = solve_full_grid_by_linopy(base, relaxation.lazy, problem, options, clock)
        search.note(found.values, found.bound)
    search.recover_incumbent()
    return replace(found, bound_by=options.solver_name)


def _tightened(
    heuristic: IntervalHeuristic, relaxation: CompiledModel, values: Floats, passes: Index
) -> CompiledModel | None:
    """Pool the on-intervals that a solution has only as counts. `passes` doubles where needed."""
    pool, known = heuristic.pool_of(relaxation, values), 0
    if (links := relaxation.links) is not None:
        assert links.residual is not None
        rest, known = links.residual.unit_vars, len(links.intervals.pool)
        starts = rest.starts.value(relaxation.matrices.by_label(values)).sum(axis=0)
        passes[rest.holder[(links.residual.origin == LONG) & (starts > 0.5)]] *= 2
        pool = pool.plus(links.intervals.pool.table)
    if heuristic.restriction is not None and heuristic.values is not None:
        pool = pool.plus(heuristic.pool_of(heuristic.restriction, heuristic.values).table)
    pool = completed_pool(pool, passes)
    if pool.length.sum() > heuristic.options.tuning.interval_steps:
        names = some(pool.fleet.assets.label[pool.pooled])
        doubt(f"the gap stays open: closing it would take too large a model of the runs of {names}")
        return None
    return heuristic.counts.with_intervals(pool, passes) if len(pool) > known else None
