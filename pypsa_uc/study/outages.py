"""`units_out`: which units are out of service, and which still rest from an earlier outage."""

import numpy as np

from pypsa_uc.study.assets import Assets
from pypsa_uc.study.columns import unit_count
from pypsa_uc.study.fleet import Fleet


def is_out(assets: Assets, owner: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Say, by (snapshot, unit), which of these units are out. They are numbered from 0."""
    out = assets.series("units_out", 0.0)
    if not out.any():
        return np.zeros((len(out), len(owner)), dtype=bool)
    return number >= np.where(out > 0, unit_count(assets) - out, np.inf)[:, owner]


def bands(assets: Assets, owner: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Give each unit its band, from 0 within its asset: those that are always out together."""
    out, count = assets.series("units_out", 0.0), unit_count(assets)
    band = np.zeros(len(owner), dtype=int)
    for asset in np.flatnonzero(((out > 0) & (out < count)).any(axis=0)):
        cuts = np.unique(count[asset] - out[:, asset])
        band[owner == asset] = np.searchsorted(cuts[cuts > 0], number[owner == asset], "right")
    return band


def initially_resting(fleet: Fleet) -> np.ndarray:
    """Say, by (snapshot, entry of the state), who is in a down time that an earlier outage began.

    An outage in the very first snapshot is taken to have begun a stated time off. Units whose
    run-up began earlier are included, as they cannot come any sooner.
    """
    state, assets, past = fleet.state, fleet.assets, fleet.timeline.past
    resting = fleet.within_minimum_time & ~state.on
    some, rising = np.flatnonzero(resting.any(axis=0)), np.zeros(resting.shape, dtype=bool)
    if state.due_in is not None:
        rising = fleet.locked & np.isfinite(state.due_in)
    if not len(some):
        return resting | rising
    owner, number = state.owner[some], (state.number + fleet.first_number[state.owner])[some]
    ago = np.ceil(np.minimum(state.snapshots[some], len(past.snapshots) if past else 0)).astype(int)
    out = assets.series("units_out", 0.0)[:1]
    if past is not None and ago.any():
        out = np.r_[past.of(assets, ago.max()).series("units_out", 0.0), out]
    resting[:, some] &= number >= unit_count(assets)[owner] - out[-1 - ago, owner]
    return resting | rising
