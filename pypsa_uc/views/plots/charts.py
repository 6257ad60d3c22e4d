"""Drawing each chart on given axes, from the dataset of one scenario."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pypsa_uc.views.overview import amount
from pypsa_uc.views.plots.canvas import GREY, INK, add_legend, add_scale, literal
from pypsa_uc.views.plots.groups import PALETTE, Colour, Group
from pypsa_uc.views.plots.time_axis import TimeAxis, spaced
from pypsa_uc.views.tables import other_costs

_MOST_BUSES, _MOST_NAMED_UNITS, _MOST_RULED_UNITS = 6, 40, 120
_COST_COLOURS = {"fixed": "#33567d", "marginal": "#7fa9d1", "start": "#e8923a", "stop": "#b5452f"}
_Band = tuple[str, Colour, np.ndarray]


def _stack(ax: Axes, time: TimeAxis, bands: list[_Band]) -> list[tuple[Any, str]]:
    """Stack what is positive upward and what is negative downward; give the legend, top first."""
    levels = np.zeros((2, len(time.edges) - 1))
    for label, colour, values in bands:
        for level, clip in zip(levels, (np.maximum, np.minimum), strict=True):
            if np.abs(part := time.mean(clip(values, 0.0))).max() > 1e-9:
                band = ax.stairs(level + part, time.edges, baseline=level.copy(), fill=True)
                band.set(facecolor=colour, linewidth=0, label=label)
                level += part
    ax.use_sticky_edges = False
    if levels[1].any():
        ax.axhline(0, color=INK, linewidth=0.6)
    return [(Patch(facecolor=colour), label) for label, colour, _ in reversed(bands)]


def _line(ax: Axes, time: TimeAxis, values: np.ndarray, label: str, **style: Any) -> Any:
    width = float(np.interp(len(time.edges), [50, 170, 360], [1.6, 0.9, 0.5]))
    steps = time.mean(values)
    return ax.stairs(steps, time.edges, baseline=None, label=label, linewidth=width, **style), label


def _stand_on_zero(ax: Axes) -> None:
    if ax.dataLim.ymin > -1e-6:
        ax.set_ylim(0, 1.05 * ax.dataLim.ymax if ax.dataLim.ymax > 0 else 1.0)


def _steadiest_first(data: xr.Dataset, types: list[Group]) -> list[Group]:
    """Put base load at the foot of a stack, so that the bands above it stay legible."""

    def unsteadiness(group: Group) -> float:
        online = group.total(data["units_online"])
        return float(online.std() / online.mean()) if online.any() else np.inf

    return sorted(types, key=unsteadiness)


def draw_dispatch(
    ax: Axes, data: xr.Dataset, time: TimeAxis, types: list[Group], others: list[Group]
) -> None:
    bands = [(g.label, g.colour, g.total(data["supply"])) for g in _steadiest_first(data, types)]
    bands += [(g.label, g.colour, g.total(data["other_supply"])) for g in others]
    load, supply = data["load"].to_numpy(), data["supply"].sum("name").to_numpy()
    other = data["other_supply"].sum("other").to_numpy()
    if np.abs(rest := load - supply - other).max() > 1e-3 * max(np.abs(load).max(), 1.0):
        bands.append(("Losses and other flows", to_rgb("#dddddd"), rest))
    entries = [_line(ax, time, load, "Load", color=INK, zorder=3), *_stack(ax, time, bands)]
    if types:
        # On top of all other supply, so that its height above the load is what is spare.
        ceiling = data["online_capacity"].sum("name").to_numpy() + load - supply
        label = "Online capacity" + (" + other supply" if len(bands) > len(types) else "")
        style = {"color": INK, "linestyle": "--"} if len(time.edges) < 200 else {"color": "#888888"}
        entries.insert(0, _line(ax, time, ceiling, label, **style))
    _stand_on_zero(ax)
    add_scale(ax, "y", "MW")
    add_legend(ax, entries)


def draw_units_online(ax: Axes, data: xr.Dataset, time: TimeAxis, types: list[Group]) -> None:
    types = _steadiest_first(data, types)
    bands = [(g.label, g.colour, g.total(data["units_online"])) for g in types]
    add_legend(ax, _stack(ax, time, bands))
    _stand_on_zero(ax)
    add_scale(ax, "y", f"Units, of {data.sizes['unit']:,}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def draw_schedule(
    ax: Axes, data: xr.Dataset, time: TimeAxis, types: list[Group], owner: np.ndarray
) -> None:
    """Draw a row for each unit. `owner` has each unit's place among the names."""
    blocks = [(g, np.flatnonzero(np.isin(owner, g.members))) for g in types]
    blocks = [(group, units) for group, units in blocks if len(units)]
    if len(owner) > _MOST_RULED_UNITS:  # rows too thin to follow show a pattern only when sorted
        idle = -data["unit_on"].sum("snapshot").to_numpy()
        blocks = [(g, units[np.argsort(idle[units], kind="stable")]) for g, units in blocks]
    order = np.concatenate([units for _, units in blocks])
    colours = np.array([group.colour for group, units in blocks for _ in units])
    share = time.mean(data["unit_on"].to_numpy()).T[order, :, None]
    image = np.clip(1 - share * (1 - colours[:, None, :]), 0, 1)
    ax.pcolorfast(time.edges, np.arange(len(order) + 1), image)
    bounds = np.cumsum([0, *(len(units) for _, units in blocks)])
    if len(order) <= _MOST_RULED_UNITS:
        ax.hlines(
            range(1, len(order)), 0, time.edges[-1], "white", linewidth=30 / (len(order) + 10)
        )
    ax.hlines(bounds[1:-1], 0, time.edges[-1], GREY, linewidth=0.6)
    if len(order) <= _MOST_NAMED_UNITS:
        names, alone = data.indexes["name"][owner], np.bincount(owner)[owner] == 1
        numbers = data["unit_number"].to_numpy()
        labels = [literal(names[k]) + ("" if alone[k] else f" #{numbers[k]}") for k in order]
        ax.set_yticks(np.arange(len(order)) + 0.5, labels, fontsize=8)
    else:
        middles = (bounds[:-1] + bounds[1:]) / 2
        labels = [f"{literal(g.label)} ({len(units):,})" for g, units in blocks]
        kept = spaced(middles, len(order) / 50)
        ax.set_yticks(middles[kept], [labels[k] for k in kept], fontsize=9)
        if len(kept) < len(blocks):
            add_legend(ax, [(Patch(facecolor=g.colour), g.label) for g, _ in blocks])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(order), 0)


def draw_prices(ax: Axes, data: xr.Dataset, time: TimeAxis, electric: list[str]) -> None:
    price, entries = data["price"], []
    if electric and price.sizes["bus"] > _MOST_BUSES:  # a mean with heat or fuel would mislead
        price = price.sel(bus=electric)
    many = price.sizes["bus"] > _MOST_BUSES
    if many:
        lines = {f"Mean of {price.sizes['bus']:,} buses": price.mean("bus")}
    elif data.sizes["bus"] == 1:
        lines = {"Energy": price.isel(bus=0)}
    else:
        lines = {str(bus): price.sel(bus=bus) for bus in price.indexes["bus"]}
    for k, (label, line) in enumerate(lines.items()):
        # Dashes let a bus show through another at the same price.
        style = {"color": PALETTE[k], "linestyle": (0, (2 + k, 2)) if k else "-", "zorder": 3}
        entries.append(_line(ax, time, line.to_numpy(), label, **style))
    if "reserve_price" in data:
        paid = [
            r for r in data.indexes["reserve"] if abs(data["reserve_price"].loc[:, r]).max() > 1e-6
        ]
        for reserve, colour in zip(paid[:_MOST_BUSES], PALETTE[len(lines) :], strict=False):
            values = data["reserve_price"].sel(reserve=reserve).to_numpy()
            entries.append(_line(ax, time, values, f"Reserve: {reserve}", color=colour))
    if many or time.note:
        least, most = time.span(price.to_numpy())
        band = ax.stairs(most, time.edges, baseline=least, fill=True, color="#d5dfe9", linewidth=0)
        entries.append((band, "Least to greatest"))
    ax.use_sticky_edges = False
    ax.axhline(0, color=GREY, linewidth=0.6)
    add_scale(ax, "y", "Price per MWh")
    if len(entries) > 1:
        add_legend(ax, entries)


def draw_costs(ax: Axes, data: xr.Dataset, types: list[Group]) -> None:
    rest = other_costs(data)
    labels = [*(group.label for group in types), *rest]
    kinds = {}
    for kind, colour in _COST_COLOURS.items():
        costs = data[f"{kind}_cost"].sum("snapshot")
        kinds[kind] = colour, np.array([*(g.total(costs) for g in types), *[0.0] * len(rest)])
    kinds["other"] = GREY, np.array([*[0.0] * len(types), *rest.values()])
    rows, entries = np.arange(len(labels)), []
    right, left = np.zeros((2, len(labels)))
    for kind, (colour, values) in kinds.items():
        if values.any():
            opening = np.where(values < 0, left, right)
            entries.append((ax.barh(rows, values, 0.7, opening, color=colour, label=kind), kind))
            right, left = right + np.maximum(values, 0), left + np.minimum(values, 0)
    for row, end, total in zip(rows, right, right + left, strict=True):
        ax.annotate(amount(total), (end, row), (4, -3), textcoords="offset points", fontsize=9)
    ax.set_yticks(rows, [literal(label) for label in labels], fontsize=9)
    ax.tick_params(axis="y", length=10, width=10)  # each tick is a patch of its type's colour
    for k, tick in enumerate(ax.yaxis.get_major_ticks()):
        tick.tick1line.set_markeredgecolor(types[k].colour if k < len(types) else "none")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlim(
        min(1.05 * left.min(), -0.01 * right.max()),
        right.max() + 0.15 * (right.max() - left.min() or 1.0),
    )
    add_scale(ax, "x", "Cost over the horizon")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    add_legend(ax, entries)
