"""How far below its maximum a unit stays as it climbs from a start, or descends to a stop."""

from dataclasses import dataclass

import numpy as np

from pypsa_uc.arrays import MW, Index
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import Lags

# Snapshots for which a trajectory is followed. A single unit's ramp rows are exact without any.
_FOR_ONE, _FOR_SEVERAL = 8, 48


@dataclass(frozen=True, eq=False)
class RampTrajectories:
    """Arrays are MW by (snapshot, cluster, step)."""

    climb: MW  # if the unit started so many steps ago
    descent: MW  # if it runs for so many more steps, and then stops
    back: Lags
    ahead: Lags  # to those stops

    @classmethod
    def of(cls, unit_vars: UnitVariables) -> "RampTrajectories":
        fleet, timeline = unit_vars.fleet, unit_vars.fleet.timeline
        # For units that hand over, these optional terms would cost more variables than they save.
        follows = fleet.has_ramps & ~unit_vars.handover.swaps
        depth = np.where(follows, np.where(fleet.count > 1, _FOR_SEVERAL, _FOR_ONE), 1)
        climb, descent = [fleet.start_derating], [fleet.stop_derating(fleet.stop_limit)]
        low = initial_climb(fleet, _FOR_SEVERAL)[:, fleet.count[fleet.state.owner] > 1]
        for step in range(1, depth.max(initial=1)):
            up = (fleet.p_max - climb[-1])[timeline.previous] + fleet.ramp_up
            down = (fleet.p_max - descent[-1] + fleet.ramp_down)[timeline.following]
            deratings = [
                np.maximum(fleet.p_max - reach, 0.0) * (step < depth) * (neighbour >= 0)[:, None]
                for reach, neighbour in ((up, timeline.previous), (down, timeline.following))
            ]
            if not (deratings[0].any() or deratings[1].any() or low[step:].any()):
                break
            climb.append(deratings[0])
            descent.append(deratings[1])
        steps = np.arange(len(climb))
        lags = Lags.of(timeline, steps), Lags.of(timeline, -1 - steps)
        return cls(np.stack(climb, axis=-1), np.stack(descent, axis=-1), *lags)

    @property
    def steps(self) -> Index:
        return np.arange(self.climb.shape[-1])

    def up_window(self, fleet: Fleet, lags: Lags) -> Index:
        """Give the minimum up time that holds for a stop at each of these lags."""
        return fleet.up_window[lags.position].transpose(0, 2, 1)


def initial_climb(fleet: Fleet, depth: int) -> MW:
    """Give the same by (snapshot, entry of the state), for units that begin low."""
    state = fleet.state
    deratings, reach = np.zeros((len(fleet.timeline), len(state))), state.output
    for t in range(min(depth, len(deratings))):
        reach = np.minimum(reach + fleet.ramp_up[t, state.owner], fleet.p_max[t, state.owner])
        deratings[t] = np.nan_to_num(fleet.p_max[t, state.owner] - reach) * state.on
        if not deratings[t].any():
            break
    return deratings
