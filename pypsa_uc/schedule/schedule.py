"""What every unit does, and who holds which reserve: the plain numbers of an answer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_uc.study.state import State

BY_SNAPSHOT = (
    "on",
    "output",
    "maintenance",
    "unit_reserve",
    "other_reserve",
    "required",
    "shortfall",
    "reserve_price",
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Units stand in the order of `Assets.committable`, reserves in that of the settings."""

    state: State  # before the first snapshot, an entry for each unit
    on: np.ndarray  # (snapshot, unit), as are the next two
    output: np.ndarray
    maintenance: np.ndarray
    successor: np.ndarray  # (cycle, unit): whose column the unit runs in the next pass
    unit_reserve: np.ndarray  # (snapshot, reserve, unit), in MW at the zone
    other_reserve: np.ndarray  # (snapshot, reserve, `other_providers`)
    required: np.ndarray  # (snapshot, reserve, scenario), as are the next two
    shortfall: np.ndarray
    reserve_price: np.ndarray

    def head(self, length: int) -> "Schedule":
        return replace(self, **{name: getattr(self, name)[:length] for name in BY_SNAPSHOT})

    @staticmethod
    def joined(parts: list["Schedule"]) -> "Schedule":
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in BY_SNAPSHOT
        }
        return replace(parts[0], **arrays)

    def per_asset(self, values: np.ndarray, size: int) -> np.ndarray:
        """Sum values over each asset's units, which are the last axis."""
        total = np.zeros((*values.shape[:-1], size))
        owners, first = np.unique(self.state.owner, return_index=True)
        if len(owners):
            total[..., owners] = np.add.reduceat(values.astype(float), first, axis=-1)
        return total
