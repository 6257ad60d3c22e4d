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
from pypsa_uc.solve.search.neighbourhoods import spread
from pypsa_uc.solve.search.relax_and_fix import RelaxAndFix
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import BRIEF, Search

_SEAM = 5.0  # hours on either side of a cut in which the blocks' solutions are joined
_SHIFT, _SHIFTED_BLOCKS = 0.75, 10  # hours by which a start may move; in at most so many blocks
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
    _is_open: Mask = field(init=False)  # (day,): whether its window may still gain

    def __post_init__(self) -> None:
        self._days = [block.snapshots for block in self.blocks.blocks]
        self._is_open = np.ones(len(self._days), dtype=bool)

    @classmethod
    def start(
        cls, search: Search, root: Root, block_of: Index, duals: Floats | None
    ) -> "TimeBlockSearch":
        """Bound by the blocks' LPs. Without the relaxation's `duals`, estimate them by windows.

        The relaxation's solution would give the same bounds, but only if its duals are exact.
        """
        time, threads = root.time, search.options.threads
        if duals is None:
            with search.board.phase("window_duals"):
                duals = window_duals(root.problem, time, block_of, threads, search.clock)
        blocks = TimeBlocks(root.problem, time, block_of, duals)
        with search.board.phase("time_blocks"):
            blocks.solve(threads, search.clock)
            search.note(bound=blocks.bound)
        return cls(search, root, blocks)

    def run(self, is_near: bool) -> None:
        """Solve the blocks as MILPs, improve the schedule, and merge them, until two are left.

        If the incumbent `is_near` the bound, joining would not beat it, and cuts may be enough.
        """
        search, blocks = self.search, self.blocks
        if search.is_over or not np.isfinite(blocks.bound):
            return
        if is_near:
            self._solve_blocks(0.5, self._incumbent, only_roots=True)
        self._solve_blocks(0.5, None)
        if not is_near and not self.shift():
            self.join()
        self.improve(self._tolerance)  # merging is the surer way to close a last little gap
        while (incumbent := self._incumbent) is not None and not search.is_over:
            if not blocks.merge(incumbent, 2 * self._tolerance, max(len(blocks.blocks) // 4, 2)):
                return
            self._solve_blocks(1.0, incumbent)
            self.improve(0.0)

    @property
    def _tolerance(self) -> float:
        return max(_TOLERANCE * self.search.target_gap, 1e-6) * abs(self.blocks.bound)

    @property
    def _wanted(self) -> float:
        """Give the bound that would close the gap."""
        return self.search.cost - self.search.target_gap * abs(self.search.cost)

    @property
    def _incumbent(self) -> Floats | None:
        return None if self.search.incumbent is None else self.search.incumbent[self.root.kept]

    def _solve_blocks(self, share: float, start: Floats | None, only_roots: bool = False) -> None:
        search, blocks = self.search, self.blocks
        if search.is_over:
            return
        with search.board.phase("block_cuts" if only_roots else "time_blocks"):
            blocks.solve(
                search.options.threads,
                search.clock.part(share),
                self._tolerance * (1.0 if start is None else _WHEN_MERGED),
                start,
                lambda: search.board.note(search.recovered_cost, blocks.bound),
                np.inf if start is None else self._wanted,
                only_roots,
            )
            search.note(bound=blocks.bound)

    def shift(self) -> bool:
        """Seek a schedule in which the blocks' starts and stops only move a little: one sub-MIP.

        At fine steps this is quicker than `join`, and better. Over many days it is slower.
        """
        search, structure = self.search, self.root.structure
        point = self.root.expand(self.blocks.point)
        if np.isnan(point).any() or not structure.is_fine or len(self._days) > _SHIFTED_BLOCKS:
            return False
        counts = structure.cells_of(point).round()
        changes = (counts != counts[before := structure.timeline.previous]) | (before < 0)[:, None]
        reach = int(np.ceil(_SHIFT / max(structure.timeline.hours.mean(), 1e-3)))
        part = search.problem.fixing(structure.columns_of(~spread(changes, reach)), point.round())
        with search.board.phase("shifting"):
            return search.solve_sub_mip(part).values is not None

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

    def improve(self, leaving: float) -> None:
        """Large neighbourhood search on the days of the highest excess, several at a time.

        It ends when no day is open, or when the bound lacks no more than `leaving`.
        """
        search, time, days = self.search, self.blocks.time, np.array(self._days)
        windows = np.array([time.with_margin(day, _REACH) for day in days])
        meets = (1 * windows) @ windows.T > 0
        masks, is_open = np.array([block.snapshots for block in self.blocks.blocks]), self._is_open
        share = (1 * masks) @ days.T / masks.sum(axis=1, keepdims=True)  # (block, day)
        while (incumbent := self._incumbent) is not None and not search.is_over:
            if self._wanted - search.bound < leaving:
                return
            excess = (
                self.blocks.excess(incumbent) - 2 * self._tolerance * masks.mean(axis=1)
            ) @ share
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
        wider = time.with_margin(window, _SLACK)
        free = np.where(problem.integer, time.columns_in(window), time.columns_in(wider))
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
