"""Puts the generators of a benchmark file into a network."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.study.columns import cold_start_column


def cost_columns(
    mw: np.ndarray, cost: np.ndarray, hours_off: np.ndarray, start_costs: np.ndarray
) -> dict[str, Any]:
    """Give a unit's size and costs, from its hourly cost at some MW and its start costs."""
    low, high = mw[[0, -1]]
    slopes = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
    row = {
        "p_nom": high,
        "p_min_pu": low / high,
        "marginal_cost": slopes[0] if len(slopes) == 1 else 0.0,
        "stand_by_cost": cost[0] - slopes[0] * low,
        "start_up_cost": start_costs[0],
    }
    row |= dict(zip(map(cold_start_column, hours_off[1:]), start_costs[1:], strict=True))
    if len(slopes) > 1:  # PyPSA's curves begin at 0 MW, so the first piece is drawn down to it
        row["curve"] = pd.DataFrame(
            {"p_pu": np.r_[0.0, mw[1:-1] / high, 1.0], "marginal_cost": np.r_[0.0, slopes]}
        )
    return row


def add_thermal(n: pypsa.Network, units: dict[str, dict[str, Any]], **common: Any) -> None:
    if not units:
        return
    curves = {name: unit.pop("curve") for name, unit in units.items() if "curve" in unit}
    table = pd.DataFrame.from_dict(units, orient="index").loc[list(units)]
    n.add("Generator", table.index, carrier="thermal", committable=True, **common, **table)
    if curves:
        frame = pd.concat(curves, axis=1, names=["name", "attribute"])
        n.c.generators.piecewise["marginal_cost"] = frame.rename_axis(index="breakpoint")


def add_ranges(n: pypsa.Network, units: dict[str, Any], **common: Any) -> None:
    """Add generators that are each given by their least and their most MW in each snapshot."""
    if not units:
        return
    low, high = (
        pd.DataFrame({name: unit[side] for name, unit in units.items()}, n.snapshots)
        for side in (0, 1)
    )
    size = np.maximum(high.max(), -low.min())
    size = size.where(size > 0, 1.0)
    n.add("Generator", size.index, p_nom=size, p_min_pu=low / size, p_max_pu=high / size, **common)
