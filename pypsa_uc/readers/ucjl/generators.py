"""The thermal and the profiled units."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_uc.readers.plants import cost_columns
from pypsa_uc.readers.ucjl.entries import Entry

SOLE_RESERVE = "spinning"  # of the files without a version
_MW, _COST = "Production cost curve (MW)", "Production cost curve ($)"
_DELAYS, _START_COSTS = "Startup delays (h)", "Startup costs ($)"


@dataclass(frozen=True)
class Thermal:
    row: dict[str, Any]
    least: np.ndarray  # units online, or NaN
    most: np.ndarray
    reserves: list[str]
    repairs: list[str]  # that UnitCommitment.jl makes too


@dataclass(frozen=True)
class Profiled:
    bus: str
    range: tuple[np.ndarray, np.ndarray]
    cost: np.ndarray


def read_generator(
    entry: Entry, buses: Collection[str], reserves: Collection[str], is_old: bool
) -> Thermal | Profiled:
    kind, bus = str(entry.get("Type", "Thermal")), entry.name("Bus", buses)
    if kind.lower() == "profiled":
        low, high = entry.series("Minimum power (MW)", 0.0), entry.series("Maximum power (MW)")
        if (low > high).any():
            raise entry.fault("Minimum power (MW)", "is above the maximum")
        return Profiled(bus, (low, high), entry.hourly("Cost ($/MW)"))
    if kind.lower() != "thermal":
        raise entry.fault("Type", f"must be Thermal or Profiled, not {kind!r}")
    entry.refuse("Maximum daily energy (MWh)", "Maximum daily starts")
    repairs: list[str] = []
    row = cost_columns(*_curve(entry, repairs), *_start_costs(entry, repairs))
    row |= _limits(entry, row["p_min_pu"], row["p_nom"], repairs) | _state(entry) | {"bus": bus}
    fixed, must_run = entry.switches("Commitment status", None), entry.switches("Must run?", False)
    if ((fixed == 0) & (must_run == 1)).any():
        raise entry.fault("Commitment status", "is false for a unit that must run")
    least = np.where((fixed == 1) | (must_run == 1), 1.0, np.nan)
    most = np.where(fixed == 0, 0.0, np.nan)
    return Thermal(row, least, most, _reserves(entry, reserves, is_old), repairs)


def _points(entry: Entry, key: str, least: float) -> np.ndarray:
    if not isinstance(points := entry.get(key), list) or not points:
        raise entry.fault(key, "must be a list of numbers")
    values = [np.unique(entry.checked(key, point, least)) for point in points]
    if any(len(value) != 1 for value in values):
        raise entry.fault(key, "changes over time, which cannot be modelled")
    return np.concatenate(values)


def _curve(entry: Entry, repairs: list[str]) -> tuple[np.ndarray, np.ndarray]:
    mw, cost = _points(entry, _MW, 0.0), _points(entry, _COST, -np.inf) / entry.hours
    if len(mw) != len(cost):
        raise entry.fault(_COST, f"has {len(cost)} points, and {_MW} has {len(mw)}")
    if (np.diff(mw) < 0).any() or mw[-1] == 0:
        raise entry.fault(_MW, "must rise from point to point, to more than 0")
    wide = np.diff(mw) > 0
    widths = np.diff(mw)[wide]
    slopes = np.diff(cost)[wide] / widths
    rising = np.maximum.accumulate(slopes)
    repairs += ["a slope of the cost curve falls, and is raised"] * bool(
        (rising > slopes + 1e-5).any()
    )
    return mw[np.r_[True, wide]], cost[0] + np.r_[0.0, np.cumsum(widths * rising)]


def _start_costs(entry: Entry, repairs: list[str]) -> tuple[np.ndarray, np.ndarray]:
    delays, costs = (np.atleast_1d(entry.numbers(*of)) for of in ((_DELAYS, 1), (_START_COSTS, 0)))
    if len(delays) != len(costs) or not len(costs):
        raise entry.fault(_START_COSTS, f"must have one entry for each of {_DELAYS}")
    if (np.diff(delays) <= 0).any():
        raise entry.fault(_DELAYS, "must rise from entry to entry")
    repairs += ["a start cost falls with the delay, and is raised"] * bool(
        (np.diff(costs) < 0).any()
    )
    if len(delays) > 1 and delays[0] > max(entry.number("Minimum downtime (h)", 1.0), 1.0):
        repairs.append("a start before the first delay costs the first entry")
    return delays, np.maximum.accumulate(costs)


def _limits(entry: Entry, least: float, size: float, repairs: list[str]) -> dict[str, float]:
    start, stop = (entry.number(f"{key} limit (MW)", np.inf) for key in ("Startup", "Shutdown"))
    up, down = (entry.number(f"Ramp {key} limit (MW)", np.nan) for key in ("up", "down"))
    repairs += ["the start limit is raised to the minimum"] * bool(start / size < least - 1e-9)
    return {
        "ramp_limit_start_up": np.clip(start / size, least, 1.0),
        "ramp_limit_shut_down": min(stop / size, 1.0),
        "ramp_up": up / entry.hours,
        "ramp_down": down / entry.hours,
        "ramp_from_minimum": 1.0,
        "min_up_hours": entry.number("Minimum uptime (h)", 1.0),
        "min_down_hours": entry.number("Minimum downtime (h)", 1.0),
    }


def _state(entry: Entry) -> dict[str, float]:
    hours = entry.number("Initial status (h)", least=-np.inf)
    power = entry.number("Initial power (MW)")
    if hours == 0:
        raise entry.fault("Initial status (h)", "must not be 0")
    if hours < 0 and power > 1e-3:
        raise entry.fault("Initial power (MW)", "must be 0 for a unit that is off")
    if hours < 0:
        return {"units_on_before": 0.0, "down_hours_before": -hours, "up_time_before": 0}
    return {"units_on_before": 1.0, "up_hours_before": hours, "up_time_before": 1, "p_init": power}


def _reserves(entry: Entry, reserves: Collection[str], is_old: bool) -> list[str]:
    if not is_old:
        return entry.names("Reserve eligibility", reserves, [])
    key = "Provides spinning reserves?"
    if len(provides := np.unique(entry.switches(key, True))) > 1:
        raise entry.fault(key, "changes over time, which cannot be modelled")
    return [SOLE_RESERVE] * bool(provides[0])
