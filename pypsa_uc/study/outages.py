"""`units_out`: which units are out of service, and how `units_min` gives way to that."""

import numpy as np

from pypsa_uc.study.assets import Assets
from pypsa_uc.study.columns import unit_count
from pypsa_uc.study.lags import HOURS_TOLERANCE
from pypsa_uc.study.timeline import Timeline

_LOOK_BACK = 2_000  # snapshots, beyond which no minimum down time reaches


def is_out(assets: Assets, owner: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Say, by (snapshot, unit), which of these units are out. They are numbered from 0."""
    out = assets.series("units_out", 0.0)
    if not out.any():
        return np.zeros((len(out), len(owner)), dtype=bool)
    return number >= np.where(out > 0, unit_count(assets) - out, np.inf)[:, owner]


def bands(assets: Assets, owner: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Number, from 0 within each asset, the sets of units that are always out together."""
    out, count = assets.series("units_out", 0.0), unit_count(assets)
    band = np.zeros(len(owner), dtype=int)
    for asset in np.flatnonzero(((out > 0) & (out < count)).any(axis=0)):
        cuts = np.unique(count[asset] - out[:, asset])
        band[owner == asset] = np.searchsorted(cuts[cuts > 0], number[owner == asset], "right")
    return band


def units_excused(assets: Assets, timeline: Timeline) -> np.ndarray:
    """Count the (snapshot, asset) units that are out, or within a down time of going out."""
    out = assets.series("units_out", 0.0)
    hours, steps = assets.static("min_down_hours"), assets.static("min_down_time", 0.0)
    earlier, lengths = out[:0], timeline.hours[:0]
    if timeline.past is not None and out.shape[1] and not timeline.opens_a_period:
        past = timeline.past.of(assets, _LOOK_BACK)
        earlier, lengths = past.series("units_out", 0.0), timeline.past.hours[-_LOOK_BACK:]
    excused, bound = out.copy(), assets.series("units_min", 0.0).any(axis=0)
    for asset in np.flatnonzero(bound & np.r_[earlier, out].any(axis=0)):
        for span in timeline.runs if timeline.cycles else timeline.periods:
            series, lasts = out[span, asset], timeline.hours[span]
            if timeline.cycles:
                series, lasts = np.r_[series[-1], series, series], np.r_[lasts[-1], lasts, lasts]
            elif span.start == 0:
                series, lasts = np.r_[earlier[:, asset], series], np.r_[lengths, lasts]
            resting = _resting(series, lasts, hours[asset], steps[asset], bool(timeline.cycles))
            excused[span, asset] = resting[span.start - span.stop :]
    return excused


def _resting(
    out: np.ndarray, lasts: np.ndarray, hours: float, steps: float, wraps: bool
) -> np.ndarray:
    levels = np.unique(np.r_[0.0, out])
    gone = out[:, None] >= levels[1:]
    goes = gone & ~np.r_[gone[:1] & wraps, gone[:-1]]
    now = np.arange(len(out), dtype=float) if np.isnan(hours) else np.cumsum(lasts) - lasts
    since = now[:, None] - np.maximum.accumulate(np.where(goes, now[:, None], -np.inf), axis=0)
    return (gone | (since < (steps if np.isnan(hours) else hours - HOURS_TOLERANCE))) @ np.diff(
        levels
    )
