"""The state graph of one unit: its paths are the schedules that keep the rules with a long memory.

Those are the minimum times, `max_starts_per_day` and maintenance. A node is a state as a snapshot
opens. An integer flow decomposes into paths, so it schedules any number of units exactly.

With `steady_events`, a unit neither starts nor stops within an event, nor begins one within a
minimum time. That is a restriction, in which each event is one arc, however long it lasts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pypsa_uc.arrays import Index
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.units.maintenance import event_lengths
from pypsa_uc.schedule.intervals import (
    ENDLESS,
    SWITCHED,
    first_alike,
    initial_classes,
    initial_traits,
    snapshot_after,
)
from pypsa_uc.study.columns import DAY
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import HOURS_TOLERANCE, lags_within
from pypsa_uc.study.outages import initially_resting
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.study.transit import carried_shares, kernels

_OFF, _ON, _STOPPING, _ALWAYS_ON = range(4)  # the last two follow an on-interval of the pool
_MW = 1e-6


class _State(NamedTuple):
    t: int
    status: int
    wait: int = 0  # snapshots for which a minimum time still holds the status
    starts: tuple[int, ...] = ()  # snapshots for which each recent start still counts, ascending
    events: int = 0  # of maintenance, begun so far
    left: int = 0  # snapshots of the event from t − 1 on; 0 if there was none in t − 1
    in_transit: int = 0  # snapshots of a run-down or an earlier run-up, which bar an event
    resting: int = 0  # snapshots of a down time that an outage began
    unready: int = 0  # snapshots of a down time, less its run-up, which bar standing by
    origin: int = SWITCHED  # the initial class, or the interval that is always on


class Move(NamedTuple):
    """Some snapshots in which a unit does the same, or one whole on-interval of the pool."""

    t: int
    interval: int = -1
    steps: int = 1
    on: bool = False
    away: bool = False  # in maintenance
    start: bool = False
    full_stop: bool = False  # a stop from a snapshot without maintenance
    stands_by: bool = False  # for an offline reserve
    resting: bool = False
    resume: bool = False  # as in `Edges`
    pause: bool = False  # likewise, but only once the minimum up time is over


@dataclass(frozen=True, eq=False)
class UnitGraph:
    """An arc is a chain of moves with no choice between them. Head -1 is the horizon's end."""

    tail: Index  # by arc
    head: Index
    arc: Index  # by move, in the order in which a unit makes them
    moves: Index  # (move, field of `Move`)
    snapshot: Index  # by node
    source: Index  # by the cluster's entry of the initial state: its node; empty in a cycle

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        cluster: int,
        pool: IntervalPool | None,
        free: bool,
        steady_events: bool,
        most: float,
    ) -> "UnitGraph | None":
        """Search from the initial states, or until a cycle closes. None beyond `most` states.

        A unit runs the pool's on-intervals, and if `free` also any others.
        """
        rules, timeline = _Transitions(fleet, cluster, pool, free, steady_events), fleet.timeline
        entries, states = rules.initial_states()
        node = {state: k for k, state in enumerate(states)} if timeline.cycles else {}
        ends = {cycle.start for cycle in timeline.cycles} or {len(timeline)}
        options, arcs, moves = cache(lambda state: list(rules.moves(state))), [], []
        for tail, state in enumerate(states):  # which grows
            if options.cache_info().currsize > most:
                return None
            for move, head in options(state):
                chain = [move]
                while head.t not in ends and len(onward := options(head)) == 1:
                    chain.append(onward[0][0])
                    head = onward[0][1]
                is_last = head.t == len(timeline)
                if is_last or options(head):
                    if not is_last and node.setdefault(head, len(states)) == len(states):
                        states.append(head)
                    arcs.append((tail, node.get(head, -1), len(chain)))
                    moves += chain
        tails, heads, lengths = np.array(arcs, dtype=int).reshape(-1, 3).T
        table = np.array(moves, dtype=int).reshape(-1, len(Move._fields))
        arc, snapshot = np.repeat(np.arange(len(arcs)), lengths), [state.t for state in states]
        return cls(tails, heads, arc, table, np.array(snapshot, dtype=int), entries)

    def has_paths_of(self, other: "UnitGraph") -> bool:
        """Say whether the graphs are the same, but for the numbers of the pool's intervals."""
        ours, theirs = (
            (g.tail, g.head, g.arc, g.source, np.delete(g.moves, 1, axis=1)) for g in (self, other)
        )
        return all(map(np.array_equal, ours, theirs))


def _countdowns(units: Fleet) -> Index:
    """Give each entry's `in_transit`, `resting` and `unready`, where the unit's rules read them."""
    held = (
        carried_shares(units).any(axis=0) & units.maintained,
        initially_resting(units) & units.may_be_excused_twice,
        units.without_run_ups().locked & units.stands_by_on_its_path & ~units.state.on,
    )
    return np.sum(held, axis=1).T


def _transit_steps(fleet: Fleet, cluster: int) -> tuple[list[int], list[int]]:
    """Give, by snapshot, how many later starts would run up in it, and a stop's run-down."""
    rising, falling = np.zeros((2, len(fleet.timeline)), dtype=int)
    for kernel in (
        kernels(fleet) if (fleet.maintained | fleet.stands_by_on_its_path)[cluster] else ()
    ):
        share = kernel.share[:, kernel.clusters == cluster].sum(axis=1)
        t, lag = np.nonzero((share > 0) & kernel.lags.exists)
        if kernel.event == "starts":
            np.maximum.at(rising, t, lag + 1)
        else:
            np.maximum.at(falling, kernel.lags.position[t, lag], lag + 1)
    return rising.tolist(), falling.tolist()


def _still_counting(fleet: Fleet) -> Index:
    """Give, by (entry, earlier start), the snapshots that open within a day of that start."""
    if (started := fleet.state.started) is None:
        return np.zeros((len(fleet.state), 0), dtype=int)
    return np.searchsorted(fleet.timeline.elapsed, DAY - HOURS_TOLERANCE - started)


def _holds(timeline: Timeline, window: Index) -> list[int]:
    """Turn windows that look back into the snapshots for which an event in each still counts."""
    holds, now = np.ones(len(timeline), dtype=int), np.arange(len(timeline))
    while True:
        later = np.minimum(snapshot_after(timeline, now, holds), len(timeline) - 1)
        if not (within := holds < window[later]).any():
            return holds.tolist()
        holds += within


class _Transitions:
    """The moves that the rules allow one cluster's unit in each state."""

    def __init__(
        self, fleet: Fleet, cluster: int, pool: IntervalPool | None, free: bool, steady_events: bool
    ) -> None:
        timeline, now = fleet.timeline, np.arange(len(fleet.timeline))
        self.fleet, self.cluster, self.pool, self.free = fleet, cluster, pool, free
        self.following = snapshot_after(timeline, now, 1).tolist()
        self.exists = fleet.active[:, cluster].tolist()
        self.may_run = (fleet.active & ~fleet.out)[:, cluster].tolist()
        self.up = _holds(timeline, fleet.up_window[:, cluster])
        self.down = _holds(timeline, fleet.down_window[:, cluster])
        self.between_starts = min(self.up) + min(self.down)
        self.max_starts = float(fleet.max_starts[cluster])
        is_limited = np.isfinite(self.max_starts)
        self.day = _holds(timeline, lags_within(timeline, np.array([DAY * is_limited]))[:, 0])

        # By events begun: the last snapshot in which the next can begin, so that all fit.
        lengths, end = event_lengths(fleet)[:, cluster], len(timeline)
        events = fleet.assets.static("maintenance_events", 0.0)[cluster] * fleet.maintained[cluster]
        self.lengths, self.deadlines = lengths.tolist(), list[int]()
        for _ in range(int(events)):
            end = int(now[(lengths > 0) & (now + lengths <= end)].max(initial=-1))
            self.deadlines.insert(0, end)
        self.steady_events, self.can_change = steady_events, self._within_limits()
        self.minds_last_event = fleet.has_limits[cluster] or fleet.has_ramps[cluster]
        self.rising, self.falling = _transit_steps(fleet, cluster)
        forced = fleet.out[:, cluster] & fleet.may_be_excused_twice[cluster]
        self.resting = (self.down * forced).tolist()
        self.offers, called = bool(fleet.stands_by_on_its_path[cluster]), fleet.without_run_ups()
        rests = self.offers and bool(called.has_down_time[cluster])
        self.unready = _holds(timeline, called.down_window[:, cluster]) if rests else [0] * len(now)
        steady = np.array(self.may_run) & [change[2][2] for change in self.can_change]
        self.unsteady = np.r_[0, np.cumsum(~steady)].tolist()  # for a unit on in maintenance

        self.intervals: dict[tuple[int, int], list[int]] = {}  # by (origin, first)
        if pool is not None:
            for k in np.flatnonzero((pool.cluster == cluster) & (pool.length > 0)).tolist():
                self.intervals.setdefault((int(pool.origin[k]), int(pool.first[k])), []).append(k)

    def _within_limits(self) -> list[list[list[bool]]]:
        """Say, by (snapshot, before, now), whether some output keeps the ramps and limits.

        The last two axes are off, on, and on in maintenance.
        """
        fleet, k, previous = self.fleet, self.cluster, self.fleet.timeline.previous
        share = np.array([1.0, 1 - fleet.derating[k]])
        low, high = fleet.p_min[:, k, None] * share - _MW, fleet.p_max[:, k, None] * share
        last_low = np.where(previous[:, None] < 0, -np.inf, low[previous])
        last_high = np.where(previous[:, None] < 0, np.inf, high[previous])
        allowed = np.ones((len(low), 3, 3), dtype=bool)
        allowed[:, 0, 1:] = low <= fleet.start_limit[:, k, None]
        allowed[:, 1:, 0] = (last_low <= fleet.stop_limit[:, k, None]) | ~fleet.active[:, k, None]
        allowed[:, 1:, 1:] = low[:, None] - last_high[..., None] <= fleet.ramp_up[:, k, None, None]
        allowed[:, 1:, 1:] &= last_low[..., None] - high[:, None] <= fleet.ramp_down[:, [k], None]
        return allowed.tolist()

    def initial_states(self) -> tuple[Index, list[_State]]:
        """Give each entry's place among the states that the search begins with, and those."""
        fleet = self.fleet
        if fleet.timeline.cycles:
            # A unit with no past can join any periodic schedule.
            opens = [cycle.start for cycle in fleet.timeline.cycles if self.exists[cycle.start]]
            states = [_State(t, status) for t in opens for status in (_OFF, _ON)[: 1 + self.free]]
            endless = [(t, k) for t in opens for k in self.intervals.get((ENDLESS, t), ())]
            states += [_State(t, _ALWAYS_ON, origin=k) for t, k in endless]
            return np.zeros(0, dtype=int), states
        own = fleet.state.owner == self.cluster
        units, states = fleet.of_units(self.cluster, fleet.state[own]), []
        counting, countdowns = _still_counting(units), _countdowns(units)
        alike = first_alike(np.c_[initial_traits(units), counting, countdowns])
        first, source = np.unique(alike, return_inverse=True)
        wait = np.maximum(units.locked.sum(axis=0), units.too_high_to_stop)
        origin = np.where(units.state.on, initial_classes(fleet)[own], SWITCHED).tolist()
        for entry in first:
            is_on, starts = bool(units.state.on[entry]), tuple(sorted(counting[entry].tolist()))
            timing, rest = self._timing(is_on, int(wait[entry]), starts, 0), countdowns[entry]
            state = _State(0, _ON if is_on else _OFF, *timing, 0, 0, *rest.tolist())
            states.append(state._replace(origin=origin[entry]))
        return source, states

    def moves(self, state: _State) -> Iterator[tuple[Move, _State]]:
        t, status, wait, starts, events, left, in_transit, resting, unready, origin = state
        if status == _ALWAYS_ON:
            if self._through(origin, 0, 0):
                yield Move(t, origin), state
            return
        if self.steady_events and left > 1:
            yield from self._rest_of_event(state)
            return
        may_start = status == _OFF and not wait and len(starts) < self.max_starts
        started = (*starts, self.day[t]) if may_start else starts
        was_on = status != _OFF
        if was_on:  # as they are if it stops
            in_transit, resting, unready = self.falling[t], self.resting[t], self.unready[t]
        can_change, following = self.can_change[t][was_on * (1 + (left > 0))], self.following[t]
        for away, plan in self._maintenance(t, events, left):
            if self.steady_events and away and t and wait > self.rising[t] * (not was_on):
                continue
            may_be_off = not was_on or ((not wait or not self.exists[t]) and can_change[0])
            if may_be_off and not (away and in_transit):
                full_stop = was_on and not left and self.exists[t]
                move = Move(t, away=away, full_stop=full_stop, resting=resting > 0 and not was_on)
                countdowns = [max(steps - 1, 0) for steps in (in_transit, resting, unready)]
                # A unit in maintenance or standing by gives up the starts that would run up in t.
                least = max(self.down[t] if was_on else wait, 1)
                clear = max(least, self.rising[t] + 1)
                holds = {clear if away else least: move}
                if self.offers and self.may_run[t] and not (away or unready):
                    holds[clear] = move._replace(stands_by=True)
                for hold, move in holds.items():
                    timing = self._timing(False, hold, starts, 1)
                    yield move, _State(following, _OFF, *timing, *plan, *countdowns)
            if (
                self.free
                and (status == _ON or may_start)
                and self.may_run[t]
                and can_change[1 + away]
            ):
                timing = self._timing(True, wait if was_on else self.up[t], started, 1)
                move = Move(t, -1, 1, True, away, may_start)._replace(
                    resume=was_on and left > 0 and not away,
                    pause=was_on and away and not (left or wait),
                )
                yield move, _State(following, _ON, *timing, *plan)
        for k in self.intervals.get((origin, t), ()) if may_start or origin >= 0 else ():
            assert self.pool is not None
            if after := self._through(k, events, left):
                timing = self._timing(True, 0, started, int(self.pool.length[k]))
                yield Move(t, k), _State(int(self.pool.end[k]), _STOPPING, *timing, *after)

    def _rest_of_event(self, state: _State) -> Iterator[tuple[Move, _State]]:
        """Stay on, or off, until the event ends or the unit is no longer `resting`."""
        t, is_on, wait, resting = state.t, state.status != _OFF, state.wait, state.resting
        steps = min(state.left - 1, resting or state.left)
        last = t + steps - 1
        if is_on and (not self.free or self.unsteady[last + 1] > self.unsteady[t]):
            return
        hold = wait if is_on else max(wait, steps + self.rising[last])
        [(_, plan)] = self._maintenance(last, state.events, state.left - steps + 1)
        after = _State(
            self.following[last],
            state.status,
            *self._timing(is_on, hold, state.starts, steps),
            *plan,
        )
        after = after._replace(
            resting=max(resting - steps, 0), unready=max(state.unready - steps, 0)
        )
        yield Move(t, -1, steps, is_on, True, resting=resting > 0), after

    def _timing(
        self, is_on: bool, wait: int, starts: tuple[int, ...], steps: int
    ) -> tuple[int, tuple[int, ...]]:
        """Give `wait` and `starts` so many steps on, less the starts that can never block one."""
        wait = max(wait - steps, 0)
        if not starts or not 0 < self.max_starts < np.inf:
            return wait, ()
        most = int(self.max_starts)
        starts = tuple(counts - steps for counts in starts[-most:])
        if not is_on and len(starts) == most:
            wait = max(wait, starts[0])
        while starts and starts[0] <= wait + is_on + (most - len(starts)) * self.between_starts:
            starts = starts[1:]
        return wait, starts

    def _maintenance(self, t: int, events: int, left: int) -> list[tuple[bool, tuple[int, int]]]:
        """List whether the unit is in maintenance in `t`, with `events` and `left` after that."""
        if left > 1 or events == len(self.deadlines):
            plans = [(events, max(left - 1, 0))]
        else:
            plans = [(events, 0)] * (t < self.deadlines[events])
            plans += [(events + 1, self.lengths[t])] * (
                t <= self.deadlines[events] and self.lengths[t] > 0
            )
        wraps = self.following[t] <= t
        return [
            (left > 0, (0 if wraps else events, left if left > 1 or self.minds_last_event else 0))
            for events, left in plans
        ]

    def _through(self, interval: int, events: int, left: int) -> tuple[int, int] | None:
        """Give `events` and `left` after an on-interval; None if its maintenance does not fit."""
        assert self.pool is not None
        plan: tuple[int, int] | None = (events, left)
        if self.fleet.maintained[self.cluster]:
            t, steps = int(self.pool.first[interval]), self.pool.interval
            own = slice(*np.searchsorted(steps, [interval, interval + 1]))
            for away in self.pool.derated[own].tolist():
                plan = plan and dict(self._maintenance(t, *plan)).get(away)
                t = self.following[t]
        return plan
