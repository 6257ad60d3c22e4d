"""Which units are counted together: clustered unit commitment (Palmintier and Webster, 2014).

A cluster is a set of identical units with one integer variable for each snapshot: a type, a group
of identical assets, a band of a type's units that are out together, or a single unit.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core.rule import BEYOND_INTERVALS, Inexact, inexact, memoryless
from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.lookup import limit_weights
from pypsa_uc.study.outages import bands, is_out
from pypsa_uc.study.state import State
from pypsa_uc.study.study import Study
from pypsa_uc.tabular.schema import ADDED_COLUMNS

FORMULATIONS = ("count", "carry_start", "per_unit")
MOST_SPLIT = 30  # units of a type that get a binary each without being asked for
_MOST_CELLS = 50_000  # units times snapshots, up to which they get one to close a gap
MOST_STATES = 400_000  # of one unit's graph, which then takes about 200 MB to build

# What PyPSA's own rows and costs read of an asset that is not extendable. `Fleet` has the rest.
_TEXTS = re.compile(r"bus\d*|carrier")
_NUMBERS = re.compile(r"(efficiency|rate|delay|cyclic_delay)\d*|sign|marginal_cost|stand_by_cost")
# `Fleet` holds the older added columns. Twins must state any newer one alike.
_AS_STATED = [c.name for c in ADDED_COLUMNS if c.since > 2]


@dataclass(frozen=True, eq=False)
class Clustering:
    formulation: str
    leader: Index  # for each asset, the one whose variables hold its group
    split: Mask  # which assets have a cluster for each unit
    alike: Mask | None = None  # whose units act in step, as far as their pasts are the same
    flows: Mask | None = None  # whose units are a flow through the state graph of one
    # No unit of a flow starts or stops within maintenance: a restriction, which gives no bound.
    steady_events: bool = False

    @classmethod
    def first(
        cls, study: Study, formulation: str, group: bool, most_split: float = np.inf
    ) -> "Clustering":
        """Give the coarsest clustering: a count for each type, or for each group of twins.

        A type with maintenance is split into units, or is a flow if it has over `most_split`.
        """
        fleet = study.fleet
        per_unit = formulation == "per_unit"
        leader = find_twins(study) if group and not per_unit else np.arange(len(fleet))
        flows = fleet.maintained & (fleet.count > most_split) & np.isfinite(fleet.count)
        split = ((fleet.maintained & ~flows) | per_unit) & (fleet.count > 1)
        return cls(formulation, leader, split, flows=flows & ~split)

    def unrestricted(self, fleet: Fleet, is_stuck: bool = False) -> "Clustering | None":
        """Lift `steady_events`. Where a whole graph is too large, split the type; None if both are.

        If there is no schedule yet, a type of finite count is split at any size.
        """
        assets, flows, length = fleet.assets, self.by_flow(fleet), len(fleet.timeline)
        steps = assets.static("maintenance_duration", 0.0) / max(fleet.timeline.hours.mean(), 1e-9)
        states = assets.static("maintenance_events", 0.0) * 2 * (steps + 2)  # by snapshot, roughly
        too_large = states * length > MOST_STATES
        is_larger = too_large | (states > 5 * np.maximum(fleet.count, MOST_SPLIT))
        split = flows & fleet.in_any_scenario(is_larger) & np.isfinite(fleet.count)
        split &= is_stuck or fleet.count[split].sum() * length <= _MOST_CELLS
        if (flows & too_large & ~split).any():
            return None
        return replace(self, split=self.split | split, flows=flows & ~split, steady_events=False)

    def refined(
        self, fleet: Fleet, leaders: Index, most_units: float, is_stuck: bool = False
    ) -> "Clustering | None":
        """Dissolve these assets' groups, and split types of up to `most_units`; None if none.

        If there is no schedule yet, a type with a rule beyond on-intervals is split at any size.
        """
        twins = columns.scenario_twins(fleet.assets)
        alone = np.bincount(self.leader, minlength=len(fleet)) == 1
        chosen = np.isin(twins[self.leader], twins[leaders])
        leader = np.where(chosen, np.arange(len(fleet)), self.leader)
        may_split = (fleet.count <= most_units) | (is_stuck & inexact(fleet, *BEYOND_INTERVALS))
        # Beside ramps, a flow only relaxes maintenance; single units close that gap.
        cells = fleet.count[chosen & fleet.maintained].sum() * len(fleet.timeline)
        may_split |= fleet.maintained & (cells <= _MOST_CELLS)
        may_split &= np.isfinite(fleet.count)
        failed = chosen & alone & (fleet.count > 1)
        # A large type tries a flow first. One with on-intervals has had that with them.
        to_flow = failed & (fleet.count > most_units) & ~self.split & ~self.by_flow(fleet)
        to_flow &= inexact(fleet, Inexact.HISTORY) & ~inexact(fleet, Inexact.DISPATCH)
        split, flows = self.split | (failed & may_split & ~to_flow), self.by_flow(fleet) | to_flow
        is_finer = (leader != self.leader).any() or (split != self.split).any() or to_flow.any()
        return replace(self, leader=leader, split=split, flows=flows) if is_finer else None

    def by_flow(self, fleet: Fleet) -> Mask:
        return np.zeros(len(fleet), dtype=bool) if self.flows is None else self.flows

    def in_step(self, fleet: Fleet) -> Mask:
        return np.zeros(len(fleet), dtype=bool) if self.alike is None else self.alike

    def part_of(self, fleet: Fleet, units: State) -> Index:
        """Give each unit's cluster among those of its asset. Outages divide a type into bands."""
        part = bands(fleet.assets, units.owner, units.number)
        if (in_step := self.in_step(fleet)[units.owner]).any():
            pasts = np.nan_to_num(np.column_stack([part, *units.arrays().values()]), nan=-1.0)
            changes = np.cumsum(np.r_[True, (pasts[1:] != pasts[:-1]).any(axis=1)])
            part = np.where(in_step, changes - changes[np.arange(len(units)) - units.number], part)
        return np.where(self.split[units.owner], units.number, part)

    def cluster_of(self, fleet: Fleet, units: State, holder: Index) -> Index:
        """Give each unit's cluster: its group's, or its own among those of its type."""
        first = np.zeros(len(fleet), dtype=int)
        first[holder[::-1]] = np.arange(len(holder))[::-1]
        return first[self.leader[units.owner]] + self.part_of(fleet, units)

    def is_divided(self, fleet: Fleet) -> Mask:
        out = fleet.assets.series("units_out", 0.0)
        return self.split | self.in_step(fleet) | ((out > 0) & (out < fleet.count)).any(axis=0)

    def clusters(self, fleet: Fleet) -> tuple[Fleet, Index]:
        """Give the model's clusters, undivided assets first, and the asset that holds each."""
        divided = self.is_divided(fleet)
        undivided = np.flatnonzero((self.leader == np.arange(len(fleet))) & ~divided)
        of_divided = divided[fleet.state.owner]
        grouped = fleet.state[~of_divided]
        units = fleet.state[of_divided].expanded(np.where(divided, fleet.count, 0))
        # A unit that may not get built stays a `rest`: one entry for as many as there are.
        listed = np.bincount(fleet.state.owner[~fleet.state.rest], minlength=len(fleet))
        units = replace(units, rest=units.number >= listed[units.owner])
        parts = np.array([units.owner, self.part_of(fleet, units)])
        opens = np.diff(parts, prepend=-1).any(axis=0)
        part = np.cumsum(opens) - 1
        state = replace(grouped, owner=np.searchsorted(undivided, self.leader[grouped.owner]))
        state += replace(units, owner=len(undivided) + part)
        totals = np.bincount(self.leader, fleet.count, minlength=len(fleet))[undivided]
        holder = np.r_[undivided, units.owner[opens]]
        first = np.r_[0 * undivided, units.number[opens]]
        clusters = fleet.take(holder, np.r_[totals, np.bincount(part)], state)
        out = is_out(fleet.assets, holder, first)
        return replace(clusters, first_number=first).with_outages(out), holder


def find_twins(study: Study) -> Index:
    """Give each asset the first one that nothing in the model can tell from it."""
    fleet, assets = study.fleet, study.assets
    low = assets.series("units_min", 0.0) / np.maximum(fleet.count, 1)
    high = np.minimum(assets.series("units_max", 1e15) / np.maximum(fleet.count, 1), 1.0)
    out = assets.series("units_out", 0.0) / np.maximum(fleet.count, 1)
    eligible = fleet.sized & ~fleet.builds_units & ~fleet.maintained & ~_has_own_rows(assets)
    if study.terminal_value is not None:  # a window's network has lost its e_sum
        holders = study.terminal_value.coupling.holders
        limited_rows = holders.row[holders.component == "Generator"]
        eligible &= ~((assets.component == "Generator") & np.isin(assets.row, limited_rows))
    eligible &= ~columns.has_joint_rule(assets)
    eligible &= np.isin([low, high, out], (0, 1)).all(axis=(0, 1))
    if study.timeline.cycles:  # named units may not hand over at a wrap
        eligible &= memoryless(fleet)
    names = assets.attributes
    texts = [assets.component, *(assets.text(a) for a in sorted(names) if _TEXTS.fullmatch(a))]
    # A group's first ramp needs the output of all its units before, or of none.
    ramped = np.isfinite(fleet.ramp_up[0]) | np.isfinite(fleet.ramp_down[0]) | fleet.has_limits
    traits = [
        *(assets.series(attr, 0.0) for attr in sorted(names) if _NUMBERS.fullmatch(attr)),
        *(pd.factorize(text)[0] for text in texts),
        *(limit_weights(limit, assets) for limit in study.settings.unit_limits),
        *fleet.unit_traits(),
        assets.scenario,
        assets.static("shared_commitment", 0.0),
        *(np.nan_to_num(assets.series(attr), nan=-1.0) for attr in _AS_STATED),
        np.isin(np.arange(len(fleet)), fleet.state.owner[np.isnan(fleet.state.output)]) & ramped,
        low,
        high,
        out,
    ]
    leader = np.arange(len(fleet))
    if eligible.any():
        table = np.vstack(traits).T + 0.0
        first: dict[bytes, int] = {}
        for place in np.flatnonzero(eligible):
            leader[place] = first.setdefault(table[place].tobytes(), int(place))
    # On-intervals pay only where they spare most of the single units that would need them.
    delicate = np.isin(leader, leader[inexact(fleet, Inexact.DISPATCH)])
    singles = delicate & (fleet.count == 1)
    if 2 * len(np.unique(leader[singles])) > singles.sum():
        leader[delicate] = np.flatnonzero(delicate)
    # A shared commitment needs the same groups in every scenario.
    twins = columns.scenario_twins(assets)
    differs = np.isin(twins, twins[twins[leader] != leader[twins]])
    differs = np.isin(twins, twins[np.isin(leader, leader[differs])])
    return np.where(differs, np.arange(len(fleet)), leader)


def _has_own_rows(assets: Assets) -> Mask:
    """Say where PyPSA holds an asset to something that is not per unit."""
    return (
        ~np.isnan(assets.series("p_set")).all(axis=0)
        | np.isfinite(assets.static("e_sum_min"))
        | np.isfinite(assets.static("e_sum_max"))
        | np.any([*columns.nonlinearities(assets).values()], axis=0)
    )
