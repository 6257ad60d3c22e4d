"""`optimize`: the main job."""

import time
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.api.lost_opportunity import add_lost_opportunity
from pypsa_uc.counterfactual.why import answering_why
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, raise_faults, some
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import relative_gap
from pypsa_uc.model.refusals import check_study
from pypsa_uc.pypsa_internals import get_record, quiet
from pypsa_uc.results.relaxation import NO_SCHEDULE, is_relaxation
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.folders import reserved
from pypsa_uc.rolling.history import continued_study
from pypsa_uc.rolling.request import Rolling
from pypsa_uc.rolling.run import roll
from pypsa_uc.signals import interruptible
from pypsa_uc.solve.compile import check_consistency
from pypsa_uc.solve.driver import solve_study
from pypsa_uc.solve.linearized import linearized_faults, solve_linearized
from pypsa_uc.solve.options import DEFAULT_GAP, read_options
from pypsa_uc.solve.pricing.convex_hull import check_hull
from pypsa_uc.solve.progress import scoreboard
from pypsa_uc.solve.verified_result import conclude, pad_results
from pypsa_uc.solve.write_back import controls_kept, forget_results, write_answer
from pypsa_uc.study.atmosphere import warn_of_unenforced
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.validation.network import check_network
from pypsa_uc.study.validation.size import check_size
from pypsa_uc.study.validation.warnings import warn_of_level_columns
from pypsa_uc.study.values import snapshot_text, switch


def optimize(
    n: pypsa.Network,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    formulation: str = "count",
    prices: str | None = "fixed",
    *,
    snapshots: Any = None,
    group: bool = True,
    method: str = "auto",
    horizon: int | None = None,
    overlap: int = 0,
    guide: bool | None = None,
    bound: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    **arguments: Any,
) -> Result:
    """Find the least-cost commitment, and leave it in the network as `n.optimize()` would.

    Parameters
    ----------
    n : pypsa.Network
    gap : float
        Stop once the cost is within this share of the bound.
    time_limit : float, optional
        Seconds for the whole call. At the limit, on Ctrl-C or on SIGTERM, the best schedule
        so far is kept.
    formulation : {"count", "carry_start", "per_unit"}
        All give the same optimum; `count` is the smallest model.
    prices : {"fixed", "relaxed", "hull", None}
        Prices with the commitment fixed, from the linear relaxation, of the convex hull, or none.
    snapshots : optional
        Solve only these. Results for earlier snapshots are their history, as in PyPSA.
    group : bool
        Solve identical committable assets as counts. Those that `extra_functionality` treats
        differently stay apart.
    method : {"auto", "plain"}
        `plain` is a second opinion, and often far slower: the solver alone on the whole model,
        with no grouping, decomposition, presolve, cuts or heuristics of this package.
    horizon, overlap : int, optional
        Roll through time in windows of `horizon` snapshots, of which the last `overlap` are
        solved again by the next.
    guide : bool, optional
        Solve the whole horizon first, relaxed, and give each window the value of what it leaves
        behind. By default only with cyclic storage or limits on energy, which need it.
    bound : bool
        After a rolling run, prove a gap for the whole horizon, from blocks of time.
    workers : int, optional
        Local processes that roll segments of the horizon side by side. By default, one for each
        core from 100 windows on. With 1, the windows are solved in turn, in this process.
    scheduler : str, optional
        The address of a Dask scheduler to roll the segments on instead.
    client : distributed.Client, optional
        A Dask client to roll them on instead.
    checkpoint : path, optional
        A folder in which a rolling run saves each finished window.
    resume : bool
        Continue from the windows in `checkpoint`.
    progress : bool, optional
        Show progress on stderr. By default, only on a terminal.
    **arguments
        Whatever `n.optimize()` takes: `solver_name`, `solver_options`, `extra_functionality`,
        `multi_investment_periods`, `log_to_console` and so on. With
        `linearized_unit_commitment=True` the result is the linear relaxation, and no schedule.

    Raises
    ------
    InputError, InfeasibleError, NoSolutionError, SolverError

    Examples
    --------
    >>> uc.optimize(uc.read_case("networks/day")).objective
    1465810.0
    """
    began = time.monotonic()
    if not isinstance(n, pypsa.Network):
        raise InputError(f"optimize takes a pypsa.Network, not {type(n).__name__}; see read_case")
    options = read_options(gap, time_limit, formulation, prices, group, method, **arguments)
    rolling = Rolling.read(
        horizon, overlap, checkpoint, resume, guide, bound, workers, scheduler, client
    )
    progress = None if progress is None else switch(progress, "progress")
    clock = Clock.allowing(options.time_limit)
    if options.multi_invest and not n.has_periods:
        raise InputError(
            "multi_investment_periods is set, but the network has no investment periods"
        )
    with interruptible(clock.absorb_signal), quiet(), controls_kept(n):
        chosen = chosen_snapshots(n, snapshots)
        in_a_model = len(chosen) if rolling is None else min(rolling.horizon, len(chosen))
        check_size(n, len(chosen), in_a_model * (options.formulation == "per_unit"))
        settings = read_settings(n)
        check_network(n, settings, chosen)
        pad_results(n)
        study, continues = continued_study(n, settings, chosen, options.multi_invest)
        check_study(study, False, bool(options.for_model.get("transmission_losses")))
        if not len(study.fleet):  # there is no commitment to relax
            options = options.with_whole_units()
        if options.is_linearized:
            raise_faults(list(linearized_faults(options, rolling is not None)))
        if continues and is_relaxation(get_record(n)):
            raise InputError(f"snapshots: the results before these are {NO_SCHEDULE} to go on from")
        check_consistency(study)
        if options.hook is None:
            warn_of_unenforced(n, chosen)
        if options.prices == "hull":
            check_hull(study)
        if rolling is None:
            warn_of_level_columns(n)
        facts: dict[str, Any] = {"continues": int(continues)}
        facts["solved_before"] = len(study.timeline.past.snapshots) if study.timeline.past else 0
        try:
            if rolling is not None:
                with reserved(rolling.checkpoint) as folder:
                    rolling = replace(rolling, checkpoint=folder)
                    result = roll(study, options, rolling, clock, progress, facts)
            elif options.is_linearized:
                result = solve_linearized(study, options, clock, facts)
            else:
                with scoreboard(False if options.verbose else progress) as board:
                    answer = solve_study(study, options, clock, board)
                write_answer(answer, options)
                facts |= {"bound": answer.bound, "gap": relative_gap(answer.cost, answer.bound)}
                result = conclude(
                    study, answer.schedule, options, answer.duals is not None, facts | answer.facts
                )
        except (InfeasibleError, NoSolutionError):
            forget_results(n, chosen)
            raise
        add_lost_opportunity(answering_why(result))
    result.dataset.attrs["seconds"] = time.monotonic() - began
    return result


def chosen_snapshots(n: pypsa.Network, snapshots: Any) -> pd.Index:
    if snapshots is None:
        return n.snapshots
    wanted = list(snapshots) if pd.api.types.is_list_like(snapshots) else [snapshots]
    if wanted and all(isinstance(entry, bool | np.bool_) for entry in wanted):
        raise InputError("snapshots must be labels, not a mask; pass n.snapshots[mask]")
    try:
        places = n.snapshots.get_indexer(wanted)
    except (TypeError, ValueError, pd.errors.InvalidIndexError):
        raise InputError(f"snapshots must be some of n.snapshots, not {snapshots!r:.60}") from None
    if (places < 0).any():
        unknown = [snapshot_text(s) for s, place in zip(wanted, places, strict=True) if place < 0]
        raise InputError(f"snapshots: the network has no {some(unknown)}")
    if not len(places) or (places[1:] <= places[:-1]).any():
        raise InputError("snapshots must be at least one, each once, and in the network's order")
    return n.snapshots[places]
