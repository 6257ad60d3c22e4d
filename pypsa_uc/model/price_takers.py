"""The units' profit-maximising subproblem at given prices, for convex-hull prices and uplift."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_uc.arrays import Floats, Mask
from pypsa_uc.errors import some, warn
from pypsa_uc.model.assembly import ModelParts, define_units
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.clustering import MOST_SPLIT, Clustering
from pypsa_uc.model.core.rule import Inexact, inexact
from pypsa_uc.model.core.sparse_model import Named, SparseModel
from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets, bus_places
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.study import Study

_MOST_HANDING_OVER = 4  # units


def taking_prices(study: Study) -> Clustering:
    """Give a clustering in which each asset's model is exact for a price taker, at any count.

    Units with the same past all choose the same schedule, so they can act in step. In a cycle,
    that has each repeat itself, so a type whose units can only start by taking turns is counted.
    """
    clustering, counted = _for_price_takers(study)
    for why, chosen in counted.items():
        if chosen.any():
            warn(
                f"the lost opportunity of {some(study.assets.label[chosen])} is an upper bound, "
                f"and hull prices are those of its counts: {why}"
            )
    return clustering


def assumed_to_repeat(study: Study) -> list[str]:
    """Name the types whose units `taking_prices` keeps from taking turns, which may earn more."""
    if not study.timeline.cycles:
        return []
    in_step = _for_price_takers(study)[0].in_step(study.fleet)
    return list(dict.fromkeys(map(str, study.assets.label[in_step])))


def _for_price_takers(study: Study) -> tuple[Clustering, dict[str, Mask]]:
    """Also give, by cause, the types that are only relaxed to their counts."""
    fleet, assets, is_cyclic = study.fleet, study.assets, bool(study.timeline.cycles)
    is_exact = ~inexact(fleet, Inexact.ASSIGNMENT) & (~inexact(fleet, Inexact.HISTORY) | is_cyclic)
    limits = [
        assets.series("units_min", 0.0),
        np.minimum(assets.series("units_max", np.inf), fleet.count),
    ]
    is_free = ((np.array(limits) == 0) | (np.array(limits) == fleet.count)).all(axis=(0, 1))
    is_free &= ~columns.has_joint_rule(assets)
    if study.timeline.past is not None:  # the scenarios' units may have other pasts
        is_free &= assets.static("shared_commitment", 0.0) == 0
    is_small = fleet.count <= (_MOST_HANDING_OVER if is_cyclic else MOST_SPLIT)
    needs = ~is_exact & (fleet.count > 1)
    alike = needs & is_free & ~(is_cyclic & is_small) & ~_must_take_turns(fleet)
    is_small |= fleet.maintained  # whose counts alone would be far off
    split, counted = needs & ~alike & is_small, needs & ~alike & ~is_small
    return Clustering("count", np.arange(len(fleet)), split, alike), {
        "too many units share a limit on those online": counted & ~is_free,
        "too many units take turns, as their minimum times outlast a cycle": counted & is_free,
    }


def _must_take_turns(fleet: Fleet) -> Mask:
    """Say whose minimum up and down times together may not fit into one pass of some cycle."""
    turns = np.zeros(len(fleet), dtype=bool)
    for cycle in fleet.timeline.spans if fleet.timeline.cycles else ():
        longest = fleet.up_window[cycle].max(axis=0) + fleet.down_window[cycle].max(axis=0)
        turns |= longest > max(cycle.stop - cycle.start, 2)
    return fleet.in_any_scenario(turns)


def is_beyond_prices(assets: Assets) -> Mask:
    """Say whose costs or flows are not ours to model, but PyPSA's."""
    return np.any([*columns.nonlinearities(assets).values(), columns.has_delay(assets)], axis=0)


def define_price_takers(study: Study, price: Floats, reserve_price: Floats) -> ModelParts:
    """Build `min cost - price·injection - reserve_price·reserve` over the units' own rows.

    Prices are by (snapshot, bus) and by (snapshot, reserve, scenario).
    """
    assets = study.assets
    parts = define_units(
        BaseModel(_bare_model(assets), charges_commitment=False), study, taking_prices(study)
    )
    builder, weight, holder = parts.builder, study.hourly_weight(assets), parts.unit_vars.holder
    net = assets.series("marginal_cost", 0.0)
    for bus, gain, _ in assets.ports():
        net = net - gain * (bus != "") * price[:, bus_places(assets, bus)]
    builder.charge(weight * net * pypsa_model.variable(builder.model, assets, "p"))
    fuel = -assets.value_of_a_start(price)
    builder.charge(weight * fuel * pypsa_model.variable(builder.model, assets, "start_up"))
    for k, (offer, offline) in enumerate(zip(parts.dispatch.offers, parts.offline, strict=True)):
        paid = (weight * reserve_price[:, k, assets.scenario])[:, holder] * np.abs(offer.gain)
        builder.charge(-paid * (offer.amount + offline))
    builder.add_costs()
    return parts


def _bare_model(assets: Assets) -> SparseModel:
    """Give PyPSA's variables for these assets, and nothing else."""
    variables, count = {}, 0
    for c, places, _ in assets.by_component():
        part, attrs = assets[places], ["p", "status", "start_up", "shut_down"]
        name, names = pd.factorize(part.name)
        coords = {"name": names} | (
            {"scenario": part.n.scenarios.tolist()} if part.n.has_scenarios else {}
        )
        for attr in attrs + ["maintenance", "maintenance_start"] * bool(
            part.flag("maintainable").any()
        ):
            exists = part.active & (part.flag("maintainable") | (attr in attrs))
            labels = np.full((len(exists), len(coords.get("scenario", [0])), len(names)), -1)
            labels[:, part.scenario, name] = np.where(
                exists, count + exists.cumsum().reshape(exists.shape) - 1, -1
            )
            variables[f"{c.name}-{attr}"] = Named(
                xr.DataArray(labels, coords, ("snapshot", "scenario", "name"))
            )
            count += int(exists.sum())
    free = np.tile([[0.0], [-np.inf], [np.inf], [0.0]], count)
    return SparseModel(variables, {}, free, np.zeros((2, 0)))
