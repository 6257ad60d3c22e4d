"""The objective, added up again from the schedule."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.pypsa_internals import objective_constant
from pypsa_uc.study import columns
from pypsa_uc.study.assets import COMMITTABLE, NOMINAL, Assets, scenario_weights
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.verification.report import Report, flag
from pypsa_uc.verification.units import Units, built_size


def check_cost(report: Report, units: Units, multi_invest: bool, further: float) -> None:
    n, probability = units.types.n, scenario_weights(units.types.n)
    operating = _of_units(units) + _of_others(n, units.timeline)
    expected = operating @ probability
    if (preference := n.risk_preference) is not None:
        alpha, omega = preference["alpha"], preference["omega"]
        tail = np.maximum(operating - operating[:, None], 0.0) @ probability / (1 - alpha)
        expected = (1 - omega) * expected + omega * (operating + tail).min()
    capital = 0.0
    for attr, components in NOMINAL.items():
        assets = Assets.of(n, units.timeline.snapshots, *components)
        capital += capital_costs(assets, attr, multi_invest) @ probability[assets.scenario]
    report.cost = float(expected + capital + further - objective_constant(n))
    off = np.array([abs(report.cost - (np.nan if n.objective is None else n.objective))])
    text = f"the schedule costs {report.cost:,.2f}, which differs from the objective"
    flag(report, "cost", ["objective"], off, "", text, scale=(abs(expected) + abs(capital)) / 10)


def _of_units(units: Units) -> np.ndarray:
    assets, output, timeline = units.assets, units.schedule.output, units.timeline
    curved = columns.has_curve(assets)
    hourly = output * assets.series("marginal_cost", 0.0) * ~curved
    hourly += output**2 * assets.series("marginal_cost_quadratic", 0.0)
    hourly += units.schedule.on * assets.series("stand_by_cost", 0.0)
    points, slopes = (array[units.owner] for array in columns.cost_curves(units.types))
    for unit in np.flatnonzero(curved):
        known = ~np.isnan(points[unit])
        mw = points[unit, known] * units.size[unit]
        cost = np.r_[0.0, np.cumsum(np.diff(mw) * slopes[unit, known][1:])]
        hourly[:, unit] += np.interp(output[:, unit], mw, cost)
    start = assets.series("start_up_cost", 0.0)
    hours_off, costs = columns.cold_starts(assets)
    for hours, cost in zip(hours_off, costs.T, strict=True):
        start = np.where((units.held_hours >= hours - 1e-6) & ~np.isnan(cost), cost, start)
    events = units.starts * start + units.stops * assets.series("shut_down_cost", 0.0)
    paid = timeline.weight[:, None] * hourly + timeline.event_weight[:, None] * events
    return assets.per_scenario(paid * units.schedule.copies).sum(axis=0)


def _of_others(n: pypsa.Network, timeline: Timeline) -> np.ndarray:
    assets = Assets.of(n, timeline.snapshots, *COMMITTABLE, "StorageUnit", "Store")
    assets = assets[~assets.flag("committable")]
    return timeline.weight @ assets.per_scenario(columns.running_cost(assets))


def capital_costs(assets: Assets, attr: str, multi_invest: bool) -> np.ndarray:
    """Give what the objective charges for each asset's size, which only extendable ones pay."""
    n, extendable, cost = assets.n, assets.flag(f"{attr}_extendable"), np.zeros(len(assets))
    for c, places, index in assets.by_component():
        if extendable[places].any():
            listed = c.periodized_cost.transpose(..., "name").to_series()
            cost[places] = listed.reindex(index).fillna(0.0).to_numpy(float)
    curved = columns.has_curve(assets, "capital_cost")
    cost = np.where(curved, assets.static("capital_cost_piecewise_opt", 0.0), cost)
    weight = assets.active.any(axis=0) * 1.0
    if multi_invest:
        years = pd.DataFrame(assets.active).groupby(assets.snapshots.get_level_values(0)).any()
        weight = (
            n.investment_period_weightings["objective"][years.index].to_numpy() @ years.to_numpy()
        )
    return cost * weight * np.where(extendable, built_size(assets, attr), 0.0)
