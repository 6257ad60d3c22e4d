"""The rolling-horizon loop: each window starts from the state that the last one left."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pypsa

from pypsa_uc.arrays import MW, Floats, Index
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, SolverError
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import relative_gap
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.rolling import window_network
from pypsa_uc.rolling.checkpoint import Checkpoint, Window
from pypsa_uc.rolling.history import ramping_components, state_after
from pypsa_uc.rolling.hooks import WindowHook
from pypsa_uc.rolling.reuse import SharedModel, windows_per_model
from pypsa_uc.rolling.seam import up_to_seam
from pypsa_uc.rolling.series import series_of
from pypsa_uc.rolling.water_values import WaterValues
from pypsa_uc.solve.answer import Answer
from pypsa_uc.solve.driver import Hints, solve_study
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard, log
from pypsa_uc.study.assets import BRANCHES, Assets
from pypsa_uc.study.atmosphere import warn_of_unenforced
from pypsa_uc.study.coupling_states import CouplingStates, initial_level, is_cyclic
from pypsa_uc.study.join import Join
from pypsa_uc.study.state import State
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Past
from pypsa_uc.study.values import snapshot_text

_STEPS_BACK, _GUIDED_STEPS_BACK = (1, 3), (1, 3, 7, 15)  # windows


@dataclass(frozen=True, eq=False)
class Seam:
    """All that the windows so far leave to the next."""

    start: int
    state: State
    outputs: dict[str, MW]  # by component and asset
    levels: Floats  # by storage
    used: Floats  # of each limit, by the generators


@dataclass(frozen=True, eq=False)
class Horizon:
    """What all the windows of a run have in common."""

    study: Study
    options: Options
    spans: list[tuple[int, int, int]]  # by window: its start, the end of what it keeps, its end
    water_values: WaterValues
    outputs: dict[str, MW]  # before the first window

    @property
    def coupling(self) -> CouplingStates:
        return self.water_values.coupling

    @cached_property
    def first_seam(self) -> Seam:
        coupling, guide = self.coupling, self.water_values.guide
        levels = initial_level(coupling.storage) if guide is None else guide.opening
        return Seam(0, self.study.fleet.state, self.outputs, levels, 0 * coupling.sign)

    @cached_property
    def per_mw(self) -> Floats:
        return self.coupling.per_mw(self.study.n, self.study.timeline.snapshots)

    @cached_property
    def no_load(self) -> Floats:
        return self.coupling.per_unit_online(self.study.n, self.study.timeline.snapshots)

    @cached_property
    def leader(self) -> Index:
        """Give each committable asset the first that is identical to it over the whole horizon."""
        return Clustering.first(self.study, "count", self.options.hook is None).leader

    def left_of_limits(self, seam: Seam) -> Floats:
        coupling = self.coupling
        drawn = coupling.by_level @ (initial_level(coupling.storage) - seam.levels)
        return coupling.sign * (coupling.bound - seam.used - drawn)

    def planned_states(self, t: int) -> Floats:
        """Give the coupling states on the guide's trajectories before snapshot `t`; else 0."""
        if (guide := self.water_values.guide) is None:
            return np.zeros(len(self.coupling))
        ends, count = np.array(self.spans)[:, 2], len(guide.opening)
        # The guide is read only at the windows' ends. Before the first, a limit's use is even.
        first = np.r_[
            guide.opening, guide.target[0, count:] * ends[-1] / max(ends[-1] - ends[0], 1)
        ]
        return np.array([np.interp(t, np.r_[0, ends], s) for s in np.r_[[first], guide.target].T])


class Chain:
    """Consecutive windows from one seam on, of which the first is the horizon's number `first`.

    `solved` has one for each number. `windows` lacks those that a later one has solved again,
    and `seams` has the seam before each of these, and after the last.
    """

    def __init__(
        self, horizon: Horizon, clock: Clock, board: Scoreboard, seam: Seam, first: int = 0
    ) -> None:
        self.horizon, self.clock, self.board, self.first = horizon, clock, board, first
        self.solved: list[Window] = []
        self.windows: list[Window] = []
        self.seams = [seam]
        self.scope = range(len(horizon.spans))  # the windows that are grouped to share models
        self.per_model = windows_per_model(horizon.study, horizon.options, horizon.spans[0][1])
        self.shared: SharedModel | None = None
        self._shared_by = range(0)
        self.hook = WindowHook(horizon.study, horizon.options)

    @property
    def next(self) -> int:
        return self.first + len(self.solved)

    def load(self, store: Checkpoint, stop: int) -> None:
        while self.next < stop and store.has(self.next):
            self.add(store.load(self.next, [seam.state for seam in self.seams]))

    def add(self, window: Window, store: Checkpoint | None = None) -> None:
        if replaced := window.facts.get("replaces", 0):
            del self.windows[-replaced:], self.seams[-replaced:]
        window = replace(window, schedule=replace(window.schedule, state=self.seams[-1].state))
        if store is not None:
            store.save(self.next, window)
        self.seams.append(self.seam_after(window, self.seams[-1]))
        self.windows.append(window)
        self.solved.append(window)

    def seam_after(self, window: Window, before: Seam) -> Seam:
        horizon, coupling, series = self.horizon, self.horizon.coupling, window.series
        end, levels = before.start + len(window.schedule.on), np.zeros(len(coupling.storage))
        for c, places, _ in coupling.storage.by_component():
            level = series[f"{c.name}-{window_network.LEVELS[c.name]}"]
            levels[places] = level[-1, coupling.storage.row[places]]
        used = before.used
        if len(rows := coupling.generators.row[coupling.pairs[1]]):
            burnt = horizon.per_mw[before.start : end] * series["Generator-p"][:, rows]
            if coupling.per_start.any():
                burnt += coupling.per_start * np.nan_to_num(series["Generator-start_up"][:, rows])
            if (no_load := horizon.no_load[before.start : end]).any():
                burnt += no_load * np.nan_to_num(series["Generator-status"][:, rows])
            used = used + coupling.per_limit(burnt.sum(axis=0))
        powers = {c: series.get(f"{c}-p") for c in ramping_components(horizon.study.n)}
        outputs = {c: power[-1] for c, power in powers.items() if power is not None}
        return Seam(
            end, state_after(window.schedule, horizon.study.fleet, end), outputs, levels, used
        )

    def next_window(self, seconds: float) -> Window:
        """If the windows before have led into a corner, solve them again together with this one."""
        steps = _STEPS_BACK if self.horizon.water_values.guide is None else _GUIDED_STEPS_BACK
        *hopeful, last = sorted({min(back, len(self.windows)) for back in (0, *steps)})
        began = time.monotonic()
        for back in hopeful:
            try:
                return self.solve(seconds, back, began=began)
            except InfeasibleError as error:
                if error.findings:  # the sums alone show it, so no earlier choice is to blame
                    raise
            self.board.choose("step_back", f"window {self.next + 1} has no schedule as it starts")
        return self.solve(seconds, last, began=began, explains=True)

    def solve(
        self,
        seconds: float,
        back: int = 0,
        last: int | None = None,
        join: Join | None = None,
        *,
        began: float | None = None,
        explains: bool = False,
    ) -> Window:
        """Solve the next window with `back` before it, and look as far ahead as window `last`."""
        horizon, spans = self.horizon.study, self.horizon.spans
        k, began, coupling = self.next, began or time.monotonic(), self.horizon.coupling
        seam, last = self.seams[-1 - back], k if last is None else last
        kept, end, is_last = spans[k][1], spans[last][2], last == len(spans) - 1
        snapshots = horizon.timeline.snapshots[seam.start : end]
        closes = is_last and coupling.ties_the_horizon

        def opened(part: pypsa.Network) -> pypsa.Network:
            storage = replace(coupling.storage, n=part, snapshots=snapshots)
            is_stated = ~is_cyclic(coupling.storage) & (seam.start == 0)
            window_network.set_outputs(part, seam.outputs)
            window_network.set_levels(
                storage, window_network.opening_levels(storage, seam.levels, is_stated)
            )
            if closes:
                window_network.close(part, coupling, seam.used, self.horizon.first_seam.levels)
            return part

        def study_of(part: pypsa.Network | None = None) -> Study:
            part = opened(
                window_network.cut(horizon.n, snapshots, closes) if part is None else part
            )
            past = _past(horizon, seam.start)
            study = Study.read(part, horizon.settings, snapshots, False, seam.state, past)
            value = self.horizon.water_values.at(last, end, seam.used, is_last)
            study = replace(study, terminal_value=value, join=join)
            return replace(study, capped_stores=window_network.capped_stores(coupling, is_last))

        group = self._group_of(k)
        may_share = len(group) > 1 and not closes
        may_share &= spans[group[0]][0] <= seam.start and end <= spans[group[-1]][2]
        study, options = self.hook.prepared(snapshots, may_share, opened, study_of)
        shared = self._shared_model(group, seam) if study is None else None
        study = study or study_of(None if shared is None else shared.n)
        hints = Hints(base=None if shared is None else shared.base_model_for, explains=explains)
        if self.windows and not back:
            hints = replace(hints, flow=_flows_again(self.windows[-1], study))
        if join is not None and (options.hook or horizon.assets.series("units_out", 0.0).any()):
            options = replace(options, group=False)  # these may tell the assets apart later on
        answer = _solve_in_time(study, options, self.clock, seconds * (1 + back), hints, self.board)
        if k == 0 and self.horizon.options.hook is not None:
            warn_of_unenforced(horizon.n, snapshots, set(answer.compiled.parts.model.constraints))
        length = kept - seam.start
        series = {
            key: a[:length].copy() for key, a in series_of(answer, self.horizon.options).items()
        }
        facts = {
            "start": snapshot_text(snapshots[0]),
            "status": answer.status,
            "objective": answer.cost,
            "bound": answer.bound,
            "gap": relative_gap(answer.cost, answer.bound),
            "seconds": time.monotonic() - began,
            "priced": int(answer.duals is not None),
            "replaces": back,
            "schedule_from": answer.found_by,
            "paths": ",".join(answer.paths),
        } | self.hook.facts(answer.compiled.hooked)
        figures = (k + 1, len(spans), facts["seconds"], answer.cost, answer.raw_bound)
        log.debug("window %d of %d took %.2f s; cost %.10g, bound %.10g", *figures)
        own = up_to_seam(answer.schedule, study, length, horizon.fleet, kept)
        return Window(own, series, facts)

    def _group_of(self, k: int) -> range:
        """Give the windows that share a model. A resumed run has the same groups."""
        size = max(self.per_model, 1)
        return self.scope[(k - self.scope.start) // size * size :][:size]

    def _shared_model(self, group: range, seam: Seam) -> SharedModel | None:
        study, spans = self.horizon.study, self.horizon.spans
        if group != self._shared_by:
            self.shared = None  # frees it before the next is built
            with self.board.phase("shared_build"):
                snapshots = study.timeline.snapshots[spans[group[0]][0] : spans[group[-1]][2]]
                self.shared = SharedModel.of(study, snapshots, seam.outputs, self.horizon.options)
            if self.shared is not None:
                self.board.choose("model_reuse", f"one model serves {len(group):,} windows")
            self._shared_by = group
        return self.shared


def _past(study: Study, start: int) -> Past | None:
    """Give the snapshots before the window that opens with this one."""
    earlier = study.timeline.snapshots[:start]
    if study.timeline.past is not None:
        earlier = study.timeline.past.snapshots.append(earlier)
    return Past(study.n, earlier) if len(earlier) else None


def window_seconds(left: float, windows: int, even: float) -> float:
    """Let a hard window take thrice its share, if each later one keeps most of an `even` share."""
    if np.isinf(left):
        return left
    return max(left / windows, min(3 * left / windows, left - 0.8 * even * (windows - 1)))


def _flows_again(last: Window, study: Study) -> Floats | None:
    """Give the last window's flows, repeated over this one: the same rows are likely to bind."""
    branches = Assets.of(study.n, study.timeline.snapshots, *BRANCHES)
    flow = np.zeros(branches.active.shape)
    for c, places, _ in branches.by_component():
        if (before := last.series.get(f"{c.name}-p0")) is not None:
            again = np.arange(len(flow)) % len(before)
            flow[:, places] = before[np.ix_(again, branches.row[places])]
    return np.nan_to_num(flow) if len(branches) else None


def _solve_in_time(
    study: Study, options: Options, clock: Clock, seconds: float, hints: Hints, run: Scoreboard
) -> Answer:
    def attempt(share: Clock) -> Answer:
        board = Scoreboard()
        board.began, board.paths = run.began, run.paths  # a window has only its own cost and bound
        return solve_study(study, options, share, board, hints)

    try:
        answer = attempt(clock.part(most=seconds))
    except NoSolutionError as error:
        if isinstance(error, SolverError) or not 2 * seconds < clock.left:
            raise
        # Without this window there is no answer at all, so it may take the later ones' time.
        answer = attempt(clock.part(0.5))
    if clock.interrupt.is_set():  # a window cut short would not be the one that a full run finds
        raise KeyboardInterrupt
    if abs(answer.user_cost) > 1e-9 * abs(answer.cost):
        raise InputError("extra_functionality changes the objective, which cannot roll")
    return answer
