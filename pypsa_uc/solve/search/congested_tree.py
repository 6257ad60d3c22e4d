"""Best-first branch and bound by LPs alone, for the bound on a congested grid.

Behind a bottleneck, a large unit is needed and in the way at once, so the relaxation runs half of
it all day. HiGHS spends minutes on cuts before it branches, where one branch on such a unit raises
the bound by more than all of those. The duals y show these units: the rows pull hard at their
counts from both sides. A count u_j with the fraction f has the *tension*

    min(f, 1 - f) · Σ_i |y_i a_ij|.

The unit with the most tension is branched on, weighted by what its earlier branches have gained
for their tension (a pseudocost; Bénichou et al., 1971). The open nodes cover all schedules, so
the least of their LPs is a bound.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.milp.checks import is_within
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.parallel import in_parallel
from pypsa_uc.milp.problem import Problem, Status
from pypsa_uc.solve.search.dive import INTEGER
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import Search

_BATCH = 2  # nodes that are branched on at once, whatever the number of threads
_MOST_ROUNDS = 64
_WORTH = 0.02  # of the gap, that the later half of the rounds must have closed
_WIDEST = 0.05  # gap that counts for this, also while there is no incumbent
_FAR = 3.0  # times the gap asked for; a smaller one is left to HiGHS's cuts
_AROUND = np.bartlett(17)  # minimum times carry a branch to the snapshots nearby


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    limits: Floats  # (lower or upper, snapshot, type), of the counts
    counts: Floats  # (snapshot, type), in its LP's solution
    tension: Floats  # (snapshot, type)
    basis: Any


@dataclass(eq=False)
class CongestedTree:
    search: Search
    root: Root
    columns: Index  # (snapshot, type): the root's column of an integer count, or -1
    _open: list[_Node] = field(default_factory=list)
    _bounds: list[float] = field(default_factory=list)  # before each round, and after the last
    _gains: list[tuple[int, float]] = field(default_factory=list)  # a type, and rise per tension

    @classmethod
    def at(
        cls, search: Search, root: Root, bound: float, values: Floats, duals: Floats, basis: Any
    ) -> "CongestedTree":
        """Open the tree at the solved relaxation."""
        problem, place = root.problem, np.full(len(root.settled) + 1, -1)
        place[root.kept[problem.integer]] = np.flatnonzero(problem.integer)
        tree = cls(search, root, place[root.structure.online])
        limits = np.array([tree._cells(problem.lower), tree._cells(problem.upper)])
        tree._open.append(tree._node(bound, limits, values, duals, basis))
        tree._bounds.append(bound)
        return tree

    def grow(self, clock: Clock, rounds: int = _MOST_ROUNDS) -> None:
        """Branch for as long as that raises the bound by much."""
        search, bounds = self.search, self._bounds
        while self._open and len(bounds) <= rounds and clock.left > 0 and not search.is_over:
            gain = bounds[-1] - bounds[(len(bounds) - 1) // 2]
            gap = min(search.cost - search.bound, _WIDEST * abs(search.bound))
            is_near = is_within(search.cost, search.bound, _FAR * search.target_gap)
            if is_near or not self._open[0].tension.any() or (bounds[1:] and gain < _WORTH * gap):
                return
            with search.board.phase("congested_tree"):
                self._branch([node for node in self._open[:_BATCH] if node.tension.any()], clock)
                if self._open:  # or else HiGHS is to confirm that there is no schedule
                    bounds.append(self._open[0].bound)
                    search.note(bound=bounds[-1])

    def best_node(self) -> tuple[Root, Highs] | None:
        """Give the node of the least bound as a model, and its LP, to dive from."""
        if not self._open:
            return None
        problem, lp = self._lp(self._open[0].limits, self._open[0].basis)
        return replace(self.root, problem=problem), lp

    def _branch(self, nodes: list[_Node], clock: Clock) -> None:
        cells = [self._cell_of(node) for node in nodes]
        sides = [(*pair, is_up) for pair in zip(nodes, cells, strict=True) for is_up in (0, 1)]
        children = in_parallel(self._child, sides, self.search.options.threads, clock)
        for node, (_, k), *pair in zip(nodes, cells, children[::2], children[1::2], strict=True):
            rises = [child.bound - node.bound for child in pair if child is not None]
            gain = np.prod(rises) ** (1 / max(len(rises), 1))
            self._gains.append((k, gain / node.tension[:, k].sum()))
        others = [node for node in self._open if node not in nodes]
        self._open = sorted([*others, *filter(None, children)], key=lambda node: node.bound)

    def _cell_of(self, node: _Node) -> tuple[int, int]:
        weight = np.full(node.tension.shape[1], np.mean([g for _, g in self._gains] or 1.0))
        for k in {k for k, _ in self._gains}:
            weight[k] = np.mean([gain for other, gain in self._gains if other == k])
        k = int(np.argmax(node.tension.sum(axis=0) * np.maximum(weight, 1e-9)))
        own = node.tension[:, k]
        return int(np.argmax(convolve1d(own, _AROUND, mode="constant") * (own > 0))), k

    def _child(self, side: tuple[_Node, tuple[int, int], int], clock: Clock) -> _Node | None:
        """Give None if it is infeasible. If it is not solved, it keeps its parent's bound."""
        (parent, cell, is_up), limits = side, side[0].limits.copy()
        limits[1 - is_up][cell] = np.floor(parent.counts[cell]) + is_up
        lp = self._lp(limits, parent.basis)[1]
        if (found := lp.run(clock)).status == Status.INFEASIBLE:
            return None
        if found.values is None:
            return replace(parent, limits=limits, tension=0 * parent.tension)
        bound = max(found.bound, parent.bound)
        return self._node(bound, limits, found.values, lp.duals(), lp.basis())

    def _lp(self, limits: Floats, basis: Any) -> tuple[Problem, Highs]:
        problem, some = self.root.problem, self.columns >= 0
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self.columns[some]], upper[self.columns[some]] = limits[:, some]
        problem = replace(problem, lower=lower, upper=upper)
        (lp := self.search.solver(problem.relaxed(), {})).keep_basis(basis)
        return problem, lp

    def _node(
        self, bound: float, limits: Floats, values: Floats, duals: Floats, basis: Any
    ) -> _Node:
        counts, pull = self._cells(values), np.abs(duals) @ abs(self.root.problem.matrix)
        distance = np.abs(counts - counts.round())
        tension = distance * (distance > INTEGER) * self._cells(pull)
        return _Node(bound, limits, counts, tension, basis)

    def _cells(self, by_column: Floats) -> Floats:
        return np.append(by_column, 0.0)[self.columns]
