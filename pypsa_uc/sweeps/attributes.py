"""Varying an attribute of a generator, Link, Process or storage."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.compatibility import curves_of
from pypsa_uc.edit.fuels import fuel_units
from pypsa_uc.errors import InputError, figure, some, suggest, warn
from pypsa_uc.study import columns
from pypsa_uc.study.assets import COMMITTABLE, names_of
from pypsa_uc.study.fingerprint import is_input
from pypsa_uc.study.fuel import AT_MIN, FUEL, MWH_IN, PART_LOAD
from pypsa_uc.study.values import number, switch
from pypsa_uc.sweeps import table_row
from pypsa_uc.tabular.schema import COLD_START, GENERATOR_TYPES, STORAGE, Bound, Column, Kind

_COLUMNS = {c.name: c for c in GENERATOR_TYPES.columns if c.kind is not Kind.TEXT}
# A network has no trace of these, and keeps heat rates as efficiencies.
_ONLY_IN_TABLES = ("quadratic_cost", "cold_start_cost", "cold_after_hours", "initial_hours")
_HEAT_RATES = {"heat_rate": "efficiency", "heat_rate_at_min": AT_MIN}
_FROM_A_CASE = "to vary it, give the sweep the case's folder or workbook, and not its network"
OF_OUTAGES = ("units_out", *columns.FORCED)


def known(n: pypsa.Network, component: str) -> list[str]:
    c = n.components[component]
    own = [attr for attr in c.defaults.index if attr != "name" and is_input(c, attr)]
    if component not in COMMITTABLE:
        return [*own, *OF_OUTAGES, *columns.HOURLY_RAMPS, *columns.STORAGE_MINIMA]
    own += [attr for attr in c.static if PART_LOAD.fullmatch(str(attr))]
    return list(dict.fromkeys([*_COLUMNS, *columns.ADDED, *own]))


def _rows(n: pypsa.Network, component: str, name: str) -> pd.DataFrame:
    """Give an asset's row, or one for each scenario."""
    static = n.components[component].static
    return static[static.index.get_level_values("name") == name]


def clash(n: pypsa.Network, component: str, name: str, one: str, other: str) -> bool:
    """Say whether varying `one` would overwrite `other`."""
    row = _rows(n, component, name).iloc[0]
    if one == other or _HEAT_RATES.get(one) == other:
        return True
    if one in ("variable_cost", "no_load_cost") and not table_row.is_from_table(row):
        return other in table_row.derived(row, one)
    return other in table_row.derived(row, one) and other not in _COLUMNS


def checker(
    n: pypsa.Network, component: str, name: str, attribute: str, place: str
) -> Callable[[Any], Any]:
    """Refuse an attribute that is unknown or would have no effect; give a check for its values."""
    c, row = n.components[component], _rows(n, component, name).iloc[0]
    column = COLD_START if columns.COLD_START.fullmatch(attribute) else _COLUMNS.get(attribute)
    is_stored = component not in COMMITTABLE
    if (column is None or is_stored) and attribute not in (choices := known(n, component)):
        hint = suggest(attribute, choices)
        if is_stored and attribute in (column.name for column in STORAGE.columns):
            hint = f"; {_FROM_A_CASE}"
        raise InputError(f"{place}: a {component} has no input {attribute!r}{hint}")
    if attribute in _ONLY_IN_TABLES:
        raise InputError(f"{place}: only a table of types has that column; {_FROM_A_CASE}")
    is_pypsas, unit = attribute in c.defaults.index, fuel_units(n).get(row.get(FUEL))
    if attribute in (*_HEAT_RATES, AT_MIN) and unit is None:
        raise InputError(f"{place} would have no effect, since {name!r} names no fuel")
    if attribute == "start_up_fuel" and unit not in (None, "MWh"):
        warn(f"{place} is in MWh, as in the network, and not in {unit}")
    is_general = attribute in (*columns.OF_ANY_PLANT, *OF_OUTAGES, "heat_rate")
    if not (is_pypsas or is_general or is_stored or row["committable"]):
        raise InputError(f"{place}: {attribute} is for committable units, and {name!r} is not one")
    if attribute in ("p_nom", *table_row.NEED_A_SIZE) and row["p_nom_extendable"]:
        raise InputError(f"{place}: {name!r} is extendable; vary p_nom_max or PyPSA's shares")
    if attribute == "e_nom" and row["e_nom_extendable"]:
        raise InputError(f"{place}: {name!r} is extendable; vary e_nom_max")
    if attribute in table_row.NEED_A_SIZE and not table_row.unit_size(row) > 0:
        raise InputError(f"{place}: {name!r} has no unit size; set its p_nom_mod")
    hours = row.get(stronger := columns.IN_SNAPSHOTS.get(attribute, ""), np.nan)
    # Beside 0 hours before, the snapshots before still say whether the units were on.
    if pd.notna(hours) and (hours != 0 or stronger not in columns.BEFORE):
        raise InputError(f"{place} would have no effect, since {stronger} is set; vary that")
    for attr in (_HEAT_RATES.get(attribute, attribute), *table_row.involved(row, attribute)):
        for tables, form in ((c.dynamic, "time series"), (curves_of(c), "piecewise curve")):
            table = tables.get(attr, pd.DataFrame()).dropna(axis=1, how="all")
            if not table.empty and name in table.columns.get_level_values(_name_level(table)):
                raise InputError(
                    f"{place}: the {attr} of {name!r} is a {form}, which one value cannot change. "
                    "Remove it, or sweep over several inputs that differ in it"
                )
    if attribute in _HEAT_RATES:
        return lambda value: _efficiency(value, str(unit), place)
    if (
        column is not None
        and attribute != "efficiency"
        and (not is_pypsas or table_row.is_from_table(row))
    ):
        return lambda value: check_cell(column, value, place)
    return lambda value: _as_attribute(n, component, attribute, value, place)


def _efficiency(heat_rate: Any, unit: str, place: str) -> float:
    efficiency = 1 / (number(heat_rate, place, positive=True) * MWH_IN[unit])
    if not 0.05 <= efficiency <= 1:
        raise InputError(
            f"{place} is in {unit}/MWh, so {figure(heat_rate)} is an efficiency of {efficiency:.2%}"
        )
    return efficiency


def what_stays(n: pypsa.Network, component: str, name: str) -> str | None:
    """Say which costs a change of a unit's `marginal_cost` leaves as they are, if any."""
    row = _rows(n, component, name).iloc[0]
    if component not in COMMITTABLE or not row["committable"]:
        return None
    stays = {"its stand_by_cost": row["stand_by_cost"] != 0}
    if table_row.is_from_table(row):
        fixed = row["stand_by_cost"] + row["marginal_cost"] * row["p_min_pu"] * row["p_nom_mod"]
        stays = {"its hourly cost at p_min": abs(fixed) > 1e-9}
    stays["its start_up_cost"] = row["start_up_cost"] != 0
    remedy = "For a change in the price of fuel, give it a fuel and heat rates, and vary FUEL.price"
    if (fuel := row.get(FUEL)) in fuel_units(n):
        stays[f"the cost of its {fuel}"], remedy = True, f"For that, vary {fuel}.price_scale"
    if not any(stays.values()):
        return None
    output = "output above p_min" if table_row.is_from_table(row) else "each MWh"
    return (
        f"{name}.marginal_cost changes only what is paid for {output}. These stay as they are, "
        f"with any fuel in them: {some(what for what, has in stays.items() if has)}. {remedy}."
    )


def _name_level(table: pd.DataFrame) -> str | int:
    return "name" if "name" in table.columns.names else -1


def check_cell(column: Column, value: Any, place: str) -> None:
    if value is None and not column.required:
        return
    if column.kind is Kind.SWITCH:
        switch(value, place)
    elif column.bound is Bound.ANY:
        number(magnitude(value), place)
    else:
        number(value, place, column.bound is Bound.POSITIVE, column.whole)


def magnitude(value: Any) -> Any:
    return abs(value) if type(value) in (int, float) else value


def _as_attribute(n: pypsa.Network, component: str, attribute: str, value: Any, place: str) -> Any:
    """Check a value against PyPSA's type for it. None stands for the default."""
    defaults = n.components[component].defaults
    if attribute not in defaults.index:
        return np.nan if value is None else number(magnitude(value), place)
    kind, default = defaults.at[attribute, "typ"], defaults.at[attribute, "default"]
    if value is None:
        return default
    if kind is bool:
        return switch(value, place)
    if kind is str:
        if attribute.startswith("bus") and str(value) not in (buses := names_of(n, "Bus")):
            raise InputError(f"{place}: unknown bus {value!r}{suggest(value, buses)}")
        return str(value)
    if not (isinstance(value, float) and math.isinf(value) and value == default):
        is_count_or_size = kind is int or attribute.startswith(("p_nom", "ramp_limit"))
        number(value if is_count_or_size else magnitude(value), place, integer=kind is int)
    return kind(value)


def change(n: pypsa.Network, component: str, name: str, values: dict[str, Any]) -> None:
    static = n.components[component].static
    for index, row in _rows(n, component, name).iterrows():
        cells = {attr: value for attr, value in values.items() if table_row.derived(row, attr)}
        rates = {attr: value for attr, value in values.items() if attr in _HEAT_RATES}
        new = {
            attr: _as_attribute(n, component, attr, value, f"{name}.{attr}")
            for attr, value in values.items()
            if attr not in cells and attr not in rates
        }
        for attr, rate in rates.items():
            new[_HEAT_RATES[attr]] = _efficiency(rate, fuel_units(n)[row[FUEL]], name)
        if cells:
            new |= table_row.edit(pd.Series({**row, **new}), cells, name)
        for attr, value in new.items():
            if attr not in static:
                static[attr] = np.nan
            elif static[attr].dtype.kind in "iu" and isinstance(value, float):
                static[attr] = static[attr].astype(float)
            static.loc[index, attr] = value
