"""Every rule and the cost, rechecked from the numbers alone. Nothing here imports the model."""

import pypsa

from pypsa_uc.inputs.timeline import Timeline
from pypsa_uc.schedule import Schedule
from pypsa_uc.verification.cost import check_cost
from pypsa_uc.verification.global_limits import check_global_limits
from pypsa_uc.verification.network import check_network
from pypsa_uc.verification.report import Report
from pypsa_uc.verification.reserves import check_reserves
from pypsa_uc.verification.storage import check_storage
from pypsa_uc.verification.unit_rules import check_totals, check_units
from pypsa_uc.verification.units import Units


def check_all(
    n: pypsa.Network,
    timeline: Timeline,
    schedule: Schedule,
    multi_invest: bool,
    stated: bool,
    user_cost: float = 0.0,
) -> Report:
    """A schedule that is not `stated` was found from the totals, and has no reserves yet."""
    report = Report(timeline.texts)
    units = Units.follow(n, timeline, schedule)
    check_totals(report, units, stated)
    check_units(report, units)
    check_network(report, n, timeline)
    check_global_limits(report, n, timeline.snapshots, multi_invest)
    check_storage(report, n, timeline, multi_invest)
    shortfall_cost = check_reserves(report, units, stated)
    check_cost(report, units, multi_invest, shortfall_cost + user_cost)
    return report
