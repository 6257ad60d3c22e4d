"""The short tables and sentences that the terminal, the notebook and the report all show."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_uc.errors import figure
from pypsa_uc.views.tables import COSTS, other_costs, scenario_parts, totals, window_table

MOST_PERIODS, MOST_NAMES, MOST_SCENARIOS = 48, 12, 4


@dataclass(frozen=True)
class Table:
    """Cells as they are to be read, each row opening with its label."""

    title: str
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, title: str, corner: str, frame: pd.DataFrame) -> "Table":
        rows = zip(_labels(frame.index), frame.to_numpy(), strict=True)
        cells = [[label, *map(amount, row)] for label, row in rows]
        return cls(title, [corner, *_labels(frame.columns)], cells)

    def html(self) -> str:
        def line(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return (
            f"<table><caption>{escape(self.title)}</caption>"
            f"<thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"
        )


def _labels(index: pd.Index) -> list[str]:
    if isinstance(index, pd.DatetimeIndex) and (index == index.floor("min")).all():
        return list(index.strftime("%Y-%m-%d %H:%M"))
    return [str(label) for label in index]


def amount(value: float) -> str:
    if not np.isfinite(value):
        return "n/a"
    return figure(round(value, 4)) if abs(value) < 100 else f"{round(value):,}"


def percent(share: float) -> str:
    return f"{share:.3%}" if np.isfinite(share) else "unknown"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def extent(data: xr.Dataset) -> str:
    """Say how large the problem is."""
    scenarios = data.sizes.get("scenario", 1)
    parts = [
        counted(data.sizes["name"], "type"),
        counted(data.sizes["unit"] // scenarios, "unit"),
        f"{counted(data.sizes['snapshot'], 'period')} over {figure(float(data['hours'].sum()))} h",
    ]
    several = [dim for dim in ("cycle", "scenario") if data.sizes.get(dim, 1) > 1]
    return ", ".join(parts + [counted(data.sizes[dim], dim) for dim in several])


def titled(title: str, data: xr.Dataset) -> str:
    """Name the scenario in a title, if the dataset is that of one."""
    return f"{title}, scenario {data['scenario'].item()}" if "scenario" in data.coords else title


def _largest(table: pd.DataFrame, size: pd.Series, most: int = MOST_NAMES) -> pd.DataFrame:
    """Keep the columns that matter most, and sum the others."""
    if table.shape[1] <= most:
        return table
    kept = table.columns.isin(size.abs().nlargest(most - 1).index)
    others = table.loc[:, ~kept].sum(axis=1).rename(f"{(~kept).sum():,} others")
    return pd.concat([table.loc[:, kept], others], axis=1)


def _by_type(title: str, table: pd.DataFrame, size: str, most: int) -> Table:
    table = _largest(table.T, table[size], most).T
    return Table.of(title, "type", pd.concat([table, table.sum().to_frame("all").T]))


def commitment_tables(data: xr.Dataset) -> Iterator[Table]:
    energy = data["output"].dot(data["weight"]).to_series()
    for name, title in (("units_online", "Units online"), ("output", "Output (MW)")):
        table = _largest(data[name].to_pandas(), energy).head(MOST_PERIODS)
        if len(table) <= MOST_NAMES:
            yield Table.of(titled(title, data), "type", table.T)
        else:
            yield Table.of(titled(title, data), "period", table)


def period_table(data: xr.Dataset) -> Table:
    table: dict[str, Any] = {"hours": data["hours"], "load": data["load"]}
    if data.sizes["name"]:
        table["online"] = data["online_capacity"].sum("name")
    for reserve in data.indexes.get("reserve", []):
        label = "reserve" if data.sizes["reserve"] == 1 else reserve
        table[f"{label} held"] = data["reserve_held"].sel(reserve=reserve)
        table[f"{label} needed"] = data["reserve_required"].sel(reserve=reserve)
        if data["reserve_shortfall"].sel(reserve=reserve).max() > 1e-6:
            table[f"{label} short"] = data["reserve_shortfall"].sel(reserve=reserve)
    if "price" in data:
        table["price" if data.sizes["bus"] == 1 else "mean price"] = data["mean_price"]
    frame = pd.DataFrame({name: array.to_series() for name, array in table.items()})
    return Table.of(titled("Load and reserve (MW)", data), "period", frame.head(MOST_PERIODS))


def reserve_lines(data: xr.Dataset) -> Iterator[str]:
    """Say where each reserve is tightest, for horizons whose periods are not all shown."""
    for reserve in data.indexes.get("reserve", []):
        held, needed = (data[f"reserve_{a}"].sel(reserve=reserve) for a in ("held", "required"))
        t = int((held - needed).to_numpy().argmin())
        yield (
            f"{titled(f'Reserve {reserve!r}', data)} is tightest in "
            f"{_labels(data.indexes['snapshot'])[t]}: {amount(float(held[t]))} MW held, "
            f"{amount(float(needed[t]))} MW needed."
        )


def cost_table(data: xr.Dataset, most: int = MOST_NAMES) -> Table:
    kinds = [kind for kind in COSTS if kind != "stop_cost" or data[kind].any()]
    table = totals(data).set_index("name")[kinds]
    table.columns = [kind.removesuffix("_cost").replace("cost", "total") for kind in kinds]
    return _by_type(titled("Cost", data), table, "total", most)


def type_table(data: xr.Dataset, most: int = MOST_NAMES) -> Table:
    table = totals(data).set_index("name").rename(columns={"units_installed": "units"})
    shown = ["units", "starts", "energy (MWh)", "cost", "revenue", "uplift"]
    return _by_type(titled("Totals", data), table.filter(shown), "cost", most)


def likeliest(data: xr.Dataset) -> list[xr.Dataset]:
    """Give each scenario's dataset, the most probable first."""
    parts = scenario_parts(data).values()
    return sorted(parts, key=lambda part: -float(part.get("probability", 1.0)))


def verdict(data: xr.Dataset) -> list[str]:
    """Give the total cost, how near the best it is, and the outcome of the check."""
    broken = data.attrs["violations"]
    return [
        *(f"{label}: {figure(cost)}" for label, cost in other_costs(data).items()),
        f"Total cost: {figure(data.attrs['objective'])}",
        f"{_quality(data)}, in {data.attrs['seconds']:.1f} s.",
        f"The check found {counted(broken, 'violation')}." if broken else "Verified unit by unit.",
    ]


def _quality(data: xr.Dataset) -> str:
    ended = "Optimal" if data.attrs["status"] == "optimal" else "Stopped early"
    if (windows := window_table(data)) is not None:
        return (
            f"{ended} window by window: {counted(len(windows), 'window')}, largest gap "
            f"{percent(windows['gap'].max())}, no bound for the whole horizon"
        )
    gap = data.attrs.get("gap", np.inf)
    if not gap < np.inf:
        return f"{ended}: no bound yet"
    return f"{ended}: gap {gap:.3%}, bound {figure(data.attrs['bound'])}"


def as_text(data: xr.Dataset) -> str:
    return "\n  ".join([f"pypsa-uc result: {extent(data)}", *verdict(data)])


def as_html(data: xr.Dataset) -> str:
    lines = "<br>".join(map(escape, verdict(data)))
    table = type_table(likeliest(data)[0]).html() if data.sizes["name"] else ""
    # The classes keep a notebook from typesetting a name such as $x$.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>pypsa-uc result</strong>: {extent(data)}<br>{lines}</p>{table}</div>"
    )
