"""From a column of timestamps to snapshots without a time zone, and the hours between them."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pypsa_uc.tabular.table import Table
from pypsa_uc.tabular.timestamps import read_timestamp

# Between them, these change their clocks at the hours and on the days of most grids.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_HOUR = np.timedelta64(1, "h")


def read_moments(table: Table, column: str, cells: list[Any]) -> list[datetime] | None:
    """Read a column as timestamps. Give None if it holds labels, or has faults."""
    by_day = [read_timestamp(cell, day_first=True) for cell in cells]
    is_iso = all(str(cell)[:4].isdecimal() for cell in cells)
    by_month = by_day if is_iso else [read_timestamp(cell, day_first=False) for cell in cells]
    readings = [[moment for moment in reading if moment] for reading in (by_day, by_month)]
    whole = [reading for reading in readings if len(reading) == len(cells)]
    if not whole:
        nearest = min(by_day, by_month, key=lambda reading: reading.count(None))
        if "hours" not in table.columns and any(nearest):
            for row in (row for row, moment in enumerate(nearest) if not moment and cells[row]):
                table.fault(row, column, "is no timestamp like the others; write 2030-01-07 18:00")
        return None
    zoned = [moment.tzinfo is not None for moment in whole[0]]
    if len(set(zoned)) > 1:
        table.fault(zoned.index(not zoned[0]), column, "only some timestamps have a UTC offset")
        return None
    if whole[0] == whole[-1]:
        return whole[0]
    # Hours that run on through midnight show which number is the day.
    unbroken = [reading for reading in whole if _is_unbroken(reading)]
    if len(unbroken) == 1 and "cycle" not in table.columns:
        return unbroken[0]
    row = next(row for row in range(len(cells)) if whole[0][row] != whole[1][row])
    table.fault(
        row,
        column,
        f"the date may be {whole[0][row]:%d %B} or {whole[1][row]:%d %B}, and no other row "
        f"settles it; write dates year first, as in {whole[0][row]:%Y-%m-%d %H:%M}",
    )
    return None


def _is_unbroken(moments: list[datetime]) -> bool:
    return bool((np.abs(steps(wall_clock(moments))) < 23).all())


def wall_clock(moments: list[datetime]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in moments])


def steps(index: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(index.to_numpy()) / _HOUR


def steady_clock(table: Table, moments: list[datetime]) -> pd.DatetimeIndex:
    """Give the moments on the first one's clock, as if it never changed."""
    wall = wall_clock(moments)
    if moments[0].tzinfo is not None:
        index = wall_clock([moment.astimezone(moments[0].tzinfo) for moment in moments])
    else:
        index = _without_clock_changes(wall)
    if len(moved := np.flatnonzero(index != wall)):
        table.notes.append(
            f"{table.place(moved[0], 'name')}: the clocks change here. The snapshots stay on the "
            f"first row's clock, so this one is {index[moved[0]]:%Y-%m-%d %H:%M}"
        )
    return index


def _without_clock_changes(wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Undo a skipped or repeated hour, if a real clock change makes the steps even."""
    if 1 < len(set(steps(wall))) <= 3:
        for zone in _ZONES:
            # A KeyError means that this machine has no rules for the zone.
            with suppress(ValueError, KeyError):
                utc = wall.tz_localize(zone, ambiguous="infer").tz_convert(None)
                if len(set(steps(utc))) == 1:
                    return utc + (wall[0] - utc[0])
    return wall


def hours_between(table: Table, index: pd.DatetimeIndex, wall: pd.DatetimeIndex, run: slice) -> Any:
    """Give the lengths of a run of periods, each lasting until the next opens."""
    gaps, last = steps(index[run]), run.stop - 1
    if not len(gaps):
        table.fault(last, "name", "one timestamp gives no length; add a column hours")
        return np.nan
    for even in (gaps, steps(wall[run])):
        if len(set(even)) == 1:
            return np.append(gaps, even[0])
    sizes, counts = np.unique(gaps, return_counts=True)
    if counts.max() >= 0.75 * len(gaps):
        usual = sizes[counts.argmax()]
        for row in np.flatnonzero(gaps != usual):
            table.fault(
                run.start + row + 1,
                "name",
                f"comes {gaps[row]:g} h after the row before, where the usual step is {usual:g} h; "
                "add any missing rows, or a column hours",
            )
        return np.nan
    rest = -steps(wall[run]).sum() % 24
    if not 0 < rest <= gaps.max():
        table.fault(last, "name", "uneven timestamps give no last length; add a column hours")
        return np.nan
    table.notes.append(
        f"{table.place(last, 'name')}: the timestamps are uneven, so this last period is taken "
        f"to last {rest:g} h, which completes the day; a column hours would say otherwise"
    )
    return np.append(gaps, rest)
