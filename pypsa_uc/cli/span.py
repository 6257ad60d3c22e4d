"""From `--start` and `--end` to snapshots."""

from contextlib import suppress

import numpy as np
import pandas as pd

from pypsa_uc.errors import InputError, some
from pypsa_uc.study.values import snapshot_texts


def snapshots_between(snapshots: pd.Index, start: str | None, end: str | None) -> pd.Index | None:
    """Both ends count whole: `--end 2020-07-06` takes all of that day."""
    if start is None and end is None:
        return None
    first = 0 if start is None else _places(snapshots, start, "--start")[0]
    last = len(snapshots) - 1 if end is None else _places(snapshots, end, "--end")[-1]
    if first > last:
        raise InputError(f"--start {start} comes after --end {end}")
    return snapshots[first : last + 1]


def _places(snapshots: pd.Index, text: str, option: str) -> np.ndarray:
    texts, times = np.array(snapshot_texts(snapshots)), snapshots.get_level_values(-1)
    found = texts == text
    if not found.any() and snapshots.nlevels == 1:
        found = _within(times, text)
    elif not found.any():
        periods, (period, _, day) = snapshots.get_level_values(0).astype(str), text.partition(" ")
        found = (periods == period) & (_within(times, day) if day else True)
        found = found if found.any() else _within(times, text)
        if len(several := periods[found].unique()) > 1:
            raise InputError(
                f"{option} {text} is in the investment periods {some(several)}; "
                f"name one, as in '{several[0]} {text}'"
            )
    if not found.any():
        raise InputError(
            f"{option} {text} is no snapshot, nor a day or month that has any; "
            f"they run from {texts[0]} to {texts[-1]}"
        )
    return np.flatnonzero(found)


def _within(times: pd.Index, text: str) -> np.ndarray:
    # Only the year first, since 01/02/2030 could be either of two days.
    if isinstance(times, pd.DatetimeIndex) and text[:4].isdecimal():
        with suppress(ValueError):
            span = pd.Period(text)
            return np.asarray((times >= span.start_time) & (times <= span.end_time))
    return np.zeros(len(times), dtype=bool)
