"""The search's steps for a horizon of many days: a bound and schedules from blocks of time.

The blocks' solutions are joined to a schedule. What the incumbent costs in a block above that
block's bound, its *excess*, shows where the gap lies: there the schedule is solved again, and if
that does not help, the block is merged with a neighbour.
"""

from dataclasses import dataclass, field

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.checks import meets_rows
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.parallel import in_parallel
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.solve.decomposition.time_blocks import TimeBlocks, window_duals
from pypsa_uc.solve.decomposition.time_index import time_blocks
from pypsa_uc.solve.search.relax_and_fix import RelaxAndFix
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import BRIEF, Search

_SEAM = 5.0  # hours on either side of a cut in which the blocks' solutions are joined
_REACH = 6.0  # hours by which a window of the local search passes its block
_SLACK = 10.0  # hours beyond that in which the dispatch may follow
_TOLERANCE = 0.15  # of the gap, which the blocks' own gaps may take up
_WHEN_MERGED = 0.1  # of that: a little more accuracy costs far less than another merging
_BATCH = 4  # windows that are solved from one incumbent, whatever the number of threads


@dataclass(eq=False)
class TimeBlockSearch:
    search: Search
    root: Root
    blocks: TimeBlocks
    _days: list[Mask] = field(init=False)  # the blocks before any merging

    def __post_init__(self) -> None:
        self._days = [block.snapshots for block in self.blocks.blocks]

    @classmethod
    def start(cls, search: Search, root: Root, duals: Floats | None) -> "TimeBlockSearch":
        """Bound by the blocks' LPs. Without the relaxation's `duals`, estimate them by windows.

        The relaxation's solution would give the same bounds, but only if its duals are exact.
        """
        time, threads = root.time, search.options.threads
        block_of = time_blocks(time.timeline, root.structure.tuning.block_hours)
        if duals is None:
            with search.board.phase("window_duals"):
                duals = window_duals(root.problem, time, block_of, threads, search.clock)
        blocks = TimeBlocks(root.problem, time, block_of, duals)
        with search.board.phase("time_blocks"):
            blocks.solve(threads, search.clock)
            search.note(bound=blocks.bound)
        return cls(search, root, blocks)

    def run(self) -> None:
        """Solve the blocks as MILPs, improve the schedule, and merge them, until two are left."""
        search, blocks = self.search, self.blocks
        if search.is_over or not np.isfinite(blocks.bound):
            return
        self._solve_blocks(0.5, None)
        self.join()
        self.improve()
        while (incumbent := self._incumbent) is not None and not search.is_over:
            if not blocks.merge(incumbent, 2 * self._tolerance, max(len(blocks.blocks) // 4, 2)):
                return
            self._solve_blocks(1.0, incumbent)

    @property
    def _tolerance(self) -> float:
        return max(_TOLERANCE * self.search.target_gap, 1e-6) * abs(self.blocks.bound)

    @property
    def _incumbent(self) -> Floats | None:
        return None if self.search.incumbent is None else self.search.incumbent[self.root.kept]

    def _solve_blocks(self, share: float, start: Floats | None) -> None:
        search, blocks = self.search, self.blocks
        with search.board.phase("time_blocks"):
            blocks.solve(
                search.options.threads,
                search.clock.part(share),
                self._tolerance * (1.0 if start is None else _WHEN_MERGED),
                start,
                lambda: search.board.note(search.recovered_cost, blocks.bound),
                np.inf if start is None else search.cost - search.target_gap * abs(search.cost),
            )
            search.note(bound=blocks.bound)

    def join(self) -> None:
        """Make a schedule of the blocks' solutions, by deciding anew around each cut."""
        search, blocks, time = self.search, self.blocks, self.blocks.time
        if search.is_over:
            return
        is_seam = np.any([time.widened(day, _SEAM) & ~day for day in self._days], axis=0)
        seam = int(np.ceil(_SEAM / max(time.timeline.hours.mean(), 1e-3)))
        firsts = np.unique([max(day.argmax() - seam, 0) for day in self._days])
        gap = max(search.target_gap / 10, 1e-5)
        rolling = RelaxAndFix(self.root, 3 * seam, gap, blocks.duals, blocks.point, ~is_seam)
        with search.board.phase("relax_and_fix"):
            search.note(rolling.solve(firsts, search.clock))

    def improve(self) -> None:
        """Large neighbourhood search on the days of the highest excess, several at a time."""
        search, time, days = self.search, self.blocks.time, np.array(self._days)
        windows = np.array([time.widened(day, _REACH) for day in days])
        meets = (1 * windows) @ windows.T > 0
        is_open = np.ones(len(days), dtype=bool)
        while (incumbent := self._incumbent) is not None and not search.is_over:
            excess = self.blocks.excess(incumbent) - 2 * self._tolerance * days.mean(axis=1)
            batch: list[int] = []
            for day in np.argsort(-excess, kind="stable"):
                if is_open[day] and excess[day] > 0 and not meets[day, batch].any():
                    batch.append(day)
            if not (batch := batch[:_BATCH]):
                return
            with search.board.phase("block_lns"):
                moves = in_parallel(
                    self._solve_window, list(windows[batch]), search.options.threads, search.clock
                )
                before = self.blocks.problem.cost_of(incumbent)
                for day, (columns, values) in zip(batch, moves, strict=True):
                    trial = incumbent.copy()
                    trial[columns] = values
                    gain = before - self.blocks.problem.cost_of(trial)
                    if gain > 0 and meets_rows(self.blocks.problem, trial):
                        incumbent, before = trial, before - gain
                        is_open |= meets[day] & (gain > self._tolerance * days[day].mean())
                    is_open[day] = False
                search.note(self.root.expand(incumbent))

    def _solve_window(self, window: Mask, clock: Clock) -> tuple[Index, Floats]:
        """Give the columns near a window, and their best values with all others held."""
        problem, time, incumbent = self.blocks.problem, self.blocks.time, self._incumbent
        assert incumbent is not None
        free = np.where(
            problem.integer, time.columns_in(window), time.columns_in(time.widened(window, _SLACK))
        )
        columns, part = problem.part(problem.rows_with(free))
        start = np.where(problem.integer, incumbent.round(), incumbent)[columns]
        small = Presolve.of(part.holding(~free[columns], start))
        accuracy = {"mip_rel_gap": 0.0, "mip_abs_gap": self._tolerance * float(window.mean())}
        highs = Highs(small.problem, BRIEF | accuracy)
        if small.problem.integer.any():
            highs.start_from(start[small.kept])
        found = highs.run(clock).values
        own = free[columns]
        return columns[own], (start if found is None else small.expand(found))[own]
