"""What the search knows of a model beyond its matrix."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_uc.solve.full_model import Built

# Non-zeros a snapshot from which the simplex method is too slow.
_DENSE_FLEET = 20_000
_DENSE_GRID = 2_000
_LINKING = re.compile(r"nodal_balance$|^uc-(reserve|limit_min|limit_max):|^GlobalConstraint")
_OVER_TIME = ("transition", "carry", "min_up", "min_down", "ramp_up", "ramp_down", "initial_stop")


@dataclass(frozen=True, eq=False)
class Guide:
    online: np.ndarray  # (snapshot, fleet column): the column of the units online, or -1
    size: np.ndarray  # (snapshot, fleet column): the most that a unit gives
    snapshot: np.ndarray  # of each column; -1 for those that follow from others or have none
    events: np.ndarray  # the columns of starts and stops
    linking: np.ndarray  # the rows that many assets share
    over_time: np.ndarray  # the rows that tie a unit's snapshots together
    implied: np.ndarray  # the rows that follow from others
    large_fleet: bool
    large_grid: bool

    @classmethod
    def of(cls, built: Built) -> "Guide":
        matrices, model, block = built.matrices, built.rules.model, built.rules.block
        length = len(built.rules.study.timeline)
        online = matrices.columns(block.online.labels.max(axis=-1, initial=-1))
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
        events = matrices.columns(np.dstack([block.starts.labels, block.stops.labels]).ravel())
        shared = [name for name in model.constraints if _LINKING.search(name)] + built.users_rows
        parts = [model.constraints[name].labels.to_numpy().ravel() for name in shared]
        linking = matrices.rows(np.concatenate([np.empty(0, dtype=int), *parts]))
        return cls(
            online=online,
            size=np.maximum(np.abs(block.fleet.p_max), 1e-3),
            snapshot=snapshot[:-1],
            events=events[events >= 0],
            linking=np.unique(linking[linking >= 0]),
            over_time=built.rows(*_OVER_TIME),
            implied=built.rows("cover"),
            large_fleet=density > _DENSE_FLEET,
            large_grid=meshed and density > _DENSE_GRID,
        )

    @property
    def lp_options(self) -> dict[str, Any]:
        """Give HiGHS's options for a linear program of the whole model, solved from nothing."""
        if self.large_fleet or self.large_grid:
            return {"solver": "ipx", "mip_lp_solver": "ipx"}
        return {}
