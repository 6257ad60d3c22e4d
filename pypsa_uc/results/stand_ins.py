"""Stand-ins for the parts of a network that PyPSA's NetCDF would refuse, lose or misread.

Plain PyPSA reads the stand-ins. `readers/originals.py` puts back what they stand for.
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.readers.originals import ORIGINALS, relabel_snapshots
from pypsa_uc.readers.tagged_json import encode, untagged
from pypsa_uc.results.names import as_text, can_end_name, is_text, stand_in_name
from pypsa_uc.study.settings import META_KEY

# PyPSA takes these for series, curves or the index.
_RESERVED = re.compile(r"(t|pw)_.*|(.*_)?i|name|scenario")
_WEIGHTINGS = {
    "snapshot_weightings": ("objective", "stores", "generators"),
    "investment_period_weightings": ("objective", "years"),
    "scenario_weightings": ("weight",),
}


@dataclass
class Originals:
    entries: list[Any] = field(default_factory=list)
    only_as_text: list[str] = field(default_factory=list)  # places, for a warning

    def keep(self, place: str, *entry: Any) -> None:
        types: list[str] = []
        self.entries.append(encode(list(entry), types))
        if types:
            self.only_as_text.append(f"{place} ({types[0]})")


def export_tables(n: pypsa.Network) -> tuple[xr.Dataset, list[str]]:
    """Export a copy, which is changed on the way. Also list what can only be kept as text."""
    originals = Originals()
    _snapshots(n, originals)
    for c in n.components.values():
        _columns(c, originals)
        _all_series(c, n.snapshots, originals)
    _weightings(n, originals)
    _meta(n, originals)
    tables = n.export_to_netcdf()
    _attributes(tables, originals)
    if originals.entries:
        tables.attrs[ORIGINALS] = json.dumps(originals.entries)
    return tables, originals.only_as_text


def _is_numeric(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and (dtype.kind in "biu" or dtype.char in "fd")


def _is_plain(values: pd.Series | pd.Index) -> bool:
    is_textual = values.dtype == object or isinstance(values.dtype, pd.StringDtype)
    return _is_numeric(values.dtype) or (is_textual and all(map(is_text, values)))


def _is_dates(values: pd.Series | pd.Index) -> bool:
    """xarray reads dates in nanoseconds, which span only these years."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "M":
        return False
    return 1678 <= values.min().year <= values.max().year <= 2261


def _nearest_plain(column: pd.Series) -> pd.Series:
    """Numbers stay numbers, since the model may read them."""
    if _is_dates(column):
        return column
    cells, blank = column.tolist(), column.isna().tolist()
    stated = [cell for cell, is_blank in zip(cells, blank, strict=True) if not is_blank]
    if all(isinstance(cell, bool | np.bool_) for cell in cells):
        return pd.Series(cells, column.index, dtype=bool)
    if all(isinstance(cell, Real | np.bool_) for cell in stated):
        with suppress(OverflowError, TypeError):
            numbers = [np.nan if b else float(cell) for cell, b in zip(cells, blank, strict=True)]
            return pd.Series(numbers, column.index, dtype=float)
    texts = ["" if b else as_text(cell) for cell, b in zip(cells, blank, strict=True)]
    return pd.Series(texts, column.index, dtype=object)


def _snapshots(n: pypsa.Network, originals: Originals) -> None:
    steps = n.snapshots.get_level_values(-1)
    if _is_plain(steps) or _is_dates(steps):
        return
    originals.keep("n.snapshots", "snapshots", n.snapshots)
    labels = pd.Index(map(as_text, steps), dtype=object)
    if n.snapshots.nlevels > 1:
        labels = pd.MultiIndex.from_arrays([n.snapshots.get_level_values(0), labels])
    relabel_snapshots(n, labels)


def _columns(c: pypsa.Components, originals: Originals) -> None:
    static, names = c.static, list(c.static.columns)
    for place, name in enumerate(list(names) if len(static) else []):
        if (c.name, name) in (("Shape", "geometry"), ("SubNetwork", "obj")):  # PyPSA sees to these
            continue
        if name in c.defaults.index:
            # A plant list's `status` would be read as the solved series of that name.
            fits = name != "name" and bool(c.defaults.at[name, "static"])
        else:
            fits = can_end_name(name) and not _RESERVED.fullmatch(name)
        if not fits or name in names[:place]:
            names[place] = stand_in_name(name, names)
        column = static.iloc[:, place]
        cells = None if _is_plain(column) else column
        if cells is not None or names[place] is not name:
            where = f"the column {name!r} of n.{c.list_name}"
            originals.keep(where, "column", c.name, names[place], name, cells)
        if cells is not None:
            static.isetitem(place, _nearest_plain(column))
    static.columns = pd.Index(names, dtype=object, tupleize_cols=False)


def _all_series(c: pypsa.Components, snapshots: pd.Index, originals: Originals) -> None:
    for name, frame in list(c.dynamic.items()):
        if isinstance(frame, pd.DataFrame) and frame.columns.empty:
            continue
        fits = can_end_name(name) and not name.endswith("_i")
        stand_in = name if fits else stand_in_name(name, c.dynamic)
        plain = _plain_frame(frame, snapshots, c.static.index)
        if plain is not frame or not fits:
            whole = None if plain is frame else frame
            originals.keep(f"n.{c.list_name}_t[{name!r}]", "series", c.name, stand_in, name, whole)
            del c.dynamic[name]
        if plain is not None:
            # PyPSA makes a column of the index, which fails if an asset is called `snapshot`.
            unused = [stand_in_name(level, plain.columns) for level in snapshots.names]
            clash = plain.columns.get_level_values(0).isin(snapshots.names).any()
            c.dynamic[stand_in] = plain.rename_axis(index=unused) if clash else plain


def _plain_frame(frame: Any, snapshots: pd.Index, assets: pd.Index) -> pd.DataFrame | None:
    """Give the frame itself if it can be stored, or else its numbers for the assets, if any."""
    if not isinstance(frame, pd.DataFrame) or frame.columns.nlevels != assets.nlevels:
        return None
    known = frame.columns.isin(assets) & ~frame.columns.duplicated()
    dtypes = set(frame.dtypes)
    is_alike = all(map(_is_numeric, dtypes)) and len({dtype.kind == "b" for dtype in dtypes}) == 1
    if is_alike and known.all() and frame.index.equals(snapshots):
        return frame
    try:
        numbers = frame.loc[:, known].reindex(snapshots).astype(object)
        return numbers.where(numbers.notna(), np.nan).astype(float) if known.any() else None
    except (TypeError, ValueError, OverflowError):
        return None


def _weightings(n: pypsa.Network, originals: Originals) -> None:
    for table, known in _WEIGHTINGS.items():
        weightings = getattr(n, table)
        for name in list(weightings.columns):
            if name not in known:
                cells = weightings.pop(name).reset_index(drop=True)
                originals.keep(f"the column {name!r} of n.{table}", "weighting", table, name, cells)
            elif not _is_numeric(weightings[name].dtype):
                weightings[name] = weightings[name].astype(float)


def _meta(n: pypsa.Network, originals: Originals) -> None:
    meta: dict[str, Any] = {}
    for key, value in n.meta.items():
        stand_in = key if isinstance(key, str) else stand_in_name(key, {*n.meta, *meta})
        meta[stand_in] = plain = untagged(value)
        types: list[str] = []
        is_same = json.dumps(encode(value, types)) == json.dumps(encode(plain, []))
        if key != META_KEY and (stand_in is not key or types or not is_same):
            originals.keep(f"n.meta[{key!r}]", "meta", stand_in, key, value)
    n.meta = meta


def _attributes(tables: xr.Dataset, originals: Originals) -> None:
    """PyPSA writes every plain attribute of the network, also `n.checked = True`."""
    for key, value in list(tables.attrs.items()):
        is_number = np.asarray(value).dtype.kind in "iuf" and _is_numeric(np.asarray(value).dtype)
        if not is_number and not is_text(value):
            name = key.removeprefix("network_")
            originals.keep(f"n.{name}", "attribute", name, tables.attrs.pop(key))
