"""The attributes that an aggregated plant takes when it is divided into units."""

import numpy as np
import pandas as pd

from pypsa_uc.errors import some, warn
from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets

COSTS = ("start_up_cost", "shut_down_cost", "stand_by_cost")
_LIMITS = ("ramp_limit_start_up", "ramp_limit_shut_down")
Rules = dict[str, np.ndarray]  # by attribute: (asset,) or (snapshot, asset) values


def unit_rules(
    plants: Assets, given: pd.DataFrame, size: np.ndarray, output: np.ndarray, fill_gaps: bool
) -> Rules:
    """Work out one unit's attributes from a plant's own and from its row of `given`.

    `size` is in the MW of `p_nom`, of which each gives `output` MW. A committable plant keeps what
    it states, and takes the rest from the table only with `fill_gaps`. Any other plant takes the
    table's values, and keeps its own where the table has none.
    """
    marked = plants.flag("committable")
    overruled = np.zeros(len(plants), dtype=bool)

    def merged(own: np.ndarray, table: np.ndarray, unset: float) -> np.ndarray:
        states = (~np.isnan(own) & (own != unset)).any(axis=0)
        differs = ~np.isnan(table) & ~np.isclose(own, table).all(axis=0)
        overruled[marked & states & differs & fill_gaps] = True
        return np.where(np.isnan(table) | (marked & (states | (not fill_gaps))), own, table)

    def table(attr: str) -> np.ndarray:
        return given[attr].to_numpy(float)

    rules: Rules = {"committable": np.ones(len(plants), dtype=bool)}
    share = _share_of_old_unit(plants, size)
    for attr in COSTS:
        per_unit = table(attr) * size * output
        own = plants.series(attr, 0.0) * share
        # A plant that is yet to be built has no capacity to divide its cost by.
        own = np.where(np.isnan(share), np.nan_to_num(per_unit), own)
        rules[attr] = merged(own, per_unit, 0.0)
    is_hourly = (plants.n.snapshot_weightings["stores"] == 1).all()
    for way in ("up", "down"):
        hours = plants.static(f"min_{way}_hours")
        hours = np.where(np.isnan(hours), plants.static(f"min_{way}_time", 0.0), hours)
        rules[f"min_{way}_hours"] = merged(hours[None], table(f"min_{way}_time"), 0.0)[0]
        rules[f"min_{way}_time"] = np.zeros(len(plants), dtype=int)
        attr = f"ramp_limit_{way}"
        ramp = merged(plants.series(attr), table(attr), np.nan)
        if not is_hourly:  # PyPSA's ramps count snapshots, and the table's count hours
            by_hour = (ramp == ramp[0]).all(axis=0) & (marked | ~np.isnan(table(attr)))
            own = plants.static(f"ramp_{way}") * share
            rules[f"ramp_{way}"] = np.fmin(own, np.where(by_hour, ramp[0] * size, np.nan))
            ramp = np.where(by_hour, np.nan, ramp)
        rules[attr] = ramp

    own = plants.series("p_min_pu", 0.0)
    must_run = must_runs(plants)
    least = table("p_min_pu")
    wanted = np.where(must_run, np.fmax(own, least), merged(own, least, 0.0))
    minimum = rules["p_min_pu"] = np.minimum(wanted, plants.series("p_max_pu", 1.0).clip(0))
    if (lowered := (minimum < wanted).any(axis=0)).any():
        warn(
            f"the minimum output of {some(plants.label[lowered])} is lowered to p_max_pu where "
            "that is less, so that the units can run"
        )
    if must_run.any():
        needed = np.divide(own, minimum, out=np.zeros(own.shape), where=minimum > 0).clip(max=1)
        units = np.ceil(needed * np.round(plants.static("p_nom") / size) - 1e-9) + 0.0
        rules["units_min"] = np.where(must_run, units, plants.series("units_min") / share).round()
        warn(
            f"{some(plants.label[must_run])} had to run at p_min_pu of the whole capacity; "
            "units_min keeps enough units online for that"
        )

    highest, raised = minimum.max(axis=0, initial=0.0), np.zeros(len(plants), dtype=bool)
    for attr in _LIMITS:
        limit = merged(plants.static(attr)[None], table(attr), 1.0)[0]
        raised |= limit < highest
        rules[attr] = np.maximum(limit, highest)
    if raised.any():
        warn(
            f"the start and stop limits of {some(plants.text('carrier')[raised], 12)} are raised "
            "to the minimum output, below which no unit could start or stop"
        )
    if overruled.any():
        warn(
            f"{some(plants.label[overruled])} were committable already, and keep their own values "
            "where the table has others; set committable to False to take the table's"
        )
    return rules | _free_initial_state(plants)


def must_runs(plants: Assets) -> np.ndarray:
    """Say whose `p_min_pu` is a floor on the total. Beside rules of commitment, it is a unit's."""
    rules = [plants.static(attr, 0.0) for attr in ("start_up_cost", "min_up_time", "min_down_time")]
    is_for_units = plants.flag("committable") | np.any(rules, axis=0)
    return ~is_for_units & (plants.series("p_min_pu", 0.0) > 0).any(axis=0)


def _free_initial_state(plants: Assets) -> Rules:
    """Let the units have been on for long, at any output; or off for long, if that was stated."""
    was_off = (plants.static("up_time_before", 0) == 0) | (plants.static("down_time_before", 0) > 0)
    return {
        "up_time_before": np.where(was_off & plants.flag("committable"), 0, columns.LONG_AGO),
        "down_time_before": np.zeros(len(plants), dtype=int),
        "p_init": np.full(len(plants), np.nan),
    }


def _share_of_old_unit(assets: Assets, size: np.ndarray) -> np.ndarray:
    module = assets.static("p_nom_mod", 0.0)
    old = np.where(module > 0, module, assets.static("p_nom"))
    return size / np.where(old > 0, old, np.nan)


def rescale_units(assets: Assets, size: np.ndarray) -> None:
    """Set the unit size, and scale all that is stated for one unit or as a number of units."""
    share = np.nan_to_num(_share_of_old_unit(assets, size), nan=1.0)
    was_one = assets.static("p_nom_mod", 0.0) == 0
    names = [name for c, _, _ in assets.by_component() for name in c.static.columns]
    extensive = (*COSTS, *columns.EXTENSIVE, "p_init")
    rules = {a: assets.series(a) * share for a in (*extensive, *columns.cold_start_hours(names))}
    for attr in columns.OF_ASSET:
        rules[attr] = np.round(assets.series(attr) / np.where(was_one, share, 1.0))
    write_rules(assets, rules | {"p_nom_mod": size})


def write_rules(assets: Assets, rules: Rules) -> None:
    """Write each attribute as a static value, or as a series for the assets where it varies."""
    for c, places, index in assets.by_component():
        for attr, given in rules.items():
            values = np.atleast_2d(given)[:, places]
            if attr not in c.static and pd.isna(values).all():
                continue
            varies = ~((values == values[0]) | (pd.isna(values) & pd.isna(values[0]))).all(axis=0)
            column = c.static.get(attr, pd.Series(np.nan, c.static.index)).to_numpy()
            column = column.astype(np.result_type(column, values))
            column[assets.row[places][~varies]] = values[0, ~varies]
            c.static[attr] = column
            old = c.dynamic.get(attr, pd.DataFrame())
            if varies.any() or old.columns.isin(index).any():
                frame = pd.DataFrame(values[:, varies], assets.snapshots, index[varies])
                kept = old.loc[:, ~old.columns.isin(index)]
                c.dynamic[attr] = pd.concat([kept, frame], axis=1) if kept.size else frame
