"""What reserve crosses from one solve to the next.

A unit that holds reserve within its ramps may be unable to stop right after. A solver hands out
more reserve than is needed, and to any unit, so the last snapshot's is shared out anew.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pypsa_uc.schedule.roster import Roster
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.zones import other_providers

_MW = 1e-6


def up_to_seam(schedule: Schedule, fleet: Fleet, length: int, end: int) -> Schedule:
    """Give a schedule's first snapshots, of which the last is the fleet's snapshot before `end`."""
    kept, t, owner = schedule.head(length), end - 1, schedule.state.owner
    ramped = np.array([reserve.within_ramps for reserve in fleet.reserves], dtype=bool)
    if not ramped.any() or not schedule.unit_reserve.size:
        return kept
    upward = np.array(
        [reserve.spinning and reserve.direction == "up" for reserve in fleet.reserves]
    )
    gain = np.maximum(fleet.reserve_gain[:, t, owner], 0.0) * upward[:, None] * kept.on[-1]
    held = np.divide(kept.unit_reserve[-1], gain, out=np.zeros(gain.shape), where=gain > 0)
    following = min(end, len(fleet.timeline) - 1)
    harmless = np.maximum(fleet.stop_reserve_limit[following, owner] - kept.output[-1], 0.0)
    if (held[ramped].sum(axis=0) <= harmless + _MW).all():
        return kept

    k, unit = np.nonzero(gain)
    shares, excess = np.arange(len(k)), sparse.eye_array(len(owner), format="csr")

    def summed(reserves: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((reserves[k] * 1.0, (unit, shares)), (len(owner), len(k)))

    # What a unit holds already is possible too, whatever the rounding.
    limits = [
        (summed(chosen), np.minimum(np.maximum(room, held[chosen].sum(axis=0)), 1e12))
        for chosen, room in _rooms(kept, fleet, t, upward, ramped)
    ]
    target = k * kept.required.shape[2] + fleet.assets.scenario[owner[unit]]
    served = sparse.csr_array((gain[k, unit], (target, shares)), (kept.required[-1].size, len(k)))
    needed = np.maximum(served @ held[k, unit] - _surplus(kept, fleet).ravel(), 0.0)
    stays = schedule.on[length] if length < len(schedule.on) else np.ones(len(owner), dtype=bool)
    blocks = [[rows, None] for rows, _ in limits] + [[summed(ramped), -excess], [-served, None]]
    found = linprog(
        np.r_[np.full(len(k), _MW), _harm(kept, fleet, following)],
        sparse.block_array(blocks),
        np.concatenate([*(most for _, most in limits), np.minimum(harmless, 1e12), -needed]),
        bounds=np.c_[np.zeros(len(k) + len(owner)), np.r_[np.full(len(k), np.inf), 1e12 * stays]],
    )
    if not found.success:
        return kept
    reserve = kept.unit_reserve.copy()
    reserve[-1, k, unit] = found.x[: len(k)] * gain[k, unit]
    return replace(kept, unit_reserve=reserve)


def _rooms(
    kept: Schedule, fleet: Fleet, t: int, upward: np.ndarray, ramped: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give which reserves must together fit in which room of each unit."""
    owner, output = kept.state.owner, kept.output[-1]
    roster = Roster(fleet.timeline, kept.state, kept.on, kept.successor)
    top = fleet.p_max[t, owner] * (1 - fleet.derating[owner] * kept.maintenance[-1])
    climb = roster.before(kept.output, kept.state.output)[-1] + fleet.ramp_up[t, owner]
    reach = np.fmin(top, np.where(roster.starts[-1], fleet.start_limit[t, owner], climb))
    minutes = np.array([reserve.minutes or np.inf for reserve in fleet.reserves])
    rooms = [(upward, top - output), (ramped, reach - output)]
    for most in sorted(set(minutes) - {np.inf}):
        rooms.append((upward & (minutes <= most), fleet.rate_up[t, owner] * most / 60))
    return rooms


def _surplus(kept: Schedule, fleet: Fleet) -> np.ndarray:
    """Give the (reserve, scenario) MW held beyond the requirement in the last snapshot."""
    assets = fleet.assets
    others = other_providers(assets.n, assets.snapshots[:1], fleet.reserves)
    held = assets.per_scenario(kept.per_asset(kept.unit_reserve[-1], len(assets)))
    held += others.per_scenario(kept.other_reserve[-1]) + kept.shortfall[-1]
    return np.maximum(held - kept.required[-1], 0.0)


def _harm(kept: Schedule, fleet: Fleet, following: int) -> np.ndarray:
    """Weigh a MW that keeps a unit from stopping: 0 if its output does, most if it is dear."""
    owner = kept.state.owner
    cost = fleet.assets.static("marginal_cost", 0.0)[owner]
    may_stop = kept.output[-1] <= fleet.stop_limit[following, owner] + _MW
    return may_stop * (1 + np.argsort(np.argsort(cost, kind="stable")) / len(owner))
