"""Adds a case's other generators, storage, load shedding and time series to its network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.fuels import write_price_series
from pypsa_uc.edit.generator_types import ON_ALL_OUTPUT, add_carriers, fuel_attributes, kept_extras
from pypsa_uc.study.columns import LEVEL_FLOOR, STORAGE_MINIMA, TIME_VARYING
from pypsa_uc.study.fuel import MWH_IN
from pypsa_uc.study.validation.weather import follows_the_weather
from pypsa_uc.tabular.fuels import units_by_fuel
from pypsa_uc.tabular.other_plant import series_of
from pypsa_uc.tabular.schema import OUTAGES
from pypsa_uc.tabular.table import Table


def add_other_generators(n: pypsa.Network, table: Table, bus: str) -> None:
    size, costs = table.columns["p_max"], np.nan_to_num(table.numbers("marginal_cost"))
    sizes = {"p_nom": size}
    if "count" in table.columns:
        sizes = {"p_nom": size * table.columns["count"], "p_nom_mod": size}
    _add(n, "Generator", table, bus, marginal_cost=costs, **sizes, **fuel_attributes(table))


def mention_missing_profiles(table: Table, periods: Table) -> None:
    profiles = series_of(periods, table.texts("name"), "available")
    for row, (name, carrier) in enumerate(
        zip(table.texts("name"), table.texts("carrier"), strict=True)
    ):
        has_size = table.columns["p_max"][row] > 0 and table.numbers("count")[row] != 0
        if has_size and name not in profiles and follows_the_weather(name, carrier):
            table.notes.append(
                f"{table.place(row, 'name')}: sun or wind without a profile can give its p_max day "
                f"and night; add the column {name}.available to {periods.source}"
            )


def add_storage(n: pypsa.Network, table: Table, bus: str, cyclic: bool) -> None:
    """A StorageUnit has no least level, so its `state_of_charge` is what it holds above that."""
    size, floor = table.columns["p_max"], np.nan_to_num(table.numbers("level_min"))
    shares = ("efficiency_store", "efficiency_dispatch", *STORAGE_MINIMA)
    flags = {"committable": table.numbers("committable") == 1}
    _add(
        n,
        "StorageUnit",
        table,
        bus,
        p_nom=size,
        max_hours=(table.columns["energy"] - floor) / size,
        cyclic_state_of_charge=np.full(len(table), cyclic),
        state_of_charge_initial=np.nan_to_num(table.numbers("level_before") - floor),
        **({LEVEL_FLOOR: floor} if floor.any() else {}),
        **{name: table.columns[name] for name in shares if name in table.columns},
        **(flags if flags["committable"].any() else {}),
    )


def _add(n: pypsa.Network, component: str, table: Table, bus: str, **values: np.ndarray) -> None:
    add_carriers(n, table)
    names = pd.Index(table.columns["name"].tolist())
    values = (
        {"carrier": table.texts("carrier")} | values | kept_extras(table, n.c[component].list_name)
    )
    values |= {c.name: table.columns[c.name] for c in OUTAGES if c.name in table.columns}
    n.add(component, names, bus=bus, **{attr: pd.Series(v, names) for attr, v in values.items()})


def add_fuel_prices(n: pypsa.Network, fuels: Table, periods: Table) -> None:
    """A price without a unit is in that of the fuel's own price, which a blank leaves in force."""
    for row, (name, unit) in enumerate(units_by_fuel(fuels).items()):
        if (column := f"{name}.price") in periods.columns:
            prices = periods.columns[column] * np.where(
                periods.basis(column) == "", 1, MWH_IN[unit]
            )
            prices = np.where(np.isnan(prices), fuels.columns["price"][row] * MWH_IN[unit], prices)
            write_price_series(n, name, np.array([float(f"{price:.13g}") for price in prices]))


def add_series(n: pypsa.Network, periods: Table) -> None:
    """A blank cell leaves the plant's own value in force."""
    for c in (n.c.generators, n.c.storage_units):
        static = c.static
        available, cost, *added = (
            pd.DataFrame(series_of(periods, static.index, name), n.snapshots, dtype=float)
            for name in ("available", "marginal_cost", *TIME_VARYING)
        )
        if ON_ALL_OUTPUT in static:
            cost += static[ON_ALL_OUTPUT][cost.columns].fillna(0.0)
        cost = cost.fillna(static["marginal_cost"])
        series = {"p_max_pu": available, "marginal_cost": cost}
        series |= dict(zip(TIME_VARYING, added, strict=True))
        if c.name == "StorageUnit":
            series["p_min_pu"] = -available
        else:  # a type's fixed_cost stays what a unit costs at its minimum
            types = static.loc[cost.columns].query("committable")
            rise = cost[types.index] - types["marginal_cost"]
            least = types["p_min_pu"] * types["p_nom_mod"]
            series["stand_by_cost"] = types["stand_by_cost"] - rise * least
        for attr, table in series.items():
            if not table.empty:
                c.dynamic[attr] = table.rename_axis(columns="name").astype(float)
