"""The outcomes of all points as one Dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_uc.results.writer import MONEY
from pypsa_uc.sweeps.axes import Axis
from pypsa_uc.sweeps.point import Outcome
from pypsa_uc.version import __version__

CONTENT = "sweep"
FORMAT_VERSION = 1
NUMBERS = {"objective": MONEY, "bound": MONEY, "gap": "1", "seconds": "s", "violations": "1"}


def make_dataset(axes: list[Axis], outcomes: list[Outcome]) -> xr.Dataset:
    dims = [axis.dimension for axis in axes]
    shape = [len(axis.values) for axis in axes]
    variables: dict[str, Any] = {
        name: (dims, np.array([getattr(o, name) for o in outcomes], dtype=object).reshape(shape))
        for name in ("status", "message")
    }
    for name, units in NUMBERS.items():
        values = np.reshape([outcome.numbers.get(name, np.nan) for outcome in outcomes], shape)
        variables[name] = dims, values, {"units": units}

    parts = [outcome.data for outcome in outcomes]
    indexes = _joined_indexes(parts)
    for name in dict.fromkeys(str(name) for part in parts for name in part.data_vars):
        found = {k: part[name] for k, part in enumerate(parts) if name in part}
        # An input without scenarios has the same answer in all of another's.
        own = list(dict.fromkeys(str(dim) for array in found.values() for dim in array.dims))
        sizes = {dim: len(indexes[dim]) for dim in own}
        values = np.full((len(parts), *sizes.values()), np.nan)
        for k, array in found.items():
            spread = array.variable.set_dims(sizes | dict(array.sizes)).transpose(*own)
            places: Any = (k, *np.ix_(*(_places(array, dim, indexes[dim]) for dim in own)))
            values[places] = spread.values
        variables[name] = [*dims, *own], values.reshape((*shape, *sizes.values())), array.attrs

    coords: dict[str, Any] = {axis.dimension: axis.labels for axis in axes}
    coords |= {dim: index.to_numpy() for dim, index in indexes.items()}
    marks = {"content": CONTENT, "format_version": FORMAT_VERSION, "pypsa_uc_version": __version__}
    return xr.Dataset(variables, coords | _descriptions(parts, indexes), marks)


def _joined_indexes(parts: list[xr.Dataset]) -> dict[str, pd.Index]:
    """Join labels in the order met. Timestamps are sorted, unless they meet text."""
    joined = {}
    for dim in dict.fromkeys(str(dim) for part in parts for dim in part.dims):
        indexes = [part.indexes[dim] for part in parts if dim in part.dims]
        kinds = {index.dtype.kind for index in indexes}
        is_ordered = kinds <= set("iuf") or kinds == {"M"}
        if not is_ordered:
            indexes = [_as_text(index) for index in indexes]
        union = indexes[0].append(indexes[1:]).unique()
        joined[dim] = union.sort_values() if is_ordered and len(union) > len(indexes[0]) else union
    return joined


def _as_text(index: pd.Index) -> pd.Index:
    return pd.Index([str(label) for label in index], dtype=object)


def _places(array: xr.DataArray, dim: str, joined: pd.Index) -> np.ndarray:
    if dim not in array.dims:
        return np.arange(len(joined))
    index = array.indexes[dim]
    if index.equals(joined):
        return np.arange(len(joined))
    return joined.get_indexer(_as_text(index) if joined.dtype.kind == "O" else index)


def _descriptions(parts: list[xr.Dataset], indexes: dict[str, pd.Index]) -> dict[str, Any]:
    """Keep coordinates such as a name's carrier, where they are complete and the points agree."""
    pairs: dict[tuple[str, str], set[tuple[int, Any]]] = {}
    for part in parts:
        for name in set(part.coords) - set(part.dims):
            dim = str(part[name].dims[0])
            places = _places(part[name], dim, indexes[dim]).tolist()
            found = zip(places, part[name].to_numpy().tolist(), strict=True)
            pairs.setdefault((str(name), dim), set()).update(found)
    return {
        name: (dim, pd.Series([value for _, value in sorted(found)]).to_numpy())
        for (name, dim), found in sorted(pairs.items())
        if len(found) == len(dict(found)) == len(indexes[dim])
    }
