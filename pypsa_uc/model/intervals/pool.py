"""The on-intervals that a model offers its units: a restricted set of columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_uc.arrays import MW, Index, Mask
from pypsa_uc.schedule.intervals import ENDLESS, SWITCHED, initial_classes, snapshot_after, unrolled
from pypsa_uc.study.fleet import Fleet


@dataclass(frozen=True, eq=False)
class IntervalPool:
    """Candidate on-intervals, as in `Intervals`, for the fleet's `pooled` clusters.

    The other fields are by interval. Their snapshots, laid end to end, are the pool's *steps*.
    `plans` says by (plan, snapshot) when the units of an interval with that `plan` are in
    maintenance; plan 0 has none. If `plans` is None that is left open, which relaxes them.
    """

    fleet: Fleet
    pooled: Index  # the clusters that are modelled by on-intervals
    cluster: Index
    origin: Index  # SWITCHED if it begins with a start, ENDLESS in a cycle, or its initial class
    first: Index  # snapshot
    length: Index  # in snapshots
    plan: Index
    plans: Mask | None = None

    @classmethod
    def of(
        cls, fleet: Fleet, pooled: Index, table: Index, plans: Mask | None = None
    ) -> "IntervalPool":
        """Keep the distinct rows (cluster, origin, first, length[, plan]) that meet the up time."""
        table = with_plans(table)
        inside = (table[:, 2] >= 0) & (table[:, 2] < len(fleet.timeline))
        table = np.unique(table[inside & (table[:, 3] >= (table[:, 1] < 0))], axis=0)
        table = table[cls(fleet, pooled, *table.T)._is_allowed()]
        return replace(cls(fleet, pooled, *table.T), plans=plans)

    def _is_allowed(self) -> Mask:
        fleet, cluster, timeline = self.fleet, self.cluster, self.fleet.timeline
        absent = np.r_[np.zeros((1, len(fleet))), np.cumsum(~fleet.active, axis=0)]
        end = np.minimum(self.first + (1 if timeline.cycles else self.length), len(timeline))
        fits = (absent[end, cluster] == absent[self.first, cluster]) & (self.end <= len(timeline))
        stop, entry = np.minimum(self.end, len(timeline) - 1), np.maximum(self.origin, 0)
        early = self.length < fleet.up_window[stop, cluster]
        if (self.origin >= 0).any():
            held = fleet.locked[stop, entry] | (fleet.too_high_to_stop[entry] & (stop == 0))
            early = np.where(self.origin >= 0, held, early)
        return fits & ~(self.stops & early)

    def __len__(self) -> int:
        return len(self.cluster)

    @property
    def table(self) -> Index:
        """Give a row for each interval, without its plan."""
        return np.c_[self.cluster, self.origin, self.first, self.length]

    def plus(self, table: Index) -> "IntervalPool":
        table = np.r_[np.c_[self.table, self.plan], with_plans(table)]
        return self.of(self.fleet, self.pooled, table, self.plans)

    @cached_property
    def initial_classes(self) -> Index:
        """Give the classes of the pooled clusters' units that are on at the outset.

        A class holds the units with the same past, and is named by an entry of `fleet.state`.
        """
        state = self.fleet.state
        return np.unique(initial_classes(self.fleet)[state.on & np.isin(state.owner, self.pooled)])

    @cached_property
    def end(self) -> Index:
        """Give the snapshot after each interval's last."""
        return snapshot_after(self.fleet.timeline, self.first, self.length)

    @property
    def starts(self) -> Mask:
        return self.origin == SWITCHED

    @cached_property
    def stops(self) -> Mask:
        """An interval that lasts until the horizon ends, or its units retire, has no stop."""
        exists = np.r_[self.fleet.active, np.zeros((1, len(self.fleet)), dtype=bool)]
        return exists[np.minimum(self.end, len(exists) - 1), self.cluster] & (
            self.origin != ENDLESS
        )

    @cached_property
    def interval(self) -> Index:
        """Give each step's interval."""
        return unrolled(self.length)[0]

    @cached_property
    def age(self) -> Index:
        """Give each step's place in its interval."""
        return unrolled(self.length)[1]

    @cached_property
    def at(self) -> tuple[Index, Index]:
        """Give each step's snapshot and cluster."""
        first, cluster = self.first[self.interval], self.cluster[self.interval]
        return snapshot_after(self.fleet.timeline, first, self.age), cluster

    @cached_property
    def previous(self) -> Index:
        """Give the step before each in its interval; -1 for the first, unless it is endless."""
        step, interval = np.arange(len(self.interval)), self.interval
        wrapped = np.where(self.origin[interval] == ENDLESS, step + self.length[interval] - 1, -1)
        return np.where(self.age > 0, step - 1, wrapped)

    @cached_property
    def derated(self) -> Mask:
        """Say which steps are in maintenance."""
        if self.plans is None:
            return np.zeros(len(self.interval), dtype=bool)
        return self.plans[self.plan[self.interval], self.at[0]]

    @cached_property
    def floor(self) -> MW:
        """Give one unit's least output in each step."""
        if self.plans is None:
            return self.fleet.floor[self.at]
        return self.fleet.p_min[self.at] * (1 - self.fleet.derating[self.at[1]] * self.derated)

    @cached_property
    def p_max(self) -> MW:
        return self.fleet.p_max[self.at] * (1 - self.fleet.derating[self.at[1]] * self.derated)


def with_plans(table: Index) -> Index:
    """Give a table of intervals a fifth column, of plan 0, if it has only four."""
    table = np.asarray(table, dtype=int).reshape(-1, max(np.shape(table)[-1], 4))
    return np.pad(table, [(0, 0), (0, 5 - table.shape[1])])
