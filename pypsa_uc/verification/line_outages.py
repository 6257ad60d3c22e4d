"""Every outage, by a power flow, and the cost of the overloads."""

import numpy as np

from pypsa_uc.study.assets import BRANCHES, Assets, scenario_weights
from pypsa_uc.study.lookup import find_assets, is_named
from pypsa_uc.study.settings import LineOutages
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.verification.power_flow import grids_of, impedance_of
from pypsa_uc.verification.report import Report, flag
from pypsa_uc.verification.storage import limit_of
from pypsa_uc.verification.units import built_size, in_scenario


def overload_price(lines: Assets, setting: LineOutages | None) -> np.ndarray:
    if setting is None:
        return np.zeros(lines.active.shape)
    return lines.series("overload_cost", setting.overload_cost or 0.0)


def check_line_outages(
    report: Report, lines: Assets, timeline: Timeline, setting: LineOutages | None
) -> float:
    """Give the cost of the overloads."""
    if setting is None or not len(lines):
        return 0.0
    flow = np.where(lines.active, lines.solved("p0"), 0.0)
    limit = limit_of(lines, "s_max_pu", built_size(lines, "s_nom"), np.inf)
    emergency = lines.series("s_nom_emergency")
    emergency = np.where(np.isnan(emergency), setting.rating * limit, emergency)
    worst, cause = _worst_flows(lines, flow, setting)
    price, excess = overload_price(lines, setting), worst - emergency
    for lost in np.unique(cause[(excess > 0) & (price == 0)]):
        text = f"after the loss of {lines.label[lost]} it is overloaded"
        where = (cause == lost) & (price == 0)
        flag(
            report, "line_outage", lines.label, excess, "MW", text, where, worst, in_scenario(lines)
        )
    overload = np.maximum(np.maximum(excess, np.abs(flow) - limit), 0.0)
    hourly = lines.per_scenario(price * overload * (overload > 1e-6))
    return float(timeline.weight @ hourly @ scenario_weights(lines.n))


def _worst_flows(
    lines: Assets, flow: np.ndarray, setting: LineOutages
) -> tuple[np.ndarray, np.ndarray]:
    """Give the most MW on each branch after any outage, and that outage."""
    worst, cause = np.zeros(flow.shape), np.zeros(flow.shape, dtype=int)
    may_fail = np.ones(len(lines), dtype=bool)
    if setting.outages is not None:
        may_fail = is_named(lines, find_assets(lines.n, setting.outages, BRANCHES, "line outages:"))
    impedance = impedance_of(lines)
    impedance = np.where(np.isfinite(impedance) & (impedance != 0), impedance, 1.0)  # on no loop
    for scenario in np.unique(lines.scenario):
        usable = lines.active & (lines.scenario == scenario)
        for when, used, grid in grids_of(lines, usable, impedance):
            at = np.ix_(when, used)
            before, most, because = flow[at], worst[at], cause[at]
            for branch in np.flatnonzero(may_fail[used]).tolist():
                if (after := grid.after_loss(branch, before)) is not None:
                    because[np.abs(after, out=after) > most] = used[branch]
                    np.maximum(most, after, out=most)
            worst[at], cause[at] = most, because
    return worst, cause
