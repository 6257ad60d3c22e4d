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
    capital = _of_building(n, units.timeline.snapshots, multi_invest)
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


def _of_building(n: pypsa.Network, snapshots: pd.Index, multi_invest: bool) -> float:
    total = 0.0
    for attr, component in ((attr, name) for attr, names in NOMINAL.items() for name in names):
        assets = Assets.of(n, snapshots, component)
        assets = assets[assets.flag(f"{attr}_extendable")]
        if not len(assets):
            continue
        c = n.components[component]
        listed = c.periodized_cost.transpose(..., "name").to_series()
        cost = listed.reindex(c.static.index).fillna(0.0).to_numpy(float)[assets.row]
        curved = columns.has_curve(assets, "capital_cost")
        cost = np.where(curved, assets.static("capital_cost_piecewise_opt", 0.0), cost)
        weight = assets.active.any(axis=0) * 1.0
        if multi_invest:
            years = pd.DataFrame(assets.active).groupby(snapshots.get_level_values(0)).any()
            weight = (
                n.investment_period_weightings["objective"][years.index].to_numpy()
                @ years.to_numpy()
            )
        total += (cost * weight * built_size(assets, attr)) @ scenario_weights(n)[assets.scenario]
    return total
