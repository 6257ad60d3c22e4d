"""Matches the units at a join to those of the later segment, by a transportation problem."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.rolling.checkpoint import Window
from pypsa_uc.rolling.history import state_after
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.columns import DAY
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import HOURS_TOLERANCE
from pypsa_uc.study.outages import bands, is_out
from pypsa_uc.study.state import State

_MW = 1e-6
_LARGE = 1e15


def match_units(state: State, later: Schedule, fleet: Fleet, t: int, leader: Index) -> Index | None:
    """Give each unit the one whose schedule in `later` it can run from snapshot `t`; else None.

    Only identical units are paired: those whose assets have one `leader`, and that are out of
    service together, in `later` and just before it. Each later unit asks for a least value of each
    trait of a unit's state. Units with the same traits, or the same demands, are counted together
    in a transportation problem. Its vertices are integer. It pairs like times off, on which the
    cost of a start may depend.
    """
    if not len(state):
        return np.zeros(0, dtype=int)
    owner, (hours, steps) = state.owner, fleet.memory(with_costs=False)
    back = max(int(np.searchsorted(np.cumsum(fleet.timeline.hours[:t][::-1]), hours)), steps) + 1
    near = fleet.timeline.snapshots[max(t - back, 0) : t + len(later.on) + 1]
    sort = np.c_[leader[owner], bands(replace(fleet.assets, snapshots=near), owner, state.number)]
    sort = np.unique(sort, axis=0, return_inverse=True)[1].ravel()
    coldest = fleet.cold_hours.max(initial=0.0)

    def kinds(units: State, traits: Floats) -> tuple[Floats, Index, Index]:
        table = np.c_[2 * sort + units.on, np.minimum(units.hours, coldest) * ~units.on, traits]
        distinct, kind, count = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        return distinct, np.argsort(kind.ravel(), kind="stable"), count

    ours, our_units, supply = kinds(state, _traits(state))
    theirs, their_units, demand = kinds(later.state, _demands(later, fleet, t))
    first, stop = (np.searchsorted(theirs[:, 0], ours[:, 0], side) for side in ("left", "right"))
    i = np.repeat(np.arange(len(ours)), stop - first)
    j = first[i] + np.arange(len(i)) - np.searchsorted(i, i)
    fits = (ours[i, 2:] >= theirs[j, 2:] - _MW).all(axis=1)
    i, j, pair = i[fits], j[fits], np.arange(fits.sum())
    if not len(pair):
        return None
    ends = (np.r_[i, len(ours) + j], np.r_[pair, pair])
    found = linprog(
        np.abs(ours[i, 1] - theirs[j, 1]),
        A_eq=sparse.csr_array((np.ones(2 * len(i)), ends), (len(ours) + len(theirs), len(i))),
        b_eq=np.r_[supply, demand],
        method="highs-ds",
    )
    if not found.success:
        return None
    kind = np.repeat(j, found.x.round().astype(int))  # the later kind of each of `our_units`
    partner = np.zeros(len(state), dtype=int)
    partner[our_units[np.argsort(kind, kind="stable")]] = their_units
    return partner


def _traits(state: State) -> Floats:
    """Give the (unit, trait) values of a state, signed so that a larger one allows more."""
    started = np.zeros((len(state), 0)) if state.started is None else state.started
    output = [state.output, -state.output, -state.output - state.reserve]
    traits = [state.hours, state.snapshots, *output, started]
    if state.due_in is not None and state.run_down_left is not None:  # these must be just the same
        traits += [np.outer(hours, [1, -1]) for hours in (state.due_in, state.run_down_left)]
    return np.clip(np.column_stack(traits), -_LARGE, _LARGE)


def _demands(later: Schedule, fleet: Fleet, t: int) -> Floats:
    """Give the least `_traits` that each unit's schedule needs, at most those of its own past."""
    before, owner, hours = later.state, later.state.owner, fleet.timeline.hours[t:][: len(later.on)]
    stays: Mask = np.logical_and.accumulate(later.on == before.on)
    if any(reserve.offline for reserve in fleet.reserves):  # it may have to be free to start now
        stays &= before.on
    least_hours = np.where(before.on, fleet.min_up_hours[owner], fleet.min_down_hours[owner])
    least_hours = np.fmax(least_hours, fleet.transit_hours[owner] * ~before.on)
    least_time = np.where(before.on, fleet.min_up_time[owner], fleet.min_down_time[owner])

    after = state_after(later.head(1), fleet, t + 1)
    now = replace(fleet.assets, snapshots=fleet.timeline.snapshots[[t]])
    stops = before.on & ~after.on & ~is_out(now, owner, before.number)[0]
    lowest, highest, with_reserve = fleet.output_leading_to(t, after, before.on & after.on, stops)
    demands = [
        np.nan_to_num(least_hours) - hours @ stays - HOURS_TOLERANCE + _MW,
        least_time - stays.sum(axis=0),
        *(lowest, -highest, -with_reserve),
    ]
    if before.started is not None:
        # The k-th latest start must be a day old when the unit has used up its other starts.
        count = np.cumsum(later.on & ~np.r_[before.on[None], later.on[:-1]], axis=0)
        for k in range(before.started.shape[1]):
            left = fleet.max_starts[owner] - k
            demands.append(np.where(left > 0, DAY - hours @ (count < left), -np.inf))
    demands += [np.full(len(owner), np.inf)] * (0 if before.due_in is None else 4)
    return np.maximum(np.minimum(np.column_stack(demands), _traits(before)), -_LARGE)


def renumbered(window: Window, partner: Index, assets: Assets, leader: Index) -> Window:
    """Give each unit its partner's schedule, and identical assets the totals that follow."""
    old = window.schedule
    by_unit = {name: getattr(old, name)[..., partner] for name in ("on", "output", "unit_reserve")}
    if old.next_on is not None:
        by_unit["next_on"] = old.next_on[partner]
    new, series, owner = replace(old, **by_unit), dict(window.series), old.state.owner
    moved = np.unique(owner[owner[partner] != owner])
    was_on = np.r_[old.state.on[None, partner], new.on[:-1]]
    totals = {"status": new.on, "start_up": new.on & ~was_on, "shut_down": was_on & ~new.on}
    for c, places, _ in assets[moved].by_component():
        own = moved[places]
        rows, together = assets.row[own], leader[own][:, None] == leader[own]
        power, before = new.per_asset(new.output, len(assets))[:, own], series[f"{c.name}-p"]
        total = before[:, rows] @ together
        share = np.divide(power, total, out=np.zeros(power.shape), where=total != 0)
        for key, values in window.series.items():
            component, attr = key.split("-", 1)
            if component == c.name and (attr in totals or attr.rstrip("0123456789") == "p"):
                series[key] = values.copy()
                if attr in totals:
                    series[key][:, rows] = new.per_asset(totals[attr], len(assets))[:, own]
                else:  # identical assets turn `p` into the flows at their ports alike
                    series[key][:, rows] = (
                        power if attr == "p" else share * (values[:, rows] @ together)
                    )
    return replace(window, schedule=new, series=series)
