"""Fuel in the objective, and in PyPSA's `primary_energy` constraints."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.sparse_model import Named, SparseModel
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.fuel import FuelUse, has_fuel, names_a_fuel
from pypsa_uc.study.global_limits import carrier_rates, energy_factors, energy_weights
from pypsa_uc.study.study import Study


def charge_unit_fuel(builder: Builder, study: Study, unit_vars: UnitVariables) -> None:
    """Charge price × (no_load × online + per_mwh × p + start fuel × starts).

    What a fuel curve adds to that line is charged as a cost curve.
    """
    fleet, use = unit_vars.fleet, FuelUse.of(study.assets)
    if not use.burns.any():
        return
    price = study.hourly_weight(study.assets) * use.price
    builder.charge(price * use.per_mwh * pypsa_model.variable(builder.model, study.assets, "p"))
    builder.charge((price * use.no_load)[:, unit_vars.holder] * unit_vars.online)
    builder.charge(study.event_weight(fleet.assets) * fleet.start_fuel_cost * unit_vars.starts)


def charge_other_fuel(builder: Builder, study: Study) -> None:
    """Charge the generators that are not committable, whose fuel is proportional to output."""
    if has_fuel(study.n):
        use = FuelUse.of(plant := study.others("Generator"))
        cost = study.hourly_weight(plant) * use.price * use.per_mwh
        builder.charge(cost * pypsa_model.variable(builder.model, plant, "p"))


def count_fuel_in_limits(
    builder: Builder, study: Study, unit_vars: UnitVariables, curve_cost: Terms
) -> None:
    """Replace PyPSA's term, its carrier's rate × p / efficiency, by the fuel's rate × fuel burnt.

    The fuel of starts is added with that of other generators, by `define_start_fuel`.
    """
    n, snapshots, model = study.n, study.timeline.snapshots, builder.model
    plant = Assets.of(n, snapshots, "Generator")
    if not len(plant := plant[names_a_fuel(plant)]):
        return
    use, fleet = FuelUse.of(plant), unit_vars.fleet
    period, _, hours = energy_weights(n, snapshots, study.multi_invest)
    power, online = (pypsa_model.variable(model, plant, attr) for attr in ("p", "status"))
    burnt = use.per_mwh * power + use.no_load * online
    by_pypsa = np.divide(1, plant.series("efficiency"), out=0 * use.per_mwh, where=plant.active)
    bend = curve_cost * (fleet.fuel_bends / fleet.curve_price)
    limits = zip(energy_factors(plant), energy_factors(fleet.assets), strict=True)
    for (limit, factor), (_, of_clusters) in limits:
        if limit["type"] != "primary_energy" or not np.isfinite(limit["constant"]):
            continue
        scenario, key = limit.name if n.has_scenarios else (None, limit.name)
        own = carrier_rates(plant, limit["carrier_attribute"], plant.text("carrier"))
        own *= n.scenarios[plant.scenario] == scenario if n.has_scenarios else 1.0
        within = np.isnan(limit["investment_period"]) | (period == limit["investment_period"])
        if not (within.any() and (factor.any() or own.any())):
            continue
        name = f"GlobalConstraint-{key}"
        if name not in model.constraints:
            _add_empty_limit(model, study, key)
        row = model.constraints[name].labels
        row = row.sel(scenario=scenario) if "scenario" in row.dims else row
        parts = [factor * burnt - own * by_pypsa * power, of_clusters * bend]
        terms = Terms.concat(parts, axis=1) * (hours * within)[:, None]
        pypsa_model.add_terms(model, name, row.to_numpy(), terms.labels, terms.coeffs)


def _add_empty_limit(model: linopy.Model, study: Study, key: str) -> None:
    """PyPSA writes no row where only fuels emit, and none of the generators' own carriers."""
    static = study.n.c.global_constraints.static
    limits = static[static.index.get_level_values(-1) == key]
    index = pd.Index(limits.index.get_level_values(0), name="scenario")
    data = xr.Dataset(
        {
            "vars": (("scenario", "_term"), np.zeros((len(index), 1), dtype=int)),
            "coeffs": (("scenario", "_term"), np.zeros((len(index), 1))),
            "sign": ("scenario", [sense.replace("==", "=") for sense in limits["sense"]]),
            "rhs": ("scenario", limits["constant"].to_numpy(float)),
        },
        {"scenario": index},
    )
    data = data if study.n.has_scenarios else data.isel(scenario=0, drop=True)
    name = f"GlobalConstraint-{key}"
    if not isinstance(model, SparseModel):
        model.add_constraints(linopy.Constraint(data, model), name=name)
        return
    empty = Terms.of_labels(np.full(len(index), -1)) - limits["constant"].to_numpy(float)
    labels = model.add_rows(name, empty, limits["sense"].iloc[0].replace("==", "="))
    model.constraints[name] = Named(data["rhs"].copy(data=labels.reshape(data["rhs"].shape)))
