"""A lower bound for a whole rolled horizon, by Lagrangian decomposition into blocks of time.

The horizon's own matrix is built, with every rule and no terminal value, but never solved in one
piece. `solve.decomposition.time_blocks` gives a valid bound for any multipliers, so the guide's
water values and the LP windows that estimate the other duals affect only its strength. Counts
relax the units' schedules, and leaving out lazy rows and SOS rules relaxes the model further.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.errors import InfeasibleError, NoSolutionError, SolverError, doubt, recorded_warnings
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.rolling.guide import solve_guide, unaggregated
from pypsa_uc.rolling.guide_lp import GuideLP
from pypsa_uc.rolling.water_values import GuideSolution
from pypsa_uc.rolling.windows import Horizon
from pypsa_uc.signals import interruptible
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.decomposition.time_blocks import TimeBlocks, window_duals
from pypsa_uc.solve.decomposition.time_index import TimeIndex, time_blocks
from pypsa_uc.solve.progress import Scoreboard, log
from pypsa_uc.solve.structure import Structure
from pypsa_uc.workers.pool import Pool
from pypsa_uc.workers.tasks import Failure, Task

# The LPs that estimate the duals. Long ones see more of what storage is worth.
_WINDOW_NONZEROS, _FEWEST_BLOCKS = 100_000, 3
_SAMPLED = 12  # one block in so many shows what integrality adds
_WORTH = 0.1  # of the gap, that it must promise to close
_SECONDS_A_BLOCK = 4.0  # on average, as a MILP; one that is cut short still has a bound
_OF_THE_GAP, _LEAST_GAP = 0.2, 1e-4  # to which a block is solved; what it leaves open is lost


def block_bound(horizon: Horizon, cost: float, pool: Pool, clock: Clock) -> float:
    """Give the bound, or warn and give -inf: nothing that happens here may lose the schedule."""
    bound, why = -np.inf, ""
    try:
        for bound in _rising_bounds(horizon, cost, pool, clock) if clock.left else ():
            log.debug("the blocks' bound is %.10g", bound)
    except KeyboardInterrupt:
        clock.interrupt.set()
    except (MemoryError, SolverError) as error:
        why = str(error) or "it ran out of memory"
    if not np.isfinite(bound):
        why = why or ("a block was not solved" if clock.left else "the run was stopped first")
        doubt(f"there is no bound from blocks of time: {why}")
    return bound


def _water_values(horizon: Horizon, clock: Clock) -> GuideSolution | None:
    """Give the run's guide. Where it had none, storage still needs a price at the cuts."""
    if horizon.water_values.guide is None and len(horizon.coupling):
        ends = np.array(horizon.spans)[:, 2]
        with suppress(InfeasibleError, NoSolutionError), recorded_warnings():
            given = (horizon.study, horizon.coupling, horizon.outputs, ends, horizon.options)
            return solve_guide(*given, clock, Scoreboard())
    return horizon.water_values.guide


def _rising_bounds(horizon: Horizon, cost: float, pool: Pool, clock: Clock) -> Iterator[float]:
    """Solve the blocks as LPs, then a sample as MILPs, and then the others if that pays."""
    guide = _water_values(horizon, clock)
    options, whole = horizon.options, unaggregated(horizon.study, horizon.outputs)
    clustering = Clustering.first(whole.study, "count", options.group and not options.is_plain)
    compiled = build(whole.study, clustering, options)
    problem = compiled.matrices.problem
    time = TimeIndex.of(problem.matrix, Structure.of(compiled).snapshot, whole.study.timeline)
    lp = GuideLP(whole, horizon.coupling, compiled, problem, is_aggregated=False)
    prior = lp.duals_from(guide, np.array(horizon.spans)[:, 2])
    del whole, compiled, lp  # linopy's model is larger than the matrix

    block_of = time_blocks(time.timeline, options.tuning.block_hours)
    blocks, matrix = np.arange(block_of.max() + 1), _Matrix(problem, time, prior)
    size = max(_WINDOW_NONZEROS * len(blocks) // (problem.matrix.nnz + 1), _FEWEST_BLOCKS)
    # Windows meet in mid-block, so that the duals around each cut of the blocks come from one LP.
    earlier = np.maximum(np.arange(len(block_of)) - len(block_of) // (2 * len(blocks)), 0)
    window_of = block_of[earlier] // size
    changes = _spread(_duals, matrix, window_of, np.unique(window_of), pool, clock.part(0.4))
    duals = prior.copy()
    for _, (rows, values) in changes:
        duals[rows] = values
    matrix, bounds = replace(matrix, duals=duals), np.full(len(blocks), -np.inf)
    constant = TimeBlocks(problem, time, np.full(len(block_of), -1), duals).bound

    def raise_bounds(chosen: Index, tolerance: float | None) -> float:
        most = _SECONDS_A_BLOCK * max(len(chosen) / (pool.workers * pool.threads), 2)
        share = clock if tolerance is None else clock.part(most=most)
        for own, found in _spread(_bounds, matrix, block_of, chosen, pool, share, tolerance):
            bounds[own] = np.maximum(bounds[own], found)
        return float(constant + bounds.sum())

    yield (relaxed := raise_bounds(blocks, None))
    if not options.gap * abs(cost) < cost - relaxed < np.inf:
        return
    tolerance = max(_OF_THE_GAP * options.gap, _LEAST_GAP) * abs(cost)
    stride = np.clip(len(blocks) // 3, 1, _SAMPLED)
    is_sample = blocks % stride == stride // 2
    yield (sampled := raise_bounds(blocks[is_sample], tolerance))
    if not is_sample.all() and (sampled - relaxed) / is_sample.mean() > _WORTH * (cost - relaxed):
        yield raise_bounds(blocks[~is_sample], tolerance)


@dataclass(frozen=True, eq=False)
class _Matrix:
    problem: Problem
    time: TimeIndex
    duals: Floats


def _duals(matrix: _Matrix, window_of: Index, threads: int, clock: Clock) -> tuple[Index, Floats]:
    """Give the rows whose duals these windows change, and the new values."""
    duals = window_duals(matrix.problem, matrix.time, window_of, threads, clock, matrix.duals)
    return (rows := np.flatnonzero(duals != matrix.duals)), duals[rows]


def _bounds(
    matrix: _Matrix, block_of: Index, threads: int, clock: Clock, tolerance: float | None
) -> Floats:
    blocks = TimeBlocks(matrix.problem, matrix.time, block_of, matrix.duals)
    blocks.solve(threads, clock, tolerance)
    return np.array([block.bound for block in blocks.blocks])


def _spread(
    solve: Callable[..., Any],
    matrix: _Matrix,
    block_of: Index,
    chosen: Index,
    pool: Pool,
    clock: Clock,
    *more: Any,
) -> Iterator[tuple[Index, Any]]:
    """Deal some blocks out to Dask's workers, or give all to this process's threads.

    Yield each share's blocks and its answer. Snapshots outside a share get the block -1.
    """

    def numbered(own: Index) -> Index:
        return np.where(np.isin(block_of, own), np.searchsorted(own, block_of), -1)

    if pool.client is None:  # HiGHS releases the interpreter's lock, so threads need no copies
        yield chosen, solve(matrix, numbered(chosen), pool.workers * pool.threads, clock, *more)
        return
    shares = [chosen[k :: pool.workers] for k in range(min(pool.workers, len(chosen)))]
    shared = pickle.dumps(matrix)
    tasks = [Task.of(_on_worker, shared, solve, numbered(own), clock.left, *more) for own in shares]
    with interruptible(), closing(pool.run(tasks if clock.left else [])) as items:
        for place, item in items:
            if isinstance(item, Failure):
                raise SolverError(item.message)
            if item is not None:
                yield shares[place], item


def _on_worker(
    shared: bytes, solve: Callable[..., Any], block_of: Index, seconds: float, *more: Any
) -> Iterator[Any]:
    yield solve(pickle.loads(shared), block_of, 1, Clock.allowing(seconds), *more)
