"""PyPSA's maintenance, with each unit's events scheduled on their own.

These rows are exact for one unit. For several they are a relaxation, which a flow through the
unit's state graph (`model.intervals.flows`) makes exact.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.decisions import tie
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.study import Study

MAINTENANCE = Rule(
    rows=("maintenance", "maintenance_events"),
    inputs=("maintainable", "maintenance_(events|duration|pu)"),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.REFUSED,
    inexact={
        Inexact.ASSIGNMENT: lambda fleet: fleet.maintained,
        Inexact.HISTORY: lambda fleet: fleet.maintained,
        Inexact.DISPATCH: lambda fleet: fleet.maintained & _loads_unevenly(fleet),
    },
    diagnosis={Cause(14, "the maintenance", r".*-maint-event-count"): ("maintenance_events",)},
    checks=("maintenance",),
)


def _loads_unevenly(fleet: Fleet) -> Mask:
    """Say where output and reserves may not be shared in proportion to the capacity in service."""
    capped = [k for k, r in enumerate(fleet.reserves) if r.minutes or r.within_ramps]
    return fleet.has_limits | fleet.has_curve | fleet.reserve_gain[capped].any(axis=(0, 1))


def event_lengths(fleet: Fleet) -> Index:
    """Give the (snapshot, cluster) steps of an event that begins there; 0 where none fits."""
    rows, weightings = fleet.active & fleet.maintained, fleet.assets.n.snapshot_weightings
    hours = weightings["generators"].loc[fleet.timeline.snapshots].to_numpy(float)
    duration = fleet.assets.static("maintenance_duration", 0.0) * (1 - 1e-6) * fleet.maintained
    last = np.searchsorted(np.cumsum(hours), (np.cumsum(hours) - hours)[:, None] + duration)
    fits = (last < len(hours)) & np.take_along_axis(rows, np.minimum(last, len(hours) - 1), axis=0)
    return np.maximum(last + 1 - np.arange(len(hours))[:, None], 1) * (rows & fits)


def define_events(builder: Builder, unit_vars: UnitVariables) -> Terms:
    """Place each unit's events, and give the number that begin in each snapshot."""
    fleet, timeline = unit_vars.fleet, unit_vars.fleet.timeline
    rows, lengths = fleet.active & fleet.maintained, event_lengths(fleet)
    begins = builder.variables("maintenance_begins", lengths > 0, upper=fleet.count, integer=True)
    events = fleet.assets.static("maintenance_events", 0.0) * unit_vars.units[:1]
    builder.constrain("maintenance_events", begins.sum(0)[None], "=", events, fleet.maintained)

    # As a change from the snapshot before, which has few terms however long an event lasts.
    now, (first, cluster) = np.arange(len(timeline)), np.nonzero(lengths)
    cells = np.arange(rows.size + len(fleet)).reshape(-1, len(fleet))
    ending = cells[first + lengths[first, cluster], cluster]
    ends = begins[first, cluster][None].sum_into(ending, cells.size)[0][cells[:-1]]
    before = unit_vars.in_maintenance[now - 1] * (now > 0)[:, None]
    builder.constrain("maintenance", unit_vars.in_maintenance - before, "=", begins - ends, rows)
    builder.constrain("maintenance", unit_vars.derated, "<=", unit_vars.online, rows)
    builder.constrain("maintenance", unit_vars.derated, "<=", unit_vars.in_maintenance, rows)
    both = (
        unit_vars.online + unit_vars.in_maintenance - np.where(fleet.maintained, fleet.count, 0.0)
    )
    builder.constrain("maintenance", unit_vars.derated, ">=", both, rows)
    builder.constrain("maintenance", unit_vars.output, "<=", fleet.p_max * unit_vars.working, rows)
    builder.constrain("maintenance", unit_vars.output, ">=", fleet.p_min * unit_vars.working, rows)
    return begins


def define_maintenance(
    builder: Builder, study: Study, unit_vars: UnitVariables, in_step: Mask
) -> None:
    """Replace PyPSA's plan by ours. The units of the clusters `in_step` all go at once."""
    fleet = unit_vars.fleet
    if not fleet.maintained.any():
        return
    begins = define_events(builder, unit_vars)
    rows = begins.varies & in_step & (fleet.count > 1)
    all_begin = builder.variables("all_begin", rows, upper=1.0, integer=True)
    builder.constrain("in_step", begins, "=", np.where(rows, fleet.count, 0.0) * all_begin, rows)
    assets = study.assets[study.fleet.maintained]
    count = study.fleet.count[study.fleet.maintained]
    for suffix in ("maint-event-count", "maint-window", "maint-start-horizon"):
        pypsa_model.drop_rows(builder.model, assets, suffix)
    for attr, terms in (("maintenance", unit_vars.in_maintenance), ("maintenance_start", begins)):
        pypsa_model.redefine(builder.model, assets, attr, count, integer=terms is begins)
        total = pypsa_model.variable(builder.model, study.assets, attr)
        tie(builder, total, terms, unit_vars.holder, fleet.maintained)


@dataclass(frozen=True, eq=False)
class Edges:
    """By snapshot, the units that begin or end a stretch online outside maintenance."""

    starts: Terms
    resumes: Terms  # online in maintenance before, and online outside it now
    stops: Terms  # which, like `pauses`, end a stretch in the snapshot before
    pauses: Terms  # online outside maintenance before, and online in it now
    may_pause_at_once: Mask | bool  # whether `pauses` may have units that have just started


def define_full_deratings(
    builder: Builder, unit_vars: UnitVariables, cluster: int, edges: Edges
) -> None:
    """`p_max·working − output ≥ Σ derating·edges`: limits and ramps add to what maintenance takes.

    A unit that both begins and ends a stretch in one snapshot loses only the larger derating.
    """
    fleet, timeline, now = (
        unit_vars.fleet,
        unit_vars.fleet.timeline,
        np.arange(len(unit_vars.fleet.timeline)),
    )
    previous, following, once = (
        timeline.previous,
        timeline.following,
        fleet.may_run_once[:, cluster],
    )
    top, share = fleet.p_max[:, cluster], 1 - fleet.derating[cluster]
    start, stop = (
        fleet.start_derating[:, cluster],
        fleet.stop_derating(fleet.stop_limit)[:, cluster],
    )
    resume = np.maximum(top - share * top[previous] - fleet.ramp_up[:, cluster], 0.0)
    pause = np.maximum(top - share * top[following] - fleet.ramp_down[following, cluster], 0.0)
    pause *= following >= 0
    room = (fleet.p_max * unit_vars.working - unit_vars.output)[:, cluster]
    recurs = fleet.assets.static("maintenance_events", 0.0)[cluster] > 1 or bool(timeline.cycles)
    for up, down, rows in (
        (0.0, 0.0, fleet.has_limits[cluster]),
        (resume, pause, resume + pause > 0),
    ):
        first = np.maximum(start - down * edges.may_pause_at_once, 0.0)
        lacking = first * edges.starts + up * edges.resumes
        lacking += np.maximum(stop - np.maximum(up, first * once), 0.0) * edges.stops[following]
        lacking += np.maximum(down - up * recurs, 0.0) * edges.pauses[following]
        at = (now, np.full(len(now), cluster))
        builder.constrain("flow", lacking, "<=", room, fleet.active[:, cluster] & rows, at=at)
