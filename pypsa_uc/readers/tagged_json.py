"""Python and pandas values as JSON and back, with a tag on each that JSON has no type for.

Unlike a pickle, it can be read without running anything.
"""

from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import shapely


def _moment(text: str, zone: str | None) -> pd.Timestamp:
    moment = pd.Timestamp(text)
    return moment.tz_convert(zone) if zone else moment


def _column(cells: list[Any], dtype: Any) -> pd.Series:
    column = pd.Series(cells, dtype=object)
    try:
        return column.astype(dtype)
    except (TypeError, ValueError):  # a type that only another library knows
        return column


def _index(cells: list[Any], dtype: Any, names: list[Any]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(cells, names=names)
    column = _column(cells, dtype)
    return pd.Index(column, dtype=column.dtype, name=names[0], tupleize_cols=False)


def _frame(index: pd.Index, labels: pd.Index, columns: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame({k: _column(*parts) for k, parts in enumerate(columns)}, range(len(index)))
    return frame.set_axis(index).set_axis(labels, axis=1)


def _cells(column: pd.Series | pd.Index) -> list[Any]:
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    return [column.tolist(), column.dtype if is_category else str(column.dtype)]


def _array(cells: list[Any], dtype: str, shape: list[int]) -> np.ndarray:
    return _column(cells, object).to_numpy().astype(dtype).reshape(shape)


# A tag's type, its parts, and how those make it again. A type stands before those it derives from.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "dict": (Mapping, lambda v: [list(pair) for pair in v.items()], lambda *pairs: dict(pairs)),
    "tuple": (tuple, list, lambda *parts: parts),
    "set": (set, list, lambda *parts: set(parts)),
    "frozenset": (frozenset, list, lambda *parts: frozenset(parts)),
    "range": (range, lambda v: [v.start, v.stop, v.step], range),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "complex": (complex, lambda v: [v.real, v.imag], complex),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "fraction": (Fraction, lambda v: [str(v)], Fraction),
    "path": (PurePath, lambda v: [v.as_posix()], Path),
    "timestamp": (pd.Timestamp, lambda v: [v.isoformat(), getattr(v.tz, "key", None)], _moment),
    "datetime": (datetime, lambda v: [v.isoformat()], datetime.fromisoformat),
    "date": (date, lambda v: [v.isoformat()], date.fromisoformat),
    "time": (time, lambda v: [v.isoformat()], time.fromisoformat),
    "duration": (pd.Timedelta, lambda v: [str(v)], pd.Timedelta),
    "timedelta": (timedelta, lambda v: [v.days, v.seconds, v.microseconds], timedelta),
    "datetime64": (np.datetime64, lambda v: [str(v)], np.datetime64),
    "timedelta64": (
        np.timedelta64,
        lambda v: [int(v.astype("int64")), str(v.dtype)],
        lambda count, dtype: np.int64(count).astype(dtype),
    ),
    "period": (pd.Period, lambda v: [v.start_time, v.freqstr], pd.Period),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "geometry": (shapely.Geometry, lambda v: [v.wkb_hex], shapely.from_wkb),
    "categories": (pd.CategoricalDtype, lambda v: [v.categories, v.ordered], pd.CategoricalDtype),
    "array": (np.ndarray, lambda v: [list(v.ravel()), str(v.dtype), list(v.shape)], _array),
    "index": (pd.Index, lambda v: [*_cells(v), list(v.names)], _index),
    "series": (
        pd.Series,
        lambda v: [v.index, v.name, *_cells(v)],
        lambda index, name, *parts: _column(*parts).set_axis(index).rename(name),
    ),
    "frame": (
        pd.DataFrame,
        lambda v: [v.index, v.columns, [_cells(column) for _, column in v.items()]],
        _frame,
    ),
}


def encode(value: Any, as_text: list[str], within: tuple[int, ...] = ()) -> Any:
    """Give what JSON can hold. The types that can only be kept as text are added to `as_text`."""
    value = _python_scalar(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) not in within:  # or else it contains itself
        within = (*within, id(value))
        if isinstance(value, list):
            return [encode(part, as_text, within) for part in value]
        for tag, (kind, parts_of, _) in _KINDS.items():
            if isinstance(value, kind):
                return {tag: [encode(part, as_text, within) for part in parts_of(value)]}
    as_text.append(type(value).__name__)
    return str(value)


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(part) for part in stored]
    if not isinstance(stored, dict):
        return stored
    [(tag, parts)] = stored.items()
    return _KINDS[tag][2](*decode(parts))


def untagged(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Give the nearest plain JSON, for readers that know no tags."""
    value = _python_scalar(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) not in within:
        within = (*within, id(value))
        if isinstance(value, Mapping | pd.DataFrame):
            return {str(key): untagged(part, within) for key, part in value.items()}
        if isinstance(value, np.ndarray):
            return untagged(value.tolist(), within)
        if isinstance(value, list | tuple | set | frozenset | pd.Series | pd.Index):
            return [untagged(part, within) for part in value]
    return str(value)


def _python_scalar(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufc":
        return {"b": bool, "f": float, "c": complex}.get(value.dtype.kind, int)(value)
    return value
