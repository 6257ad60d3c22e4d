"""A relaxation of the flows whose size depends neither on minimum times nor on an event's length.

Plain counts let the units that are off do the maintenance of those that never stop. Here class `j`
has the units between their events `j` and `j + 1`, and a unit changes class only by an event. It
either stays on `through` that, or it pays for its stop and its start. The minimum times hold only
for the sum over the classes. All variables are continuous, as this serves for a bound alone.
"""

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.maintenance import Edges, define_full_deratings, event_lengths
from pypsa_uc.model.units.variables import UnitVariables


def define_event_classes(builder: Builder, unit_vars: UnitVariables, cluster: int) -> None:
    """Add a balance for the units on and off in each class; terms are by (snapshot, class)."""
    fleet, now = unit_vars.fleet, np.arange(len(unit_vars.fleet.timeline))
    classes = np.arange(int(fleet.assets.static("maintenance_events", 0.0)[cluster]) + 1)
    active, lengths = fleet.active[:, [cluster]], event_lengths(fleet)[:, cluster]
    is_first = (now == active.argmax())[:, None] & (classes == 0)

    def before(terms: Terms) -> Terms:
        return terms[now - 1] * (now > 0)[:, None]

    def ending(events: Terms) -> Terms:
        """Move events to the snapshot after their last, and to the next class."""
        cells = np.arange((len(now) + 1) * len(classes)).reshape(-1, len(classes))
        t, j = np.nonzero(events.varies)
        return events[t, j][None].sum_into(cells[t + lengths[t], j + 1], cells.size)[0][cells[:-1]]

    def total(terms: Terms) -> Terms:
        return terms.sum(1)[:, None]

    def constrain(left: Terms, sign: str, right: Terms) -> None:
        builder.constrain("flow", left, sign, right, active)

    fits = (lengths > 0)[:, None] & (classes < classes[-1])
    # The events by their first snapshot. Of the `others`, some enter on, and some leave on.
    through, others, enter_on, leave_on = (builder.variables("class_event", fits) for _ in range(4))
    on, off, starts, stops = (builder.variables("class", active & (classes >= 0)) for _ in range(4))
    was_on = before(on) + unit_vars.online_before[:, [cluster]] * is_first
    existed = before(on + off) + unit_vars.units[:, [cluster]] * is_first
    constrain(on - was_on, "=", starts - stops + ending(through + leave_on) - through - enter_on)
    constrain(on + off - existed, "=", ending(through + others) - through - others)
    # The units on within the other events: those that have yet to stop, and those that started.
    old, new, old_stops, new_stops, new_starts = (
        builder.variables("class", active) for _ in range(5)
    )
    constrain(old - before(old), "=", total(enter_on) - old_stops)
    constrain(new - before(new), "=", new_starts - new_stops - total(ending(leave_on)))
    for part, whole in (
        (enter_on, others),
        (leave_on, others),
        (starts, on),
        (stops, was_on),
        (new_starts, new),
        (old_stops, before(old)),
    ):
        constrain(part, "<=", whole)

    away, derated = unit_vars.in_maintenance[:, [cluster]], unit_vars.derated[:, [cluster]]
    constrain(unit_vars.online[:, [cluster]], "=", total(on) + derated)
    constrain(unit_vars.starts[:, [cluster]], "=", total(starts) + new_starts)
    for level, events in ((away, through + others), (derated - old - new, through)):
        constrain(level - before(level), "=", total(events - ending(events)))
    # Where one event can follow another at once, the unit may not be in service between them.
    alone = through * (len(classes) == 2)
    begins, ends = (starts.sum(1), ending(alone).sum(1)), (stops.sum(1), alone.sum(1))
    edges = Edges(*begins, ends[0] * (now > 0), ends[1] * (now > 0), may_pause_at_once=True)
    define_full_deratings(builder, unit_vars, cluster, edges)
