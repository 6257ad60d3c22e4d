"""What the search knows of a model beyond its matrix."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_uc.arrays import MW, Floats, Index, Mask
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.network.lazy_constraints import KIRCHHOFF, LazyConstraints
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Timeline
from pypsa_uc.tuning import Tuning

LOCAL = 12  # entries, up to which a row concerns one corner of the grid
_PYPSA_LINKING = re.compile(r"nodal_balance$|^GlobalConstraint")


@dataclass(frozen=True, eq=False)
class Structure:
    """Where the commitment lies in the matrix, and which size class the model is in.

    A *type* is an entry of the model's fleet: identical units that are counted together, or a
    single unit. A *cell* is one type in one snapshot. A *column* is always one of the matrix.
    """

    online: Index  # (snapshot, type): the column of the units online, or -1
    size: MW  # (snapshot, type): the most that a unit gives
    output: Index  # (snapshot, type): the column of their output; -1 unless 0 <= it <= size·online
    starts: Index  # (snapshot, type): the column of the starts, or -1
    start_share: Floats  # (snapshot, type): the starts in one pass for each that the column counts
    maintenance: Index  # (snapshot, asset): the column of the events that begin, or -1
    study: Study
    kind: Index  # (type,): the same for units of one size and scenario
    snapshot: Index  # (column,): -1 for those that follow from others or have none
    events: Index  # the columns of starts and stops
    linking: Index  # the rows that link many assets: balances, reserves and caps
    over_time: Index  # the rows that couple a unit's snapshots
    implied: Index  # the rows that are valid inequalities
    has_twins: bool  # mostly. Their subproblems answer alike, so a Lagrangian dive misses by far
    many_units: bool  # this and the next three: see the thresholds in `Tuning`
    large_fleet: bool
    huge_fleet: bool
    large_grid: bool
    is_degenerate: bool  # as flows through state graphs and linked storage make an LP
    lazy: LazyConstraints
    tuning: Tuning

    @classmethod
    def of(cls, compiled: CompiledModel) -> "Structure":
        matrices, model, unit_vars = (
            compiled.matrices,
            compiled.parts.model,
            compiled.parts.unit_vars,
        )
        length = len((study := compiled.parts.study).timeline)
        online = matrices.columns(unit_vars.online.single()[0])
        snapshot = np.full(len(matrices.problem.cost) + 1, -1)
        now = np.arange(length)[:, None]
        for _, variable in model.variables.items():
            if variable.labels.sizes.get("snapshot") == length:
                labels = variable.labels.transpose("snapshot", ...).to_numpy()
                snapshot[matrices.columns(labels.reshape(length, -1))] = now
        snapshot[online] = now
        start_labels, start_share = unit_vars.starts.single()
        starts, stops = (
            matrices.columns(start_labels),
            matrices.columns(unit_vars.stops.single()[0]),
        )
        snapshot[starts] = snapshot[stops] = now
        for flow in compiled.parts.flows.values():  # an arc is decided where it begins
            snapshot[matrices.columns(flow.units.single()[0])] = flow.graph.snapshot[
                flow.graph.tail
            ]
        size = np.maximum(np.abs(unit_vars.fleet.p_max), 1e-3)
        output = matrices.columns(pypsa_model.labels_in(model.variables, study.assets, "p"))
        is_own = (np.bincount(unit_vars.holder)[unit_vars.holder] == 1) & (
            unit_vars.fleet.p_min >= 0
        )
        is_own &= unit_vars.fleet.sized & ~unit_vars.fleet.has_transit
        # Cuts rest on whole units and on their limits, which such a hook may have lifted.
        is_own &= compiled.hooked is None or not compiled.hooked.changes.loosens
        traits = np.c_[size.max(axis=0).round(), unit_vars.fleet.assets.scenario]
        meshed = len(matrices.rows_named(KIRCHHOFF)) > 0
        events = matrices.columns(
            np.dstack([unit_vars.starts.labels, unit_vars.stops.labels]).ravel()
        )
        ours = compiled.parts.builder.rows
        shared = [name for name in model.constraints if _PYPSA_LINKING.search(name)]
        shared += [name for name in ours if ours[name].record.links_units] + compiled.users_rows
        linking = matrices.rows_of_names(shared)
        has_twins = _is_mostly_twins(unit_vars.fleet, traits)
        return cls(
            online=online,
            size=size,
            output=np.where(is_own, output[:, unit_vars.holder], -1),
            starts=starts,
            start_share=start_share,
            maintenance=matrices.columns(
                pypsa_model.labels_in(model.variables, study.assets, "maintenance_start")
            ),
            study=study,
            kind=np.unique(traits, axis=0, return_inverse=True)[1].ravel(),
            snapshot=snapshot[:-1],
            events=events[events >= 0],
            linking=np.unique(linking),
            over_time=matrices.rows_of_names(
                [name for name in ours if ours[name].record.couples_snapshots]
            ),
            implied=compiled.rows("cover"),
            has_twins=has_twins,
            **_sizes(matrices.problem.matrix.nnz, length, meshed, has_twins, compiled.tuning),
            is_degenerate=bool(compiled.parts.flows) or study.sequence is not None,
            lazy=compiled.lazy,
            tuning=compiled.tuning,
        )

    @property
    def timeline(self) -> Timeline:
        return self.study.timeline

    @property
    def is_fine(self) -> bool:
        return bool(self.timeline.hours.mean() <= self.tuning.fine_hours)

    def planned(self, problem: Problem, plan: Floats) -> Problem:
        """Fix the (snapshot, asset) events of maintenance that begin, within their bounds."""
        values, is_planned = np.zeros((2, len(problem.cost) + 1))
        values[self.maintenance], is_planned[self.maintenance] = plan, self.study.fleet.maintained
        return problem.fixing(is_planned[:-1] > 0, values[:-1].clip(problem.lower, problem.upper))

    def within(self, relaxed: Problem, own_rows: Index) -> "Structure":
        """Give the structure of the PTDF form, which has these rows and then the generated ones."""
        if not self.lazy.is_ptdf:
            return self

        def places(rows: Index) -> Index:
            return np.flatnonzero(np.isin(own_rows, rows))

        generated = relaxed.matrix[len(own_rows) :]
        units = (generated != 0) @ (1 * np.isin(np.arange(generated.shape[1]), self.output))
        is_shared = (units > 1) | (np.diff(generated.indptr) > LOCAL + 1)
        entries = relaxed.matrix.indptr[len(own_rows)]
        return replace(
            self,
            linking=np.r_[places(self.linking), len(own_rows) + np.flatnonzero(is_shared)],
            over_time=places(self.over_time),
            implied=places(self.implied),
            **_sizes(entries, len(self.online), False, self.has_twins, self.tuning),
        )

    def timeless(self, problem: Problem) -> Problem:
        """Give the LP without starts, stops and the rows that couple snapshots: a first guess."""
        upper = problem.upper.copy()
        upper[self.events] = 0.0
        return replace(problem.without(np.r_[self.over_time, self.implied]).relaxed(), upper=upper)

    def cells_of(self, by_column: NDArray[Any]) -> NDArray[Any]:
        """Give the entries for the columns of units online, as (snapshot, type)."""
        return np.append(by_column, by_column.dtype.type(0))[self.online]

    def columns_of(self, cells: Mask) -> Mask:
        """Turn a (snapshot, type) mask into one of the columns."""
        mask = np.zeros(len(self.snapshot) + 1, dtype=bool)
        mask[self.online[np.broadcast_to(cells, self.online.shape)]] = True
        return mask[:-1]

    @property
    def lp_options(self) -> dict[str, Any]:
        """Give HiGHS's options for an LP of the entire model that has no basis to start from."""
        if self.huge_fleet or self.large_grid or self.is_degenerate:
            return {"solver": "ipx", "mip_lp_solver": "ipx"}
        return {}


def _is_mostly_twins(fleet: Fleet, traits: Floats) -> bool:
    marginal, start = fleet.assets.series("marginal_cost", 0.0)[0], fleet.start_cost[0]
    alike = np.c_[traits, marginal, start, np.nansum(fleet.curve_slope, axis=0)]
    return 4 * len(np.unique(alike, axis=0)) <= len(alike)


def _sizes(
    entries: int, length: int, meshed: bool, has_twins: bool, tuning: Tuning
) -> dict[str, Any]:
    density, by_simplex = entries / length, has_twins and entries <= tuning.twin_nonzeros
    # The master problem is dense in the linking rows, of which each snapshot has its own.
    decomposes = density > tuning.decomposition_density * max(length / 48, 1.0) ** 1.5
    return {
        "many_units": decomposes and not (meshed or by_simplex),
        "large_fleet": density > tuning.large_fleet_density,
        "huge_fleet": density > tuning.huge_fleet_density and not by_simplex,
        "large_grid": meshed and density > tuning.large_grid_density,
    }
