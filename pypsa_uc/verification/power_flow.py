"""A linear power flow on the angles, for the grid as it is and with a branch lost."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_uc.study.assets import Assets, bus_places

_MAY_SPLIT = 1e-4  # the share of a transfer that takes other ways, below which there may be none


class Grid:
    """Some branches, and the angles that injections cause across them."""

    def __init__(self, lines: Assets, impedance: np.ndarray) -> None:
        ends = np.concatenate([bus_places(lines, lines.text(f"bus{end}")) for end in "01"])
        entries = (np.repeat([1.0, -1.0], len(lines)), (np.tile(np.arange(len(lines)), 2), ends))
        self.incidence = sparse.csr_array(entries, (len(lines), len(lines.n.c.buses.static)))
        self.impedance = impedance
        self.islands = self.islands_without(-1)
        grounded = np.zeros(len(self.islands))
        grounded[np.unique(self.islands, return_index=True)[1]] = np.median(1 / np.abs(impedance))
        laplacian = self.incidence.T @ sparse.diags_array(1 / impedance) @ self.incidence
        self._solver = splu((laplacian + sparse.diags_array(grounded)).tocsc())

    def islands_without(self, branch: int) -> np.ndarray:
        rest = abs(self.incidence[np.arange(len(self.impedance)) != branch])
        return connected_components(rest.T @ rest)[1]

    def flows_like(self, flow: np.ndarray) -> np.ndarray:
        """Give the power flow of the injections behind these (case, branch) flows."""
        return (self.incidence @ self._solver.solve(self.incidence.T @ flow.T)).T / self.impedance

    def after_loss(self, branch: int, flow: np.ndarray) -> np.ndarray | None:
        """Send so much between the branch's ends that it carries just that; None if it is all."""
        spread = self.flows_like(1.0 * (np.arange(flow.shape[1]) == branch)[None])[0]
        elsewhere = 1 - spread[branch]
        if abs(elsewhere) < _MAY_SPLIT and self.islands_without(branch).max() > self.islands.max():
            return None
        after = flow + np.outer(flow[:, branch] / elsewhere, spread)
        after[:, branch] = 0.0
        return after


def impedance_of(lines: Assets) -> np.ndarray:
    carrier = lines.n.c.buses.static["carrier"].to_numpy()[bus_places(lines, lines.text("bus0"))]
    return np.where(carrier == "AC", lines.static("x_pu_eff"), lines.static("r_pu_eff"))


def grids_of(
    lines: Assets, usable: np.ndarray, impedance: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, Grid]]:
    """Yield the snapshots that have the same usable branches, those, and their grid."""
    patterns, pattern = np.unique(usable, axis=0, return_inverse=True)
    for k, used in enumerate(patterns):
        if used.any():
            yield (
                np.flatnonzero(pattern == k),
                np.flatnonzero(used),
                Grid(lines[used], impedance[used]),
            )
