"""The committable assets as arrays: what one unit of each can do, and what it costs."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_uc.arrays import MW, Floats, Index, Mask
from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.fuel import FuelUse, fuel_classes
from pypsa_uc.study.global_limits import fuel_may_pay, is_under_a_cap
from pypsa_uc.study.lags import HOURS_TOLERANCE, window_length
from pypsa_uc.study.ramps import ramp_rate, ramp_shares, step_limit
from pypsa_uc.study.settings import Reserve
from pypsa_uc.study.state import State
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.study.zones import provider_gain

_MW = 1e-9


@dataclass(frozen=True, eq=False)
class Fleet:
    """Clusters of identical units. Every array has the cluster as its last axis.

    Arrays with two axes are (snapshot, cluster) unless noted. Power is in MW for one unit.
    """

    timeline: Timeline
    assets: Assets  # whose attributes each cluster has
    state: State
    reserves: list[Reserve]
    cold_hours: Floats  # hours off from which `cold_cost` applies; no cluster axis

    count: Floats  # of units; the most that may be built, if `builds_units`
    first_number: Index  # of a cluster's first unit, among those of its asset
    builds_units: Mask  # whether the count is a variable: extendable, with `p_nom_mod`
    sized: Mask  # False for one unit of optimised size, whose output PyPSA limits
    active: Mask
    out: Mask  # where all of a cluster's units are out of service; see `with_outages`
    p_min: MW
    p_max: MW
    derating: Floats  # the share of both that maintenance takes; 0 if there is none
    min_up_hours: Floats  # NaN if unset; then `min_up_time`, in snapshots, applies
    min_down_hours: Floats
    min_up_time: Floats
    min_down_time: Floats
    start_up_hours: Floats  # of the run-up, and of the run-down; see `study.transit`
    shut_down_hours: Floats
    ramp_up: MW  # from the snapshot before to this one; inf if free
    ramp_down: MW
    rate_up: Floats  # MW/h, for reserves
    rate_down: Floats
    start_limit: MW  # in this snapshot, if the unit starts in it
    stop_limit: MW  # in the snapshot before, if the unit stops in this one
    stop_reserve_limit: MW  # the same for output plus reserve
    start_cost: Floats  # with its fuel
    start_fuel_cost: Floats
    stop_cost: Floats
    start_fuel: Floats  # MWh
    fuel_may_pay: Mask  # whether burning more of it can relax some row
    max_starts: Floats  # of a unit in a day; inf if free
    start_minutes: Floats  # inf if not known
    cold_cost: Floats  # (step, cluster); NaN where a cluster has no such step
    curve_mw: MW  # (point, cluster); NaN without a convex cost curve
    curve_slope: Floats
    fuel_bends: Mask  # whether the curve is `FuelUse`'s bend, in MWh, and no cost curve
    curve_price: Floats  # of a unit of the curve's height: the fuel's price, or else 1
    curve_is_capped: Mask  # whether the curve's fuel counts in a global constraint
    fuel_class: Index  # only for `unit_traits`, to tell apart units that burn differently
    reserve_gain: Floats  # (reserve, snapshot, cluster): MW in its zone per MW of `p`, or 0

    @classmethod
    def read(
        cls, assets: Assets, timeline: Timeline, state: State, reserves: list[Reserve]
    ) -> "Fleet":
        size = columns.unit_size(assets)
        sized, size = ~np.isnan(size), np.nan_to_num(size)
        convex = np.where(columns.has_convex_curve(assets), 1.0, np.nan)
        points, slopes = (array.T * convex for array in columns.cost_curves(assets))
        p_min, p_max = (size * assets.series(bound) for bound in ("p_min_pu", "p_max_pu"))
        # As in PyPSA, output stays on the curve.
        p_min = np.where(convex == 1, np.maximum(p_min, 0.0), p_min)
        p_max = np.fmin(p_max, size * np.fmax.reduce(points, axis=0, initial=np.nan))

        use = FuelUse.of(assets)
        points, slopes = _either(points * size, use.bend_mw), _either(slopes, use.bend_slope)
        start_fuel_cost = use.price * use.per_start

        step_hours = timeline.step_hours(state.last_hours)
        applies = timeline.ramps_apply[:, None] & sized
        from_minimum = assets.static("ramp_from_minimum", 0.0) > 0

        def ramps(direction: str) -> tuple[MW, MW, Floats]:
            step = step_limit(assets, direction, size, step_hours)
            limit = np.fmin(ramp_shares(assets, direction)[1] * size, np.inf)
            rate = ramp_rate(assets, direction, size, timeline)
            return np.where(applies, step, np.inf), np.where(applies, limit, np.inf), rate

        ramp_up, start_limit, rate_up = ramps("up")
        ramp_down, stop_limit, rate_down = ramps("down")
        last_min = p_min[np.maximum(timeline.previous, 0)]
        if timeline.past is not None:
            last_min[0] = size * timeline.past.of(assets).series("p_min_pu")[0]
        cold_hours, cold_cost = columns.cold_starts(assets)
        gains = [provider_gain(reserve, assets) for reserve in reserves]
        return cls(
            timeline=timeline,
            assets=assets,
            state=state,
            reserves=reserves,
            cold_hours=cold_hours,
            count=columns.unit_count(assets),
            first_number=np.zeros(len(assets), dtype=int),
            builds_units=columns.is_built_in_units(assets),
            sized=sized,
            active=assets.active,
            out=np.zeros(p_max.shape, dtype=bool),
            p_min=p_min,
            p_max=p_max,
            derating=assets.static("maintenance_pu", 1.0) * assets.flag("maintainable"),
            min_up_hours=assets.static("min_up_hours"),
            min_down_hours=assets.static("min_down_hours"),
            min_up_time=assets.static("min_up_time", 0),
            min_down_time=assets.static("min_down_time", 0),
            start_up_hours=assets.static("start_up_hours", 0.0),
            shut_down_hours=assets.static("shut_down_hours", 0.0),
            ramp_up=ramp_up,
            ramp_down=ramp_down,
            rate_up=rate_up,
            rate_down=rate_down,
            start_limit=np.minimum(start_limit, np.where(from_minimum, p_min + ramp_up, np.inf)),
            stop_limit=np.minimum(stop_limit, np.where(from_minimum, last_min + ramp_down, np.inf)),
            stop_reserve_limit=np.where(
                any(r.past_stop_limit for r in reserves), np.inf, stop_limit
            ),
            start_cost=assets.series("start_up_cost", 0.0) + start_fuel_cost,
            start_fuel_cost=start_fuel_cost,
            stop_cost=assets.series("shut_down_cost", 0.0),
            start_fuel=assets.static("start_up_fuel", 0.0),
            fuel_may_pay=fuel_may_pay(assets),
            max_starts=assets.static("max_starts_per_day", np.inf),
            start_minutes=assets.static("start_minutes", np.inf),
            cold_cost=cold_cost.T,
            curve_mw=points,
            curve_slope=slopes,
            fuel_bends=use.bends,
            curve_price=np.where(use.bends, use.price, 1.0),
            curve_is_capped=use.bends & is_under_a_cap(assets) if use.bends.any() else use.bends,
            fuel_class=fuel_classes(assets, use),
            reserve_gain=np.reshape(gains, (len(reserves), *p_max.shape)),
        )

    def __len__(self) -> int:
        return len(self.count)

    def _unit_arrays(self) -> dict[str, Any]:
        shared = ("timeline", "assets", "state", "reserves", "cold_hours", "count")
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in shared}

    def unit_traits(self) -> list[Floats]:
        """Give all parameters of one unit as (k, cluster) arrays, to find identical units."""
        arrays = (np.nan_to_num(array, nan=-1e300) for array in self._unit_arrays().values())
        return [array.reshape(math.prod(array.shape[:-1]), len(self)) for array in arrays]

    def take(self, source: Index, count: Floats, state: State) -> "Fleet":
        """Make new clusters from these, with their own counts and initial state."""
        taken = {name: array[..., source] for name, array in self._unit_arrays().items()}
        return replace(self, assets=self.assets[source], count=count, state=state, **taken)

    def with_outages(self, out: Mask) -> "Fleet":
        """Take clusters out of service, which overrides their ramps and their stop limit."""
        limits = ("ramp_up", "ramp_down", "stop_limit", "stop_reserve_limit")
        lifted: dict[str, Any] = {
            name: np.where(out, np.inf, getattr(self, name)) for name in limits
        }
        return replace(self, out=out, **lifted)

    def without_transit(self) -> "Fleet":
        none, state = np.zeros(len(self)), replace(self.state, due_in=None, run_down_left=None)
        return replace(self, start_up_hours=none, shut_down_hours=none, state=state)

    def without_run_ups(self) -> "Fleet":
        """A unit called for a reserve runs up within its minutes: that is no part of its rest."""
        return replace(self, start_up_hours=np.zeros(len(self)))

    def without_reserves(self) -> "Fleet":
        return replace(self, reserves=[], reserve_gain=self.reserve_gain[:0])

    def of_units(self, cluster: int, units: State) -> "Fleet":
        """Give a fleet of one cluster, with the parameters of `cluster` and these units."""
        state = replace(units, owner=np.zeros(len(units), dtype=int))
        fleet = self.take(np.array([cluster]), np.array([len(units)], dtype=float), state)
        return replace(fleet, builds_units=np.zeros(1, dtype=bool))

    @cached_property
    def up_window(self) -> Index:
        """Give the minimum up time UT in snapshots: starts in `t - UT + 1 .. t` are on in `t`.

        An outage ends a unit's on-interval, so no window reaches back across one.
        """
        window = self._window(self.min_up_hours, self.min_up_time)
        for span in self.timeline.spans if self.out.any() else ():
            out = np.tile(self.out[span], (2 if self.timeline.cycles else 1, 1))
            now = np.arange(len(out))[:, None]
            since = now - np.maximum.accumulate(np.where(out, now, -np.inf), axis=0)
            window[span] = np.clip(since[span.start - span.stop :], 1, window[span])
        return window

    @cached_property
    def down_window(self) -> Index:
        """Give the minimum down time DT in snapshots, at least a run-down plus a run-up."""
        window = self._window(self.min_down_hours, self.min_down_time)
        if not self.has_transit.any():
            return window
        return np.maximum(window, self._window(self.transit_hours, self.min_down_time))

    @cached_property
    def transit_hours(self) -> Floats:
        return self.start_up_hours + self.shut_down_hours

    @cached_property
    def has_transit(self) -> Mask:
        return self.transit_hours > 0

    @cached_property
    def transit_top(self) -> MW:
        """Give the output to which a run-up rises, and from which a run-down falls."""
        return np.maximum(np.minimum(self.p_min, self.p_max), 0.0) * self.active

    def _window(self, hours: Floats, snapshots: Floats) -> Index:
        # Once a window spans more passes than there are units, it forbids every start.
        longest = (columns.unit_count(self.assets) + 1) * len(self.timeline)
        return np.minimum(window_length(self.timeline, hours, snapshots), longest).astype(int)

    @cached_property
    def may_run_once(self) -> Mask:
        """Say where UT = 1: a unit may start, and then stop in the very next snapshot."""
        return self.up_window[self.timeline.following] < 2

    @cached_property
    def start_derating(self) -> MW:
        """Give `max(p_max - SU, 0)`, where SU is the start-up limit."""
        return np.maximum(self.p_max - self.start_limit, 0.0)

    def stop_derating(self, limit: MW) -> MW:
        """Give `max(p_max[t] - limit[t+1], 0)` for a shut-down limit; 0 if there is no `t+1`."""
        following = self.timeline.following
        return np.maximum(self.p_max - limit[following], 0.0) * (following >= 0)[:, None]

    @cached_property
    def swap_cost(self) -> Floats:
        """Bound below, by cluster, the cost of one stop plus one start; -inf if it may pay."""
        may_pay = self.fuel_may_pay | self.has_transit
        own = np.where(may_pay, -np.inf, (self.start_cost + self.stop_cost).min(axis=0))
        np.minimum.at(least := own.copy(), self.shares_with, own)
        return least[self.shares_with]

    def offline_offer(self, reserve: Reserve, gain: Floats) -> MW:
        """Give the (snapshot, cluster) non-spinning reserve of a unit that is free to start."""
        if not reserve.offline:
            return np.zeros(gain.shape)
        first = np.minimum(self.p_max, self.start_limit)
        minutes = np.maximum(self.start_minutes, 60 * (self.start_up_hours - HOURS_TOLERANCE))
        is_quick = (minutes <= (reserve.minutes or 0.0)) & (first >= self.floor - _MW)
        return np.maximum(first, 0.0) * (is_quick & (gain > 0) & self.active & ~self.out)

    @cached_property
    def shares_with(self) -> Index:
        """Give the cluster whose commitment each shares: its twin in scenario 0, or itself."""
        places = np.arange(len(self))
        if not self.assets.static("shared_commitment", 0.0).any():
            return places
        asset = columns.scenario_twins(self.assets)
        part = pd.Series(places).groupby([asset, self.assets.scenario]).cumcount().to_numpy()
        return pd.Series(places).groupby([asset, part]).transform("min").to_numpy()

    def in_any_scenario(self, holds: Mask) -> Mask:
        """Spread a trait to the clusters that share a commitment with one that has it."""
        return np.isin(self.shares_with, self.shares_with[holds])

    @cached_property
    def has_down_time(self) -> Mask:
        stated = np.where(np.isnan(self.min_down_hours), self.min_down_time, self.min_down_hours)
        return (stated > 0) | self.has_transit

    @cached_property
    def locked(self) -> Mask:
        """Say, by (snapshot, entry of `state`), whose status the initial conditions still fix."""
        if (due_in := self.state.due_in) is None or self.timeline.cycles:
            return self.within_minimum_time
        soonest = np.where(np.isinf(due_in), self.start_up_hours[self.state.owner], due_in)
        waits = self.timeline.elapsed[:, None] < soonest - HOURS_TOLERANCE
        return self.within_minimum_time | (waits & ~self.state.on)

    @cached_property
    def within_minimum_time(self) -> Mask:
        """Give `locked` without the units that only wait for a run-up."""
        state, owner = self.state, self.state.owner
        hours = np.where(state.on, self.min_up_hours[owner], self.min_down_hours[owner])
        steps = np.where(state.on, self.min_up_time[owner], self.min_down_time[owner])
        by_hours = state.hours + self.timeline.elapsed[:, None] < hours - HOURS_TOLERANCE
        by_steps = state.snapshots + np.arange(len(self.timeline))[:, None] < steps
        locked = np.where(np.isnan(hours), by_steps, by_hours)
        transit = self.transit_hours[owner] * ~state.on
        locked |= state.hours + self.timeline.elapsed[:, None] < transit - HOURS_TOLERANCE
        locked[self.timeline.periods[0].stop :] = False
        if self.out.any():
            locked &= ~(np.logical_or.accumulate(self.out, axis=0)[:, owner] & state.on)
        return locked

    @cached_property
    def too_high_to_stop(self) -> Mask:
        """Say which entries of `state` begin above their shut-down limit."""
        state, owner = self.state, self.state.owner
        limit = np.minimum(
            self.stop_limit[0, owner], self.stop_reserve_limit[0, owner] - state.reserve
        )
        return state.on & (state.output > limit + 1e-6)

    @cached_property
    def floor(self) -> MW:
        """Give the least output of a unit online: `p_min`, derated if maintenance can lower it."""
        return np.minimum(self.p_min, self.p_min * (1 - self.derating))

    @cached_property
    def previous_range(self) -> tuple[MW, MW]:
        """Give the least and the most that a unit online gave in the snapshot before.

        Both are NaN in the first snapshot if the initial state leaves that open.
        """
        low, high = self.floor[self.timeline.previous], self.p_max[self.timeline.previous]
        if not self.timeline.cycles:
            running = self.state[self.state.on]
            low[0], high[0] = np.inf, -np.inf
            with np.errstate(invalid="ignore"):
                np.minimum.at(low[0], running.owner, running.output)
                np.maximum.at(high[0], running.owner, running.output)
            low[0], high[0] = (np.where(np.isinf(a[0]), np.nan, a[0]) for a in (low, high))
        return low, high

    @cached_property
    def ramp_up_binds(self) -> Mask:
        return self.active & (self.ramp_up < self.p_max - self.previous_range[0] - _MW)

    @cached_property
    def ramp_down_binds(self) -> Mask:
        return self.active & (self.ramp_down < self.previous_range[1] - self.floor - _MW)

    @cached_property
    def has_ramps(self) -> Mask:
        """Say which clusters have a ramp limit that can bind."""
        return np.any(self.ramp_up_binds | self.ramp_down_binds, axis=0)

    @cached_property
    def has_limits(self) -> Mask:
        """Say which clusters have a start-up or shut-down limit below `p_max`."""
        starting, stopping = self.p_max - self.start_limit, self.previous_range[1] - self.stop_limit
        return np.any((starting > _MW) | (stopping > _MW), axis=0)

    @cached_property
    def has_cold_starts(self) -> Mask:
        return np.any(~np.isnan(self.cold_cost), axis=0)

    @cached_property
    def has_curve(self) -> Mask:
        return np.any(~np.isnan(self.curve_mw), axis=0)

    @cached_property
    def maintained(self) -> Mask:
        return self.assets.flag("maintainable") & self.sized

    def memory(self, with_costs: bool = True) -> tuple[float, int]:
        """Give the hours, and the snapshots, for which a start or stop can matter to any unit."""
        hours = [self.min_up_hours, self.min_down_hours, self.transit_hours]
        hours.append(columns.DAY * np.isfinite(self.max_starts))
        hours.append(self.cold_hours[(~np.isnan(self.cold_cost)).any(axis=1) & with_costs])
        steps = np.r_[self.min_up_time, self.min_down_time].max(initial=0)
        return float(np.nanmax(np.concatenate(hours), initial=0.0)), int(steps)

    def output_leading_to(self, t: int, now: State, stays: Mask, stops: Mask) -> tuple[MW, MW, MW]:
        """Give each unit's least and most output in `t - 1`, and the most with its reserve.

        From those it can reach the state `now` of snapshot `t`, as it `stays` on or `stops`.
        """
        low = np.where(stays, now.output + now.reserve - self.ramp_up[t, now.owner], -np.inf)
        high = np.where(stays, now.output + self.ramp_down[t, now.owner], np.inf)
        high = np.where(stops, self.stop_limit[t, now.owner], high)
        return low, high, np.where(stops, self.stop_reserve_limit[t, now.owner], np.inf)

    @cached_property
    def offers_offline(self) -> Mask:
        offers = map(self.offline_offer, self.reserves, self.reserve_gain)
        return np.any([np.zeros(len(self)), *(offer.any(axis=0) for offer in offers)], axis=0)

    @cached_property
    def stands_by_on_its_path(self) -> Mask:
        """Say where counts cannot tell how many units may offer an offline reserve."""
        takes_turns = (self.start_up_hours > 0) & np.isfinite(self.max_starts)
        return self.offers_offline & (self.maintained | takes_turns)

    @cached_property
    def may_be_excused_twice(self) -> Mask:
        """Say where `units_min` may meet a unit in maintenance that also rests from an outage."""
        has_minimum = self.assets.series("units_min", 0.0).any(axis=0)
        may_rest = self.out.any(axis=0) | (self.timeline.past is not None)
        return self.maintained & has_minimum & may_rest

    def cold_surcharge(self, hours_off: Floats, t: Index, cluster: Index) -> Floats:
        """Give what a start in snapshot `t` costs above `start_cost` after so many hours off."""
        surcharge = np.zeros(
            np.broadcast_shapes(np.shape(hours_off), np.shape(t), np.shape(cluster))
        )
        for hours, cost in zip(self.cold_hours, self.cold_cost, strict=True):
            applies = (hours_off >= hours - HOURS_TOLERANCE) & ~np.isnan(cost[cluster])
            hot = self.start_cost[t, cluster] - self.start_fuel_cost[t, cluster]
            surcharge = np.where(applies, cost[cluster] - hot, surcharge)
        return surcharge

    def curve_cost(self, output: MW, cluster: Index) -> Floats:
        """Give the hourly cost of one unit's (snapshot, entry of `cluster`) output."""
        return self.curve_price[:, cluster] * self.curve_height(output, cluster)

    def curve_height(self, output: MW, cluster: Index) -> Floats:
        """Give the same before `curve_price`, for outputs with any first axis."""
        return columns.cost_on_curve(
            self.curve_mw[:, cluster], self.curve_slope[:, cluster], output
        )


def _either(one: Floats, other: Floats) -> Floats:
    """Merge two (point, cluster) tables, of which each cluster is NaN in at least one."""
    merged = np.full((max(len(one), len(other)), one.shape[1]), np.nan)
    for table in (one, other):
        merged[: len(table)] = np.fmax(merged[: len(table)], table)
    return merged
