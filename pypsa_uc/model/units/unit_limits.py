"""Limits on the units online: of each asset, and summed over several."""

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import Cause, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.columns import is_stopped_by_maintenance
from pypsa_uc.study.lags import Lags, by_depth
from pypsa_uc.study.lookup import limit_weights
from pypsa_uc.study.outages import initially_resting
from pypsa_uc.study.study import Study
from pypsa_uc.study.transit import recovering
from pypsa_uc.study.values import profile_values

_LIMITS = Cause(5, "the unit limits")
UNITS_ONLINE = Rule(
    rows=("units_min", "units_max", "standing_by"),
    inputs=("units_min", "units_max"),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={_LIMITS: ("units_min", "units_max")},
    checks=("units_min", "units_max"),
)

UNIT_LIMITS = Rule(
    rows=("limit_min", "limit_max"),
    inputs=(),
    state=(),
    couples_snapshots=False,
    links_units=True,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={_LIMITS: ("limit_min", "limit_max")},
    checks=("unit_limit",),
)


def define_unit_limits(
    builder: Builder, study: Study, clustering: Clustering, unit_vars: UnitVariables
) -> None:
    """`units_min <= online <= units_max` by (snapshot, asset), and the weighted sums' limits."""
    assets, fleet, holder = study.assets, study.fleet, unit_vars.holder
    online = pypsa_model.variable(builder.model, assets, "status")
    low, high, count = np.zeros((3, *online.shape))
    for total, own in (
        (low, assets.series("units_min", 0.0) * fleet.active),
        (high, np.minimum(assets.series("units_max", np.inf), fleet.count)),
        (count, np.broadcast_to(fleet.count, online.shape)),
    ):
        np.add.at(total.T, clustering.leader, own.T)
    builder.constrain("units_max", online, "<=", np.nan_to_num(high), fleet.active & (high < count))

    serving, away = online, Terms.constant(np.zeros(unit_vars.online.shape))
    if is_stopped_by_maintenance(assets).any():
        away, idling = _in_maintenance(builder, study, unit_vars)
        serving = online - idling.sum_into(holder, len(assets))
    if low.any():
        cluster = clustering.cluster_of(fleet, fleet.state, holder)
        excused = units_excused(
            builder, unit_vars, (low > 0)[:, holder], initially_resting(fleet), cluster, away
        )
        units = unit_vars.units.sum_into(holder, len(assets))
        excused = excused.sum_into(holder, len(assets))
        _define_units_min(builder, serving, excused, units, low, count)
    _define_sums(builder, study, serving)


def _define_units_min(
    builder: Builder,
    serving: Terms,
    excused: Terms,
    units: Terms,
    low: Floats,
    count: Floats,
) -> None:
    """`serving >= min(low, units - excused)`, by (snapshot, asset).

    Where `excused` is variable this is a disjunction, with one binary: either `low` units serve,
    or no unit that could serve stands by.
    """
    able = count - excused.const
    low, varies = np.minimum(low, able), excused.varies
    builder.constrain("units_min", serving, ">=", low, (low > 0) & ~varies)
    choice = varies & (low > 0) & (low < able)
    # Beside a choice this row adds only a better bound, and that `low` units are built.
    rows = varies & (low > 0) & (~choice | builder.tight | units.varies)
    builder.constrain("units_min", serving + excused - excused.const, ">=", low, rows)
    enough = builder.variables("enough_online", choice, upper=1.0, integer=True)
    builder.constrain("units_min", serving, ">=", low * enough, choice)
    most = np.where(choice, able, 0.0) * enough
    builder.constrain("standing_by", units - excused - serving, "<=", most, choice)


def units_excused(
    builder: Builder,
    unit_vars: UnitVariables,
    where: Mask,
    at_outset: Mask,
    cluster: Index,
    away: Terms,
) -> Terms:
    """Count the units that are out, `away` in maintenance, or in a down time that an outage began.

    That down time lasts at least until a run-up can follow the outage.
    `at_outset` is `initially_resting`, and `cluster` has the cluster of each of its entries.
    """
    fleet, window = unit_vars.fleet, unit_vars.fleet.down_window
    held, (t, entry) = np.zeros(where.shape), np.nonzero(at_outset)
    np.add.at(held, (t, cluster[entry]), 1.0)
    unable = fleet.out | recovering(fleet)
    resting, where = Terms.constant(held), where & ~unable
    matters = where.any(axis=0) & fleet.out.any(axis=0)
    goes, covered = fleet.out & ~fleet.out[fleet.timeline.previous], unable.copy()
    for clusters, depth in by_depth((window.max(axis=0) - 1) * matters):
        steps = np.arange(1, depth + 1)
        lags = Lags.of(fleet.timeline, steps)
        at, within = (lags.position[:, None], clusters[:, None]), steps < window[:, clusters, None]
        stops = unit_vars.at(
            unit_vars.stops, lags, fleet.out[at] & within & where[:, clusters, None], clusters
        )
        resting += stops.sum(2).sum_into(clusters, len(fleet))
        covered[:, clusters] |= (goes[at] & within).any(axis=-1)
    # Where such down times could fill a cycle, a unit that runs whenever it can may never repeat.
    always = np.zeros(where.shape, dtype=bool)
    for span in fleet.timeline.spans if fleet.timeline.cycles else ():
        always[span] = covered[span].all(axis=0) & where[span]
    resting = resting * ~always + (unit_vars.units - unit_vars.online) * always
    # A unit in maintenance that also rests counts once. For one unit, the bound of 1 sees to that.
    twice = unit_vars.resting_in_maintenance * ~always
    twice += (unit_vars.in_maintenance - unit_vars.derated) * (always & (fleet.count > 1))
    both = always | (where & away.varies & (resting.varies | (held > 0)))
    either = builder.variables("excused", both, upper=fleet.count)
    builder.constrain("standing_by", either, "<=", resting + away - twice * away.varies, both)
    return (resting + away) * (where & ~both) + either + np.where(unable, fleet.count, 0.0)


def _in_maintenance(
    builder: Builder, study: Study, unit_vars: UnitVariables
) -> tuple[Terms, Terms]:
    """Give the units that maintenance takes out fully, and those of them that count as online."""
    fleet = unit_vars.fleet
    stopped = is_stopped_by_maintenance(fleet.assets)
    # PyPSA itself plans the maintenance of a unit whose size it chooses.
    unsized = fleet.active & stopped & ~fleet.sized
    planned = pypsa_model.variable(builder.model, fleet.assets, "maintenance") * unsized
    both = builder.variables("derated", unsized, upper=1.0)
    builder.constrain("maintenance", both, "<=", planned, unsized)
    builder.constrain("maintenance", both, "<=", unit_vars.online, unsized)
    builder.constrain("maintenance", both, ">=", unit_vars.online + planned - 1, unsized)
    return unit_vars.in_maintenance * stopped + planned, unit_vars.derated * stopped + both


def _define_sums(builder: Builder, study: Study, serving: Terms) -> None:
    """`min <= Σ weight·serving <= max`, by (snapshot, scenario), for each `UnitLimit`."""
    assets, scenarios = study.assets, len(scenario_weights(study.n))
    for limit in study.settings.unit_limits:
        members = (weights := limit_weights(limit, assets)) != 0
        summed = (serving * weights)[:, members].sum_into(assets.scenario[members], scenarios)
        for side, sign, bound in (("min", ">=", limit.min), ("max", "<=", limit.max)):
            if bound is not None:
                values = profile_values(bound, study.timeline.snapshots)[:, None]
                builder.constrain(f"limit_{side}:{limit.name}", summed, sign, values)
