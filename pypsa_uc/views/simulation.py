"""What a simulated result adds to the summary: the plan beside the outcome."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from pypsa_uc.errors import figure, some

_SETTLEMENT = {
    "cost": "cost",
    "revenue": "real-time revenue",
    "profit": "real-time profit",
    "plan_revenue": "sold in the plan",
    "plan_reserve_revenue": "reserve",
    "balancing_revenue": "balancing",
    "two_settlement_profit": "two-settlement profit",
}
SETTLED = tuple(_SETTLEMENT)[3:]
AGAINST_THE_PLAN = ("plan_units_online", "plan_output")
FACTS = ("plan_cost", "forecast_error_cost", "look_ahead", "quick_minutes", "lost_load_cost")


def is_simulated(data: xr.Dataset) -> bool:
    return data.attrs.get("status") == "simulated"


def missed_limits(data: xr.Dataset) -> str:
    missed = json.loads(data.attrs.get("limits_missed", "[]"))
    return f"Limits missed in real time: {some(missed)}." if missed else ""


def how_simulated(data: xr.Dataset) -> str:
    plans, ahead = data.sizes["window"], data.attrs["look_ahead"]
    sight = f"a look-ahead of {ahead:,}" if ahead else "no look-ahead"
    return f"Simulated step by step from {plans:,} plan{'s' * (plans != 1)}, with {sight}"


def against_the_plan(data: xr.Dataset) -> Iterator[str]:
    if not is_simulated(data):
        return
    planned, error = data.attrs["plan_cost"], data.attrs["forecast_error_cost"]
    outcome = f"{'cost' if error >= 0 else 'saved'} {figure(round(abs(error), 2))}"
    yield f"As planned, it would have cost {figure(planned)}: the forecast's error {outcome}."
    if levels := json.loads(data.attrs.get("levels_off_plan", "{}")):
        ends = (
            f"{name} ends {figure(abs(excess))} MWh {'above' if excess > 0 else 'below'} the plan"
            for name, excess in levels.items()
        )
        yield f"That leaves out the worth of stored energy: {some(ends)}."
    yield (
        "Reserves are released in real time. What is shed or spilled costs "
        f"{figure(data.attrs['lost_load_cost'])} a MWh, unless the network has its own price."
    )
    if eased := data.attrs["plans_eased"]:
        yield f"{eased:,} of the plans had no schedule until their reserves and limits gave way."


def earnings(data: xr.Dataset) -> pd.DataFrame:
    """Give each type's earnings under both settlements, summed over the steps."""
    known = {title: data[name] for name, title in _SETTLEMENT.items() if name in data}
    return pd.DataFrame({title: own.sum("snapshot").to_series() for title, own in known.items()})
