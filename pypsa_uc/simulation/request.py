"""The arguments of a simulation, and the features that real time cannot follow."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pypsa

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.errors import some, warn
from pypsa_uc.model.core.rule import RULES, InRealTime
from pypsa_uc.rolling.request import obstacles
from pypsa_uc.solve.options import Options
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.columns import ADDED, has_convex_curve, has_curve, is_set
from pypsa_uc.study.coupling_states import CouplingStates
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.fuel import cost_per_mwh
from pypsa_uc.study.shedding import is_shedding
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.faults import faults_where
from pypsa_uc.study.values import number
from pypsa_uc.study.zones import PROVIDERS

DEFAULT_LOST_LOAD_COST = 10_000.0
_CANNOT = "cannot be simulated"


@dataclass(frozen=True)
class RealTime:
    look_ahead: int  # snapshots of `actual`
    quick_minutes: float
    lost_load_cost: float

    @classmethod
    def read(
        cls, forecast: pypsa.Network, look_ahead: int, quick_minutes: float, cost: float | None
    ) -> "RealTime":
        if cost is not None:
            _warn_of_own_price(forecast, number(cost, "lost_load_cost", True))
        return cls(
            int(number(look_ahead, "look_ahead", integer=True)),
            number(quick_minutes, "quick_minutes"),
            _usual_cost(forecast) if cost is None else float(cost),
        )

    def is_quick(self, fleet: Fleet) -> Mask:
        return np.maximum(fleet.start_minutes, 60 * fleet.start_up_hours) <= self.quick_minutes


def _warn_of_own_price(n: pypsa.Network, cost: float) -> None:
    plant = Assets.of(n, n.snapshots, "Generator")
    own = plant[is_shedding(plant)]
    if (
        differs := ~np.isclose(cost_per_mwh(own), cost * own.static("sign", 1.0)).all(axis=0)
    ).any():
        warn(f"{some(own.label[differs])} shed load at their own price, not at lost_load_cost")


def _usual_cost(n: pypsa.Network) -> float:
    """Give the network's own price of lost load, or else one far above that of any plant."""
    plant = Assets.of(n, n.snapshots, *PROVIDERS)
    cost = cost_per_mwh(plant).max(axis=0) / np.clip(np.abs(plant.static("sign", 1.0)), 1e-3, None)
    if (own := cost[is_shedding(plant)].max(initial=0.0)) > 0:
        return float(own)
    return max(DEFAULT_LOST_LOAD_COST, 10 * float(cost.max(initial=0.0)))


def option_faults(options: Options) -> Iterator[str]:
    if options.hook is not None:
        yield f"extra_functionality {_CANNOT}: real time has no linopy model to give it"
    for name in ("transmission_losses", "linearized_unit_commitment", "multi_investment_periods"):
        if options.for_model.get(name):
            yield f"{name} {_CANNOT}"


def network_faults(study: Study) -> Iterator[str]:
    """Name what ties the whole horizon together, or is not linear in a step."""
    n, snapshots = study.n, study.timeline.snapshots
    if n.has_scenarios:
        yield f"scenarios {_CANNOT}; choose one with n.get_scenario"
        return
    for fault in obstacles(study, CouplingStates.of(n, snapshots)):
        yield fault.replace("cannot roll", _CANNOT).replace(", or solve without a horizon", "")
    if (study.timeline.hours <= 0).any() or (study.timeline.weight <= 0).any():
        yield f"a snapshot without length or weight {_CANNOT}"
    plant, shifters = (Assets.of(n, snapshots, *c) for c in (PROVIDERS, ["Transformer"]))
    is_unit = plant.flag("committable")
    for wrong, what in (
        (plant.series("marginal_cost_quadratic", 0.0).any(axis=0), "marginal_cost_quadratic"),
        (has_curve(plant, r"(efficiency|rate)\d*"), "a piecewise efficiency"),
        (has_curve(plant) & ~is_unit, "a cost curve without commitment"),
        (has_curve(plant) & is_unit & ~has_convex_curve(plant), "a curve that is not convex"),
    ):
        yield from faults_where(plant, wrong, f"{what} {_CANNOT}")
    refused = [name for r in RULES if r.in_real_time is InRealTime.REFUSED for name in r.inputs]
    for attr in (attr for attr in ADDED if any(re.fullmatch(name, attr) for name in refused)):
        yield from faults_where(
            plant, is_set(attr, plant.series(attr)).any(axis=0), f"{attr} {_CANNOT}"
        )
    is_free = shifters.static("phase_shift_min") < shifters.static("phase_shift_max")
    yield from faults_where(shifters, is_free, f"a phase shift that is optimised {_CANNOT}")


def transit_faults(forecast: Study, actual: Study, period: Index, rules: RealTime) -> Iterator[str]:
    """Real time draws a run-up only for a planned start, and cannot break one off."""
    fleet, assets = actual.fleet, actual.assets
    differs = fleet.start_up_hours != forecast.fleet.start_up_hours
    differs |= fleet.shut_down_hours != forecast.fleet.shut_down_hours
    text = "its start_up_hours and shut_down_hours must be the same in the plan and in actual"
    yield from faults_where(assets, differs, text)
    text = (
        f"a quick unit with start_up_hours or shut_down_hours {_CANNOT}; unset those, or "
        "start_minutes"
    )
    yield from faults_where(assets, fleet.has_transit & rules.is_quick(fleet), text)
    stated, real = (study.assets.series("units_out", 0.0) for study in (forecast, actual))
    text = f"start_up_hours {_CANNOT} with an outage that was not forecast"
    is_sudden = (real > stated[period]).any(axis=0)
    yield from faults_where(assets, is_sudden & (fleet.start_up_hours > 0), text)
