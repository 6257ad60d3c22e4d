"""Every rule and the cost, rechecked from the numbers alone. Nothing here imports the model."""

import pypsa

from pypsa_uc.inputs.timeline import Timeline
from pypsa_uc.schedule import Schedule
from pypsa_uc.verification.cost import check_cost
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
    has_reserves: bool,
    user_cost: float = 0.0,
) -> Report:
    """Unless the schedule `has_reserves`, they are shared out here as well as they can be."""
    report = Report(timeline.texts)
    units = Units.follow(n, timeline, schedule)
    check_totals(report, units)
    check_units(report, units)
    check_network(report, n, timeline, multi_invest)
    check_storage(report, n, timeline, multi_invest)
    shortfall_cost = check_reserves(report, units, has_reserves)
    check_cost(report, units, multi_invest, shortfall_cost + user_cost)
    return report
