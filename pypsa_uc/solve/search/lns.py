"""Large neighbourhood search (Shaw, 1998): one sub-MIP around the incumbent after another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, cycle

import numpy as np

from pypsa_uc.arrays import Mask
from pypsa_uc.milp.checks import is_within
from pypsa_uc.milp.problem import Status
from pypsa_uc.solve.search.neighbourhoods import MarginalUnits, around, at_margin
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.structure import Structure

_PATIENCE = 12  # steps without a gain, after which a core that others need is left to them
_CELLS, _HOURS, _ON_A_GRID = 150, 8, 4  # that the first window frees; the last are snapshots
_FAR = 2.0  # times the gap asked for; a smaller one is left to the bound


@dataclass(eq=False)
class LocalSearch:
    """Two neighbourhoods, which grow while they are solved without a gain, and shrink if too hard.

    `rins` spans all snapshots, and is dear: it is tried once, if they stall far from the bound.
    """

    search: Search
    structure: Structure
    marginal: MarginalUnits | None = None
    rins: Callable[[], None] | None = None
    _first: int = field(default=0, init=False)
    _snapshots: float = field(init=False)
    _units: float = field(default=10, init=False)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), init=False)

    def __post_init__(self) -> None:
        structure, (length, width) = self.structure, self.structure.online.shape
        hours = _HOURS / np.clip(structure.timeline.hours.mean(), 1e-3, 1.0)
        usual = max(min(max(_CELLS / max(width, 1), hours), length / 4), _HOURS)
        self._snapshots = _ON_A_GRID if structure.large_grid else usual

    def steps(self, turns: list[Callable[[], None]], is_spare: bool) -> Iterator[bool]:
        """Take turns until they stall, or for ever if the core `is_spare`. Yield if one ran."""
        search, best, fruitless = self.search, self.search.cost, 0
        upcoming: Iterator[Callable[[], None]] = cycle(turns)
        one_pass = 1.5 * len(self.structure.online) / self._snapshots
        usual = max(_PATIENCE, (1 if self.marginal is None else 2) * one_pass)
        # An incumbent that one pass of windows leaves as it is most likely waits for its bound.
        patience = one_pass if turns == [self.window] else usual
        while True:
            if search.cost < best - 1e-9 * abs(search.cost):
                best, fruitless, patience = search.cost, 0, usual
            is_far = not is_within(search.cost, search.bound, _FAR * search.target_gap)
            if self.rins is not None and fruitless >= patience and is_far:
                upcoming, fruitless, self.rins = chain([self.rins], upcoming), 0, None
            if is_busy := search.incumbent is not None and (is_spare or fruitless < patience):
                next(upcoming)()
                fruitless += 1
            yield is_busy

    def window(self) -> None:
        """Free all units in a window of time, which moves on at each call."""
        length, width = len(self.structure.online), round(self._snapshots)
        free = ((np.arange(length) - self._first) % length < width)[:, None]
        self._snapshots = min(self._solve(free, self._snapshots), length)
        self._first += max(2 * width // 3, 1)

    def units(self) -> None:
        """Free random marginal units in all snapshots; those that start or stop are likelier."""
        values = self.search.incumbent
        assert values is not None
        moves = np.ptp(self.structure.cells_of(values), axis=0) > 0.5
        is_near = at_margin(self.structure, values, self.marginal, 1).any(axis=0)
        chance = np.where(moves, 1.0, 0.2) * is_near
        order = np.argsort(self.rng.exponential(size=len(chance)) / (chance + 1e-9))
        free = np.isin(np.arange(len(order)), order[: round(self._units)])[None]
        self._units = self._solve(free, self._units)

    def _solve(self, free: Mask, size: float) -> float:
        """Solve for these cells, and give the neighbourhood's next size."""
        search, structure, before = self.search, self.structure, self.search.cost
        assert search.incumbent is not None
        free = free & at_margin(structure, search.incumbent, self.marginal, 1)
        part = around(search.problem, structure, search.incumbent, free, self.marginal)
        with search.board.phase("lns"):
            found = search.solve_sub_mip(part, share=0.2, mip_max_nodes=1)
        if found.status != Status.OPTIMAL:
            return max(size / 1.3, 2.0)
        return 1.08 * size if search.cost >= before else size
