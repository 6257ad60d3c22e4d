"""Inputs made from `networks/fleet-100-week`: other sizes, other lengths, a generator per unit."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

WEEK = Path(__file__).parents[1] / "networks" / "fleet-100-week"
MARGIN = 0.1


def write_fleet(folder: Path, units: int = 100, hours: int = 168) -> Path:
    """Past a week the load falls by up to 15% towards midsummer, so that weeks differ."""
    types, week = (pd.read_csv(WEEK / f"{name}.csv") for name in ("generator_types", "periods"))
    for column in ("count", "units_on_before"):
        types[column] = types[column] * units // 100
    load = np.resize(week["load"].to_numpy(), hours) * units / 100
    if hours > len(week):
        load = (load * (1 - 0.15 * np.sin(np.pi * np.arange(hours) / 8760) ** 2)).round()
    names = pd.date_range(week["name"][0], periods=hours, freq="h")
    path = folder / f"fleet-{units}-{hours}h"
    path.mkdir(exist_ok=True)
    types.to_csv(path / "generator_types.csv", index=False)
    pd.DataFrame({"name": names, "hours": 1, "load": load}).to_csv(
        path / "periods.csv", index=False
    )
    shutil.copy(WEEK / "settings.toml", path)
    return path


def write_per_unit(folder: Path) -> Path:
    """Write the week in PyPSA's own attributes. Only the reserve is a setting of ours."""
    import pypsa

    import pypsa_uc as uc

    types, week = (pd.read_csv(WEEK / f"{name}.csv") for name in ("generator_types", "periods"))
    units = types.loc[types.index.repeat(types["count"])]
    number = units.groupby("name").cumcount().to_numpy()
    units = units.set_index(units["name"] + "-" + (number + 1).astype(str))
    on = number < units["units_on_before"]
    n = pypsa.Network()
    n.set_snapshots(pd.DatetimeIndex(week["name"]))
    n.add("Carrier", "AC")
    n.add("Bus", "bus", carrier="AC")
    n.add("Load", "load", bus="bus", p_set=pd.Series(week["load"].to_numpy(), n.snapshots))
    n.add(
        "Generator",
        units.index,
        bus="bus",
        committable=True,
        p_nom=units["p_max"],
        p_min_pu=units["p_min"] / units["p_max"],
        marginal_cost=units["marginal_cost"],
        stand_by_cost=units["fixed_cost"] - units["marginal_cost"] * units["p_min"],
        start_up_cost=units["start_up_cost"],
        min_up_time=units["min_up_hours"],
        min_down_time=units["min_down_hours"],
        up_time_before=24 * on,
        down_time_before=24 * ~on,
    )
    uc.add_capacity_reserve(n, MARGIN)
    n.export_to_netcdf(path := folder / "fleet-100-per-unit.nc")
    return path
