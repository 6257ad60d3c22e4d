"""`why`: solves a neighbourhood of one snapshot with one count changed, and with it unchanged."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.counterfactual.neighbourhood import (
    Hold,
    Neighbourhood,
    excerpt,
    whole_horizon,
    window_around,
)
from pypsa_uc.counterfactual.rejoin import stranded
from pypsa_uc.errors import (
    InfeasibleError,
    InputError,
    NoSolutionError,
    SolverError,
    recorded_warnings,
    some,
    suggest,
)
from pypsa_uc.milp.clock import Clock
from pypsa_uc.pypsa_internals import is_multi_invest, quiet
from pypsa_uc.results.dataset import recorded_schedule, snapshots_in
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.history import recorded_past, state_after
from pypsa_uc.rolling.request import obstacles
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.signals import interruptible
from pypsa_uc.solve.diagnosis.wording import when
from pypsa_uc.solve.driver import solve_study
from pypsa_uc.solve.options import Options, read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.verified_result import conclude
from pypsa_uc.solve.write_back import write_answer
from pypsa_uc.study.assets import BRANCHES, Assets, scenario_weights
from pypsa_uc.study.columns import unit_count
from pypsa_uc.study.coupling_states import CouplingStates
from pypsa_uc.study.lookup import find_assets, is_named
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import number, snapshot_text, switch
from pypsa_uc.study.zones import PROVIDERS
from pypsa_uc.views.explanation import Explanation, Question

_GAP = 1e-8  # the answer is a small difference of large costs
_HOURS, _MOST_STEPS, _LEAST_STEPS = 12.0, 24, 2  # the default reach on each side
_FOR_THE_ALTERNATIVE = 0.75  # of the time


def answering_why(result: Result) -> Result:
    """Give a result the function behind its method `why`."""
    result._explainer = why
    return result


def why(
    result: Result,
    name: str,
    snapshot: Any,
    more: bool | None,
    hours: float | None,
    scenario: str | None,
    time_limit: float | None,
    **arguments: Any,
) -> Explanation:
    """See `Result.why`."""
    n, data = result.network, result.dataset
    fixed: dict[str, Any] = {"prices": None, "group": False}
    fixed["multi_investment_periods"] = is_multi_invest(n)
    if clash := [key for key in fixed if key in arguments]:
        raise InputError(f"why takes no {clash[0]}")
    options = read_options(arguments.pop("gap", _GAP), time_limit, **arguments | fixed)
    clock = Clock.allowing(options.time_limit)
    _check_same_model(n, data, options)
    with interruptible(clock.absorb_signal), quiet():
        study, schedule = _recorded(n, data)
        timeline, asset = study.timeline, _asset(study, str(name), scenario)
        t = _place(study, snapshot)
        online = schedule.per_asset(schedule.on, len(study.assets))
        now = int(online[t, asset])
        asked = now + (1 if (not now if more is None else switch(more, "more")) else -1)
        window = window_around(timeline, t, *_reach(study, t, asset, hours))
        question = Question(
            study.assets.label[asset],
            when(study, t, study.assets.scenario[asset]),
            now,
            asked,
            [timeline.texts[place] for place in window],
            len(window) == len(timeline),
        )
        if reason := _plainly_impossible(study, t, asset, asked):
            return question.refused(reason)
        if _takes_an_excerpt(study, data, options):
            around = excerpt(study, data, schedule, online, window)
        else:
            around = whole_horizon(study, data, online, window)

        def solve(count: int, share: Clock) -> tuple[xr.Dataset, str]:
            own = around.study
            there = (np.arange(len(own.timeline)) == t - around.start)[:, None]
            pin = Hold.at(own.assets[[asset]], "status", np.array(count), there)
            return _solve(
                around,
                [*around.holds, pin],
                options,
                share,
                study,
                schedule,
                bool(data.attrs.get("continues")),
            )

        try:
            other, doubt = solve(asked, clock.part(_FOR_THE_ALTERNATIVE))
        except InfeasibleError as error:
            return question.forbidden(error.findings)
        except NoSolutionError as error:
            if isinstance(error, SolverError):
                raise
            return question.unanswered()
        base, cost = around.recorded, around.recorded.attrs["objective"]
        noise = 10 * _GAP * max(abs(cost), 1.0)
        if not cost - base.attrs.get("bound", -np.inf) <= noise and clock.left > 0:
            # The result may not be the best here, and that must not count for the alternative.
            with suppress(NoSolutionError, InfeasibleError):
                again, flaw = solve(now, clock)
                base = again if again.attrs["objective"] < cost - noise and not flaw else base
                base = base.assign_attrs(bound=min(again.attrs["bound"], cost))
        saving = float(cost - base.attrs["objective"])
        return question.priced(base, other, saving, doubt, "window" in data.dims)


def _solve(
    around: Neighbourhood,
    holds: Sequence[Hold],
    options: Options,
    clock: Clock,
    horizon: Study,
    recorded: Schedule,
    continues: bool,
) -> tuple[xr.Dataset, str]:
    """Give the verified accounts, and why the schedule may not be real, if there is a reason."""

    def hook(n: pypsa.Network, snapshots: pd.Index) -> None:
        if options.hook is not None:
            options.hook(n, snapshots)
        for hold in holds:
            hold.apply(n)

    study, held = around.study, replace(options, hook=hook)
    past = study.timeline.past
    before = len(past.snapshots) if past else 0
    facts: dict[str, Any] = {
        "solved_before": before,
        "continues": int(bool(around.start or continues)),
    }
    with recorded_warnings():  # the result's own solve gave them, or the answer words them
        answer = solve_study(study, held, clock, Scoreboard())
        write_answer(answer, held)
        facts |= {"bound": answer.bound} | answer.facts
        data = conclude(study, answer.schedule, options, False, facts).dataset
    if data.attrs["violations"]:
        return data, "the schedule that was found fails its check"
    if (stop := around.start + len(study.timeline)) < len(horizon.timeline):
        state = state_after(answer.schedule, study.fleet, len(study.timeline))
        if (failed := stranded(horizon.fleet, recorded, state, stop)).any():
            names = some(study.assets.label[failed])
            return data, f"the units of {names} may not be able to run the later schedule"
    return data, ""


def _check_same_model(n: pypsa.Network, data: xr.Dataset, options: Options) -> None:
    """A result keeps neither a hook nor the switch for losses."""
    remedy = "which it does not keep; pass the same to result.why"
    if data.attrs.get("own_rules") and options.hook is None:
        raise InputError(f"this result was solved with an extra_functionality, {remedy}")
    branches = Assets.of(n, n.snapshots, *BRANCHES)
    losses = np.nan_to_num(branches.solved("p0") + branches.solved("p1"))
    if (np.abs(losses) > 1e-4).any() and not options.for_model.get("transmission_losses"):
        raise InputError(f"this result was solved with transmission_losses, {remedy}")


def _recorded(n: pypsa.Network, data: xr.Dataset) -> tuple[Study, Schedule]:
    changed = InputError("result.network has been changed, and no longer fits the result")
    if (snapshots := snapshots_in(data, n)) is None:
        raise changed
    stated = (n, read_settings(n), snapshots, is_multi_invest(n))
    study = Study.read(*stated, past=recorded_past(n, snapshots, data))
    if (schedule := recorded_schedule(study, data)) is None:
        raise changed
    if data.attrs.get("continues"):
        study = Study.read(*stated, schedule.state, study.timeline.past)
    return study, schedule


def _asset(study: Study, name: str, scenario: str | None) -> int:
    n, assets = study.n, study.assets
    if name in assets.label:
        is_meant = assets.label == name
    else:
        is_meant = is_named(assets, find_assets(n, [name], PROVIDERS, "the name"))
    if not is_meant.any():
        raise InputError(f"{name!r} is not committable, or not active, so it has no units online")
    if scenario is None:
        return int(np.argmax(np.where(is_meant, scenario_weights(n)[assets.scenario], -1.0)))
    if scenario not in (known := list(n.scenarios) if n.has_scenarios else []):
        raise InputError(f"the result has no scenario {scenario!r}{suggest(scenario, known)}")
    if not (is_meant := is_meant & (assets.scenario == known.index(scenario))).any():
        raise InputError(f"{name!r} has no units in the scenario {scenario!r}")
    return int(np.argmax(is_meant))


def _place(study: Study, snapshot: Any) -> int:
    """Find a snapshot by its label, or by the text that a result prints for it."""
    texts, snapshots = study.timeline.texts, study.timeline.snapshots
    text = snapshot_text(snapshot)
    # Only the year first, since 01/02/2030 could be either of two days.
    if text not in texts and isinstance(snapshots.get_level_values(-1), pd.DatetimeIndex):
        period, time = text.split(" ", 1) if snapshots.nlevels > 1 and " " in text else ("", text)
        with suppress(ValueError):
            if time[:4].isdecimal():
                text = f"{period} {snapshot_text(pd.Timestamp(time))}".strip()
    if text not in texts:
        raise InputError(
            f"the result has no period {snapshot_text(snapshot)!r}; "
            f"they run from {texts[0]!r} to {texts[-1]!r}"
        )
    return texts.index(text)


def _reach(study: Study, t: int, asset: int, hours: float | None) -> tuple[float, int]:
    """Give the hours and the snapshots on each side: by default, enough for its minimum times."""
    if hours is not None:
        return number(hours, "hours"), 0
    fleet = study.fleet
    usual = min(_HOURS, _MOST_STEPS * study.timeline.hours[t])
    own = np.nanmax([usual, fleet.min_up_hours[asset], fleet.min_down_hours[asset]])
    return float(own), int(max(_LEAST_STEPS, fleet.min_up_time[asset], fleet.min_down_time[asset]))


def _plainly_impossible(study: Study, t: int, asset: int, asked: int) -> str:
    own = study.assets[[asset]]
    count, out = unit_count(own, "p_nom_opt")[0], own.series("units_out", 0.0)[t, 0]
    if asked < 0:
        return "there is none to stop"
    if not own.active[t, 0]:
        return "it does not exist in that investment period"
    if asked > count:
        return "it has no further unit" if count else "it has no units"
    if asked > count - out:
        return f"{out:g} of its {count:g} {'is' if out == 1 else 'are'} out of service"
    return ""


def _takes_an_excerpt(study: Study, data: xr.Dataset, options: Options) -> bool:
    if "window" in data.dims:
        return True
    if options.hook is not None or len(study.timeline) <= options.tuning.why_whole_snapshots:
        return False
    coupling = CouplingStates.of(study.n, study.timeline.snapshots)
    return not any(obstacles(study, coupling))
