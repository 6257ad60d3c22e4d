"""Places the rows and columns of a matrix in time, so that it can be cut into windows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.study.timeline import Timeline

_LOCAL_HOURS = 360  # that a row or column may reach over, and still have a place in time
_LOCAL_SHARE = 0.8  # the same, of the horizon


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The snapshot of each column and row. It is -1 for a *global* one: a capacity, a CO2 cap.

    A row lies at its latest column; one that wraps round a cycle, at its latest after the wrap.
    Methods that use the index stay correct whatever it says: it affects only their strength.
    """

    column: Index
    row: Index
    timeline: Timeline

    @classmethod
    def of(cls, matrix: sparse.csr_array, snapshot: Index, timeline: Timeline) -> "TimeIndex":
        """`snapshot` has the columns' known times. One with -1 takes the latest of its rows'."""
        entries, column, length = matrix.tocoo(), snapshot.copy(), len(timeline)
        most = max(min(_LOCAL_SHARE * length, _LOCAL_HOURS * length / timeline.hours.sum()), 4)
        is_unknown, row = column < 0, np.full(matrix.shape[0], -1)
        is_global = np.zeros(len(row), dtype=bool)
        for _ in range(3):  # an auxiliary column may share rows only with others of its like
            found, is_wide = _row_times(entries, column, timeline, most)
            is_global |= is_wide
            row = np.where(is_global, -1, np.where(row < 0, found, row))
            some = is_unknown[entries.col] & (row[entries.row] >= 0)
            places, times = entries.col[some], row[entries.row[some]]
            np.maximum.at(column, places, times)
            is_unknown[places] = False
            column[_has_many_times(places, times, len(column), most)] = -1
        row, is_wide = _row_times(entries, column, timeline, most)
        return cls(column, np.where(is_wide, -1, row), timeline)

    @property
    def is_local(self) -> bool:
        """Say whether every row and column has a place in time."""
        return bool((self.row >= 0).all() and (self.column >= 0).all())

    def widened(self, snapshots: Mask, hours: float) -> Mask:
        """Add the snapshots within so many hours before and after, round a cycle's wrap too."""
        timeline, wide = self.timeline, snapshots.copy()
        for neighbour in (timeline.previous, timeline.following):
            edge = np.flatnonzero(snapshots)
            passed = np.zeros(len(edge))
            while len(edge):
                edge, passed = neighbour[edge], passed + timeline.hours[neighbour[edge]]
                goes_on = (edge >= 0) & ~snapshots[edge]
                wide[edge[goes_on]] = True
                edge, passed = (part[goes_on & (passed < hours - 1e-6)] for part in (edge, passed))
        return wide

    def with_margin(self, snapshots: Mask, hours: float) -> Mask:
        """Widen a MILP's snapshots. At fine steps each hour of margin is dear, so it gets fewer."""
        return self.widened(snapshots, hours * np.clip(self.timeline.hours.mean(), 1e-3, 1) ** 0.5)

    def rows_in(self, snapshots: Mask) -> Mask:
        return np.append(snapshots, False)[self.row]

    def columns_in(self, snapshots: Mask) -> Mask:
        return np.append(snapshots, False)[self.column]


def time_blocks(timeline: Timeline, hours: float) -> Index:
    """Number the snapshots by blocks of about this length. None spans two cycles."""
    opens_block = np.zeros(len(timeline), dtype=bool)
    for span in timeline.spans:
        own = timeline.hours[span] + 1e-9
        count = max(round(own.sum() / hours), 1)
        number = np.floor((np.cumsum(own) - own) / own.sum() * count + 1e-6)
        opens_block[span] = np.diff(number, prepend=-1) > 0
    return np.cumsum(opens_block) - 1


def _row_times(
    entries: sparse.coo_array, column: Index, timeline: Timeline, most: float
) -> tuple[Index, Mask]:
    """Give each row's snapshot by its columns that have one, and whether it has over `most`."""
    height, known = entries.shape[0], column[entries.col] >= 0
    row, time = entries.row[known], column[entries.col[known]]

    def latest(chosen: Mask | slice, times: Index) -> Index:
        found = np.full(height, -1 - len(timeline))
        np.maximum.at(found, row[chosen], times[chosen])
        return found

    first, last = -latest(slice(None), -time), np.maximum(latest(slice(None), time), -1)
    is_early = 2 * time <= (first + last)[row]
    before, after = latest(is_early, time), -latest(~is_early, -time)
    half_cycle = np.bincount(timeline.span_of)[timeline.span_of[last]] / 2
    wraps = (last > first) & (after - before > np.maximum(half_cycle, 1))
    return np.where(wraps, before, last), _has_many_times(row, time, height, most)


def _has_many_times(owner: Index, time: Index, size: int, most: float) -> Mask:
    some = (np.bincount(owner, minlength=size) > most)[owner]
    pairs = np.unique(time[some].astype(np.int64) * size + owner[some])
    return np.bincount(pairs % max(size, 1), minlength=size) > most
