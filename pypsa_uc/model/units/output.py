"""Generation limits, with the start-up and shut-down capabilities and the ramp trajectories.

Rows are by (snapshot, cluster): those of one unit in the papers named, summed over a cluster.
`headroom` is `p_max·online - output`, and `held` the reserve that must fit within the limits too.
A derating is the MW by which a limit holds a unit below `p_max`; see `RampTrajectories`.
"""

import numpy as np

from pypsa_uc.arrays import MW, Floats, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.ramps import RAMPING
from pypsa_uc.model.units.trajectories import RampTrajectories, initial_climb
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet

OUTPUT_LIMITS = Rule(
    rows=("max_output", "start_limit", "stop_limit", "descent", "long_climb", "long_descent"),
    inputs=("ramp_limit_start_up", "ramp_limit_shut_down"),
    state=("output", "reserve"),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=True,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact={Inexact.ASSIGNMENT: lambda fleet: fleet.has_limits},
    diagnosis={RAMPING: ("start_limit", "stop_limit")},
    checks=("min_output", "max_output", "start_up_limit", "shut_down_limit"),
)


def define_output_limits(builder: Builder, unit_vars: UnitVariables, held: Terms) -> None:
    if builder.tight:
        trajectories = RampTrajectories.of(unit_vars)
        define_max_output(builder, unit_vars, trajectories, held)
        define_descent(builder, unit_vars, trajectories, held)
        define_long_climb(builder, unit_vars, trajectories, held)
        define_long_descent(builder, unit_vars, trajectories)
        define_stuck(builder, unit_vars)
    else:
        builder.constrain("max_output", _headroom(unit_vars), ">=", held, _is_limited(unit_vars))
        define_start_limit(builder, unit_vars, held)
        define_stop_limit(builder, unit_vars, held)


def define_max_output(
    builder: Builder, unit_vars: UnitVariables, trajectories: RampTrajectories, held: Terms
) -> None:
    """`headroom - Σ_i climb[i]·starts[t-i] - stop_derating·stops[t+1] >= held`.

    Morales-España, Latorre and Ramos (2013), with the trajectory of Pan and Guan (2016). A unit
    that is on for one snapshot both starts and stops, and loses only the larger derating. That
    takes two rows: Gentile, Morales-España and Ramos (2017).
    """
    fleet, free = unit_vars.fleet, _headroom(unit_vars)
    start_derating, stop_derating = fleet.start_derating, _stop_derating(fleet, held)
    both = np.minimum(start_derating, stop_derating) * fleet.may_run_once
    apart = np.where(stop_derating > 0, fleet.up_window[fleet.timeline.following] - 1, np.inf)
    deratings = (
        _climbing(unit_vars, trajectories, np.maximum(apart, 1))
        + (stop_derating - both) * unit_vars.stops_next
    )
    builder.constrain("max_output", free - deratings, ">=", held, _is_limited(unit_vars))
    deratings = (start_derating - both) * unit_vars.starts + stop_derating * unit_vars.stops_next
    builder.constrain(
        "max_output", free - deratings, ">=", held, _is_limited(unit_vars) & (both > 0)
    )


def define_descent(
    builder: Builder, unit_vars: UnitVariables, trajectories: RampTrajectories, held: Terms
) -> None:
    """`headroom - Σ_i climb[i]·starts[t-i] - Σ_i descent[i]·stops[t+1+i] >= 0`.

    Knueven, Ostrowski and Watson (2020), after Pan and Guan (2016). The sums together span less
    than the minimum up time, so no unit is in both. Where that cuts them short, clusters also get
    a row with half of each. Reserve is left out, as it need not follow the descent.
    """
    fleet, steps = unit_vars.fleet, trajectories.steps
    window = trajectories.up_window(fleet, trajectories.ahead)
    descent = trajectories.descent * (steps < window)
    rows = _is_limited(unit_vars) & (
        descent[..., 1:].any(axis=-1) | (descent[..., 0] > _stop_derating(fleet, held))
    )
    half = descent * (2 * steps < window)
    shared = (fleet.count > 1) & half[..., 1:].any(axis=-1) & (half != descent).any(axis=-1)
    for deratings, where in ((descent, rows), (half, rows & shared)):
        if where.any():
            apart = np.where(deratings > 0, window - 1 - steps, np.inf).min(axis=-1)
            lacking = _climbing(unit_vars, trajectories, apart)
            lacking += unit_vars.at(unit_vars.stops, trajectories.ahead, deratings).sum(2)
            builder.constrain("descent", _headroom(unit_vars) - lacking, ">=", 0.0, where)


def define_long_climb(
    builder: Builder, unit_vars: UnitVariables, trajectories: RampTrajectories, held: Terms
) -> None:
    """`headroom - Σ_i climb[i]·starts[t-i] - initial + Σ_i most[i]·stops[t-i] >= held`.

    This follows a cluster's trajectories past the minimum up time, and those of units that begin
    low (`initial`). Such a unit may have stopped since, so each stop gives back the largest
    derating that its unit could still have.
    """
    fleet, steps = unit_vars.fleet, trajectories.steps
    counted = _is_limited(unit_vars) & (fleet.count > 1) & fleet.has_ramps
    if not counted.any():
        return
    initial, lowest = initial_climb(fleet, len(steps)), np.zeros(fleet.p_max.shape)
    np.maximum.at(lowest.T, fleet.state.owner, initial.T)
    rows = counted & (
        (lowest > 0) | (trajectories.climb * (steps >= fleet.up_window[..., None])).any(-1)
    )
    if rows.any():
        age = np.minimum(steps + trajectories.up_window(fleet, trajectories.back), len(steps))
        most = np.maximum(
            np.take_along_axis(_from_each(trajectories.climb), age, -1), lowest[..., None]
        )
        lacking = unit_vars.at(unit_vars.starts, trajectories.back, trajectories.climb).sum(2)
        lacking += unit_vars.sum_entries(initial)
        lacking -= unit_vars.at(unit_vars.stops, trajectories.back, most).sum(2)
        builder.constrain("long_climb", _headroom(unit_vars) - lacking, ">=", held, rows)


def define_long_descent(
    builder: Builder, unit_vars: UnitVariables, trajectories: RampTrajectories
) -> None:
    """`headroom - Σ_i descent[i]·stops[t+1+i] + Σ_i most[i]·starts[t+1+i] >= 0`.

    The mirror of `define_long_climb`: the unit that stops may be one that has yet to start.
    """
    fleet, steps = unit_vars.fleet, trajectories.steps
    window = trajectories.up_window(fleet, trajectories.ahead)
    outlasts = (trajectories.descent * (steps >= window)).any(axis=-1)
    if (rows := _is_limited(unit_vars) & (fleet.count > 1) & outlasts).any():
        soonest = np.minimum(steps + window.min(axis=-1, keepdims=True), len(steps))
        most = np.take_along_axis(_from_each(trajectories.descent), soonest, -1)
        lacking = unit_vars.at(unit_vars.stops, trajectories.ahead, trajectories.descent).sum(2)
        lacking -= unit_vars.at(unit_vars.starts, trajectories.ahead, most).sum(2)
        builder.constrain("long_descent", _headroom(unit_vars) - lacking, ">=", 0.0, rows)


def define_start_limit(builder: Builder, unit_vars: UnitVariables, held: Terms) -> None:
    """The start's part of `max_output` alone, so that the diagnosis can relax it alone."""
    derating = unit_vars.fleet.start_derating
    room = _headroom(unit_vars) - derating * unit_vars.starts
    builder.constrain("start_limit", room, ">=", held, _is_limited(unit_vars) & (derating > 0))


def define_stop_limit(builder: Builder, unit_vars: UnitVariables, held: Terms) -> None:
    """The same for a stop. Output alone may have a lower limit than output with reserve."""
    fleet = unit_vars.fleet
    with_reserve, alone = _stop_derating(fleet, held), fleet.stop_derating(fleet.stop_limit)
    for derating, reserve in ((with_reserve, held), (alone * (alone > with_reserve), 0.0)):
        room = _headroom(unit_vars) - derating * unit_vars.stops_next
        builder.constrain(
            "stop_limit", room, ">=", reserve, _is_limited(unit_vars) & (derating > 0)
        )


def define_stuck(builder: Builder, unit_vars: UnitVariables) -> None:
    """Forbid starts and stops whose limit is below the minimum; counts could share the lack."""
    fleet = unit_vars.fleet
    rows, span = _is_limited(unit_vars) & (fleet.count > 1), fleet.p_max - fleet.floor + 1e-9
    builder.constrain("stuck", unit_vars.starts, "<=", 0.0, rows & (fleet.start_derating > span))
    stuck = rows & (fleet.stop_derating(fleet.stop_limit) > span)
    builder.constrain("stuck", unit_vars.stops_next, "<=", 0.0, stuck)


def _is_limited(unit_vars: UnitVariables) -> Mask:
    return unit_vars.fleet.active & unit_vars.fleet.sized


def _headroom(unit_vars: UnitVariables) -> Terms:
    return unit_vars.fleet.p_max * unit_vars.online - unit_vars.output


def _stop_derating(fleet: Fleet, held: Terms) -> MW:
    """Give the derating before a stop: that for output with reserve, where any is held."""
    return np.where(
        held.varies,
        fleet.stop_derating(fleet.stop_reserve_limit),
        fleet.stop_derating(fleet.stop_limit),
    )


def _climbing(unit_vars: UnitVariables, trajectories: RampTrajectories, apart: Floats) -> Terms:
    """Give the MW lacked by units that started under `apart` steps ago, and so are still on.

    A start and a stop can be charged in one row only if no unit can make both.
    """
    recent = trajectories.steps < np.minimum(apart, unit_vars.fleet.up_window)[..., None]
    return unit_vars.at(unit_vars.starts, trajectories.back, trajectories.climb * recent).sum(2)


def _from_each(deratings: MW) -> MW:
    """Give the largest derating from each step on, and 0 for the step after the last."""
    padded = np.concatenate([deratings, 0 * deratings[..., :1]], axis=-1)
    return np.maximum.accumulate(padded[..., ::-1], axis=-1)[..., ::-1]
