"""Reserve requirements, and the knapsack rows that they imply for the commitment."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.headroom import Offer
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study import columns
from pypsa_uc.study.assets import BRANCHES, COMMITTABLE, Assets, load_at, scenario_weights
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.plant_outages import derated
from pypsa_uc.study.settings import LARGEST_UNIT, Reserve
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import profile_values
from pypsa_uc.study.zones import PROVIDERS, stated_requirement, zone_buses

RESERVES = Rule(
    rows=("reserve",),
    inputs=(),
    state=(),
    couples_snapshots=False,
    links_units=True,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.NEEDS_NOTHING,
    inexact={},
    diagnosis={Cause(10, "the reserves"): ("reserve",)},
    checks=("spinning_reserve", "capacity_reserve"),
)


@dataclass(frozen=True, eq=False)
class Product:
    """One reserve's variables: the offers of units and of other providers, and the shortfall."""

    reserve: Reserve
    units: Offer
    others: Offer
    offline: Terms  # as `units.amount`, of those that are off
    required: Terms  # by (snapshot, scenario), as is the shortfall
    shortfall: Terms

    @property
    def rule(self) -> str:
        return f"reserve:{self.reserve.name}"


def define_requirement(
    builder: Builder,
    study: Study,
    unit_vars: UnitVariables,
    units: Offer,
    others: Offer,
    offline: Terms,
) -> Product:
    """`Σ |gain|·offer + shortfall >= required`, by (snapshot, scenario).

    The sum is over units online, units offline and other providers. The shortfall exists only if
    it has a cost.
    """
    reserve, timeline = units.reserve, study.timeline
    probability = scenario_weights(study.n)
    required = Terms.constant(stated_requirement(study.n, reserve, timeline.snapshots))
    if reserve.requirement == LARGEST_UNIT:
        required = _largest_unit(builder, study, unit_vars, reserve)
    priced = np.full(required.shape, reserve.shortfall_cost is not None)
    shortfall = builder.variables("shortfall", priced)
    builder.charge(
        (reserve.shortfall_cost or 0.0) * np.outer(timeline.weight, probability) * shortfall
    )
    held = shortfall
    for offer in (replace(units, amount=units.amount + offline), others):
        used = offer.gain.any(axis=0)
        held += offer.delivered[:, used].sum_into(offer.assets.scenario[used], len(probability))
    product = Product(reserve, units, others, offline, required, shortfall)
    # A row for a margin of 0 could still have a non-zero dual.
    asks = profile_values(reserve.margin, timeline.snapshots)[:, None] != 0
    builder.constrain(product.rule, held, ">=", required, asks)
    return product


def unit_losses(study: Study, fleet: Fleet, reserve: Reserve) -> np.ndarray:
    """Give the (snapshot, cluster) MW of capacity that the zone loses with one unit."""
    return fleet.p_max * fleet.assets.feed(zone_buses(study.n, reserve))


def _largest_unit(
    builder: Builder, study: Study, unit_vars: UnitVariables, reserve: Reserve
) -> Terms:
    """Give `largest >= size·any_online` over all clusters: the N-1 loss of generation."""
    fleet = unit_vars.fleet
    size = unit_losses(study, fleet, reserve)
    several = (size > 0) & (fleet.count > 1)
    running = builder.variables("any_online", several, upper=1.0, integer=True)
    most = np.where(several, fleet.count, 0.0)
    builder.constrain("largest_unit", unit_vars.online, "<=", most * running, several)
    builder.constrain("largest_unit", running, "<=", unit_vars.online, several)
    shape = (len(study.timeline), len(scenario_weights(study.n)))
    largest = builder.variables("largest_unit", np.ones(shape, dtype=bool))
    # A type loses less only if all of its units online are in maintenance.
    full = builder.variables(
        "any_in_full", rows := several & fleet.maintained, upper=1.0, integer=True
    )
    builder.constrain("largest_unit", unit_vars.online - unit_vars.derated, "<=", most * full, rows)
    builder.constrain("largest_unit", full, "<=", running, rows)
    lost = size * (
        running - fleet.derating * rows * (running - full) + ~several * unit_vars.working
    )
    builder.constrain("largest_unit", largest[:, fleet.assets.scenario], ">=", lost, size > 0)
    return largest


def define_cover(
    builder: Builder, study: Study, unit_vars: UnitVariables, product: Product
) -> None:
    """`Σ p_max·online >= load - other supply + required - shortfall`, by (snapshot, scenario).

    The balance and the reserve imply this knapsack row, but the solver derives cover cuts only if
    it sees it in the integer variables alone. It presumes PyPSA's balance, unchanged.
    """
    reserve, fleet = product.reserve, unit_vars.fleet
    has_others = reserve.offline or product.others.gain.any() or (product.units.gain < 0).any()
    if reserve.direction == "down" or has_others:
        return
    zone = zone_buses(study.n, reserve)
    gain = fleet.assets.feed(zone)
    supply = max_other_supply(study, zone)
    if not fleet.sized.all() or (gain < 0).any() or np.isinf(supply).all():
        return
    capacity = gain * (fleet.p_max * unit_vars.online + unit_vars.transit)
    online = capacity.sum_into(fleet.assets.scenario, supply.shape[1])
    net_load = load_at(study.n, study.timeline.snapshots, zone) - supply
    needed = product.required - product.shortfall + np.nan_to_num(net_load, neginf=0.0)
    builder.constrain("cover", online, ">=", needed, net_load > 0)


def max_other_supply(study: Study, zone: list[str]) -> np.ndarray:
    """Bound the (snapshot, scenario) supply of all but committable assets; inf if unknown."""
    n, snapshots = study.n, study.timeline.snapshots
    plants = Assets.of(n, snapshots, *COMMITTABLE)
    lines = Assets.of(n, snapshots, *BRANCHES)
    assets = study.others(*PROVIDERS)
    gain = assets.feed(zone)
    touching = gain.any(axis=0)
    unbounded = assets.flag("p_nom_extendable") | ~np.isfinite(assets.static("p_nom"))
    for end in ("p_min_pu", "p_max_pu"):
        unbounded |= ~np.isfinite(assets.series(end)).all(axis=0)
    if (
        (np.isin(lines.text("bus0"), zone) != np.isin(lines.text("bus1"), zone)).any()
        or (touching & (unbounded | assets.flag("maintainable"))).any()
        or columns.has_efficiency_curve(plants).any()
        or columns.has_delay(plants).any()
    ):
        return np.full((len(snapshots), len(scenario_weights(n))), np.inf)
    assets, gain = assets[touching], gain[:, touching]
    ends = [
        gain * derated(assets, end) * assets.static("p_nom") for end in ("p_min_pu", "p_max_pu")
    ]
    return assets.per_scenario(np.maximum(*ends))
