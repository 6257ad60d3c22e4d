"""Time windows on uneven snapshots, wrapping in cycles as often as they need to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_uc.study.timeline import Timeline

# Sums of hours carry rounding error; a window of 1 hour must not take in a seventh 10 minutes.
HOURS_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Lags:
    """For each (snapshot, lag): the snapshot that many steps back, or ahead if negative."""

    position: np.ndarray
    exists: np.ndarray  # False beyond the ends of a horizon that does not wrap
    passes: np.ndarray  # wraps crossed: positive back, negative ahead
    hours: np.ndarray  # from that snapshot's opening to this one's

    @classmethod
    def of(cls, timeline: Timeline, lags: np.ndarray) -> "Lags":
        start, length = np.zeros((2, len(timeline), 1), dtype=int)
        span = np.zeros((len(timeline), 1))
        for run in timeline.runs:
            start[run], length[run] = run.start, run.stop - run.start
            span[run] = timeline.hours[run].sum()
        wraps, offset = np.divmod(np.arange(len(timeline))[:, None] - start - lags, length)
        position = start + offset
        exists = (wraps == 0) | bool(timeline.cycles)
        hours = timeline.opens[:, None] - timeline.opens[position] - wraps * span
        return cls(position, exists, np.where(exists, -wraps, 0), np.where(exists, hours, np.inf))


def lags_within(timeline: Timeline, hours: np.ndarray) -> np.ndarray:
    """Count, by (snapshot, column), the openings less than `hours` back, its own included."""
    counts = np.zeros((len(timeline), len(hours)), dtype=int)
    for run in timeline.runs:
        opens = timeline.opens[run] - timeline.opens[run.start]
        earliest = opens[:, None] - hours + HOURS_TOLERANCE
        wraps = np.zeros(earliest.shape)
        if timeline.cycles:  # one of no length is refused if any rule counts hours
            wraps, earliest = np.divmod(earliest, timeline.hours[run].sum() or 1.0)
        first = np.searchsorted(opens, earliest, side="right") + wraps * len(opens)
        counts[run] = np.arange(1, len(opens) + 1)[:, None] - first
    return counts


def window_length(timeline: Timeline, hours: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """Give a minimum time in (snapshot, column) steps back; `hours` override `snapshots`."""
    steps = np.where(np.isnan(hours), snapshots, lags_within(timeline, np.nan_to_num(hours)))
    if not timeline.cycles:
        steps = np.minimum(steps, timeline.age[:, None] + 1)
    return np.maximum(steps, 1).astype(int)


def by_depth(depth: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Batch the columns that look about as far back, so that few arrays are padded much."""
    size = np.ceil(np.log(np.maximum(depth, 1)) / np.log(4))
    for batch in np.unique(size[depth > 0]):
        columns = np.flatnonzero((size == batch) & (depth > 0))
        yield columns, int(depth[columns].max())
