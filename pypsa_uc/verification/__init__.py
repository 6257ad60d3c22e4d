"""Checks a solved network's schedule against every rule, unit by unit, and adds up its cost.

This is the only module of the package that others may import. The package reads all its input
from the network and `n.meta` for itself, so that no fault in a shared function can hide from it.
"""

import pypsa

from pypsa_uc.verification.before import read_before
from pypsa_uc.verification.blind_spots import note_blind_spots
from pypsa_uc.verification.chronology import Chronology
from pypsa_uc.verification.claim import Claim, Plan
from pypsa_uc.verification.cost import check_cost
from pypsa_uc.verification.fuel import Burning, check_fuel_tables
from pypsa_uc.verification.global_limits import check_global_limits
from pypsa_uc.verification.line_outages import check_line_outages
from pypsa_uc.verification.network import check_network
from pypsa_uc.verification.report import Report, flag
from pypsa_uc.verification.reserves import check_reserves
from pypsa_uc.verification.sequence import check_recorded_levels, check_sequence
from pypsa_uc.verification.set_points import check_set_points, check_sizes
from pypsa_uc.verification.stated import read_stated
from pypsa_uc.verification.storage import check_storage
from pypsa_uc.verification.table import BRANCHES, Table, texts_of
from pypsa_uc.verification.unit_rules import check_sharing, check_totals, check_units
from pypsa_uc.verification.units import Units
from pypsa_uc.verification.unserved import check_unserved

__all__ = ["Claim", "Report", "check_all", "check_recorded_levels", "check_unserved", "flag"]


def check_all(n: pypsa.Network, claim: Claim) -> Report:
    """Check an answer against its network, and add up its cost again."""
    report = _check(n, claim, merge=claim.stated)
    if not report.ok and claim.stated:  # once more, to name each unit at fault
        report = _check(n, claim, merge=False)
    return report


def _check(n: pypsa.Network, claim: Claim, merge: bool) -> Report:
    snapshots, multi_invest, texts = claim.snapshots, claim.multi_invest, texts_of(claim.snapshots)
    report, types = Report(texts), Table.committable(n, snapshots)
    rules = read_stated(report, n, claim.refitted)
    timeline = Chronology(
        n, snapshots, texts, rules.cycles, multi_invest, claim.solved_before, rules.sequence
    )
    plan = Plan.of(claim.schedule, read_before(report, types, timeline, claim))
    units = Units.follow(types, timeline, plan.merged() if merge else plan)
    check_totals(report, units, rules.unit_limits, claim.stated)
    check_units(report, units)
    check_network(report, n, timeline, rules.line_outages)
    check_set_points(report, n, snapshots)
    check_sizes(report, n, snapshots)
    lines = Table.of(n, snapshots, *BRANCHES)
    overload_cost = check_line_outages(report, lines, timeline, rules.line_outages)
    burning = Burning(units, multi_invest)
    check_global_limits(report, burning, multi_invest)
    check_storage(report, n, timeline, multi_invest)
    check_sequence(report, n, timeline)
    shortfall_cost = check_reserves(report, units, rules.reserves, claim.stated)
    further = shortfall_cost + overload_cost + claim.user_cost
    check_cost(report, units, burning, multi_invest, further)
    if claim.tables is not None:
        check_fuel_tables(report, burning, claim.tables)
    check_sharing(report, types, plan, claim.stated)
    note_blind_spots(report, n, claim, rules)
    return report
