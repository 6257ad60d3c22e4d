"""The variables of a fleet's clusters, and their values at other snapshots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.handover import Handover
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lags import Lags


@dataclass(eq=False)
class UnitVariables:
    """All terms are by (snapshot, cluster); starts and stops are those of one pass."""

    fleet: Fleet
    holder: Index  # by cluster: the asset whose variables in PyPSA's model hold it
    band: Index  # equal for clusters with the same holder and the same outages
    handover: Handover
    units: Terms  # that exist
    online: Terms
    starts: Terms
    stops: Terms
    above: Terms  # output above `fleet.floor`, which spares a row for the minimum
    in_maintenance: Terms
    derated: Terms  # online and in maintenance
    # These two are for clusters of several units, and free unless a flow ties them to its paths.
    standing_by: Terms  # off, rested, and neither running up nor in maintenance
    resting_in_maintenance: Terms  # in a down time that an outage began
    transit: Terms  # the output of units that run up or down, which is no part of `output`

    @cached_property
    def output(self) -> Terms:
        return self.fleet.floor * self.online + self.above

    @cached_property
    def working(self) -> Terms:
        """Give the units online, less the share that maintenance takes."""
        return self.online - self.fleet.derating * self.derated

    def sum_entries(self, values: Floats | Mask) -> Terms:
        """Sum values by (row, entry of the initial state) into (row, cluster).

        An entry that stands for all units still to be built is weighted by their variable number.
        """
        state, size = self.fleet.state, len(self.fleet)
        listed, each = np.zeros((2, len(values), size))
        row, entry = np.nonzero(values)
        np.add.at(listed, (row, state.owner[entry]), values[row, entry] * ~state.rest[entry])
        each[:, state.owner[state.rest]] = values[:, state.rest]
        others = self.units[:1] - np.bincount(state.owner[~state.rest], minlength=size)
        return each * others + listed

    def at(
        self, terms: Terms, lags: Lags, weight: Floats | Mask, clusters: Any = None, most: Any = 1.0
    ) -> Terms:
        """Give `weight[t, c, l] · terms[t - lag l, c]`, by (snapshot, cluster, lag).

        `clusters` selects some of them. Where a lag crosses a cycle's wrap and units hand over,
        the term is that of the cluster which the same unit was in then, through `Handover.carry`.
        That needs `0 <= terms <= most`.
        """
        clusters = np.arange(len(self.fleet)) if clusters is None else clusters
        weight = weight * lags.exists[:, None, :]
        position = lags.position[:, None, :]
        passes = lags.passes[:, None, :] * self.handover.swaps[clusters, None] * (weight != 0)
        if not passes.any():
            return terms[position, clusters[:, None]] * weight
        versions = {0: terms}
        for step in (1, -1):
            for count in range(1, (step * passes).max() + 1):
                t, cluster, lag = np.nonzero(step * passes >= count)
                needed = np.zeros(terms.shape, dtype=bool)
                needed[lags.position[t, lag], clusters[cluster]] = True
                nearer = versions[step * (count - 1)]
                versions[step * count] = self.handover.carry(nearer, most, needed, step > 0)
        stacked = Terms.concat([versions[key] for key in sorted(versions)], axis=0)
        row = (passes - min(versions)) * len(self.fleet.timeline) + position
        return stacked[row, clusters[:, None]] * weight

    def _step(self, terms: Terms, lag: int, where: Any = True, most: Any = 1.0) -> Terms:
        weight = np.broadcast_to(where, terms.shape)[..., None] * 1.0
        lags = Lags.of(self.fleet.timeline, np.array([lag]))
        return self.at(terms, lags, weight, most=most).sum(2)

    def _initially(self, values: Floats) -> Terms:
        return self.sum_entries(values[None]) * (self.fleet.timeline.previous < 0)[:, None]

    @cached_property
    def online_before(self) -> Terms:
        return self._step(self.online, 1) + self._initially(self.fleet.state.on)

    @cached_property
    def output_before(self) -> Terms:
        """Give the output of the snapshot before, for the clusters with ramps."""
        fleet = self.fleet
        span = np.maximum(fleet.p_max - fleet.floor, 0.0)
        previous = fleet.timeline.previous
        floor = fleet.floor[previous] * (previous >= 0)[:, None]
        return (
            floor * self.online_before
            + self._step(self.above, 1, fleet.has_ramps, span)
            + self._initially(np.nan_to_num(fleet.state.output))
        )

    @cached_property
    def stops_next(self) -> Terms:
        """Give the stops of the snapshot after, for the clusters with stop limits."""
        return self._step(self.stops, -1, self.fleet.has_limits)

    @cached_property
    def starts_before(self) -> Terms:
        """Give the starts of the snapshot before, for the clusters of several units."""
        return self._step(self.starts, 1, self.fleet.count > 1)
