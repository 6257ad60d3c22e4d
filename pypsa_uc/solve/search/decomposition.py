"""Solves a large fleet's relaxation unit by unit, at prices that a small master problem sets.

This is Dantzig-Wolfe decomposition, with the prices held in a box around the best so far. Any
prices give a valid bound, so it can stop at any time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.reduction import Reduction
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.solvers.problem import Problem, relative_gap

_ROUNDS = 60
_FIRST_BOX = 0.1  # times the price
_LARGEST_BLOCK = 0.25  # the share of the columns beyond which the model does not fall apart
_MOST_LINKS = 1_000


def relax_by_prices(search: Search, guide: Guide) -> Iterator[tuple[np.ndarray, float]]:
    """Give ever better solutions of the relaxation, each with an estimate of its own gap."""
    problem, rows = search.problem, guide.linking
    apart = Reduction.of(problem.without(np.r_[rows, guide.implied]).relaxed())
    block = _blocks(apart.problem)
    if len(rows) > _MOST_LINKS or np.bincount(block, minlength=1).max() > _LARGEST_BLOCK * len(
        block
    ):
        return
    if (prices := _prices_without_time(search, guide)) is None:
        return
    given = problem.matrix[rows] @ apart.settled
    lower, upper = problem.row_lower[rows] - given, problem.row_upper[rows] - given
    links = problem.matrix[rows][:, apart.kept]
    master = _Master(apart.problem, block, links, lower, upper)
    units = search.solver(apart.problem, {})
    box = _FIRST_BOX * np.maximum(np.abs(prices), max(np.abs(prices).mean(), 1e-6))
    smallest, centre, best, at_edge = box / 4, prices, -np.inf, None
    for _ in range(_ROUNDS):
        prices = np.where(np.isinf(np.where(prices > 0, lower, upper)), 0.0, prices)
        units.set_costs(apart.problem.cost - links.T @ prices)
        if (plan := (solved := units.run(search.clock)).values) is None:
            return
        bound = solved.bound + np.select([prices > 0, prices < 0], [lower, upper]) @ prices
        search.note(bound=bound)
        if at_edge is not None:
            short = np.clip(links @ plan, lower, upper) - links @ plan
            too_tight = at_edge & (short * (prices - centre) > 0)
            box = np.where(too_tight, 2 * box, np.maximum(0.7 * box, smallest))
        if bound > best:
            best, centre = bound, prices
        master.add(plan)
        lp = search.solver(master.within(centre - box, centre + box), {})
        if (weights := (mixed := lp.run(search.clock)).values) is None:
            return
        prices = lp.duals()[: len(rows)]
        unmet = weights[-2 * len(rows) :].reshape(2, -1).sum(axis=0)
        at_edge = unmet > 1e-6
        # The master's cost is too low by what the box lets it leave unmet.
        yield apart.expand(master.mix(weights)), relative_gap(mixed.cost + unmet @ box, best)


def _blocks(problem: Problem) -> np.ndarray:
    """Number the columns so that those of different numbers share no row."""
    matrix = problem.matrix
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    label = connected_components(graph, directed=False)[1][matrix.shape[0] :]
    return np.unique(label, return_inverse=True)[1]


def _prices_without_time(search: Search, guide: Guide) -> np.ndarray | None:
    """Give a first guess: the prices if no snapshot depended on another."""
    problem = search.problem.without(np.r_[guide.over_time, guide.implied]).relaxed()
    upper = problem.upper.copy()
    upper[guide.events] = 0.0
    lp = search.solver(replace(problem, upper=upper), {})
    return lp.duals()[guide.linking] if lp.run(search.clock).status == "optimal" else None


class _Master:
    """Mixes, for each block, the plans found so far, so that together they meet the links."""

    def __init__(
        self,
        problem: Problem,
        block: np.ndarray,
        links: sparse.csr_array,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        self._problem, self._block, self._links, self._bounds = (
            problem,
            block,
            links,
            (lower, upper),
        )
        self._count = block.max() + 1
        self._plans = sparse.csc_array((len(block), 0))  # a column for each plan of one block
        self._owners = np.empty(0, dtype=int)
        self._known: set[tuple[int, bytes]] = set()

    def add(self, plan: np.ndarray) -> None:
        places = (np.arange(len(plan)), self._block)
        parts = sparse.csc_array((plan, places), (len(plan), self._count))
        keys = list(
            enumerate(part.tobytes() for part in np.split(parts.data.round(6), parts.indptr[1:-1]))
        )
        new = np.flatnonzero([key not in self._known for key in keys])
        self._known.update(keys)
        self._plans = sparse.hstack([self._plans, parts[:, new]], format="csc")
        self._owners = np.r_[self._owners, new]

    def within(self, cheapest: np.ndarray, dearest: np.ndarray) -> Problem:
        """Give the master problem, in which any link can be bought or sold at these prices."""
        size, ones = len(self._owners), np.ones(self._count)
        sums = sparse.csr_array((np.ones(size), (self._owners, np.arange(size))))
        problem = Problem(
            cost=self._problem.cost @ self._plans,
            lower=np.zeros(size),
            upper=np.full(size, np.inf),
            whole=np.zeros(size, dtype=bool),
            matrix=sparse.vstack([self._links @ self._plans, sums], format="csr"),
            row_lower=np.r_[self._bounds[0], ones],
            row_upper=np.r_[self._bounds[1], ones],
            offset=self._problem.offset,
        )
        rows, signs = np.tile(np.arange(len(dearest)), 2), np.repeat([1.0, -1.0], len(dearest))
        return problem.with_slack(rows, signs, np.r_[dearest, -cheapest], np.inf)

    def mix(self, weights: np.ndarray) -> np.ndarray:
        return self._plans @ weights[: len(self._owners)]
