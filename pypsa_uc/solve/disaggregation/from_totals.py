"""A unit schedule for results that come without one, such as those of `n.optimize()`."""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import MW, Floats
from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.core.rule import interchangeable
from pypsa_uc.model.units.transit import offers_before_run_ups
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.schedule.transit import restarting_latest, transit_output
from pypsa_uc.solve.disaggregation.search_split import split_type, split_with_absences
from pypsa_uc.solve.disaggregation.split import Split, Totals, split_clusters
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.columns import unit_count
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.outages import bands
from pypsa_uc.study.study import Study
from pypsa_uc.study.transit import carried_shares, kernels


def matches_network(schedule: Schedule, assets: Assets) -> bool:
    """Say whether the units add up to the network's results."""
    schedule = schedule.condensed
    pairs = ((schedule.on, assets.solved("status")), (schedule.output, assets.dispatch()))
    return all(
        np.allclose(schedule.per_asset(parts, len(assets)), total * assets.active, 1e-9, 1e-6)
        for parts, total in pairs
    )


def reconstruct(study: Study) -> Schedule:
    """Find the best schedule that has the network's totals. If none keeps the rules, a near one."""
    assets, fleet, timeline = study.assets, study.fleet.without_reserves(), study.timeline
    counts = unit_count(assets, "p_nom_opt")
    state = fleet.state.expanded(counts)
    online = np.clip(np.nan_to_num(assets.solved("status")).round(), 0, counts) * assets.active
    before = np.bincount(state.owner, state.on, minlength=len(assets))
    before = np.where(timeline.previous[:, None] < 0, before, online[timeline.previous])
    starts, stops = (
        np.nan_to_num(assets.solved(attr) / timeline.repeats[:, None]).round()
        for attr in ("start_up", "shut_down")
    )
    # One unit replaces another only where both series say so.
    starts = np.minimum(starts, stops + online - before)
    starts = np.clip(starts, np.maximum(online - before, 0), np.minimum(online, counts - before))
    away = np.where(assets.flag("maintainable"), assets.solved("maintenance"), 0.0)
    nothing = np.zeros((len(timeline), 0, len(assets)))
    output, away = np.nan_to_num(assets.dispatch()), np.nan_to_num(away).round()
    # Even loading is cheapest unless a unit's past matters; then no cost ends the search early.
    past_matters = fleet.has_cold_starts | (fleet.has_curve & ~interchangeable(fleet))
    has_absences = fleet.maintained | assets.series("units_out", 0.0).any(axis=0)
    if fleet.has_transit.any():
        whole = fleet.with_outages(assets.series("units_out", 0.0) >= counts)
        transit = _transit_of_counts(replace(whole, state=state), starts, starts + before - online)
        output = output - transit * ~(has_absences & (counts > 1))
    totals = Totals(online.astype(int), starts.astype(int), output, nothing, away)

    def split_one(k: int, units: Fleet, own: Totals) -> Split:
        search = split_with_absences if has_absences[k] else split_type
        return search(units, own, -1.0 if past_matters[k] else np.inf, Clock())

    successor = np.tile(np.arange(len(state)), (len(timeline.cycles), 1))
    split, _ = split_clusters(fleet, state, state.owner, totals, successor, split_one)
    roster, output = split.roster, split.output
    if (offering := offers_before_run_ups(study.fleet) & ~fleet.maintained).any():
        band = np.searchsorted(state.owner, state.owner) + bands(assets, state.owner, state.number)
        roster, source = restarting_latest(fleet, roster, np.where(offering[state.owner], band, -1))
        output = np.take_along_axis(output, source, axis=1)
    by_unit = roster.on, output + transit_output(fleet, roster), np.asarray(split.in_maintenance)
    return Schedule(state, *by_unit, roster.successor, *[nothing[..., :0]] * 5)


def _transit_of_counts(fleet: Fleet, starts: Floats, stops: Floats) -> MW:
    """Give the (snapshot, asset) output of the units that run up or down."""
    shares = np.zeros(starts.shape)
    np.add.at(shares.T, fleet.state.owner, carried_shares(fleet).sum(axis=0).T)
    for kernel in kernels(fleet):
        at = kernel.lags.position[:, None], kernel.clusters[:, None]
        events = starts if kernel.event == "starts" else stops
        shares[:, kernel.clusters] += (events[at] * kernel.share).sum(axis=-1)
    return fleet.transit_top * shares
