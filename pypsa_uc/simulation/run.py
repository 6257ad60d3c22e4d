"""The loop: a plan, its steps, the next plan. Each stretch of steps is a checkpoint."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.rolling.checkpoint import Checkpoint, Window
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.simulation.plan import Plan
from pypsa_uc.simulation.planner import Planner
from pypsa_uc.simulation.program import WarmSolver
from pypsa_uc.simulation.request import RealTime
from pypsa_uc.simulation.step import dispatch, seam_after
from pypsa_uc.simulation.stretch import Stretch
from pypsa_uc.simulation.unit_rows import CARRIED
from pypsa_uc.simulation.view import Seam, View
from pypsa_uc.solve.progress import counter
from pypsa_uc.study.assets import COMMITTABLE, Assets
from pypsa_uc.study.coupling_states import CouplingStates, initial_level, is_cyclic
from pypsa_uc.study.state import State
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Past
from pypsa_uc.study.zones import PROVIDERS, STORAGE

_STRETCH = 288  # steps
_OF_THE_SEAM = ("plant", "level", "used", *CARRIED)
_STEP_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class Simulation:
    actual: Study  # without reserves
    planner: Planner
    rules: RealTime

    def run(self, store: Checkpoint | None, saved: int, show: bool | None) -> list[Window]:
        """Give a window for each stretch. The first `saved` ones are read from the store."""
        actual, timing, windows = self.actual, self.planner.timing, list[Window]()
        coupling = CouplingStates.of(actual.n, actual.timeline.snapshots)
        plant = actual.others(*COMMITTABLE) + actual.others(*STORAGE)
        levels = initial_level(coupling.storage)
        seam = Seam(actual.fleet.state, plant.static("p_init"), levels, 0.0 * coupling.sign)
        with counter(show, "Steps", len(timing.steps)) as report:
            for k, (start, kept, _) in enumerate(self.planner.spans):
                begin, end = timing.first_step(start), timing.first_step(kept)
                plan, opening = None, seam
                for first in range(begin, end, _STRETCH):
                    if store is not None and len(windows) < saved:
                        window = store.load(len(windows), [seam.state])
                    else:
                        now = Assets.of(actual.n, timing.steps[[begin]], *PROVIDERS)
                        plan = plan or self.planner.plan(k, opening, now)
                        if first == 0:  # cyclic storage opens where the plan chose
                            chosen = plan.values.target[0, : len(levels)]
                            seam = replace(
                                seam, levels=np.where(is_cyclic(coupling.storage), chosen, levels)
                            )
                        steps = range(first, min(first + _STRETCH, end))
                        window = self._stretch(steps, plan, seam, coupling, report)
                        if store is not None:
                            store.save(len(windows), window)
                    windows.append(window)
                    seam = self._after(seam, window, first)
        return windows

    def _after(self, seam: Seam, window: Window, first: int) -> Seam:
        figures = {name: window.series[name] for name in _OF_THE_SEAM if name in window.series}
        figures |= {"on": 1.0 * window.schedule.on, "output": window.schedule.output}
        for t, hours in enumerate(self.actual.timeline.hours[first:][: len(window.schedule.on)]):
            seam = seam_after(seam, {name: values[t] for name, values in figures.items()}, hours)
        return seam

    def _stretch(
        self, steps: range, plan: Plan, seam: Seam, coupling: CouplingStates, report: Any
    ) -> Window:
        """Each stretch begins without a basis, so that a resumed run takes the same path."""
        n, snapshots, options = self.actual.n, self.actual.timeline.snapshots, self.planner.options
        horizon = min(steps.stop + self.rules.look_ahead, plan.first + len(plan))
        past = Past(n, snapshots[: steps.start]) if steps.start else None
        study = Study.read(
            n, self.actual.settings, snapshots[steps.start : horizon], False, seam.state, past
        )
        stretch, opening, done = Stretch(study, coupling), seam, list[dict[str, Floats]]()
        gap = min(options.gap, _STEP_GAP) if self.planner.result is None else options.gap
        solver = WarmSolver(gap, self.planner.clock, not options.is_plain)
        for t in steps:
            end = min(t + 1 + self.rules.look_ahead, horizon)
            seen, planned = (slice(t - first, end - first) for first in (steps.start, plan.first))
            view = View(
                stretch, plan, self.rules, seam, seen, planned, t == 0, end == len(snapshots)
            )
            done.append(dispatch(view, solver))
            seam = seam_after(seam, done[-1], view.hours[0])
            report(t + 1)
        series = {name: np.array([step[name] for step in done]) for name in done[0]}
        schedule = _schedule(opening.state, series.pop("on"), series.pop("output"))
        series |= plan.record(
            slice(steps.start - plan.first, steps.stop - plan.first), series["price"]
        )
        last = steps.stop - 1 - plan.first
        series["opening"] = opening.levels[None]
        series["plan_closing"] = plan.values.valued_levels(plan.period[last], plan.done[last])[None]
        return Window(schedule, series, plan.facts if steps.start == plan.first else {})


def _schedule(state: State, on: Floats, output: Floats) -> Schedule:
    length, count = on.shape
    no_reserve = (np.zeros((length, 0, width)) for width in (count, 0, 1, 1, 1))
    nobody = np.empty((0, count), dtype=int)
    return Schedule(state, on > 0, output, np.zeros(on.shape, dtype=bool), nobody, *no_reserve)
