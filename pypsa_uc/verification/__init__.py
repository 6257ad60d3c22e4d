"""A solved network and its schedule in; a report on every rule and the cost out.

The units' limits are read from the network anew, so that a fault in `Fleet` cannot hide here.
"""

import pypsa

from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.study.assets import BRANCHES, Assets
from pypsa_uc.study.settings import Settings
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.verification.cost import check_cost
from pypsa_uc.verification.global_limits import check_global_limits
from pypsa_uc.verification.line_outages import check_line_outages
from pypsa_uc.verification.network import check_network
from pypsa_uc.verification.report import Report
from pypsa_uc.verification.reserves import check_reserves
from pypsa_uc.verification.storage import check_storage
from pypsa_uc.verification.unit_rules import check_sharing, check_totals, check_units
from pypsa_uc.verification.units import Units


def check_all(
    n: pypsa.Network,
    settings: Settings,
    timeline: Timeline,
    schedule: Schedule,
    multi_invest: bool,
    stated: bool,
    user_cost: float = 0.0,
) -> Report:
    """A schedule that is not `stated` was found from the totals, and has no reserves yet."""
    arguments = (multi_invest, stated, user_cost)
    report = _check(n, settings, timeline, schedule.condensed if stated else schedule, *arguments)
    if not report.ok and stated and schedule.condensed is not schedule:  # name each unit at fault
        report = _check(n, settings, timeline, schedule, *arguments)
    check_sharing(report, Assets.committable(n, timeline.snapshots), schedule, stated)
    return report


def _check(
    n: pypsa.Network,
    settings: Settings,
    timeline: Timeline,
    schedule: Schedule,
    multi_invest: bool,
    stated: bool,
    user_cost: float,
) -> Report:
    report = Report(timeline.texts)
    units = Units.follow(n, timeline, schedule)
    check_totals(report, units, settings.unit_limits, stated)
    check_units(report, units)
    check_network(report, n, timeline, schedule.state.last_hours, settings.line_outages)
    lines = Assets.of(n, timeline.snapshots, *BRANCHES)
    overload_cost = check_line_outages(report, lines, timeline, settings.line_outages)
    check_global_limits(report, n, timeline.snapshots, multi_invest)
    check_storage(report, n, timeline, multi_invest)
    shortfall_cost = check_reserves(report, units, settings.reserves, stated)
    check_cost(report, units, multi_invest, shortfall_cost + overload_cost + user_cost)
    return report
