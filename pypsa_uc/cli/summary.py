"""A result as a planner reads it in the terminal, and as JSON."""

from typing import Any

import pandas as pd
import xarray as xr

from pypsa_uc.cli.terminal import print_table, say
from pypsa_uc.errors import figure
from pypsa_uc.results.result import Result

_MOST_PERIODS, _MOST_NAMES = 48, 12
_COSTS = ("start_cost", "stop_cost", "fixed_cost", "marginal_cost", "cost")


def as_json(result: Result) -> dict[str, Any]:
    online = result.dataset["units_online"]
    lists: Any = online.transpose("name", ..., "snapshot").to_numpy().tolist()
    if "scenario" in online.dims:
        lists = [dict(zip(online.indexes["scenario"], rows, strict=True)) for rows in lists]
    facts = {
        key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")
    }
    facts["verified"] = not result.dataset.attrs["violations"]
    facts["units_online"] = dict(zip(online.indexes["name"], lists, strict=True))
    if result.windows is not None:
        facts["windows"] = result.windows.to_dict("records")
    return facts


def print_result(result: Result) -> None:
    data = result.dataset
    for scenario in data.indexes.get("scenario", [None]):
        part = data if scenario is None else data.sel(scenario=scenario)
        where = "" if scenario is None else f", scenario {scenario}"
        if part.sizes["name"]:
            _print_commitment(part, where)
        _print_periods(part, where)
        if part.sizes["name"]:
            _print_costs(part, where)
    if (length := data.sizes["snapshot"]) > _MOST_PERIODS:
        say(f"\nThe first {_MOST_PERIODS} of {length:,} periods are shown; --out keeps all.")
    shortfall = float(data["shortfall_cost"].sum()) if "shortfall_cost" in data else 0.0
    rest = result.objective - float(data["cost"].sum()) - shortfall
    say()
    if "scenario" not in data.dims:
        for label, amount in (("Reserve shortfall", shortfall), ("Other costs", rest)):
            if abs(amount) > 0.005:
                say(f"{label}: {figure(amount)}")
    say(f"Total cost: {figure(result.objective)}")
    say(f"{_quality(result)}, in {result.seconds:.1f} s.")
    broken = data.attrs["violations"]
    say(f"The check found {broken:,} violations." if broken else "Verified unit by unit.")


def _quality(result: Result) -> str:
    ended = "Optimal" if result.status == "optimal" else "Stopped early"
    if (windows := result.windows) is not None:
        return (
            f"{ended} window by window: {len(windows):,} windows, largest gap "
            f"{windows['gap'].max():.3%}, no bound for the whole horizon"
        )
    if result.gap is None or result.bound is None or not result.gap < float("inf"):
        return f"{ended}: no bound yet"
    return f"{ended}: gap {result.gap:.3%}, bound {figure(result.bound)}"


def _largest(table: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    """Keep the columns that matter most, and sum the others."""
    if table.shape[1] <= _MOST_NAMES:
        return table
    kept = table.columns.isin(size.abs().nlargest(_MOST_NAMES - 1).index)
    others = table.loc[:, ~kept].sum(axis=1).rename(f"{(~kept).sum():,} others")
    return pd.concat([table.loc[:, kept], others], axis=1)


def _print_frame(title: str, corner: str, table: pd.DataFrame) -> None:
    def shown(value: float) -> str:
        return figure(round(value, 4)) if abs(value) < 100 else f"{round(value):,}"

    rows = zip(table.index, table.fillna(0.0).to_numpy(), strict=True)
    print_table(title, [corner, *table.columns], ([label, *map(shown, row)] for label, row in rows))


def _print_commitment(data: xr.Dataset, where: str) -> None:
    energy = data["output"].dot(data["weight"]).to_series()
    for name, title in (("units_online", "Units online"), ("output", "Output (MW)")):
        table = _largest(data[name].to_pandas(), energy).head(_MOST_PERIODS)
        if len(table) <= _MOST_NAMES:
            _print_frame(title + where, "type", table.T)
        else:
            _print_frame(title + where, "period", table)


def _print_periods(data: xr.Dataset, where: str) -> None:
    table = {
        "hours": data["hours"],
        "load": data["load"],
        "online": data["online_capacity"].sum("name"),
    }
    for reserve in data.indexes.get("reserve", []):
        label = "reserve" if data.sizes["reserve"] == 1 else reserve
        table[f"{label} held"] = data["reserve_held"].sel(reserve=reserve)
        table[f"{label} needed"] = data["reserve_required"].sel(reserve=reserve)
        if data["reserve_shortfall"].sel(reserve=reserve).max() > 1e-6:
            table[f"{label} short"] = data["reserve_shortfall"].sel(reserve=reserve)
    if "price" in data:
        table["price" if data.sizes["bus"] == 1 else "mean price"] = data["price"].mean("bus")
    frame = pd.DataFrame({name: array.to_series() for name, array in table.items()})
    _print_frame(f"Load and reserve (MW){where}", "period", frame.head(_MOST_PERIODS))


def _print_costs(data: xr.Dataset, where: str) -> None:
    kinds = [kind for kind in _COSTS if kind != "stop_cost" or data[kind].any()]
    table = data[kinds].sum("snapshot").to_pandas()[kinds]
    table.columns = [kind.removesuffix("_cost").replace("cost", "total") for kind in kinds]
    table = _largest(table.T, table["total"]).T
    _print_frame(f"Cost{where}", "type", pd.concat([table, table.sum().to_frame("all").T]))
