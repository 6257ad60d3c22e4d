"""Units' on/off schedules: made from counts, and read for starts, stops and time off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.state import State
from pypsa_uc.study.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Roster:
    timeline: Timeline
    state: State
    on: np.ndarray  # (snapshot, unit)
    successor: np.ndarray  # (cycle, unit)

    def before(self, values: np.ndarray, initial: np.ndarray) -> np.ndarray:
        """Give each unit's values of one snapshot earlier."""
        earlier = np.concatenate([initial[None], values[:-1]])
        for cycle, successor in zip(self.timeline.cycles, self.successor, strict=True):
            earlier[cycle.start, successor] = values[cycle.stop - 1]
        return earlier

    @cached_property
    def was_on(self) -> np.ndarray:
        return self.before(self.on, self.state.on)

    @property
    def starts(self) -> np.ndarray:
        return self.on & ~self.was_on

    @property
    def stops(self) -> np.ndarray:
        return self.was_on & ~self.on

    @cached_property
    def stops_next(self) -> np.ndarray:
        later = np.concatenate([self.stops[1:], np.zeros_like(self.on[:1])])
        for cycle, successor in zip(self.timeline.cycles, self.successor, strict=True):
            later[cycle.stop - 1] = self.stops[cycle.start, successor]
        return later

    def hours_off(self) -> np.ndarray:
        """Give the hours that each unit has been off when each snapshot opens."""
        hours = np.empty(self.on.shape)
        for k, run in enumerate(self.timeline.runs):
            closes = np.cumsum(self.timeline.hours[run])[:, None]
            last_on = np.maximum.accumulate(np.where(self.on[run], closes, -np.inf), axis=0)
            opening = np.where(self.state.on, 0.0, self.state.hours)
            for _ in range(self.on.shape[1] if self.timeline.cycles else 0):
                carried = np.empty_like(opening)
                carried[self.successor[k]] = closes[-1] - np.maximum(last_on[-1], -opening)
                if np.array_equal(carried, opening):
                    break
                opening = carried
            hours[run] = np.r_[opening[None], (closes - np.maximum(last_on, -opening))[:-1]]
        return hours


def unit_costs(units: Fleet, roster: Roster, output: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give, by (snapshot, unit), the hourly cost on the curve and the surcharge for cold starts."""
    column = roster.state.owner
    cold = np.zeros(output.shape)
    if units.has_cold_starts.any():
        now = np.arange(len(output))[:, None]
        cold = units.cold_surcharge(roster.hours_off(), now, column) * roster.starts
    return units.curve_cost(output, column), cold


def stacked(units: Fleet, online: np.ndarray) -> Roster:
    """Run the first units, so that each repeats itself in a cycle."""
    same = np.tile(np.arange(len(units)), (len(units.timeline.cycles), 1))
    return Roster(units.timeline, units.state, np.arange(len(units)) < online[:, None], same)


def in_turn(units: Fleet, online: np.ndarray, starts: np.ndarray) -> Roster:
    """Stop the unit that is on longest and start the one that is off longest.

    That keeps the minimum times whenever the counts do, and spreads the starts evenly.
    """
    timeline, count = units.timeline, len(units)
    place = np.argsort(_queue(units))
    on = np.empty((len(timeline), count), dtype=bool)
    successor = np.empty((len(timeline.cycles), count), dtype=int)
    stops = _stops(units, online, starts)
    for k, run in enumerate(timeline.runs):
        turned = np.cumsum(stops[run])
        on[run] = (place - turned[:, None]) % count < online[run, None]
        if timeline.cycles:
            successor[k] = (place - turned[-1]) % count
    return Roster(timeline, units.state, on, successor)


def _stops(units: Fleet, online: np.ndarray, starts: np.ndarray) -> np.ndarray:
    previous = units.timeline.previous
    return np.where(previous < 0, units.state.on.sum(), online[previous]) + starts - online


def _queue(units: Fleet) -> np.ndarray:
    """Order the units: those on, then those off; in each, those first that are free first."""
    held = np.maximum(units.locked.sum(axis=0), units.too_high_to_stop)
    return np.lexsort((-units.state.hours, held, ~units.state.on))


def at_least_cost(units: Fleet, online: np.ndarray, starts: np.ndarray) -> Roster:
    """Like `in_turn` without cycles, but start warm units, and lose least to start limits."""
    stops = _stops(units, online, starts)
    queue = _queue(units)
    running = [int(unit) for unit in queue if units.state.on[unit]]
    idle = [int(unit) for unit in queue if not units.state.on[unit]]  # grows with each stop
    source = iter(_match_starts(units, np.array(idle, dtype=int), stops, starts))
    both_limits = np.minimum(units.start_cut, units.stop_cut(units.stop_limit))[:, 0] > 0
    brief = units.may_run_once[:, 0] & both_limits
    on = np.zeros((len(online), len(units)), dtype=bool)
    for t in range(len(online)):
        fresh = min(starts[t - 1], stops[t]) if t and brief[t - 1] else 0
        idle += [running.pop() for _ in range(fresh)]
        idle += [running.pop(0) for _ in range(stops[t] - fresh)]
        running += [idle[next(source)] for _ in range(starts[t])]
        on[t, running] = True
    return Roster(units.timeline, units.state, on, np.empty((0, len(units)), dtype=int))


def _match_starts(
    units: Fleet, idle: np.ndarray, stops: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Give each start the idle spell that it ends: the first spells are those of `idle`."""
    if not units.has_cold_starts[0]:
        return np.arange(starts.sum())
    opens = units.timeline.opens
    start, stop = (np.repeat(np.arange(len(starts)), events) for events in (starts, stops))
    hours = opens[start, None] - np.r_[-units.state.hours[idle], opens[stop]]
    rested = start[:, None] - stop >= units.down_window[start]
    allowed = np.c_[~units.locked[start][:, idle], rested]
    cost = units.cold_surcharge(hours, start[:, None], np.zeros(1, dtype=int))
    oldest_first = 1e-9 * (np.arange(hours.shape[1]) - np.arange(len(start))[:, None]) ** 2.0
    return linear_sum_assignment(np.where(allowed, cost + oldest_first, np.inf))[1]
