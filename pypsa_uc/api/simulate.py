"""`simulate`: commit on a forecast, and dispatch against what happens."""

import time
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.api.lost_opportunity import add_lost_opportunity
from pypsa_uc.api.read_result import read_result
from pypsa_uc.edit.forced_outages import sample_outages
from pypsa_uc.errors import InputError, raise_faults, some, warn
from pypsa_uc.files import user_path
from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.refusals import check_study
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.readers.case import read_case
from pypsa_uc.readers.pypsa_files import content_of
from pypsa_uc.results.dataset import snapshots_in
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.checkpoint import Checkpoint
from pypsa_uc.rolling.folders import reserved
from pypsa_uc.rolling.request import Rolling, checkpoint_folder, warn_of_short_overlap
from pypsa_uc.signals import interruptible
from pypsa_uc.simulation.actual import actual_network, inputs_of, on_steps, without_draw
from pypsa_uc.simulation.outcome import outcome
from pypsa_uc.simulation.planner import Planner
from pypsa_uc.simulation.request import RealTime, network_faults, option_faults, transit_faults
from pypsa_uc.simulation.run import Simulation
from pypsa_uc.simulation.series_table import is_table_file, read_series
from pypsa_uc.solve.compile import check_consistency
from pypsa_uc.solve.options import read_options
from pypsa_uc.study.columns import SAMPLED
from pypsa_uc.study.coupling_states import CouplingStates
from pypsa_uc.study.fingerprint import fingerprint
from pypsa_uc.study.free_stores import free_sizes_unlimited
from pypsa_uc.study.settings import read_settings, write_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.network import check_network
from pypsa_uc.study.validation.size import check_size
from pypsa_uc.study.values import switch

Source = pypsa.Network | str | PathLike[str]


def simulate(
    plan: Result | Source,
    actual: pd.DataFrame | Source,
    *,
    look_ahead: int = 0,
    quick_minutes: float = 30,
    horizon: int | None = None,
    overlap: int = 0,
    lost_load_cost: float | None = None,
    outage_seed: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    **arguments: Any,
) -> Result:
    """Commit on a forecast, and dispatch step by step against what happens.

    Units follow the plan and keep all their rules. Reserves are released. What cannot be met is
    shed or spilled. Neither input is changed.

    Parameters
    ----------
    plan : Result, pypsa.Network or path
        A result, whose commitment is held; or a forecast, which is committed first.
    actual : pypsa.Network, pandas.DataFrame or path
        The same assets, on the same snapshots or finer ones; or a table of the series that differ.
        Its column `NAME` is a load, a generator's available output or an inflow in MW, and
        `NAME.attribute` is any other series.
    look_ahead : int
        The further snapshots of `actual` that each step sees. It sees no outage before it begins.
    quick_minutes : float
        Units with `start_minutes` up to this may start and stop in real time.
    horizon, overlap : int, optional
        Commit the forecast in windows of `horizon` of its snapshots, each from the state that real
        time has left. The last `overlap` only look ahead.
    lost_load_cost : float, optional
        Per MWh that is shed or spilled. By default the network's own price, or else 10,000.
    outage_seed : int, optional
        Draw forced outages in `actual`, as `sample_outages` does.
    checkpoint : path, optional
        A folder in which the finished steps are saved.
    resume : bool
        Continue from the steps in `checkpoint`.
    progress : bool, optional
        Show progress on stderr. By default, only on a terminal.
    **arguments
        For the plans, as in `optimize`: `gap`, `prices`, `solver_name` and so on. `time_limit` is
        for each plan.

    Returns
    -------
    Result
        On the snapshots of `actual`, with the status "simulated" and no bound.

    Raises
    ------
    InputError, SolverError

    Examples
    --------
    >>> result = uc.simulate("networks/forecast", "networks/forecast-actual.csv", outage_seed=3)
    >>> result.status
    'simulated'
    """
    began, clock = time.monotonic(), Clock()
    options, rolling = read_options(**arguments), Rolling.read(horizon, overlap, None, False)
    raise_faults(list(option_faults(options)))
    progress = None if progress is None else switch(progress, "progress")
    folder = checkpoint_folder(checkpoint, resume)
    with interruptible(clock.absorb_signal), quiet(), ExitStack() as stack:
        held, n = _read_plan(plan, [*arguments, *["horizon"] * (rolling is not None)])
        rules = RealTime.read(n, look_ahead, quick_minutes, lost_load_cost)
        real, timing = actual_network(n, read_actual(actual))
        if outage_seed is not None:
            sample_outages(real, outage_seed)
        if held is not None and timing.periods[0] != n.snapshots[0]:
            raise InputError(f"actual must begin with the plan, in {n.snapshots[0]}")
        n = inputs_of(n, timing.periods)
        without_draw(n, held is not None)
        write_settings(real, replace(read_settings(real), reserves=[], line_outages=None))
        forecast, happened = _checked(n, "the plan"), _checked(real, "actual")
        _check_alike(forecast, happened)
        raise_faults(list(transit_faults(forecast, happened, timing.period, rules)))
        if rolling is not None:
            warn_of_short_overlap(forecast, rolling)
        length = len(timing.periods)
        spans = [(0, length, length)] if rolling is None else rolling.spans(length)
        store, saved = None, 0
        if (folder := stack.enter_context(reserved(folder))) is not None:
            inputs = {"plan": fingerprint(n, forecast.settings), "spans": spans, "rules": rules}
            inputs["held"] = held and [held.objective, held.dataset["unit_on"].to_numpy()]
            inputs["options"] = replace(options.for_fingerprint(), time_limit=None)
            store = Checkpoint(folder, fingerprint(real, happened.settings, **inputs))
            saved = store.open(resume)
        with free_sizes_unlimited(n, n.snapshots):
            fine = on_steps(n, timing)
            expected = Study.read(fine, happened.settings, fine.snapshots[:1])
            planner = Planner(
                forecast, expected, timing, spans, held, options, rules.lost_load_cost, clock
            )
            windows = Simulation(happened, planner, rules).run(store, saved, progress)
        result = outcome(happened, windows, rules, planner)
        add_lost_opportunity(result)
    result.dataset.attrs["seconds"] = time.monotonic() - began
    return result


def read_actual(actual: Any) -> pypsa.Network | pd.DataFrame:
    if isinstance(actual, pd.Series):
        return actual.to_frame()
    if isinstance(actual, pypsa.Network | pd.DataFrame):
        return actual
    if not isinstance(actual, str | PathLike):
        raise InputError(f"actual is a network, a table or a path, not {type(actual).__name__}")
    return read_series(path) if is_table_file(path := user_path(actual)) else read_case(actual)


def _read_plan(plan: Any, arguments: list[str]) -> tuple[Result | None, pypsa.Network]:
    """Give the result that is held, if any, and the forecast."""
    if isinstance(plan, str | PathLike):
        plan = read_result(plan) if content_of(plan) == "result" else read_case(plan)
    if not isinstance(plan, Result | pypsa.Network):
        raise InputError(f"plan is a Result, a network or a path, not {type(plan).__name__}")
    n = plan.network if isinstance(plan, Result) else plan
    if n.has_scenarios or n.has_periods:
        raise InputError("scenarios and investment periods cannot be simulated")
    if isinstance(plan, pypsa.Network):
        return None, n
    if unused := [name for name in arguments if name not in ("method", "gap")]:
        raise InputError(f"the plan is solved already, so {some(unused)} cannot apply")
    if plan.dataset.attrs.get("continues") or plan.status == "simulated":
        raise InputError("the plan must be a result of optimize that begins from the stated state")
    if (snapshots := snapshots_in(plan.dataset, n)) is None:
        raise InputError("the plan's network has been changed since it was solved")
    return plan, inputs_of(n, snapshots)


def _checked(n: pypsa.Network, name: str) -> Study:
    try:
        check_size(n, len(n.snapshots))
        check_network(n, settings := read_settings(n), n.snapshots)
        study = Study.read(n, settings, n.snapshots)
        raise_faults(list(network_faults(study)))
        check_study(study, False, False)
        check_consistency(study)
    except InputError as error:
        raise InputError(f"in {name}: {fault}" for fault in error.faults) from None
    return study


def _check_alike(forecast: Study, actual: Study) -> None:
    planned, real = (CouplingStates.of(s.n, s.timeline.snapshots) for s in (forecast, actual))
    keys = [[*zip(c.holders.name, c.attr, c.sign, strict=True)] for c in (planned, real)]
    if keys[0] != keys[1]:
        names = {name for name, _, _ in set(keys[0]) ^ set(keys[1]) or keys[0]}
        raise InputError(f"the plan and actual must have the same limits on energy: {some(names)}")
    drawn = actual.assets.series(SAMPLED)
    if (is_type := (actual.fleet.count > 1) & (np.nan_to_num(drawn) > 0).any(axis=0)).any():
        warn(
            f"an outage of {some(actual.assets.label[is_type])} takes the type's last units, which "
            "are the least likely to be running. For adequacy, give each unit a row of its own"
        )
