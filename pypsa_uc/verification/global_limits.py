"""PyPSA's global constraints on primary energy and on output."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.global_limits import energy_factors, energy_weights
from pypsa_uc.study.stocks import initial_level, is_cyclic
from pypsa_uc.verification.report import Report, flag
from pypsa_uc.verification.storage import level_of


def check_global_limits(
    report: Report, n: pypsa.Network, snapshots: pd.Index, multi_invest: bool
) -> None:
    generators = Assets.of(n, snapshots, "Generator")
    storage = Assets.of(n, snapshots, "StorageUnit", "Store")
    period, years, hours = energy_weights(n, snapshots, multi_invest)
    for (limit, factor), (_, stored) in zip(
        energy_factors(generators), energy_factors(storage), strict=True
    ):
        within = np.isnan(limit["investment_period"]) | (period == limit["investment_period"])
        counted = generators[factor != 0]
        bent = columns.has_curve(counted, "efficiency").any()
        if bent or not within.any() or not (factor.any() or stored.any()):
            continue
        power = np.nan_to_num(counted.solved("p"))
        if limit["type"] == "primary_energy":
            power = power / counted.series("efficiency")
        drawn = drawn_from(storage, within, period, years)
        used = (hours * within) @ power
        if limit["type"] == "primary_energy":
            used = used + start_fuel(counted, years * within)
        over = used @ factor[factor != 0] + drawn @ stored - limit["constant"]
        excess = np.array([{"<=": over, ">=": -over}.get(limit["sense"], abs(over))])
        names = [limit.name[-1] if n.has_scenarios else limit.name]
        flag(
            report, "global_constraint", names, excess, "", "it is missed", True, limit["constant"]
        )


def start_fuel(generators: Assets, years: np.ndarray) -> np.ndarray:
    fuel = generators.static("start_up_fuel", 0.0)
    return years @ np.nan_to_num(generators.solved("start_up")) * fuel if fuel.any() else fuel


def drawn_from(
    storage: Assets, within: np.ndarray, period: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """Give the energy by which each storage ends below its initial level."""
    opening = initial_level(storage)
    present = storage.active & within[:, None]
    below = np.where(present, opening - level_of(storage), 0.0)
    last = present & (np.cumsum(present[::-1], axis=0)[::-1] == 1)
    yearly = years * (period != np.r_[period[1:], np.nan])
    refilled = storage.flag("state_of_charge_initial_per_period")
    refilled |= storage.flag("e_initial_per_period")
    drawn = np.where(refilled, yearly @ below, (below * last).sum(axis=0))
    return drawn * ~is_cyclic(storage)
