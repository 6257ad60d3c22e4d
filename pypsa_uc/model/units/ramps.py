"""Two-period ramp inequalities, after Damcı-Kurt, Küçükyavuz, Rajan and Atamtürk (2016).

They are exact for one unit. For a cluster they bound only the sum of the units' changes, which is
a relaxation; `Inexact.DISPATCH` in the record has `solve/intervals` close that gap. Rows are by
(snapshot, cluster), and only where the ramp can bind.
"""

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.variables import UnitVariables

RAMPING = Cause(4, "the ramps", r".*-p-ramp_limit_.*")
RAMPS = Rule(
    rows=("ramp_up", "ramp_down"),
    inputs=("ramp_(limit_)?(up|down)", "ramp_from_minimum"),
    state=("output", "last_hours"),
    couples_snapshots=True,
    links_units=False,
    implied_by_intervals=True,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact=dict.fromkeys((Inexact.ASSIGNMENT, Inexact.DISPATCH), lambda fleet: fleet.has_ramps),
    diagnosis={RAMPING: ("ramp_up", "ramp_down")},
    checks=("ramp_up", "ramp_down"),
)


def define_ramp_up(builder: Builder, unit_vars: UnitVariables, held: Terms) -> None:
    """`output[t] - output[t-1] + held <= R·(online - starts) + SU·starts - p_min·stops`.

    R is `ramp_up`, SU the start limit, and `held` the reserve within the ramps. In a cluster, a
    unit that stops next cannot use all of R below its stop limit, which lifts the row.
    """
    fleet, binds = unit_vars.fleet, unit_vars.fleet.ramp_up_binds
    if not binds.any():
        return
    first = np.minimum(fleet.p_max, fleet.start_limit) if builder.tight else fleet.p_max
    ramp, low = np.where(binds, fleet.ramp_up, 0.0), np.nan_to_num(fleet.previous_range[0])
    most = (
        ramp * (unit_vars.online - unit_vars.starts)
        + first * unit_vars.starts
        - low * unit_vars.stops
    )
    if builder.tight and (several := (fleet.count > 1) & ~fleet.may_run_once).any():
        limit = np.where(
            held.varies, *map(fleet.stop_derating, (fleet.stop_reserve_limit, fleet.stop_limit))
        )
        most -= np.maximum(ramp - (fleet.p_max - limit - low), 0.0) * several * unit_vars.stops_next
    builder.constrain(
        "ramp_up", unit_vars.output - unit_vars.output_before + held, "<=", most, binds
    )


def define_ramp_down(builder: Builder, unit_vars: UnitVariables) -> None:
    """`output[t-1] - output[t] <= R·(online - starts) + SD·stops - p_min·starts`.

    R is `ramp_down`, and SD the stop limit. In a cluster, a unit that started in the snapshot
    before cannot fall by all of R from its start limit, which lifts the row.
    """
    fleet, binds = unit_vars.fleet, unit_vars.fleet.ramp_down_binds
    if not binds.any():
        return
    last = np.nan_to_num(fleet.previous_range[1])
    last = np.minimum(last, fleet.stop_limit) if builder.tight else last
    ramp = np.where(binds, fleet.ramp_down, 0.0)
    most = (
        ramp * (unit_vars.online - unit_vars.starts)
        + last * unit_vars.stops
        - fleet.floor * unit_vars.starts
    )
    if builder.tight and (several := (fleet.count > 1) & (fleet.up_window > 1)).any():
        first = (fleet.p_max - fleet.start_derating)[fleet.timeline.previous]
        most -= np.maximum(ramp - (first - fleet.floor), 0.0) * several * unit_vars.starts_before
    builder.constrain("ramp_down", unit_vars.output_before - unit_vars.output, "<=", most, binds)
