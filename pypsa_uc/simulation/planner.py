"""Gives real time its plans: a result as it stands, or the forecast committed window by window."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.arrays import Floats
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, SolverError, warn
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import relative_gap
from pypsa_uc.pypsa_internals import copy_of_snapshots, set_model
from pypsa_uc.results.dataset import schedule_in, snapshots_in
from pypsa_uc.results.result import Result
from pypsa_uc.rolling import window_network
from pypsa_uc.rolling.guide import solve_guide
from pypsa_uc.rolling.history import ramping_components
from pypsa_uc.rolling.water_values import WaterValues
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.simulation.actual import Timing
from pypsa_uc.simulation.plan import Plan
from pypsa_uc.simulation.slack import add_slack
from pypsa_uc.simulation.values import StateValues
from pypsa_uc.simulation.view import Seam
from pypsa_uc.solve.answer import Answer
from pypsa_uc.solve.driver import Hints, solve_study
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.write_back import write_answer
from pypsa_uc.study.assets import COMMITTABLE, Assets
from pypsa_uc.study.coupling_states import CouplingStates, is_cyclic
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.state import State, padded
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Past
from pypsa_uc.study.values import snapshot_text
from pypsa_uc.study.zones import PROVIDERS, STORAGE


@dataclass(frozen=True, eq=False)
class Planner:
    forecast: Study  # on the periods that real time covers
    expected: Study  # the same on its steps
    timing: Timing
    spans: list[tuple[int, int, int]]  # each plan's first period, and the end of its own and of all
    result: Result | None
    options: Options
    lost_load_cost: float
    clock: Clock

    @cached_property
    def coupling(self) -> CouplingStates:
        return CouplingStates.of(self.forecast.n, self.forecast.timeline.snapshots)

    @property
    def is_cut_short(self) -> bool:
        """Say whether real time ends before its last plan does."""
        periods = self.result.dataset.sizes["snapshot"] if self.result else len(self.timing.periods)
        last = self.timing.share[self.timing.period == self.timing.period[-1]].sum()
        return bool(self.timing.period[-1] + last < periods - 1e-4)

    def plan(self, k: int, seam: Seam, now: Assets) -> Plan:
        """Give plan `k`. `now` has the actual assets in the step with which it begins."""
        start, _, end = self.spans[k]
        steps = slice(self.timing.first_step(start), self.timing.first_step(end))
        study, schedule, priced, facts = self._held() if self.result else self._commit(k, seam, now)
        buses = Assets.all(study.n, study.timeline.snapshots, "Bus")
        price = np.nan_to_num(buses.solved("marginal_price")) if priced else None
        coupling, guided = CouplingStates.of(study.n, study.timeline.snapshots), None
        if len(self.spans) > 1:
            coupling, guide = self.coupling, self._water_values.guide
            guided = guide.value[k] if guide is not None and k < len(self.spans) - 1 else None
        elif facts.get("eased"):
            coupling = self.coupling
        values = StateValues.of(study, coupling, price, seam.used, self.lost_load_cost, guided)
        n, all_steps = self.expected.n, self.timing.steps
        past = Past(n, all_steps[: steps.start]) if steps.start else None
        expected = Study.read(n, self.expected.settings, all_steps[steps], past=past)
        period, share = self.timing.period[steps] - start, self.timing.share[steps]
        return Plan(study, schedule, price, values, expected, steps.start, period, share, facts)

    def _held(self) -> tuple[Study, Schedule, bool, dict[str, Any]]:
        assert self.result is not None
        data, n = self.result.dataset, self.result.network
        snapshots = snapshots_in(data, n)
        assert snapshots is not None
        study = Study.read(n, read_settings(n), snapshots)
        if (schedule := schedule_in(data, study, study.fleet.state)) is None:
            raise InputError("the plan's network has been changed since it was solved")
        facts = {name: data.attrs.get(name, np.nan) for name in ("objective", "bound", "gap")}
        facts |= {"start": snapshot_text(snapshots[0]), "status": self.result.status}
        return study, schedule, "price" in data, facts | {"seconds": self.result.seconds}

    @cached_property
    def _water_values(self) -> WaterValues:
        guide, ends = None, np.array(self.spans)[:, 2]
        if self.coupling.ties_the_horizon and len(self.spans) > 1:
            try:
                arguments = (ends, self.options, self.clock, Scoreboard())
                guide = solve_guide(self.forecast, self.coupling, {}, *arguments)
            except InfeasibleError as error:
                warn(f"the plans give stored energy and limits no value, since {error}")
        return WaterValues.of(self.forecast, self.coupling, guide)

    def _commit(
        self, k: int, seam: Seam, now: Assets
    ) -> tuple[Study, Schedule, bool, dict[str, Any]]:
        began, eased = time.monotonic(), False
        try:
            answer = self._solve(self._window(k, seam, now, eased), explains=False)
        except InfeasibleError:
            answer = self._solve(self._window(k, seam, now, eased := True), explains=True)
        write_answer(answer, self.options)
        study = answer.compiled.parts.study
        set_model(study.n, None)
        facts = {
            "start": snapshot_text(study.timeline.snapshots[0]),
            "status": answer.status,
            "objective": answer.cost,
            "bound": answer.bound,
            "gap": relative_gap(answer.cost, answer.bound),
            "seconds": time.monotonic() - began,
            "eased": int(eased),
        }
        return study, answer.schedule, answer.duals is not None, facts

    def _solve(self, study: Study, explains: bool) -> Answer:
        """Real time cannot go on without a plan, so one that finds no schedule gets more time."""
        seconds = self.options.time_limit or np.inf
        while True:
            clock = self.clock.part(most=seconds)
            try:
                answer = solve_study(
                    study, self.options, clock, Scoreboard(), Hints(explains=explains)
                )
                break
            except NoSolutionError as error:
                if isinstance(error, SolverError) or clock.left > 0:
                    raise
                seconds *= 4
        if self.clock.interrupt.is_set():
            raise KeyboardInterrupt
        return answer

    def _window(self, k: int, seam: Seam, now: Assets, eased: bool) -> Study:
        """Give the forecast from the state that real time has left. If `eased`, aims give way."""
        (start, _, end), whole, coupling = self.spans[k], self.forecast, self.coupling
        periods, is_last = whole.timeline.snapshots, k == len(self.spans) - 1
        snapshots, state = periods[start:end], self._state(seam.state, start)
        settings, terminal_value, capped = whole.settings, None, None
        if len(self.spans) == 1 and not eased:
            part = copy_of_snapshots(whole.n, snapshots)
        else:
            guide = self._water_values.guide
            closes = is_last and guide is not None and not eased
            part = window_network.cut(whole.n, snapshots, closes)
            storage, is_open = (
                replace(coupling.storage, n=part, snapshots=snapshots),
                is_cyclic(coupling.storage),
            )
            levels = (
                seam.levels if k or guide is None else np.where(is_open, guide.opening, seam.levels)
            )
            window_network.set_levels(
                storage, window_network.opening_levels(storage, levels, ~is_open & (k == 0))
            )
            if closes and guide is not None:
                window_network.close(part, coupling, seam.used, guide.opening)
            values = self._water_values
            if eased:
                values = replace(values, own_target=np.full(values.own_target.shape, np.nan))
            terminal_value = values.at(k, end, seam.used, is_last)
            capped = window_network.capped_stores(coupling, closes)
        _keep_out(replace(now, n=part, snapshots=snapshots), now.series("units_out", 0.0)[0])
        plant = whole.others(*COMMITTABLE) + whole.others(*STORAGE)
        for c, places, index in replace(plant, n=part).by_component():
            if c.name in ramping_components(part):
                c.static.loc[index, "p_init"] = np.nan if eased else seam.outputs[places]
        if eased:
            settings, state = (
                _ease(part, whole, self.lost_load_cost),
                replace(state, output=np.where(state.on, np.nan, 0.0)),
            )
        earlier = whole.n
        if eased and start:  # the past must have the same assets
            _ease(earlier := copy_of_snapshots(whole.n, periods[:start]), whole, 0.0)
        past = Past(earlier, periods[:start]) if start else None
        study = Study.read(part, settings, snapshots, False, state, past)
        return replace(study, terminal_value=terminal_value, capped_stores=capped)

    def _state(self, state: State, start: int) -> State:
        """Restate real time's state in the forecast's snapshots."""
        stated = self.forecast.fleet.state.started
        known = np.full((len(state), 1), np.inf) if state.started is None else state.started
        state = replace(state, started=None if stated is None else padded(known, stated.shape[1]))
        if not self.timing.is_finer:
            return state
        return replace(
            state,
            snapshots=np.floor(
                state.hours / self.forecast.timeline.hours[max(start - 1, 0)] + 1e-6
            ),
        )


def _keep_out(assets: Assets, out_now: Floats) -> None:
    """Take an outage that has begun, and that was not forecast, to last as long as the plan."""
    stated = assets.series("units_out", 0.0)
    if (begun := out_now > stated[0]).any():
        assets[begun].write("units_out", np.maximum(stated, out_now)[:, begun])


def _ease(part: pypsa.Network, whole: Study, cost: float) -> Any:
    """Let the plan shed, spill and miss its reserves, and drop its limits on units online."""
    buses = pd.Series(np.inf, part.c.buses.static.index)
    add_slack(part, buses, buses, cost)
    for c in (part.c[name] for name in PROVIDERS):
        for attr in ("units_min", "units_max"):
            c.static.drop(columns=attr, errors="ignore", inplace=True)
            c.dynamic.pop(attr, None)
    soft = [replace(r, shortfall_cost=r.shortfall_cost or cost / 10) for r in whole.reserves]
    return replace(whole.settings, reserves=soft, unit_limits=[], line_outages=None)
