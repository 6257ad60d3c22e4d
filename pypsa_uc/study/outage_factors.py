"""How a lost branch's flow spreads over the others: line outage distribution factors.

Wood, Wollenberg and Sheblé, "Power generation, operation, and control", chapter 7. Only the large
factors are kept, to tell which branches may be at risk. For those, all are worked out.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

_LARGE = 0.02
_NOTHING = 1e-10
_AT_ONCE = 2_000_000  # entries of a dense array


def incidence_of(ends: np.ndarray) -> sparse.csr_array:
    """Give the (branch, bus) incidence, without one bus of each island."""
    count, buses = ends.shape[1], np.unique(ends, return_inverse=True)[1].ravel()
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), buses))
    incidence = sparse.csr_array(entries, (count, buses.max(initial=0) + 1))
    island = connected_components(abs(incidence).T @ abs(incidence))[1]
    return incidence[:, pd.Index(island).duplicated()]


def find_bridges(ends: np.ndarray) -> np.ndarray:
    """Say which branches lie on no loop: a random flow keeps none of its circulation there."""
    incidence = incidence_of(ends)
    flow = np.random.default_rng(0).normal(size=(ends.shape[1], 3))
    if incidence.shape[1]:
        flow -= incidence @ _factorised(incidence, np.ones(len(flow))).solve(incidence.T @ flow)
    return np.abs(flow).max(axis=1, initial=0.0) < 1e-7


def chunks(count: int, width: int) -> Iterator[slice]:
    step = max(_AT_ONCE // max(width, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def _factorised(incidence: sparse.csr_array, susceptance: np.ndarray) -> SuperLU:
    return splu(sparse.csc_array(incidence.T @ sparse.diags_array(susceptance) @ incidence))


class OutageFactors:
    """Of one grid. The branches that are not `meshed` neither fail nor take up any flow."""

    def __init__(
        self, ends: np.ndarray, impedance: np.ndarray, meshed: np.ndarray, may_fail: np.ndarray
    ) -> None:
        self.outages = np.flatnonzero(meshed & may_fail)
        inner = incidence_of(ends[:, meshed])
        self._incidence = sparse.eye_array(len(meshed), format="csr")[:, meshed] @ inner
        self._susceptance = np.divide(1.0, impedance, out=np.zeros(len(meshed)), where=meshed)
        self._solver = _factorised(self._incidence, self._susceptance)
        self._diverted, large = np.ones(len(self.outages)), []
        for part in chunks(len(self.outages), len(meshed)):
            lost = self.outages[part]
            shift = self._angles_across(lost) * self._susceptance
            self._diverted[part] = 1 - shift[np.arange(len(lost)), lost]
            factors = np.abs(shift / self._diverted[part, None])
            large.append(sparse.csr_array(factors * (factors > _LARGE)))
        self._large = sparse.vstack(large, format="csr")

    def _angles_across(self, branches: np.ndarray) -> np.ndarray:
        """Give the angle across every branch for 1 MW sent between the ends of each of these."""
        return (self._incidence @ self._solver.solve(self._incidence[branches].T.toarray())).T

    def onto(self, branches: np.ndarray) -> np.ndarray:
        """Give the (branch, outage) share of the lost flow that each of these takes up."""
        angles = self._angles_across(branches)[:, self.outages]  # the same either way round
        factors = self._susceptance[branches, None] * angles / self._diverted
        factors[branches[:, None] == self.outages] = -1.0
        return factors * (np.abs(factors) > _NOTHING)

    def most_added(self, flow: np.ndarray) -> np.ndarray:
        """Give a bound on the MW that any outage adds to each branch, in any snapshot."""
        lost = np.abs(flow[:, self.outages]).max(axis=0)
        by_large = (sparse.diags_array(lost) @ self._large).max(axis=0).toarray().ravel()
        return np.maximum(by_large, _LARGE * lost.max())
