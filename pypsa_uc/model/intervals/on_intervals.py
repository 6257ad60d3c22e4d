"""On-intervals: an integer number of units that start and stop together and share one output path.

Sharing loses nothing: the limits are linear and the costs convex, so the mean of the paths of
such units is a path too, and no dearer (Knueven, Ostrowski and Watson, 2018).
"""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import MW, Index, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.units.costs import CurveLines
from pypsa_uc.model.units.headroom import LESS, MORE, Offer, headroom_groups

_MW = 1e-9


@dataclass(frozen=True, eq=False)
class OnIntervals:
    """A pool's variables: `units` by interval, and all else by step, summed over the units."""

    pool: IntervalPool
    units: Terms
    above: Terms  # output above the floor
    offers: dict[int, Terms]  # by reserve, where it matters which unit holds it
    curve_cost: Terms  # per hour

    def total(self, terms: Terms, at: tuple[Index, Index] | None = None) -> Terms:
        """Sum terms into (snapshot, pooled cluster); by default they are by step."""
        pool = self.pool
        snapshot, cluster = pool.at if at is None else at
        shape = (len(pool.fleet.timeline), len(pool.pooled))
        target = snapshot * shape[1] + np.searchsorted(pool.pooled, cluster)
        cells = np.arange(shape[0] * shape[1]).reshape(shape)
        return terms[None].sum_into(target, cells.size)[0][cells]

    @property
    def online(self) -> Terms:
        return self.total(self.units[self.pool.interval])

    @property
    def derated(self) -> Terms:
        pool, some = self.pool, self.pool.derated
        return self.total(self.units[pool.interval[some]], (pool.at[0][some], pool.at[1][some]))

    @property
    def starts(self) -> Terms:
        pool, some = self.pool, self.pool.starts
        return self.total(self.units[some], (pool.first[some], pool.cluster[some]))


def _is_capped(offer: Offer) -> Mask:
    return offer.own & bool(offer.reserve.minutes or offer.reserve.within_ramps)


def held_by_unit(offers: list[Offer]) -> dict[int, Mask]:
    """Say, by reserve, in which (snapshot, cluster) it matters which units hold it."""
    where: dict[int, np.ndarray] = {}
    for shared in headroom_groups([offer.reserve for offer in offers]):
        capped = np.any([_is_capped(offers[k]) for k in shared], axis=0)
        where |= {k: offers[k].own & capped for k in shared if capped.any()}
    return where


def define_intervals(builder: Builder, pool: IntervalPool, offers: list[Offer]) -> OnIntervals:
    """Add one unit's dispatch polytope for each interval, scaled by its units: `A·x ≤ b·units`."""
    fleet, at = pool.fleet, pool.at
    most = fleet.count[pool.cluster]
    units = builder.variables("run", np.ones(len(pool), dtype=bool), upper=most, integer=True)
    on = units[pool.interval]
    reach = _reach(pool) if builder.tight else _limits(pool, fleet.stop_limit) - pool.floor
    above = builder.variables("run_above_minimum", reach > _MW)
    shares = {
        k: builder.variables("run_reserve", where[at]) for k, where in held_by_unit(offers).items()
    }
    ramped = [k for k in shares if offers[k].reserve.within_ramps]
    held = sum(((offers[k].side[at] == MORE) * shares[k] for k in ramped), 0.0 * above)
    builder.constrain("max_output", above, "<=", reach * on, np.abs(reach) > _MW, at=at)
    _define_ramps(builder, pool, on, above, held, reach)
    room = (_limits(pool, fleet.stop_reserve_limit) - pool.floor) * on - above
    builder.constrain("max_output", held, "<=", room, held.varies, at=at)
    _define_headroom(builder, pool, on, above, [(offers[k], shares[k]) for k in shares])
    return OnIntervals(pool, units, above, shares, _define_curve(builder, pool, on, above, reach))


def _limits(pool: IntervalPool, stop_limit: MW) -> MW:
    """Give each step's maximum, which is lower right after a start and right before a stop."""
    fleet, interval = pool.fleet, pool.interval
    top = pool.p_max
    starting = (pool.age == 0) & pool.starts[interval]
    top = np.where(starting, np.minimum(top, fleet.start_limit[pool.at]), top)
    stopping = np.flatnonzero((pool.age == pool.length[interval] - 1) & pool.stops[interval])
    limit = stop_limit[pool.end[interval[stopping]], pool.cluster[interval[stopping]]]
    top[stopping] = np.minimum(top[stopping], limit)
    return top


def _reach(pool: IntervalPool) -> MW:
    """Give each step's most output above the floor, by propagating the limits along the ramps."""
    fleet, top = pool.fleet, _limits(pool, pool.fleet.stop_limit)
    up, down = fleet.ramp_up[pool.at], fleet.ramp_down[pool.at]
    later = np.flatnonzero(pool.previous >= 0)
    earlier = pool.previous[later]
    for _ in range(pool.length.max(initial=0)):
        before = top.copy()
        top[later] = np.minimum(top[later], top[earlier] + up[later])
        top[earlier] = np.minimum(top[earlier], top[later] + down[later])
        if np.array_equal(top, before):
            break
    return top - pool.floor


def _define_ramps(
    builder: Builder, pool: IntervalPool, on: Terms, above: Terms, held: Terms, reach: MW
) -> None:
    """`−ramp_down·units ≤ output − previous output ≤ ramp_up·units − held`, where it can bind."""
    fleet, at, previous = pool.fleet, pool.at, pool.previous
    floor, origin = pool.floor, pool.origin[pool.interval]
    given = np.r_[fleet.state.output, np.nan, np.nan][origin]  # NaN unless inherited and known
    within = previous >= 0
    known = within | ~np.isnan(given)
    last_floor = np.where(within, floor[previous], np.nan_to_num(given))
    rise = above - within * above[previous] + (floor - last_floor) * on
    highest = np.where(held.varies, pool.p_max, floor + reach)
    for rule, change, limit, widest in (
        ("ramp_up", rise + held, fleet.ramp_up[at], highest - last_floor),
        ("ramp_down", -rise, fleet.ramp_down[at], last_floor + within * reach[previous] - floor),
    ):
        binds = known & (limit < widest - _MW)
        builder.constrain(rule, change, "<=", np.where(binds, limit, 0.0) * on, binds, at=at)


def _define_headroom(
    builder: Builder, pool: IntervalPool, on: Terms, above: Terms, shares: list[tuple[Offer, Terms]]
) -> None:
    fleet, at = pool.fleet, pool.at
    rooms = {MORE: (pool.p_max - pool.floor) * on - above, LESS: above}
    for shared in headroom_groups([offer.reserve for offer, _ in shares]):
        for way, rate in ((MORE, fleet.rate_up[at]), (LESS, fleet.rate_down[at])):
            parts = [
                (offer.reserve.minutes or np.inf, (offer.side[at] == way) * share)
                for offer, share in (shares[k] for k in shared)
            ]
            total = sum((part for _, part in parts), 0.0 * above)
            builder.constrain("headroom", total, "<=", rooms[way], total.varies, at=at)
            for minutes in sorted({m for m, _ in parts} - {np.inf}):
                total = sum((part for m, part in parts if m <= minutes), 0.0 * above)
                most = minutes / 60 * np.nan_to_num(rate, posinf=0.0) * on
                rows = total.varies & (rate < np.inf)
                builder.constrain("reserve_ramp", total, "<=", most, rows, at=at)


def _define_curve(
    builder: Builder, pool: IntervalPool, on: Terms, above: Terms, reach: MW
) -> Terms:
    """Give the hourly cost by step: `cost >= slope·output + intercept·units` for each piece."""
    fleet, cluster = pool.fleet, pool.at[1]
    if not fleet.has_curve[pool.pooled].any():
        return 0.0 * above
    lines, floor = CurveLines.of(fleet), pool.floor
    dearer = lines.dearer[cluster] & (lines.begin[cluster] < (floor + reach)[:, None])
    extra, output = builder.variables("run_curve_cost", dearer.any(axis=-1)), floor * on + above
    line = lines.slope[cluster] * output[:, None] + lines.intercept[cluster] * on[:, None]
    builder.constrain("curve", extra[:, None], ">=", line, dearer, at=pool.at)
    height = lines.base_slope[cluster] * output + lines.base_intercept[cluster] * on + extra
    return fleet.curve_price[pool.at] * height
