"""The state before a run of snapshots that follows ones already solved."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.inputs.assets import Assets
from pypsa_uc.inputs.columns import unit_count
from pypsa_uc.inputs.settings import read_settings
from pypsa_uc.inputs.state import State
from pypsa_uc.inputs.zones import provider_gain
from pypsa_uc.model.study import Study
from pypsa_uc.pypsa_internals import get_record
from pypsa_uc.results.dataset import schedule_in, snapshots_in, state_in
from pypsa_uc.schedule import Schedule
from pypsa_uc.solve.reconstruct import matches_network, reconstruct


def state_before(n: pypsa.Network, snapshots: pd.Index, multi_invest: bool = False) -> State | None:
    """As in PyPSA, earlier results are the history. None if the stated initial state applies."""
    start = n.snapshots.get_indexer(snapshots[:1])[0]
    assets = Assets.committable(n, n.snapshots[:start])
    solved = any(not c.dynamic["status"].empty for c, _, _ in assets.by_component())
    if start == 0 or not solved or read_settings(n).cycles:
        return None
    earlier = Study.read(n, assets.snapshots, multi_invest)
    units = earlier.fleet.state.spelled_out(unit_count(assets, "p_nom_opt"))
    state = state_after(_recorded(assets, units) or reconstruct(earlier), assets)
    # Of a type that is being built, units that never ran need not stay; one entry is for the rest.
    used = state.on | (state.hours < np.inf) | ~earlier.fleet.growing[state.owner]
    rest = earlier.fleet.state[earlier.fleet.state.rest]
    never, nothing = np.full(len(rest), np.inf), np.zeros(len(rest))
    state = state[used] + State(
        rest.owner, rest.rest, ~rest.rest, never, never, nothing, nothing, 0.0
    )
    return state[np.argsort(state.owner, kind="stable")]


def state_after(schedule: Schedule, assets: Assets) -> State:
    """Give the state in which a schedule ends. It runs up to the last of the assets' snapshots."""
    on, state = schedule.on, schedule.state
    hours = assets.n.snapshot_weightings["stores"].loc[assets.snapshots[-len(on) :]].to_numpy(float)
    held = np.cumprod((on == on[-1])[::-1], axis=0)[::-1]
    unbroken = held.all(axis=0) & (on[-1] == state.on)
    ramped = np.zeros(len(state))
    for reserve, mw in zip(
        read_settings(assets.n).reserves, schedule.unit_reserve[-1], strict=False
    ):
        if reserve.within_ramps:
            gain = provider_gain(reserve, assets)[-1, state.owner]
            ramped += np.divide(mw, gain, out=np.zeros(len(state)), where=gain > 0)
    return replace(
        state,
        on=on[-1],
        hours=hours @ held + np.where(unbroken, state.hours, 0.0),
        snapshots=held.sum(axis=0) + np.where(unbroken, state.snapshots, 0.0),
        output=schedule.output[-1],
        reserve=ramped,
        last_hours=float(hours[-1]),
    )


def _recorded(assets: Assets, units: State) -> Schedule | None:
    """Give the last solve's own unit schedule, if it leads up to the end of these snapshots."""
    record = get_record(assets.n)
    usable = isinstance(record, xr.Dataset) and "hours_before" in record
    covered = snapshots_in(record, assets.n) if usable else None
    if covered is None or assets.snapshots[-1] not in covered or record.sizes["unit"] != len(units):
        return None
    covered = covered[: covered.get_loc(assets.snapshots[-1]) + 1]
    schedule = schedule_in(record, assets, state_in(record, units))
    if schedule is None:
        return None
    schedule = schedule.head(len(covered))
    return schedule if matches_network(schedule, Assets.committable(assets.n, covered)) else None
