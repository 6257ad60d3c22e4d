"""A result as tidy tables: a row for each thing observed, and users' names only in cells."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from pypsa_uc.results.result import Result

COSTS = ("start_cost", "stop_cost", "fixed_cost", "marginal_cost", "cost")
_MONEY = (*COSTS, "revenue", "reserve_revenue", "profit")
_POWER = ("output", "supply", "online_capacity")
_RESERVE = ("reserve_required", "reserve_held", "reserve_shortfall", "reserve_price")
_FACTS = ("status", "objective", "bound", "gap", "seconds", "violations", "formulation", "prices")


def scenario_parts(data: xr.Dataset) -> dict[str | None, xr.Dataset]:
    """Give each scenario's own dataset; without scenarios, the whole under None."""
    if "scenario" not in data.dims:
        return {None: data}
    return {
        str(name): data.sel(scenario=name).isel(unit=data["unit_scenario"].to_numpy() == name)
        for name in data.indexes["scenario"]
    }


def other_costs(data: xr.Dataset) -> dict[str, float]:
    """Give the parts of the objective that no committable unit bears, where there are any."""
    if "probability" in data:  # the objective is an expectation, and no one scenario's cost
        return {}
    shortfall = float(data["shortfall_cost"].sum()) if "shortfall_cost" in data else 0.0
    rest = data.attrs["objective"] - float(data["cost"].sum()) - shortfall
    amounts = {"Reserve shortfall": shortfall, "Other costs": rest}
    noise = max(0.005, 1e-9 * abs(data.attrs["objective"]))
    return {label: amount for label, amount in amounts.items() if abs(amount) > noise}


def totals(data: xr.Dataset) -> pd.DataFrame:
    """Give a row for each type, summed over the horizon with all passes of its cycles."""
    sums = {
        "units_installed": data["units_installed"],
        "energy": _over_time(data, "output", "weight").assign_attrs(units="MWh"),
        "unit_hours": _over_time(data, "units_online", "weight"),
        "starts": _over_time(data, "starts", "repeats"),
        "stops": _over_time(data, "stops", "repeats"),
        **{name: data[name].sum("snapshot") for name in _MONEY if name in data},
    }
    data = data.assign(sums)
    return _tidy(data, ["name"], "component", "carrier", *sums, "uplift")


def tidy_tables(result: "Result") -> dict[str, pd.DataFrame]:
    """Give every table that has rows, by name. None is named like an input file."""
    return {name: table for name, table in _tables(result) if len(table)}


def _tables(result: "Result") -> Iterator[tuple[str, pd.DataFrame]]:
    data = result.dataset
    facts = [(key, data.attrs[key]) for key in _FACTS if key in data.attrs]
    yield "summary", pd.DataFrame(facts, columns=["fact", "value"])
    yield "totals", totals(data)
    counts = ("units_online", "starts", "stops")
    yield "commitment", _tidy(data, ["snapshot", "name"], *counts, *_POWER, *_MONEY)

    whole = {name: data[name].sum("name", keep_attrs=True) for name in _POWER[1:]}
    whole["other_supply"] = data["other_supply"].sum("other", keep_attrs=True)
    time = ("in_cycle", "hours", "repeats", "weight")
    yield "system", _tidy(data.assign(whole), ["snapshot"], *time, "load", *whole)
    yield "other_supply", _tidy(data, ["snapshot", "other"], "other_supply")
    if "price" in data:
        yield "prices", _tidy(data, ["snapshot", "bus"], "price")
    if "reserve" in data.dims:
        yield "reserves", _tidy(data, ["snapshot", "reserve"], *_RESERVE, "shortfall_cost")
        providers = _tidy(data, ["snapshot", "reserve", "provider"], "reserve_provided")
        yield "reserve_providers", providers
    if data.sizes["unit"]:
        units = result.units.rename(columns={"output": "output (MW)"})
        flags = units.select_dtypes(bool).columns
        # The dataset's labels, which are text where the network's are pairs.
        labels = data.indexes["snapshot"].take(units.index % data.sizes["snapshot"])
        yield "unit_schedule", units.astype(dict.fromkeys(flags, "int8")).assign(snapshot=labels)
    if "scenario" in data.dims:
        yield "probabilities", _tidy(data, [], "probability")
    if result.windows is not None:
        yield "windows", result.windows.reset_index()


def _over_time(data: xr.Dataset, name: str, weight: str) -> xr.DataArray:
    return (data[name] * data[weight]).sum("snapshot", keep_attrs=False)


def _tidy(data: xr.Dataset, keys: list[str], *names: str) -> pd.DataFrame:
    """Tabulate those of the variables that the dataset has, with units in the headers."""
    keys = ["scenario", *keys] if "scenario" in data.dims else keys
    sizes = {key: data.sizes[key] for key in keys}
    columns = {}
    for name in (*keys, *names):
        if name in data.variables:
            variable = data.variables[name].to_base_variable()
            units = variable.attrs.get("units", "")
            header = f"{name} ({units})" if "MW" in units else name.removeprefix("in_")
            columns[header] = variable.set_dims(sizes).to_numpy().ravel()
    return pd.DataFrame(columns)
