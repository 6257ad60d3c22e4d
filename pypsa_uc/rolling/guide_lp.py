"""The guide's LP, and the trajectories and water values that are read from its solution."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.errors import Finding, figure
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.elastic import least_violation
from pypsa_uc.milp.problem import Outcome, Problem
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.system.atmosphere import level_cap_labels
from pypsa_uc.rolling.coarse import Aggregation
from pypsa_uc.rolling.water_values import GuideSolution
from pypsa_uc.rolling.window_network import LEVELS
from pypsa_uc.solve.compile import CompiledModel, build
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.search import Structure
from pypsa_uc.study.assets import Assets, load_at, names_of, times
from pypsa_uc.study.atmosphere import LevelCaps
from pypsa_uc.study.coupling_states import LEVEL_COLUMNS, CouplingStates, initial_level, is_cyclic
from pypsa_uc.study.plant_outages import derated

_SPARE = 1e-4
_LP = {"solver": "ipx"}


@dataclass(frozen=True, eq=False)
class GuideLP:
    coarse: Aggregation
    coupling: CouplingStates
    compiled: CompiledModel
    problem: Problem
    is_aggregated: bool  # in longer steps, without the units' intertemporal rules

    @classmethod
    def of(
        cls, coarse: Aggregation, coupling: CouplingStates, options: Options, is_aggregated: bool
    ) -> "GuideLP":
        clustering = Clustering.first(coarse.study, "count", options.group)
        compiled = build(coarse.study, clustering, options)
        problem = compiled.matrices.problem.without(compiled.rows("cover")).relaxed()
        if is_aggregated:
            structure, upper = Structure.of(compiled), problem.upper.copy()
            upper[structure.events] = 0.0
            dropped = np.r_[structure.over_time, compiled.rows("initial_stop")]
            problem = replace(problem.without(dropped), upper=upper)
        guide = cls(coarse, coupling, compiled, problem, is_aggregated)
        return replace(guide, problem=guide._held_to_last_targets())

    def _held_to_last_targets(self) -> Problem:
        """A cyclic storage must open as full as the user wants it at the end."""
        storage, lower = self.coupling.storage, self.problem.lower.copy()
        target, value = (storage.series(attr)[-1] for attr in LEVEL_COLUMNS)
        is_held = is_cyclic(storage) & ~np.isnan(target) & np.isnan(value)
        variables, here = self.compiled.parts.model.variables, self._here(storage)
        for attr in LEVELS.values():
            labels = pypsa_model.labels_in(variables, here, attr)[-1]
            some = is_held & (labels >= 0)
            lower[self.compiled.matrices.columns(labels[some])] = target[some]
        return replace(self.problem, lower=lower)

    def solve(self, clock: Clock) -> tuple[LazySolver, Outcome]:
        lp = LazySolver(self.compiled.lazy, self.problem, _LP if self.is_aggregated else {}, _LP)
        found = lp.run(clock.part(0.25))
        if clock.interrupt.is_set():
            raise KeyboardInterrupt
        return lp, found

    def _here(self, assets: Assets) -> Assets:
        study = self.coarse.study
        return replace(assets, n=study.n, snapshots=study.timeline.snapshots)

    def _balances(self) -> Index:
        """Give the (step, storage) rows of the energy balances."""
        storage, rows = self._here(self.coupling.storage), self.compiled.parts.model.constraints
        return self.compiled.matrices.rows(pypsa_model.labels_in(rows, storage, "energy_balance"))

    def _limits(self) -> Index:
        """Give the row of each limit; -1 if it has none."""
        holders, model = self._here(self.coupling.holders), self.compiled.parts.model
        labels, is_global = np.full(len(holders), -1), self.coupling.attr == "constant"
        labels[is_global] = pypsa_model.global_labels(model, holders[is_global])
        for k in np.flatnonzero(~is_global).tolist():
            attr = self.coupling.attr[k]
            labels[k] = pypsa_model.labels_in(model.constraints, holders[[k]], attr)[0, 0]
        caps, cap = LevelCaps.of(holders.n, holders.snapshots), self.coupling.cap
        labels[cap >= 0] = level_cap_labels(self.compiled.parts.builder, caps)[cap[cap >= 0]]
        return self.compiled.matrices.rows(labels)

    def duals_from(self, guide: GuideSolution | None, ends: Index) -> Floats:
        """Price this LP's limits and energy balances by another guide, that was read at `ends`."""
        coupling, duals = self.coupling, np.zeros(self.problem.matrix.shape[0] + 1)
        if guide is not None:
            stored, limits = np.split(guide.value, [len(coupling.storage)], axis=1)
            stored = stored + (limits * coupling.sign) @ coupling.by_level
            for rows, values in zip(self._balances().T, stored.T, strict=True):
                duals[rows] = np.interp(np.arange(len(rows)), ends, values)
            duals[self._limits()] = guide.mu
        return duals[:-1]

    def solution(
        self, values: Floats, duals: Floats, ends: Index, length: int, bound: float
    ) -> GuideSolution:
        """Read each coupling state's trajectory and water value at the windows' `ends`.

        A storage's water value is the dual of its energy balance, and a limit's that of its row.
        Trajectories are interpolated within a step. `length` is the number of snapshots.
        """
        coupling, study, duals = self.coupling, self.coarse.study, np.append(duals, 0.0)
        solution, edges = self.compiled.matrices.by_label(values), np.r_[self.coarse.firsts, length]
        snapshots, hours = study.timeline.snapshots, study.timeline.hours[:, None]
        storage = self._here(coupling.storage)
        plant = self._here(coupling.generators)[coupling.pairs[1]]

        def solved(assets: Assets, attr: str) -> Floats:
            return pypsa_model.variable(self.compiled.parts.model, assets, attr).value(solution)

        def at_ends(by_edge: Floats) -> Floats:
            by_state = [np.interp(ends, edges, each) for each in by_edge.T]
            return np.reshape(by_state, (-1, len(ends))).T

        def to_come(by_step: Floats) -> Floats:
            return at_ends(np.r_[np.cumsum(by_step[::-1], axis=0)[::-1], 0 * by_step[:1]])

        level = solved(storage, "state_of_charge") + solved(storage, "e")
        opening = np.where(is_cyclic(storage), level[-1], initial_level(storage))
        change = np.diff(level := np.r_[opening[None], level], axis=0)
        inflow = storage.series("inflow", 0.0) * hours
        out, into = np.maximum(inflow - change, 0.0), np.maximum(change - inflow, 0.0)
        # How much more it could gain, or lose, than planned. A Store's Links are not looked at.
        rating = np.nan_to_num(storage.static("p_nom", 0.0)) * hours
        intake = -derated(storage, "p_min_pu", 0.0) * rating
        gains = out + np.maximum(intake * storage.series("efficiency_store", 1.0) - into, 0.0)
        loses = into + np.maximum(derated(storage, "p_max_pu", 0.0) * rating + inflow - out, 0.0)

        per_mw, power = coupling.per_mw(study.n, snapshots), solved(plant, "p")
        burnt = per_mw * power + coupling.per_start * solved(plant, "start_up")
        burnt += coupling.per_unit_online(study.n, snapshots) * solved(plant, "status")
        used = coupling.per_limit(burnt) - change @ coupling.by_level.T
        least = np.minimum(times(derated(plant, "p_min_pu"), plant.static("p_nom")), 0.0)
        most = times(derated(plant, "p_max_pu"), plant.static("p_nom"))
        eases = np.where(per_mw * coupling.sign[coupling.pairs[0]] > 0, power - least, most - power)
        room = coupling.per_limit(np.abs(per_mw) * np.minimum(eases, 1e9))
        room += np.abs(change) @ np.abs(coupling.by_level.T)

        mu = duals[self._limits()]
        water_values = np.maximum(-mu * coupling.sign, 0.0)
        step = np.minimum(np.searchsorted(edges, ends, "right") - 1, len(hours) - 1)
        # A limit that counts a level pays for it already.
        stored = duals[self._balances()[step]] - (water_values * coupling.sign) @ coupling.by_level
        free = np.where(is_cyclic(storage), 0.0, np.inf)
        load = hours[:, 0] @ load_at(study.n, snapshots, list(names_of(study.n, "Bus")))
        return GuideSolution(
            target=np.c_[at_ends(level), coupling.sign * to_come(used)],
            value=np.c_[stored, np.tile(water_values, (len(ends), 1))],
            flow=to_come(np.c_[out + into, np.abs(used)]),
            room_below=np.c_[to_come(gains) + free, to_come(room)],
            room_above=np.c_[to_come(loses) + free, np.full((len(ends), len(mu)), np.inf)],
            opening=opening,
            mu=mu,
            price=abs(self.problem.cost_of(values)) / max(np.abs(load).sum(), 1.0),
            bound=bound,
        )

    def elastic(self, clock: Clock) -> "tuple[GuideLP, list[Finding]]":
        """Minimise the violation of the limits, or else of the cyclic levels, and allow for it."""
        coupling, closing = self.coupling, np.flatnonzero(is_cyclic(self.coupling.storage))
        cyclic, remedy = coupling.storage[closing], "ease it by that much or more"
        limits = [
            f"{attr} of {name}" if attr != "constant" else f"the global constraint {name!r}"
            for attr, name in zip(coupling.attr, coupling.holders.name, strict=True)
        ]
        levels = [f"the cycle of the level of {name}" for name in cyclic.name]

        def solve(problem: Problem) -> Floats | None:
            return LazySolver(self.compiled.lazy, problem, _LP, _LP).run(clock.part(0.5)).values

        for rows, sign, holders, texts in (
            (self._limits(), -coupling.sign, coupling.holders, limits),
            (self._balances()[0, closing], np.ones(len(closing)), cyclic, levels),
        ):
            some = np.flatnonzero(rows >= 0)
            least = (
                least_violation(self.problem, rows[some], sign[some], solve) if len(some) else None
            )
            if least is None:
                continue
            missed, findings = least[1], []
            for k, size in zip(some, missed.round(6).tolist(), strict=True):
                if size > 0:
                    text = f"{texts[k]} is missed by at least {figure(size)}"
                    found = Finding("constraint", holders.label[k], None, size, "", text, remedy)
                    findings.append(found)
            if findings:
                most = missed * (1 + _SPARE) + _SPARE
                problem = self.problem.with_slack(rows[some], sign[some], 0.0, most)
                return replace(self, problem=problem), findings
        return self, []
