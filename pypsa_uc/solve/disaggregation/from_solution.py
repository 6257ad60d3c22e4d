"""From a solution of the model to a schedule for every unit."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import Floats, Mask
from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.rule import interchangeable
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.linking import IntervalLinks
from pypsa_uc.model.system.reserves import unit_losses
from pypsa_uc.model.units.transit import offers_before_run_ups
from pypsa_uc.schedule.roster import Roster, unit_costs
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.schedule.transit import is_standing_by, restarting_latest, transit_output
from pypsa_uc.solve.disaggregation.search_split import split_type
from pypsa_uc.solve.disaggregation.split import (
    Split,
    Totals,
    split_by_flow,
    split_by_intervals,
    split_clusters,
    split_greedily,
)
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.columns import scenario_twins
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.settings import LARGEST_UNIT
from pypsa_uc.study.study import Study


@dataclass(frozen=True, eq=False)
class Disaggregation:
    schedule: Schedule
    extra_cost: Floats  # by asset: what its units pay beyond the model; inf if they cannot run


def disaggregate(
    parts: ModelParts,
    solution: Floats,
    clock: Clock,
    keep_starts: bool,
    links: IntervalLinks | None = None,
) -> Disaggregation:
    """Disaggregate a solution (by label), and cost the units' schedule against the model's.

    Unless `keep_starts`, starts that only replace a unit with its like are dropped.
    """
    study, unit_vars, clustering = parts.study, parts.unit_vars, parts.clustering
    fleet, holder, timeline = unit_vars.fleet, unit_vars.holder, study.timeline

    def value(terms: Terms) -> Floats:
        return np.broadcast_to(terms.value(solution), fleet.active.shape)

    def by_reserve(offers: list[Terms], size: int) -> Floats:
        values = [np.broadcast_to(part.value(solution), (len(timeline), size)) for part in offers]
        return (
            np.maximum(np.stack(values, 1), 0.0) if offers else np.zeros((len(timeline), 0, size))
        )

    modules = pypsa_model.variable(parts.model, study.assets, "n_mod").value(solution)[0].round()
    state = study.fleet.state.expanded(
        np.where(study.fleet.builds_units, modules, study.fleet.count)
    )
    cluster = clustering.cluster_of(study.fleet, state, holder)

    online, starts = value(unit_vars.online).round().astype(int), value(unit_vars.starts)
    needed = np.maximum(online - value(unit_vars.online_before).round(), 0)
    by_flow = np.isin(np.arange(len(fleet)), [*parts.flows, *(links.flows if links else ())])
    trimmed = interchangeable(fleet) & (fleet.swap_cost >= 0) & ~by_flow & (not keep_starts)
    real_starts = np.where(trimmed, needed, starts.round()).astype(int)
    power = pypsa_model.variable(parts.model, study.assets, "p").value(solution)[:, holder]
    total = np.where(fleet.sized, value(unit_vars.output), power) * (online > 0)
    offered = by_reserve([offer.amount for offer in parts.dispatch.offers], len(fleet))

    # PyPSA itself plans the maintenance of a unit whose size it chooses.
    planned = pypsa_model.variable(parts.model, study.assets, "maintenance").value(solution)
    away = np.where(fleet.sized, value(unit_vars.in_maintenance), planned[:, holder])
    unit_in = np.zeros(len(fleet), dtype=int)
    unit_in[cluster] = np.arange(len(cluster))
    successor = unit_in[unit_vars.handover.successors(solution)[:, cluster]]
    hourly, per_event = study.hourly_weight(fleet.assets), study.event_weight(fleet.assets)
    modelled = hourly * value(parts.dispatch.curve_cost) + per_event * value(parts.cold_cost)
    modelled, probability = modelled.sum(axis=0), scenario_weights(study.n)[fleet.assets.scenario]
    swapped = per_event * (fleet.start_cost + fleet.stop_cost) * (real_starts - starts)
    extra = swapped.sum(axis=0) - modelled
    extra[(np.abs(starts - starts.round()) > 1e-4).any(axis=0) & ~trimmed] = np.inf

    def split_one(k: int, units: Fleet, own: Totals) -> Split:
        if links is not None and k in links.intervals.pool.pooled:
            return split_by_intervals(units, own, links, k, solution)
        if k in parts.flows:
            return split_by_flow(units, own, parts.flows[k], solution)
        if units.maintained[0]:  # its graph was too large
            return replace(split_greedily(units, own), feasible=False)
        if timeline.cycles and np.ptp(state.owner[cluster == k]):
            return split_greedily(units, own, stack=True)  # named units do not hand over
        return split_type(units, own, modelled[k] / (probability[k] or 1.0), clock)

    totals = Totals(online, real_starts, total, offered, away)
    split, failed = split_clusters(fleet, state, cluster, totals, successor, split_one)
    roster, output, reserve, extra[failed] = split.roster, split.output, split.offered, np.inf
    if (offering := offers_before_run_ups(fleet) & (fleet.count > 1)).any():
        may_swap = offering & ~(by_flow & fleet.stands_by_on_its_path)
        group = np.where(may_swap[cluster], cluster, -1)
        roster, source = restarting_latest(study.fleet, roster, group)
        output = np.take_along_axis(output, source, axis=1)
        reserve = np.take_along_axis(reserve, source[:, None], axis=2)
    extra[cluster[_breaks_a_rule(study, roster)]] = np.inf
    if fleet.has_curve.any() or fleet.has_cold_starts.any():
        curve, cold = unit_costs(study.fleet, roster, output)
        paid = timeline.weight @ curve + timeline.event_weight @ cold
        np.add.at(extra, cluster, probability[cluster] * paid)
        # Fuel beyond the model's is not only dearer: it may break the cap that counts it.
        more = np.bincount(
            cluster, timeline.hours @ (curve / fleet.curve_price[:, cluster]), len(fleet)
        )
        counted = timeline.hours @ (value(parts.dispatch.curve_cost) / fleet.curve_price)
        extra[fleet.curve_is_capped & (more > counted * (1 + 1e-7) + 1e-5)] = np.inf
    products, scenarios = parts.products, len(scenario_weights(study.n))
    if any(product.reserve.offline for product in products):
        free = is_standing_by(study.fleet, roster) & ~np.asarray(split.in_maintenance)
        ready = np.zeros((len(fleet), len(timeline)))
        np.add.at(ready, cluster, free.T)
        offline = by_reserve(parts.offline, len(fleet)) / np.maximum(ready.T, 1)[:, None]
        reserve += offline[..., cluster] * free[:, None]
        size = np.max([*map(fleet.offline_offer, fleet.reserves, fleet.reserve_gain)], axis=0)
        extra[offering & (offline.sum(axis=1) > size * (ready.T > 0) + 1e-5).any(axis=0)] = np.inf
    for k, product in enumerate(products):
        reserve[:, k] *= np.abs(product.units.gain[:, cluster])
    others = len(products[0].others.assets) if products else 0
    required = by_reserve([product.required for product in products], scenarios)
    for k, product in enumerate(products):
        if product.reserve.requirement == LARGEST_UNIT:  # the model bounds it from below only
            all_derated = online <= value(unit_vars.derated).round()
            working = np.minimum(online, 1) * (1 - fleet.derating * all_derated)
            required[:, k] = 0.0
            lost = unit_losses(study, fleet, product.reserve) * working
            np.maximum.at(required[:, k].T, fleet.assets.scenario, lost.T)
    schedule = Schedule(
        state,
        roster.on,
        output + transit_output(study.fleet, roster),
        maintenance=np.asarray(split.in_maintenance),
        successor=roster.successor,
        unit_reserve=reserve,
        other_reserve=by_reserve([product.others.delivered for product in products], others),
        required=required,
        shortfall=by_reserve([product.shortfall for product in products], scenarios),
        reserve_price=np.full(required.shape, np.nan),
    )
    return Disaggregation(schedule, np.bincount(holder, extra, len(study.fleet)) * 1.0)


def _breaks_a_rule(study: Study, roster: Roster) -> Mask:
    """Say which units start too often, or differ between scenarios that share them."""
    state, fleet = roster.state, study.fleet
    broken = roster.starts_too_often(fleet)
    if ((twins := scenario_twins(study.assets)) != np.arange(len(fleet))).any():
        first = np.searchsorted(state.owner, twins[state.owner]) + state.number
        for values in (roster.on, state.number[roster.successor]):
            broken |= (values != values[:, first]).any(axis=0)
    return broken
