"""Start-up and shut-down power trajectories: Morales-España, Latorre and Ramos (2013).

Output in transit is a convolution of the starts and stops, so counts are exact. The rest of the
rule is a longer down time, which `Fleet.down_window` and `Fleet.locked` have for all their users.
"""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import Lags, by_depth
from pypsa_uc.study.transit import carried_shares, due_starts, kernels, recovering, too_early


def offers_before_run_ups(fleet: Fleet) -> Mask:
    """Say which clusters have run-ups, and offer reserve while they are off."""
    return fleet.offers_offline & (fleet.start_up_hours > 0)


_ROWS = ("run_up", "transit_time", "transit_output", "transit_maintenance")
TRANSIT = Rule(
    rows=_ROWS,
    inputs=("start_up_hours", "shut_down_hours"),
    state=("due_in", "run_down_left"),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact={
        Inexact.ORDER: lambda fleet: fleet.has_transit,
        Inexact.HISTORY: offers_before_run_ups,
    },
    diagnosis={Cause(19, "the times to start and stop"): _ROWS},
    checks=("run_up", "transit_time", "transit_output"),
)


def define_transit_output(builder: Builder, unit_vars: UnitVariables) -> Terms:
    """Give `top[t] · (Σ_s up[t, s]·starts[s] + Σ_s down[t, s]·stops[s] + carried[t])`."""
    fleet = unit_vars.fleet
    if not fleet.has_transit.any():
        return Terms.constant(np.zeros(fleet.active.shape))
    output = fleet.transit_top * (_shares(unit_vars, 0) + _shares(unit_vars, 1))
    # What began earlier becomes a fixed variable, since the objective has no constant for its cost.
    carried = builder.variables("carried_transit", output.const != 0, output.const, output.const)
    output = output - output.const + carried
    if builder.tight:
        return output
    # The diagnosis may lower it, but must not raise it to meet some other shortage.
    given = builder.variables("transit_output", rows := fleet.has_transit & fleet.active)
    builder.constrain("total", given, "<=", output, rows)
    builder.constrain("transit_output", given, ">=", output, rows)
    return given


def _shares(unit_vars: UnitVariables, side: int, as_units: bool = False) -> Terms:
    """Sum the shares of the units running up (side 0) or down (1); or count the units."""
    fleet, weigh = unit_vars.fleet, np.sign if as_units else np.asarray
    total = unit_vars.sum_entries(weigh(carried_shares(fleet)[side]))
    for kernel in kernels(fleet):
        if kernel.event == ("starts", "stops")[side]:
            events = getattr(unit_vars, kernel.event)
            parts = unit_vars.at(events, kernel.lags, weigh(kernel.share), kernel.clusters)
            total += parts.sum(2).sum_into(kernel.clusters, len(fleet))
    return total


def define_transit(builder: Builder, unit_vars: UnitVariables) -> None:
    """`starts = those due` where no run-up fits; `in transit + in maintenance <= units`."""
    fleet = unit_vars.fleet
    if not fleet.has_transit.any():
        return
    barred = fleet.active & (too_early(fleet) | recovering(fleet))
    builder.constrain(
        "run_up", unit_vars.starts, "=", unit_vars.sum_entries(due_starts(fleet)), barred
    )
    if (rows := fleet.active & fleet.maintained & fleet.has_transit).any():
        # A unit may run down and up within one snapshot, so each side has its row.
        for side in (0, 1):
            busy = _shares(unit_vars, side, as_units=True) + unit_vars.in_maintenance
            builder.constrain("transit_maintenance", busy, "<=", unit_vars.units, rows)
    if not builder.tight:  # or else `min_down` has it
        alone = replace(fleet, min_down_hours=np.zeros(len(fleet)))
        rested = units_rested(unit_vars, alone, fleet.has_transit)
        builder.constrain("transit_time", rested, ">=", 0.0, fleet.active & fleet.has_transit)


def units_rested(unit_vars: UnitVariables, fleet: Fleet, clusters: Mask) -> Terms:
    """Give `units - online - Σ stops within the down time - locked`, by this fleet's times."""
    rested = (
        unit_vars.units - unit_vars.online - unit_vars.sum_entries(fleet.locked & ~fleet.state.on)
    )
    window = fleet.down_window * fleet.has_down_time * clusters
    for some, depth in by_depth(window.max(axis=0)):
        steps = np.arange(depth)
        within = steps < window[:, some, None]
        resting = unit_vars.at(unit_vars.stops, Lags.of(fleet.timeline, steps), within, some).sum(2)
        rested -= resting.sum_into(some, len(fleet))
    return rested
