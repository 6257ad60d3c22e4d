"""What the search knows of a model beyond its matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_uc.solve.build import Built

# Non-zeros a snapshot from which the interior point method beats the simplex method.
_DENSE_FLEET = 20_000
_DENSE_GRID = 2_000


@dataclass(frozen=True, eq=False)
class Guide:
    online: np.ndarray  # (snapshot, fleet column): the column of the units online, or -1
    size: np.ndarray  # (snapshot, fleet column): the most that a unit gives
    snapshot: np.ndarray  # of each column; -1 for those that follow from others or have none
    large_fleet: bool
    large_grid: bool

    @classmethod
    def of(cls, built: Built) -> "Guide":
        matrices, model = built.matrices, built.rules.model
        length = len(built.rules.study.timeline)
        online = matrices.columns(built.rules.block.online.labels.max(axis=-1, initial=-1))
        snapshot = np.full(len(matrices.problem.cost) + 1, -1)
        now = np.arange(length)[:, None]
        for name, variable in model.variables.items():
            timed = variable.labels.sizes.get("snapshot") == length
            if timed and not name.endswith(("-start_up", "-shut_down")):
                labels = variable.labels.transpose("snapshot", ...).to_numpy()
                snapshot[matrices.columns(labels.reshape(length, -1))] = now
        snapshot[online] = now
        density = matrices.problem.matrix.nnz / length
        meshed = "Kirchhoff-Voltage-Law" in model.constraints
        size = np.maximum(np.abs(built.rules.block.fleet.p_max), 1e-3)
        large = (density > _DENSE_FLEET, meshed and density > _DENSE_GRID)
        return cls(online, size, snapshot[:-1], *large)

    @property
    def lp_options(self) -> dict[str, Any]:
        """Give HiGHS's options for a linear program of the whole model, solved from nothing."""
        if self.large_fleet or self.large_grid:
            return {"solver": "ipx", "mip_lp_solver": "ipx"}
        return {}
