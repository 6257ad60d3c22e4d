"""A rolling horizon: window after window, each from the state that the last one left."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc import pypsa_internals
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, SolverError, raise_faults
from pypsa_uc.files import user_path
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.checkpoint import Checkpoint, Window, clear_checkpoint
from pypsa_uc.schedule.accounts import operating_cost
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.history import outputs_before, ramping_components, state_after
from pypsa_uc.solve.least_cost import commit
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.priced_schedule import Answer
from pypsa_uc.solve.progress import Scoreboard, counter
from pypsa_uc.solve.seam import up_to_seam
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.problem import relative_gap
from pypsa_uc.solve.verified_result import conclude
from pypsa_uc.solve.write_back import forget_results, result_series, write_answer, write_unit_costs
from pypsa_uc.study.assets import BRANCHES, COMMITTABLE, NOMINAL, Assets
from pypsa_uc.study.checks import faults_where
from pypsa_uc.study.columns import has_delay
from pypsa_uc.study.fingerprint import fingerprint
from pypsa_uc.study.global_limits import ON_ENERGY
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Past
from pypsa_uc.study.values import number, snapshot_text, switch
from pypsa_uc.study.zones import STORAGE

_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}


@dataclass(frozen=True)
class Rolling:
    horizon: int
    overlap: int
    checkpoint: Path | None
    resume: bool

    @classmethod
    def read(
        cls, horizon: int | None, overlap: int, checkpoint: str | PathLike[str] | None, resume: bool
    ) -> "Rolling | None":
        if horizon is None:
            if overlap or checkpoint is not None or resume:
                raise InputError("overlap, checkpoint and resume need a horizon")
            return None
        horizon = int(number(horizon, "horizon", positive=True, whole=True))
        if number(overlap, "overlap", whole=True) >= horizon:
            raise InputError(f"overlap ({overlap}) must be less than horizon ({horizon})")
        if switch(resume, "resume") and checkpoint is None:
            raise InputError("resume needs the checkpoint folder of the run to continue")
        folder = None if checkpoint is None else user_path(checkpoint, "a folder")
        return cls(horizon, int(overlap), folder, resume)

    def spans(self, length: int) -> list[tuple[int, int, int]]:
        """Give each window's start, the end of what it keeps, and its end."""
        step = self.horizon - self.overlap
        starts = list(range(0, max(length - self.overlap, 1), step))
        kept = [*starts[1:], length]
        return [(a, b, min(a + self.horizon, length)) for a, b in zip(starts, kept, strict=True)]


def roll(
    study: Study,
    options: Options,
    rolling: Rolling,
    clock: Clock,
    show: bool | None,
    facts: dict[str, Any],
) -> Result:
    raise_faults(list(_obstacles(study)))
    n, snapshots = study.n, study.timeline.snapshots
    spans, store, saved = rolling.spans(len(snapshots)), None, 0
    outputs = outputs_before(n, snapshots)
    if rolling.checkpoint is not None:
        digest = fingerprint(
            n,
            study.settings,
            options=replace(options.for_fingerprint(), time_limit=None),
            spans=spans,
            solving=study.timeline.texts,
            state=study.fleet.state if facts["continues"] else None,
            outputs=outputs,
        )
        store = Checkpoint(rolling.checkpoint, digest)
        saved = store.open(rolling.resume)
    state, windows = study.fleet.state, list[Window]()
    even = clock.left / max(len(spans) - saved, 1)
    pypsa_internals.set_model(n, None)
    with counter(show, "Windows", len(spans)) as report:
        for k, (start, kept, end) in enumerate(spans):
            if store is not None and k < saved:
                window = store.load(k, state)
            else:
                part = _part(n, snapshots[start:end], outputs, windows[-1] if windows else None)
                seconds = window_seconds(clock.left, len(spans) - k, even)
                past = _past(study, start)
                try:
                    inner = Study.read(part, study.settings, part.snapshots, False, state, past)
                    flow = _flows_again(windows[-1], part) if windows else None
                    answer = _commit(inner, options, clock, seconds, flow)
                except (InfeasibleError, NoSolutionError) as error:
                    if store is not None and k == 0:
                        clear_checkpoint(store.folder)
                    raise _placed(error, k, len(spans), part.snapshots, store) from None
                _write(answer, options)
                own = up_to_seam(answer.schedule, inner, kept - start, study.fleet, kept)
                window = _window(answer, own)
                if store is not None:
                    store.save(k, window)
            windows.append(window)
            report(k + 1)
            powers = {c: window.series.get(f"{c}-p") for c in ramping_components(n)}
            outputs = {c: power[-1] for c, power in powers.items() if power is not None}
            state = state_after(window.schedule, study.fleet, kept)
    return _stitch(study, windows, options, facts)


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


def _obstacles(study: Study) -> Iterator[str]:
    n, snapshots, end = study.n, study.timeline.snapshots, "cannot roll"
    if study.timeline.cycles:
        yield f"cyclic commitment {end}: set cyclic = false, or solve without a horizon"
    if n.has_periods:
        yield f"investment periods {end}"
    if n.has_risk_preference:
        yield f"a risk preference weighs the whole horizon's cost, so it {end}"
    for name, kind in n.c.global_constraints.static["type"].items():
        if kind in ON_ENERGY:
            yield f"the global constraint {name!r} is a limit over the whole horizon, which {end}"
    for attr, components in NOMINAL.items():
        assets = Assets.of(n, snapshots, *components)
        yield from faults_where(
            assets, assets.flag(f"{attr}_extendable"), f"expansion ({attr}_extendable) {end}"
        )
    assets = Assets.of(n, snapshots, *COMMITTABLE, *STORAGE)
    for attr in ("e_sum_min", "e_sum_max", "maintainable", "cyclic_state_of_charge", "e_cyclic"):
        wrong = np.isfinite(assets.static(attr)) if "sum" in attr else assets.flag(attr)
        yield from faults_where(
            assets, wrong, f"{attr} is a limit over the whole horizon, which {end}"
        )
    yield from faults_where(assets, has_delay(assets), f"a delay {end}")


def _part(
    n: pypsa.Network, snapshots: pd.Index, outputs: dict[str, np.ndarray], last: Window | None
) -> pypsa.Network:
    """Give a network of one window, with the outputs before it and the levels that `last` left."""
    part = pypsa_internals.copy_of_snapshots(n, snapshots)
    for component, power in outputs.items():
        part.components[component].static["p_init"] = power
    if last is None:
        return part
    hours = part.snapshot_weightings["stores"].iloc[0]
    for component, level in _LEVELS.items():
        c = part.components[component]
        if (levels := last.series.get(f"{component}-{level}")) is not None:
            # PyPSA takes no standing loss from an initial level, but this one is not initial.
            loss = part.get_switchable_as_dense(component, "standing_loss").iloc[0]
            c.static[f"{level}_initial"] = (
                levels[-1] * (1 - loss[c.static.index].to_numpy()) ** hours
            )
    return part


def _flows_again(last: Window, part: pypsa.Network) -> np.ndarray | None:
    """Give the last window's flows, repeated over this one: the same rows are likely to bind."""
    branches = Assets.of(part, part.snapshots, *BRANCHES)
    flow = np.zeros(branches.active.shape)
    for c, places, _ in branches.by_component():
        if (before := last.series.get(f"{c.name}-p0")) is not None:
            flow[:, places] = before[
                np.ix_(np.arange(len(flow)) % len(before), branches.row[places])
            ]
    return np.nan_to_num(flow) if len(branches) else None


def _commit(
    study: Study, options: Options, clock: Clock, seconds: float, flow: np.ndarray | None = None
) -> Answer:
    try:
        answer = commit(study, options, clock.part(most=seconds), Scoreboard(), flow)
    except NoSolutionError as error:
        if isinstance(error, SolverError) or not 2 * seconds < clock.left:
            raise
        # Without this window there is no answer at all, so it may take the later ones' time.
        answer = commit(study, options, clock.part(0.5), Scoreboard(), flow)
    if clock.interrupt.is_set():  # a window cut short would not be the one that a full run finds
        raise KeyboardInterrupt
    if abs(answer.user_cost) > 1e-9 * abs(answer.cost):
        raise InputError("extra_functionality changes the objective, which cannot roll")
    return answer


def _write(answer: Answer, options: Options) -> None:
    write_answer(answer, options)
    if "Transformer-loss" in answer.built.rules.model.variables:
        # A window keeps no `loss` series, so it goes to the ends, as PyPSA does for lines.
        flows = answer.built.rules.study.n.c.transformers.dynamic
        for end in ("p0", "p1"):
            flows[end] = flows[end].add(flows["loss"] / 2, fill_value=0.0)


def _window(answer: Answer, own: Schedule) -> Window:
    part, kept = answer.built.rules.study.n, len(own.on)
    series = {
        f"{c.name}-{attr}": c.dynamic[attr].reindex(columns=c.static.index).to_numpy(float)[:kept]
        for c in part.components
        for attr in result_series(c)
        if attr in c.defaults.index and not c.dynamic[attr].empty
    }
    facts = {
        "start": snapshot_text(part.snapshots[0]),
        "status": answer.status,
        "objective": answer.cost,
        "bound": answer.bound,
        "gap": relative_gap(answer.cost, answer.bound),
        "priced": int(answer.duals is not None),
    }
    return Window(own, series, facts)


def _placed(
    error: Exception, k: int, count: int, snapshots: pd.Index, store: Checkpoint | None
) -> Exception:
    place = f"window {k + 1} of {count}, from {snapshot_text(snapshots[0])}"
    if store is not None and k:
        place += f" (the earlier ones are saved in {store.folder})"
    if isinstance(error, InfeasibleError):
        hint = ". The window before may have led into this; a longer overlap sees further" * (k > 0)
        return InfeasibleError(f"In {place}{hint}. {error.summary}", error.findings)
    return type(error)(f"in {place}: {error}")


def _stitch(study: Study, windows: list[Window], options: Options, facts: dict[str, Any]) -> Result:
    n, snapshots = study.n, study.timeline.snapshots
    forget_results(n, snapshots)
    for key in windows[0].series:
        if all(key in window.series for window in windows):
            component, attr = key.split("-", 1)
            values = np.concatenate([window.series[key] for window in windows])
            Assets.all(n, snapshots, component).store(attr, values)
    schedule = Schedule.joined([window.schedule for window in windows])
    write_unit_costs(study, schedule)
    n.calculate_dependent_values()
    for attr, components in NOMINAL.items():
        for static in (n.components[component].static for component in components):
            static[f"{attr}_opt"] = static[attr]

    # The windows' own objectives count the overlaps twice.
    pypsa_internals.set_objective(n, operating_cost(study, schedule))
    pypsa_internals.set_objective_constant(n, 0.0)

    table = pd.DataFrame([window.facts for window in windows])
    priced = bool(table.pop("priced").all())
    status = "optimal" if (table["status"] == "optimal").all() else "time_limit"
    columns = {f"window_{name}": ("window", np.array(table[name].tolist())) for name in table}
    summary = xr.Dataset(columns, {"window": np.arange(1, len(table) + 1)})
    return conclude(study, schedule, options, priced, facts | {"status": status}, summary)
