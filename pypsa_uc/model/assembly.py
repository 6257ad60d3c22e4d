"""Puts the plugin's rules into a model that PyPSA has built."""

from dataclasses import dataclass, field, replace

import linopy
import numpy as np

from pypsa_uc.compatibility import REPLACED_ROWS
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import PREFIX, Builder
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.flows import UnitFlow, define_flows
from pypsa_uc.model.system.atmosphere import define_level_caps
from pypsa_uc.model.system.cyclic_storage import define_closed_storage
from pypsa_uc.model.system.fuel import charge_other_fuel, charge_unit_fuel, count_fuel_in_limits
from pypsa_uc.model.system.join import define_join
from pypsa_uc.model.system.kirchhoff import define_kirchhoff
from pypsa_uc.model.system.line_outages import Security, define_overloads
from pypsa_uc.model.system.linked_storage import define_linked_storage
from pypsa_uc.model.system.one_way_storage import define_one_way
from pypsa_uc.model.system.plant_outages import define_plant_outages
from pypsa_uc.model.system.plant_ramps import define_plant_ramps
from pypsa_uc.model.system.reserves import Product, define_requirement
from pypsa_uc.model.system.terminal_value import define_terminal_value
from pypsa_uc.model.units.assembly import Dispatch, define_commitment, define_dispatch
from pypsa_uc.model.units.commitment import define_in_step
from pypsa_uc.model.units.decisions import define_unit_variables, tie
from pypsa_uc.model.units.headroom import define_other_offers
from pypsa_uc.model.units.maintenance import define_maintenance
from pypsa_uc.model.units.offline_reserve import define_offline_offers
from pypsa_uc.model.units.shared_commitment import define_shared
from pypsa_uc.model.units.starts import define_start_fuel
from pypsa_uc.model.units.unit_limits import define_unit_limits
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.study import Study
from pypsa_uc.study.transit import marginal_slope

_CURVE = "marginal_cost_piecewise"


@dataclass(frozen=True, eq=False)
class ModelParts:
    """The plugin's variables and expressions in one model, for the search and the results."""

    study: Study
    clustering: Clustering
    builder: Builder
    unit_vars: UnitVariables
    dispatch: Dispatch
    offline: list[Terms]  # by reserve
    cold_cost: Terms  # per pass
    own_rows: list[str]  # the constraints that concern one asset each
    flows: dict[int, UnitFlow]  # by cluster
    products: list[Product] = field(default_factory=list)
    security: Security | None = None

    @property
    def model(self) -> linopy.Model:
        return self.builder.model


def has_rules(model: linopy.Model) -> bool:
    return any(name.startswith(PREFIX) for name in model.constraints)


def define_units(
    base: BaseModel, study: Study, clustering: Clustering, tight: bool = True
) -> ModelParts:
    """Add the rows and costs of the units alone: all that a price taker has, and unit limits."""
    builder = Builder(base.model, tight)
    unit_vars = define_unit_variables(builder, study, clustering)
    cold_cost = define_commitment(builder, unit_vars, clustering.formulation)
    dispatch = define_dispatch(builder, unit_vars)
    offline = define_offline_offers(builder, unit_vars)
    define_shared(builder, unit_vars)
    define_in_step(builder, unit_vars, in_step := clustering.in_step(study.fleet)[unit_vars.holder])
    define_maintenance(builder, study, unit_vars, in_step)
    by_flow = (
        clustering.by_flow(study.fleet)[unit_vars.holder] & (unit_vars.fleet.count > 1) & tight
    )
    flows = define_flows(
        builder, unit_vars, np.flatnonzero(by_flow), steady_events=clustering.steady_events
    )
    define_unit_limits(builder, study, clustering, unit_vars)
    builder.charge(study.event_weight(unit_vars.fleet.assets) * cold_cost)
    _charge_commitment(builder, study, unit_vars, base)
    _charge_curves(builder, study, unit_vars, dispatch)
    charge_unit_fuel(builder, study, unit_vars)
    own = [name for name, rows in builder.rows.items() if not rows.record.links_units]
    return ModelParts(
        study, clustering, builder, unit_vars, dispatch, offline, cold_cost, own, flows
    )


def define_rules(
    base: BaseModel, study: Study, clustering: Clustering, tight: bool = True
) -> ModelParts:
    """Replace PyPSA's rows for committable assets by ours, and add the system's rules.

    `tight=False` gives each rule rows of its own, for the diagnosis.
    """
    model = base.model
    model.remove_constraints([name for name in model.constraints if REPLACED_ROWS.fullmatch(name)])
    for direction in ("up", "down"):
        pypsa_model.drop_rows(model, study.assets, f"p-ramp_limit_{direction}")
    parts = define_units(base, study, clustering, tight)
    builder, unit_vars = parts.builder, parts.unit_vars
    charge_other_fuel(builder, study)
    count_fuel_in_limits(builder, study, unit_vars, parts.dispatch.curve_cost)
    define_start_fuel(builder, study)
    passes = define_linked_storage(builder, study)
    define_level_caps(builder, study, passes)
    define_plant_outages(builder, study)
    define_plant_ramps(builder, study)
    define_closed_storage(builder, study)
    define_one_way(builder, study)
    define_terminal_value(builder, study)
    define_join(builder, study, clustering, unit_vars)
    define_kirchhoff(builder, study, base.loops)
    security = define_overloads(builder, study)
    others = define_other_offers(builder, study, passes)
    offers = zip(parts.dispatch.offers, others, parts.offline, strict=True)
    products = [define_requirement(builder, study, unit_vars, *each) for each in offers]
    builder.add_costs()
    return replace(parts, products=products, security=security)


def _charge_commitment(
    builder: Builder, study: Study, unit_vars: UnitVariables, base: BaseModel
) -> None:
    """Add the no-load, start-up and shut-down costs that PyPSA's objective leaves out."""
    fleet, weight = unit_vars.fleet, study.hourly_weight(unit_vars.fleet.assets)
    if not base.charges_commitment:
        builder.charge(weight * fleet.assets.series("stand_by_cost", 0.0) * unit_vars.online)
    builder.charge(weight * -base.surcharge * (unit_vars.output + unit_vars.transit))
    # PyPSA gives an event no period's weight, and drops a component's costs if they sum to 0.
    unweighted = study.timeline.repeats[:, None] * scenario_weights(study.n)[fleet.assets.scenario]
    for events, attr in ((unit_vars.starts, "start_up_cost"), (unit_vars.stops, "shut_down_cost")):
        cost, charged = study.assets.series(attr, 0.0), np.zeros(len(study.fleet), dtype=bool)
        for _, places, _ in study.assets.by_component() if base.charges_commitment else ():
            charged[places] = cost[:, places].sum() != 0
        missing = study.event_weight(fleet.assets) - unweighted * charged[unit_vars.holder]
        builder.charge(missing * cost[:, unit_vars.holder] * events)


def _charge_curves(
    builder: Builder, study: Study, unit_vars: UnitVariables, dispatch: Dispatch
) -> None:
    model, fleet = builder.model, unit_vars.fleet
    if not fleet.has_curve.any():
        return
    # Where PyPSA has drawn a curve, its cost variable stays in the objective and takes our cost.
    drawn = pypsa_model.variable(model, study.assets, _CURVE)
    has_variable = (drawn.labels >= 0).any(axis=(0, 2)) & study.fleet.has_curve
    for name in [name for name in model.constraints if f"-{_CURVE}" in name]:
        component, suffix = name.split("-", 1)
        chosen = has_variable & (study.assets.component == component)
        pypsa_model.drop_rows(model, study.assets[chosen], suffix)
    cost = dispatch.curve_cost + marginal_slope(fleet) * unit_vars.transit
    tie(builder, drawn, cost, unit_vars.holder, has_variable[unit_vars.holder])
    follower = has_variable & ~np.isin(np.arange(len(study.fleet)), unit_vars.holder)
    builder.constrain("total", drawn, "=", 0.0, follower)
    linear = fleet.assets.series("marginal_cost", 0.0) * ~fleet.fuel_bends
    linear = linear * (unit_vars.output + unit_vars.transit)
    ours = fleet.has_curve & ~has_variable[unit_vars.holder]
    builder.charge(study.hourly_weight(fleet.assets) * ours * (cost - linear))
