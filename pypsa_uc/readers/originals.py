"""Putting back what a result file holds only as a stand-in; `results/stand_ins.py` writes it."""

import json
from typing import Any

import pandas as pd
import pypsa

from pypsa_uc.readers.tagged_json import decode

ORIGINALS = "pypsa_uc_originals"  # an attribute of the file: a list of [kind, *details]


def restore_originals(n: pypsa.Network, stored: str) -> None:
    for kind, *details in decode(json.loads(stored)):
        _RESTORERS[kind](n, *details)


def relabel_snapshots(n: pypsa.Network, labels: pd.Index) -> None:
    """Give the snapshots other labels, and keep all that is known about them."""
    weightings = n.snapshot_weightings.copy()
    series = [(c, attr, frame) for c in n.components for attr, frame in c.dynamic.items()]
    n.set_snapshots(labels)
    n.snapshot_weightings = weightings.set_axis(n.snapshots)
    for c, attr, frame in series:
        if not frame.empty:
            c.dynamic[attr] = frame.set_axis(n.snapshots)


def _column(
    n: pypsa.Network, component: str, stand_in: str, name: Any, cells: pd.Series | None
) -> None:
    static = n.components[component].static
    place = static.columns.get_loc(stand_in) if stand_in in static else len(static.columns)
    stored = static.pop(stand_in) if stand_in in static else None
    column = stored if cells is None else cells.reindex(static.index)
    static.insert(place, name, column, allow_duplicates=True)


def _series(n: pypsa.Network, component: str, stand_in: str, name: Any, frame: Any) -> None:
    dynamic = n.components[component].dynamic
    stored = dynamic.pop(stand_in, None)
    dynamic[name] = stored if frame is None else frame


def _weighting(n: pypsa.Network, table: str, name: Any, cells: pd.Series) -> None:
    weightings = getattr(n, table)
    weightings[name] = cells.set_axis(weightings.index)


def _meta(n: pypsa.Network, stand_in: str | None, key: Any, value: Any) -> None:
    if stand_in != key:
        n.meta.pop(stand_in, None)
    n.meta[key] = value


def _attribute(n: pypsa.Network, name: str, value: Any) -> None:
    setattr(n, name, value)  # as PyPSA does with those that it can store


_RESTORERS: dict[str, Any] = {
    "snapshots": relabel_snapshots,
    "column": _column,
    "series": _series,
    "weighting": _weighting,
    "meta": _meta,
    "attribute": _attribute,
}
