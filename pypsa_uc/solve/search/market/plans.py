"""What each block of a model would do at the prices that it has been asked for."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Plans:
    block: np.ndarray
    cost: np.ndarray
    supply: np.ndarray  # (plan, linking row)
    counts: sparse.csr_array  # (plan, cell): 1 + the units online, in each cell of its block
    idle: np.ndarray  # rounds since the plan was last of use

    def __getitem__(self, chosen: np.ndarray) -> "Plans":
        parts = (self.block, self.cost, self.supply, self.counts, self.idle)
        return Plans(*(part[chosen] for part in parts))

    def plus(self, more: "Plans") -> "Plans":
        more = more[~np.isin(more._marks(), self._marks())]
        return Plans(
            np.r_[self.block, more.block],
            np.r_[self.cost, more.cost],
            np.r_[self.supply, more.supply],
            sparse.vstack([self.counts, more.counts], format="csr"),
            np.r_[self.idle, more.idle],
        )

    def _marks(self) -> np.ndarray:
        """Give numbers that tell different plans apart."""
        mixed = self.supply @ np.sqrt(np.arange(2, self.supply.shape[1] + 2)) + self.cost
        return self.block + 1j * (mixed + self.counts.sum(axis=1)).round(5)

    @property
    def cell(self) -> np.ndarray:
        return self.counts.indices

    @property
    def online(self) -> np.ndarray:
        """Give the units online by plan and cell, in the order of `cell`."""
        return self.counts.data - 1.0

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum, for each plan, values that are in the order of `cell`."""
        plan = np.repeat(np.arange(len(self.block)), np.diff(self.counts.indptr))
        return np.bincount(plan, values, len(self.block))

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Plans":
        outside = (self.online < lower[self.cell] - 1e-6) | (self.online > upper[self.cell] + 1e-6)
        return self[self.total(outside) == 0]

    def least(self, values: np.ndarray) -> np.ndarray:
        """Give, for each block, the plan with the least of these values."""
        order = np.lexsort((values, self.block))
        return order[np.diff(self.block[order], prepend=-1) > 0]
