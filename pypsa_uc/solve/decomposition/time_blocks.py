"""A lower bound from blocks of time: Lagrangian decomposition (Guignard and Kim, 1987).

One branch-and-bound tree over many days multiplies their choices; a tree for each day adds them.
Each block B has the rows of its snapshots, and its own copy of every column in them. For any
multipliers y, column j costs c_j^B = Σ_{i in B} y_i a_ij in a block that only has a copy, and the
rest of c_j in its home block. Global rows are priced by y and dropped. So the costs of a column's
copies add up to its own, and

    optimum >= offset + Σ_{global i} y_i b_i + Σ_B min {c^B x : x meets the rows of B}.

Kim, Botterud and Qiu (2018) cut unit commitment so. The duals of the linear relaxation make good
multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.parallel import in_parallel
from pypsa_uc.milp.problem import Outcome, Problem
from pypsa_uc.solve.decomposition.time_index import TimeIndex

_LP_MARGIN = 8.0  # hours on either side of a block that its multipliers' LP sees
_MARGIN = 5.0  # hours of its neighbours' rows that a block keeps, at no cost
_BATCH = 4  # blocks
_FOR_BLOCKS: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 1_500,
    "mip_pscost_minreliable": 2,
    "mip_allow_restart": False,  # a few nodes do more than the rounds of cuts after each
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_WITH_INCUMBENT = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}


def window_duals(
    problem: Problem,
    time: TimeIndex,
    block_of: Index,
    threads: int,
    clock: Clock,
    prior: Floats | None = None,
) -> Floats:
    """Estimate the relaxation's duals from an LP for each block and its margins, in linear time.

    `prior` prices the rows outside each window, and stands for global rows and unsolved windows.
    Without it, storage that outlasts a window gets no value: the bound is valid, but weak.
    """
    duals = np.zeros(len(time.row)) if prior is None else prior
    reduced_cost = problem.cost - duals @ problem.matrix

    def solve(block: int, clock: Clock) -> tuple[Index, Floats]:
        rows = np.flatnonzero(time.rows_in(time.widened(block_of == block, _LP_MARGIN)))
        columns, window = problem.part(rows)
        cost = reduced_cost[columns] + duals[rows] @ window.matrix
        lp = Highs(replace(window, cost=cost).relaxed(), {})
        own = block_of[time.row[rows]] == block
        is_solved = lp.run(clock).values is not None and len(columns)
        return rows[own], (lp.duals() if is_solved else duals[rows])[own]

    estimate = duals.copy()
    for rows, values in in_parallel(solve, range(block_of.max() + 1), threads, clock):
        estimate[rows] = values
    return estimate


@dataclass(eq=False)
class Block:
    snapshots: Mask
    bound: float = -np.inf  # of min c^B x
    is_solved: bool = False  # as a MILP, at least in part
    is_hard: bool = False  # if that ended at a limit; a longer block would only be harder


class TimeBlocks:
    """`point` joins the blocks' last solutions. It may break the rows that cross a cut."""

    def __init__(self, problem: Problem, time: TimeIndex, block_of: Index, duals: Floats) -> None:
        side = np.where(duals > 0, problem.row_lower, problem.row_upper)
        self.problem, self.time = problem, time
        self.duals = np.where(np.isfinite(side), duals, 0.0)  # a wrong sign would give no bound
        self.blocks = [Block(block_of == k) for k in range(block_of.max() + 1)]
        self.point = np.full(len(problem.cost), np.nan)
        self._reduced_cost = problem.cost - self.duals @ problem.matrix
        priced = (time.row < 0) & (self.duals != 0)
        self._constant = problem.offset + self.duals[priced] @ side[priced]

    @property
    def bound(self) -> float:
        return float(self._constant + sum(block.bound for block in self.blocks))

    def _subproblem(self, block: Block) -> tuple[Index, Mask, Problem]:
        """Give a block's columns, which of them are at home there, and its problem."""
        time = self.time
        is_home = block.snapshots[np.maximum(time.column, 0)]
        rows = np.flatnonzero(time.rows_in(time.with_margin(block.snapshots, _MARGIN)))
        columns, part = self.problem.part(rows, np.flatnonzero(is_home))
        own = self.duals[rows] * block.snapshots[time.row[rows]]
        cost = own @ part.matrix + (self._reduced_cost * is_home)[columns]
        return columns, is_home[columns], replace(part, cost=cost)

    def solve(
        self,
        threads: int,
        clock: Clock,
        tolerance: float | None = None,
        incumbent: Floats | None = None,
        report: Callable[[], None] = lambda: None,
        wanted: float = np.inf,
        only_roots: bool = False,
    ) -> None:
        """Solve the blocks as LPs; or, with a `tolerance` on the sum of their gaps, as MILPs.

        This ends once the bound is as `wanted`. Without a time limit, that is checked between
        batches, so that the bound repeats itself. With `only_roots`, no block is branched on.
        """
        is_timed = bool(np.isfinite(clock.deadline) and np.isfinite(wanted))

        def solve_one(rise: float, block: Block, clock: Clock) -> None:
            columns, is_home, part = self._subproblem(block)
            allowed = (tolerance or 0.0) * float(block.snapshots.mean())
            if tolerance is None:
                highs = Highs(part.relaxed(), {})
            else:
                highs = Highs(part, _FOR_BLOCKS | {"mip_abs_gap": allowed})
                block.is_solved = not only_roots
                if only_roots:
                    highs.set(mip_max_nodes=1)
                if incumbent is not None and part.integer.any():
                    highs.set(**_WITH_INCUMBENT)
                    highs.start_from(incumbent[columns])

            def is_enough(so_far: Outcome) -> bool:
                return so_far.bound - rise > block.bound or (is_timed and self.bound >= wanted)

            found = highs.run(clock, is_enough)
            block.bound = max(block.bound, found.bound)
            block.is_hard = block.is_solved and not found.cost - found.bound <= 2 * allowed + 1e-6
            if found.values is not None:
                self.point[columns[is_home]] = found.values[is_home]
            report()

        waiting = [block for block in self.blocks if not block.is_solved]
        size = _BATCH if np.isfinite(wanted) else len(waiting)
        while waiting and (rise := wanted - self.bound) > 0:
            share = clock.part(min(2 * size / len(waiting), 1.0))
            in_parallel(partial(solve_one, rise), waiting[:size], threads, share)
            del waiting[:size]

    def excess(self, solution: Floats) -> Floats:
        """Give c^B x - bound for each block B. With the global rows' slack, they sum to the gap."""
        time, is_local = self.time, self.time.row >= 0
        by_row = self.duals * (self.problem.matrix @ solution)
        cost = np.bincount(time.row[is_local], by_row[is_local], len(time.timeline))
        cost += np.bincount(np.maximum(time.column, 0), self._reduced_cost * solution, len(cost))
        return np.array([cost[block.snapshots].sum() - block.bound for block in self.blocks])

    def merge(self, incumbent: Floats, tolerance: float, most: int) -> bool:
        """Join at `most` so many pairs of neighbours, those with the highest excess first.

        That takes away the loss at their cut. Say whether any pair had more than its share of the
        `tolerance`, and left another block beside it.
        """
        masks, following = (
            np.array([b.snapshots for b in self.blocks]),
            self.time.timeline.following,
        )
        excess, block_of = self.excess(incumbent) - tolerance * masks.mean(axis=1), masks.argmax(0)
        pairs = np.unique(np.c_[block_of, block_of[following]][following >= 0], axis=0)
        pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (excess[pairs].sum(axis=1) > 0)]
        pairs = pairs[~np.array([block.is_hard for block in self.blocks])[pairs].any(axis=1)]
        # A block that is twice as long takes far more than twice the time.
        worth = excess[pairs].sum(axis=1) / masks.sum(axis=1)[pairs].sum(axis=1) ** 2
        is_taken = np.zeros(len(masks), dtype=bool)
        merged: list[Block] = []
        for pair in pairs[np.argsort(-worth, kind="stable")]:
            if not is_taken[pair].any() and len(merged) < min(most, len(masks) - 2):
                is_taken[pair] = True
                merged.append(Block(masks[pair].any(0), sum(self.blocks[k].bound for k in pair)))
        self.blocks = merged + [self.blocks[k] for k in np.flatnonzero(~is_taken)]
        return bool(merged)
