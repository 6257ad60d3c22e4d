"""The columns that the plugin adds to generators, Links and Processes, and PyPSA's cost curves.

All are floats with NaN for "not set", and all but `OF_ASSET` describe one unit.
`tabular/schema.py` defines them.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_uc.compatibility import curves_of
from pypsa_uc.study.assets import Assets
from pypsa_uc.tabular.schema import ADDED_COLUMNS, Added, Kind


def _added(trait: Added) -> tuple[str, ...]:
    return tuple(column.name for column in ADDED_COLUMNS if column.added & trait)


ADDED = tuple(column.name for column in ADDED_COLUMNS)
TIME_VARYING = _added(Added.SERIES)
OF_ANY_PLANT = _added(Added.ANY_PLANT)
BEFORE = _added(Added.INITIAL)
EXTENSIVE = _added(Added.EXTENSIVE)
TIMED = _added(Added.TIMED)
OF_ASSET = _added(Added.OF_ASSET)
INTEGER = tuple(column.name for column in ADDED_COLUMNS if column.whole)
SWITCHES = tuple(column.name for column in ADDED_COLUMNS if column.kind is Kind.SWITCH)
# A release that reads only an earlier format version would overlook these.
SINCE_2 = ("units_out", *(column.name for column in ADDED_COLUMNS if column.since == 2))
SINCE_3 = tuple(column.name for column in ADDED_COLUMNS if column.since == 3)
UNIT_COUNTS = ("units_min", "units_max", "units_out")  # the bounds on the units online
HOURLY_RAMPS = ("ramp_up", "ramp_down")
LEVEL_FLOOR = "level_floor"  # MWh that a StorageUnit holds below its `state_of_charge`
STORAGE_MINIMA = ("dispatch_min_pu", "store_min_pu")
DAY = 24.0  # hours
FORCED = ("forced_outage_rate", "repair_hours")  # read only by `sample_outages`
SAMPLED = "units_out_sampled"  # the series that it last wrote
PYPSA_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
# PyPSA's times in snapshots, and the columns in hours that override them.
IN_SNAPSHOTS = {
    "min_up_time": "min_up_hours",
    "min_down_time": "min_down_hours",
    "up_time_before": "up_hours_before",
    "down_time_before": "down_hours_before",
}
COLD_START = re.compile(r"start_up_cost_after_(\d+(?:\.\d+)?)h")

# An `up_time_before` that outlasts any minimum up time.
LONG_AGO = 1_000_000


def is_set(attr: str, values: np.ndarray) -> np.ndarray:
    """Say where a column states a rule. A 0 does so only for a maximum, which its name tells."""
    return pd.notna(values) & ((values != 0) | ("max" in attr.split("_")))


def has_joint_rule(assets: Assets) -> np.ndarray:
    """Say whose units share a rule other than `UNIT_COUNTS`, so that they do not act apart."""
    joint = (attr for attr in OF_ASSET if attr not in (*UNIT_COUNTS, *BEFORE))
    stated = (is_set(attr, assets.series(attr)).any(axis=0) for attr in joint)
    return np.any([np.zeros(len(assets)), *stated], axis=0)


def cold_start_column(hours: float) -> str:
    return f"start_up_cost_after_{hours:.10g}h"


def cold_start_hours(columns: Iterable[str]) -> dict[str, float]:
    """Map each `start_up_cost_after_<hours>h` column to its hours, shortest first."""
    found = {str(c): float(match[1]) for c in columns if (match := COLD_START.fullmatch(str(c)))}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def cold_starts(assets: Assets) -> tuple[np.ndarray, np.ndarray]:
    """Give the hours off at which start costs change, and the (asset, step) costs from then on."""
    steps = cold_start_hours(assets.attributes)
    costs = np.array([assets.static(column) for column in steps]).reshape(len(steps), len(assets))
    return np.array(list(steps.values())), costs.T


def unit_size(assets: Assets) -> np.ndarray:
    """Give one unit's MW; NaN for a single unit whose size the optimiser chooses."""
    module = assets.static("p_nom_mod", 0.0)
    single = np.where(assets.flag("p_nom_extendable"), np.nan, assets.static("p_nom"))
    return np.where(module > 0, module, single)


def is_built_in_units(assets: Assets) -> np.ndarray:
    return assets.flag("p_nom_extendable") & (assets.static("p_nom_mod", 0.0) > 0)


def is_one_way(assets: Assets) -> np.ndarray:
    """Say which are StorageUnits that never charge and discharge at once."""
    return (assets.component == "StorageUnit") & (assets.static("committable", 0.0) != 0)


def scenario_twins(assets: Assets) -> np.ndarray:
    """Give each asset's place in the first scenario if its commitment is shared, else its own."""
    keys = pd.factorize(assets.component + ":" + assets.name)[0]
    first = np.unique(keys, return_index=True)[1][keys]
    return np.where(assets.static("shared_commitment", 0.0) > 0, first, np.arange(len(assets)))


def is_stopped_by_maintenance(assets: Assets) -> np.ndarray:
    """Say which assets' maintenance takes a unit out fully, and does not just derate it."""
    return assets.flag("maintainable") & (assets.static("maintenance_pu", 1.0) >= 1)


def unit_count(assets: Assets, capacity: str = "p_nom_max") -> np.ndarray:
    """Give the number of units; where that is optimised, as many as fit in `capacity`."""
    module = assets.static("p_nom_mod", 0.0)
    total = np.where(
        assets.flag("p_nom_extendable"), assets.static(capacity), assets.static("p_nom")
    )
    return np.where(module > 0, np.floor(total / np.where(module > 0, module, 1) + 1e-6), 1.0)


def cost_curves(assets: Assets, attr: str = "marginal_cost") -> tuple[np.ndarray, np.ndarray]:
    """Give PyPSA's piecewise `marginal_cost` as (asset, point) arrays, padded with NaN.

    The first holds shares of a unit's size; the second the cost per MWh up to that point.
    """
    given = [(curves_of(c).get(attr), at, i) for c, at, i in assets.by_component()]
    frames = [(frame, at, i) for frame, at, i in given if frame is not None and not frame.empty]
    shape = (len(assets), max((len(frame) for frame, _, _ in frames), default=0))
    points, slopes = np.full(shape, np.nan), np.full(shape, np.nan)
    for frame, places, index in frames:
        share = [key for key in frame.columns.unique("attribute") if key != attr]
        for target, key in ((points, share[0]), (slopes, attr)):
            table = frame.xs(key, level="attribute", axis=1).reindex(columns=index)
            target[places, : len(frame)] = table.to_numpy(float).T
    return points, slopes


def cost_on_curve(points: np.ndarray, slopes: np.ndarray, output: np.ndarray) -> np.ndarray:
    """Give the hourly cost of (snapshot, unit) MW, on curves given by (point, unit)."""
    cost = np.zeros(output.shape)
    for low, high, slope in zip(points[:-1], points[1:], slopes[1:], strict=True):
        cost += np.nan_to_num(slope * (np.clip(output, low, high) - low))
    return cost


def has_curve(assets: Assets, attrs: str = "marginal_cost") -> np.ndarray:
    """Say which assets have a piecewise curve for an attribute matching the pattern."""
    found = np.zeros(len(assets), dtype=bool)
    for c, places, index in assets.by_component():
        for attr, frame in curves_of(c).items():
            if re.fullmatch(attrs, attr) and not frame.empty:
                found[places] |= index.isin(frame.dropna(how="all", axis=1).columns.unique("name"))
    return found


def has_convex_curve(assets: Assets) -> np.ndarray:
    """Say which assets have a cost curve that is convex wherever a unit can run."""
    points, slopes = cost_curves(assets)
    lowest = assets.series("p_min_pu").min(axis=0, initial=np.inf) * ~assets.flag("maintainable")
    falls = slopes[:, 2:] < slopes[:, 1:-1] - 1e-9 * (1 + np.abs(slopes[:, 1:-1]))
    matters = points[:, 1:-1] > lowest[:, None] + 1e-9
    return has_curve(assets) & ~(falls & matters).any(axis=1)


def has_efficiency_curve(assets: Assets) -> np.ndarray:
    return has_curve(assets, r"(efficiency|rate)\d*")


def nonlinearities(assets: Assets) -> dict[str, np.ndarray]:
    """Say, by cause, which assets have costs or flows that only PyPSA models, for one unit."""
    return {
        "a cost curve that is not convex": has_curve(assets) & ~has_convex_curve(assets),
        "a piecewise efficiency": has_efficiency_curve(assets),
        "marginal_cost_quadratic": assets.series("marginal_cost_quadratic", 0.0).any(axis=0),
    }


def has_delay(assets: Assets) -> np.ndarray:
    """Say which Links and Processes deliver later than they draw."""
    delays = [assets.static(a, 0.0) for a in assets.attributes if re.fullmatch(r"delay\d*", a)]
    return np.any([np.zeros(len(assets)), *delays], axis=0)


def running_cost(assets: Assets) -> np.ndarray:
    """Give the solved hourly cost of assets that are not committable."""
    power = np.where(
        assets.component == "StorageUnit", assets.solved("p_dispatch"), assets.dispatch()
    )
    average = np.nan_to_num(assets.solved("marginal_cost_piecewise_opt"), posinf=0.0, neginf=0.0)
    hourly = power * np.where(has_curve(assets), average, assets.series("marginal_cost", 0.0))
    hourly += power**2 * assets.series("marginal_cost_quadratic", 0.0)
    level = np.nan_to_num(assets.solved("state_of_charge")) + np.nan_to_num(assets.solved("e"))
    hourly += level * assets.series("marginal_cost_storage", 0.0)
    hourly += np.nan_to_num(assets.solved("spill")) * assets.series("spill_cost", 0.0)
    return hourly * assets.active
