"""Reads a case of the IEEE PES benchmark library pglib-uc as an ordinary PyPSA network."""

import json
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.reserves import add_spinning_reserve
from pypsa_uc.errors import InputError, raise_faults, some, suggest, warn
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.study.columns import cold_start_column
from pypsa_uc.study.values import number
from pypsa_uc.tabular.characters import stray_characters

_BUS = "bus"
_CASE = ("time_periods", "demand", "reserves", "thermal_generators", "renewable_generators")
_RANGE = ("power_output_minimum", "power_output_maximum")
_AMOUNTS = (
    *_RANGE,
    "ramp_up_limit",
    "ramp_down_limit",
    "ramp_startup_limit",
    "ramp_shutdown_limit",
    "power_output_t0",
)
_COUNTS = ("time_up_minimum", "time_down_minimum", "time_up_t0", "time_down_t0")
_FLAGS = ("must_run", "unit_on_t0")
_LARGEST = 1e12
_ROUNDING = 0.01  # of costs that are given in cents


def read_pglib(path: Path) -> pypsa.Network:
    case = _entry(_load(path), _CASE, str(path))
    hours = int(number(case["time_periods"], f"{path}: time_periods", positive=True, whole=True))
    faults: list[str] = []

    def attempt(read: Any, *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except InputError as error:
            faults.extend(error.faults)

    def section(key: str, read: Any) -> dict[str, Any]:
        if not isinstance(case[key], dict):
            raise InputError(f"{path}: {key} must map names to generators")
        entries = case[key].items()
        return {
            name: attempt(read, entry, f"{path}: generator {name!r}") for name, entry in entries
        }

    demand, reserves = (attempt(_series, case[key], hours, f"{path}: {key}") for key in _CASE[1:3])
    thermal = section("thermal_generators", _thermal)
    renewable = section("renewable_generators", lambda entry, at: _renewable(entry, hours, at))
    faults += [f"{path}: two generators are named {n!r}" for n in thermal if n in renewable]
    if not thermal and not renewable:
        faults.append(f"{path} has no generators")
    raise_faults(faults)
    if early := [name for name, unit in thermal.items() if unit.pop("starts_before_first_lag")]:
        warn(
            f"{path}: {some(early)} can start after fewer hours off than the first startup lag; "
            "such a start costs the first entry"
        )
    with quiet():
        n = pypsa.Network(name=path.stem)
        n.set_snapshots(range(1, hours + 1))
        n.add("Carrier", ["AC", "thermal", "renewable"])
        n.add("Bus", _BUS, carrier="AC")
        n.add("Load", "load", bus=_BUS, p_set=pd.Series(demand, n.snapshots))
        _add_thermal(n, thermal)
        _add_renewable(n, renewable)
    if reserves.any():
        requirement = pd.Series(reserves, n.snapshots)
        add_spinning_reserve(n, requirement, within_ramps=True)
    return n


def _load(path: Path) -> Any:
    def without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = pd.Index([key for key, _ in pairs]) if len(dict(pairs)) < len(pairs) else None
        if keys is not None:
            raise InputError(f"{path}: {keys[keys.duplicated()][0]!r} is given twice")
        return dict(pairs)

    try:
        return json.loads(path.read_bytes(), object_pairs_hook=without_twins, parse_int=float)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file as that") from None
    except json.JSONDecodeError as error:
        strays = [] if error.doc[error.pos :][:1].isascii() else stray_characters(error.doc)
        cause = strays[0] if strays else error
        raise InputError(f"{path} cannot be read as JSON: {cause}") from None
    except (OSError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}") from None


def _entry(entry: Any, keys: tuple[str, ...], place: str) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"{place} must be an object with the keys {', '.join(keys)}")
    unknown = [key for key in entry if key not in (*keys, "name")]
    raise_faults(
        [f"{place}: {key} is missing" for key in keys if key not in entry]
        + [f"{place}: pglib-uc has no key {key!r}{suggest(key, keys)}" for key in unknown]
    )
    return entry


def _series(values: Any, hours: int, place: str) -> np.ndarray:
    if not isinstance(values, list) or len(values) != hours:
        raise InputError(f"{place} must be a list of {hours} numbers")
    return np.array([_amount(value, f"{place}, hour {t}") for t, value in enumerate(values, 1)])


def _amount(value: Any, place: str, whole: bool = False) -> float:
    if (amount := number(value, place, whole=whole)) > _LARGEST:
        raise InputError(f"{place} is {amount:g}, and the limit is {_LARGEST:g}")
    return amount


def _pairs(entries: Any, key: str, place: str) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{place} must be a list of {key} and cost")
    rows = [_entry(entry, (key, "cost"), place) for entry in entries]
    points = [tuple(_amount(row[k], f"{place}: {k}") for k in (key, "cost")) for row in rows]
    x, cost = np.array([point for point, _ in groupby(points)]).T  # a point may stand twice
    if (np.diff(x) <= 0).any():
        raise InputError(f"{place}: {key} must rise from entry to entry")
    return x, cost


def _renewable(entry: Any, hours: int, place: str) -> list[np.ndarray]:
    low, high = (_series(_entry(entry, _RANGE, place)[k], hours, f"{place}: {k}") for k in _RANGE)
    if (low > high).any():
        raise InputError(f"{place}: minimum above maximum in hour {np.argmax(low > high) + 1}")
    return [low, high]


def _thermal(entry: Any, place: str) -> dict[str, Any]:
    keys = (*_AMOUNTS, *_COUNTS, *_FLAGS)
    entry = _entry(entry, (*keys, "startup", "piecewise_production"), place)
    given = entry | {key: int(entry[key]) for key in _FLAGS if isinstance(entry[key], bool)}
    unit = {
        key: (number if key.startswith("ramp") else _amount)(
            given[key], f"{place}: {key}", whole=key not in _AMOUNTS
        )
        for key in keys
    }
    raise_faults([f"{place}: {key} must be 0 or 1" for key in _FLAGS if unit[key] > 1])
    low, high = (unit[key] for key in _RANGE)
    if low > high or high == 0:
        raise InputError(f"{place}: its output runs from {low:g} to {high:g} MW")
    lags, start_costs = _pairs(entry["startup"], "lag", f"{place}: startup")
    mw, cost = _pairs(entry["piecewise_production"], "mw", f"{place}: piecewise_production")
    if not np.allclose(mw[[0, -1]], [low, high]):
        raise InputError(f"{place}: piecewise_production must run from {low:g} to {high:g} MW")
    if (np.diff(start_costs) < 0).any():
        raise InputError(f"{place}: startup costs must not fall as the lag rises")
    mw, cost = _convex(mw, cost, f"{place}: piecewise_production")
    slopes = np.diff(cost) / np.diff(mw) if len(mw) > 1 else np.zeros(1)
    on = bool(unit["unit_on_t0"])
    row = {
        "p_nom": high,
        "p_min_pu": low / high,
        "marginal_cost": slopes[0] if len(slopes) == 1 else 0.0,
        "stand_by_cost": cost[0] - slopes[0] * low,
        "start_up_cost": start_costs[0],
        "min_up_time": int(unit["time_up_minimum"]),
        "min_down_time": int(unit["time_down_minimum"]),
        "up_time_before": int(unit["time_up_t0"]) * on,
        "down_time_before": int(unit["time_down_t0"]) * (not on),
        "p_init": unit["power_output_t0"] if on else np.nan,
        "ramp_limit_start_up": min(unit["ramp_startup_limit"] / high, 1.0),
        "ramp_limit_shut_down": min(unit["ramp_shutdown_limit"] / high, 1.0),
        "ramp_up": min(unit["ramp_up_limit"], _LARGEST),
        "ramp_down": min(unit["ramp_down_limit"], _LARGEST),
        "ramp_from_minimum": 1.0,
        "units_min": 1.0 if unit["must_run"] else np.nan,
        "starts_before_first_lag": len(lags) > 1 and lags[0] > max(unit["time_down_minimum"], 1),
    }
    if not (row["up_time_before"] or row["down_time_before"]):  # PyPSA reads 0 as "not said"
        row |= {"units_on_before": float(on), f"{'up' if on else 'down'}_hours_before": 0.0}
    row |= dict(zip(map(cold_start_column, lags[1:]), start_costs[1:], strict=True))
    if len(slopes) > 1:  # PyPSA's curves begin at 0 MW, so the first piece is drawn down to it
        row["curve"] = pd.DataFrame(
            {"p_pu": np.r_[0.0, mw[1:-1] / high, 1.0], "marginal_cost": np.r_[0.0, slopes]}
        )
    return row


def _convex(mw: np.ndarray, cost: np.ndarray, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the lower hull, on which the library's model runs. Only rounding may lie above it."""
    hull: list[int] = []

    def slope(a: int, b: int) -> float:
        return (cost[b] - cost[a]) / (mw[b] - mw[a])

    for k in range(len(mw)):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], k):
            hull.pop()
        hull.append(k)
    above = cost - np.interp(mw, mw[hull], cost[hull])
    if above.max() > _ROUNDING + 1e-6 * cost.max():
        raise InputError(f"{place} is not convex: its slope falls after {mw[above.argmax()]:g} MW")
    return mw[hull], cost[hull]


def _add_thermal(n: pypsa.Network, units: dict[str, dict[str, Any]]) -> None:
    if not units:
        return
    curves = {name: unit.pop("curve") for name, unit in units.items() if "curve" in unit}
    table = pd.DataFrame.from_dict(units, orient="index").loc[list(units)]
    n.add("Generator", table.index, bus=_BUS, carrier="thermal", committable=True, **table)
    if curves:
        frame = pd.concat(curves, axis=1, names=["name", "attribute"])
        n.c.generators.piecewise["marginal_cost"] = frame.rename_axis(index="breakpoint")


def _add_renewable(n: pypsa.Network, units: dict[str, list[np.ndarray]]) -> None:
    if not units:
        return
    low, high = (
        pd.DataFrame({name: unit[side] for name, unit in units.items()}, n.snapshots)
        for side in (0, 1)
    )
    size = high.max().where(high.max() > 0, 1.0)
    limits = {"p_nom": size, "p_min_pu": low / size, "p_max_pu": high / size}
    n.add("Generator", size.index, bus=_BUS, carrier="renewable", **limits)
