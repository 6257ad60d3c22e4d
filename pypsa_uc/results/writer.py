"""Gathers the variables of a dataset."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.study.assets import Assets, scenario_weights

MONEY = "currency"


class Writer:
    """Adds variables whose last axis runs over assets; scenarios get a dimension of their own."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        self.variables: dict[str, Any] = {}
        self.coords: dict[str, Any] = {}
        if n.has_scenarios:
            self.coords["scenario"] = as_texts(n.scenarios)
            self.add("probability", ("scenario",), scenario_weights(n), "1")

    def add(self, name: str, dims: tuple[str, ...], values: Any, units: str) -> None:
        self.variables[name] = xr.Variable(dims, values, {"units": units})

    def by_scenario(self, name: str, dims: tuple[str, ...], values: np.ndarray, units: str) -> None:
        if self.n.has_scenarios:
            self.add(name, (*dims, "scenario"), values, units)
        else:
            self.add(name, dims, values[..., 0], units)

    def by_key(
        self,
        name: str,
        dims: tuple[str, ...],
        values: np.ndarray,
        units: str,
        assets: Assets,
        keys: np.ndarray,
    ) -> None:
        """Sum the assets that share a key. The keys label the last dimension."""
        place, labels = pd.factorize(keys)
        self.coords[dims[-1]] = as_texts(labels)
        table = np.zeros(
            (len(scenario_weights(self.n)), len(labels), *values.shape[:-1]), values.dtype
        )
        np.add.at(table, (assets.scenario, place), np.moveaxis(values, -1, 0))
        self.by_scenario(name, dims, np.moveaxis(table, (0, 1), (-1, -2)), units)


def as_texts(values: Any) -> np.ndarray:
    return np.array([str(value) for value in values], dtype=object)
