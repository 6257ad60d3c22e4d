"""The costs that depend on the single unit: convex curves, and starts dearer with time off."""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.columns import COLD_START
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.fuel import PART_LOAD
from pypsa_uc.study.lags import HOURS_TOLERANCE, Lags, by_depth, lags_within

COST_CURVE = Rule(
    rows=("curve",),
    inputs=("marginal_cost", PART_LOAD.pattern),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={},
    checks=("cost",),
)

COLD_STARTS = Rule(
    rows=("warm_start",),
    inputs=(COLD_START.pattern,),
    state=("hours",),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact=dict.fromkeys((Inexact.ASSIGNMENT, Inexact.COST), lambda fleet: fleet.has_cold_starts),
    diagnosis={},
    checks=("cost",),
)


@dataclass(frozen=True, eq=False)
class CurveLines:
    """Each cluster's cheapest piece in use, and by (cluster, piece) the other pieces less that."""

    base_slope: np.ndarray
    base_intercept: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray
    begin: np.ndarray  # in MW
    dearer: np.ndarray

    @classmethod
    def of(cls, fleet: Fleet) -> "CurveLines":
        clusters = np.arange(len(fleet))
        begin, end, slope = fleet.curve_mw[:-1], fleet.curve_mw[1:], fleet.curve_slope[1:]
        final = np.isnan(np.r_[end[1:], end[:1] * np.nan]) & ~np.isnan(end)
        used = (end > fleet.floor.min(axis=0) + 1e-9) | final
        begin, slope = np.nan_to_num(begin), np.nan_to_num(slope)
        intercept = fleet.curve_height(begin, clusters) - slope * begin
        base = used.argmax(axis=0), clusters
        more = (slope - slope[base]).T, (intercept - intercept[base]).T
        return cls(slope[base], intercept[base], *more, begin.T, used.T & (more[0] > 0))


def define_curve(builder: Builder, unit_vars: UnitVariables) -> Terms:
    """Give the hourly cost on the curve: `cost >= slope·output + intercept·online` for each piece.

    This is the perspective form of Hua and Baldick (2017), by (snapshot, cluster, piece). Units at
    their start or stop limit lie above the dearer pieces' lines by a known amount. Lifting the rows
    by that, as in Knueven, Ostrowski and Watson (2018), makes the cost exact for several units.
    """
    fleet = unit_vars.fleet
    if not fleet.has_curve.any():
        return Terms.constant(np.zeros(fleet.active.shape))
    clusters, lines = np.arange(len(fleet)), CurveLines.of(fleet)
    dearer = lines.dearer & fleet.active[..., None]
    extra = builder.variables("curve_cost", dearer.any(axis=-1))

    def lift(derating: np.ndarray) -> np.ndarray:
        limit = np.maximum(fleet.p_max - derating, fleet.floor)
        beyond = fleet.curve_height(limit, clusters) - lines.base_slope * limit
        beyond -= lines.base_intercept
        above = beyond[..., None] - lines.slope * limit[..., None] - lines.intercept
        return np.maximum(above, 0.0) * (
            (derating > 0)[..., None] & (limit[..., None] < lines.begin)
        )

    at_start, at_stop = lift(fleet.start_derating), lift(fleet.stop_derating(fleet.stop_limit))
    if not builder.tight:
        at_start, at_stop = 0 * at_start, 0 * at_stop
    both = np.minimum(at_start, at_stop) * fleet.may_run_once[..., None]
    starts, stops = unit_vars.starts[:, :, None], unit_vars.stops_next[:, :, None]
    line = lines.slope * unit_vars.output[:, :, None]
    line += lines.intercept * unit_vars.online[:, :, None]
    line += at_start * starts + at_stop * stops
    builder.constrain("curve", extra[:, :, None], ">=", line - both * stops, dearer)
    several = dearer & (both > 0) & (fleet.count > 1)[:, None]
    builder.constrain("curve", extra[:, :, None], ">=", line - both * starts, several)
    height = lines.base_slope * unit_vars.output + lines.base_intercept * unit_vars.online + extra
    return fleet.curve_price * height


def define_start_cost_matching(builder: Builder, unit_vars: UnitVariables) -> Terms:
    """Give the (snapshot, cluster) cost of starts above `start_up_cost`.

    Every start pays as the coldest, less a rebate for each match `x[s, t]` with a stop in `s`:
    `Σ_s x <= starts[t]` and `Σ_t x <= stops[s]`. Knueven, Ostrowski and Watson (2020).
    """
    fleet, timeline = unit_vars.fleet, unit_vars.fleet.timeline
    cost = Terms.constant(np.zeros(fleet.active.shape))
    if not fleet.has_cold_starts.any():
        return cost
    now, everyone = np.arange(len(timeline))[:, None], np.arange(len(fleet))
    coldest = fleet.cold_surcharge(np.array(np.inf), now, everyone)

    matched, rebates = _first_starts(builder, unit_vars, coldest)
    cost += coldest * unit_vars.starts - rebates
    horizon = np.where(np.isnan(fleet.cold_cost), 0.0, fleet.cold_hours[:, None]).max(axis=0)
    depths = lags_within(timeline, horizon - HOURS_TOLERANCE).max(axis=0) * fleet.has_cold_starts
    for clusters, depth in by_depth(depths):
        steps = np.arange(1, depth + 1)
        lags = Lags.of(timeline, steps)
        warm = fleet.cold_surcharge(lags.hours[:, None], now[..., None], clusters[:, None])
        rebate = coldest[:, clusters, None] - warm
        arcs = (rebate > 0) & (steps >= fleet.down_window[:, clusters, None])
        arcs &= fleet.active[:, clusters, None]
        pairs = builder.variables("warm_start", arcs)
        arriving = pairs.sum(2) + matched[:, clusters]
        builder.constrain(
            "warm_start", arriving, "<=", unit_vars.starts[:, clusters], True, clusters
        )
        cost -= (pairs * rebate).sum(2).sum_into(clusters, len(fleet))

        swaps = unit_vars.handover.swaps[clusters]
        ahead = Lags.of(timeline, -steps)
        leaving = (pairs[ahead.position, :, steps - 1] * ahead.exists[..., None]).sum(1)
        used = (leaving.labels >= 0).any(axis=-1) & ~swaps
        builder.constrain("warm_start", leaving, "<=", unit_vars.stops[:, clusters], used, clusters)
        if (arcs := arcs & swaps[:, None]).any():
            stopped = unit_vars.at(unit_vars.stops, lags, arcs * 1.0, clusters)
            builder.constrain("warm_start", pairs, "<=", stopped, arcs, clusters)
    return cost


def _first_starts(
    builder: Builder, unit_vars: UnitVariables, coldest: np.ndarray
) -> tuple[Terms, Terms]:
    """Give the starts of units that are off at the outset and still warm, and their rebates."""
    fleet, timeline, state = unit_vars.fleet, unit_vars.fleet.timeline, unit_vars.fleet.state
    waiting = ~state.on & fleet.has_cold_starts[state.owner]
    hours_off, now = state.hours + timeline.elapsed[:, None], np.arange(len(timeline))[:, None]
    rebate = coldest[:, state.owner] - fleet.cold_surcharge(hours_off, now, state.owner)
    arcs = waiting & ~fleet.locked & (rebate > 0) & fleet.active[:, state.owner]
    some = arcs.any(axis=0)
    first, owner = builder.variables("first_start", arcs[:, some]), state.owner[some]
    supply = unit_vars.units[:1, owner] * state.rest[some] + ~state.rest[some]
    builder.constrain("warm_start", first.sum(0)[None], "<=", supply, some.any())
    return first.sum_into(owner, len(fleet)), (first * rebate[:, some]).sum_into(owner, len(fleet))
