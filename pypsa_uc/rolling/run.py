"""A rolling run from end to end: the guide, the windows, the joined result and its bound."""

import multiprocessing
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_uc import pypsa_internals
from pypsa_uc.arrays import MW
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, raise_faults, warn
from pypsa_uc.milp.clock import Clock
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.bound import block_bound
from pypsa_uc.rolling.checkpoint import Checkpoint, clear_checkpoint
from pypsa_uc.rolling.guide import solve_guide
from pypsa_uc.rolling.history import outputs_before
from pypsa_uc.rolling.hooks import warn_of_horizon_limits
from pypsa_uc.rolling.joins import continuation
from pypsa_uc.rolling.request import Rolling, bound_obstacles, obstacles, warn_of_short_overlap
from pypsa_uc.rolling.segments import FEWEST_WINDOWS, Segments, segments_of
from pypsa_uc.rolling.stitch import WHOLE_HORIZON, note_bound, stitch
from pypsa_uc.rolling.water_values import WaterValues
from pypsa_uc.rolling.windows import Chain, Horizon, window_seconds
from pypsa_uc.signals import uninterrupted
from pypsa_uc.solve.options import Options, usable_cores
from pypsa_uc.solve.progress import Scoreboard, counter
from pypsa_uc.study.coupling_states import CouplingStates, is_cyclic
from pypsa_uc.study.fingerprint import fingerprint
from pypsa_uc.study.free_stores import free_sizes_unlimited
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import snapshot_text
from pypsa_uc.workers.cluster import connected
from pypsa_uc.workers.cores import stated_threads
from pypsa_uc.workers.pool import Pool
from pypsa_uc.workers.tasks import packed

_FOR_WINDOWS = 0.65  # of the time limit, where a bound follows
_LEAST_SECONDS = 60  # of a time limit, below which starting workers does not pay
_WITH_OUTAGES = 0.25  # of the segments, up to which they still pay
_JOIN_WINDOWS = 12  # that one model serves at a join


def roll(
    study: Study,
    options: Options,
    rolling: Rolling,
    clock: Clock,
    show: bool | None,
    facts: dict[str, Any],
) -> Result:
    n, snapshots, board = study.n, study.timeline.snapshots, Scoreboard()
    with ExitStack() as stack:
        with free_sizes_unlimited(n, snapshots):
            coupling, client = CouplingStates.of(n, snapshots), None
            faults = list(bound_obstacles(study, options)) if rolling.bound else []
            raise_faults([*obstacles(study, coupling, rolling.guide), *faults])
            warn_of_short_overlap(study, rolling)
            if rolling.scheduler is not None or rolling.client is not None:
                client = stack.enter_context(connected(rolling.scheduler, rolling.client))
            pypsa_internals.set_model(n, None)
            pool = _pool(study, options, rolling, client)
            own = clock.part(_FOR_WINDOWS) if rolling.bound else clock
            chain, store = _start(study, options, rolling, coupling, own, board, facts["continues"])
            _solve_windows(chain, store, pool, show)
            warn_of_horizon_limits(study, options, chain.windows, rolling.horizon)
        with board.phase("stitching"):
            result = stitch(study, chain.windows, chain.horizon.water_values, options, facts)
        guide = chain.horizon.water_values.guide
        # The guide ran without the hook.
        is_loosened = any(window.facts.get("hook_loosens") for window in chain.windows)
        bounds = {} if guide is None or is_loosened else {guide.source: guide.bound}
        if rolling.bound:
            threads = stated_threads(options.solver_name, options.solver_options)
            pool = pool or Pool(1, threads or usable_cores(), client)
            with free_sizes_unlimited(n, snapshots), board.phase(WHOLE_HORIZON):
                bounds[WHOLE_HORIZON] = block_bound(chain.horizon, result.objective, pool, clock)
    note_bound(result, n, bounds)
    return result


def _start(
    study: Study,
    options: Options,
    rolling: Rolling,
    coupling: CouplingStates,
    clock: Clock,
    board: Scoreboard,
    continues: bool,
) -> tuple[Chain, Checkpoint | None]:
    """Give the run with its guide and its saved windows, and where to save the others."""
    spans = rolling.spans(len(study.timeline))
    outputs = outputs_before(study.n, study.timeline.snapshots)
    store = _checkpoint(study, options, rolling, coupling, outputs, continues)
    saved = 0 if store is None else store.open(rolling.resume)
    board.choose("rolling", f"the horizon asks for {len(spans):,} windows")
    guide = None if store is None else store.load_guide()
    is_guided = coupling.ties_the_horizon or rolling.guide
    if is_guided and (guide is None or len(guide.mu) != len(coupling.holders)):
        ends = np.array(spans)[:, 2]
        try:
            found = solve_guide(study, coupling, outputs, ends, options, clock, board)
        except (InfeasibleError, NoSolutionError):
            if store is not None and not saved:
                clear_checkpoint(store.folder)
            raise
        # The saved windows began at the saved guide's levels.
        guide = found if guide is None else replace(found, opening=guide.opening)
        if store is not None:
            store.save_guide(guide)
    horizon = Horizon(study, options, spans, WaterValues.of(study, coupling, guide), outputs)
    chain = Chain(horizon, clock, board, horizon.first_seam)
    if store is not None:
        chain.load(store, len(spans))
    return chain, store


def _solve_windows(
    chain: Chain, store: Checkpoint | None, pool: Pool | None, show: bool | None
) -> None:
    spans, snapshots = chain.horizon.spans, chain.horizon.study.timeline.snapshots
    with counter(show, "Windows", len(spans)) as report:
        report(chain.next)
        try:
            if pool is None:
                _roll_serially(chain, store, report)
            else:
                _roll_in_segments(chain, store, report, pool)
        except (InfeasibleError, NoSolutionError) as error:
            k = chain.next
            if store is not None and not k:
                clear_checkpoint(store.folder)
            raise _placed(error, k, len(spans), snapshots[spans[k][0]], store) from None
    chain.shared = None


def _pool(study: Study, options: Options, rolling: Rolling, client: Any) -> Pool | None:
    """Give the workers for a run in segments; None for a serial run."""
    threads = stated_threads(options.solver_name, options.solver_options)
    windows = len(spans := rolling.spans(len(study.timeline)))
    tasks = len(segments := segments_of(windows))
    if client is not None or (rolling.workers or 1) > 1:
        if windows < FEWEST_WINDOWS:
            warn(f"{windows} windows are too few for segments, so this process solves them in turn")
            return None
        packed((study.n, options))  # refuses what cannot be sent
        pool = Pool.of(tasks, rolling.workers, client, threads)
        return pool if options.tuning.segment_processes else Pool(1, 1)
    # Unasked, only where the cores are ours, and nothing of the user's would run elsewhere.
    is_alone = threading.current_thread() is threading.main_thread()
    is_alone &= multiprocessing.parent_process() is None and rolling.workers is None and not threads
    is_alone &= (options.time_limit or np.inf) >= _LEAST_SECONDS
    is_usual = options.solver_name == "highs" and not (options.hook or options.for_linopy)
    is_usual &= not (options.is_plain or options.verbose or "log_file" in options.solver_options)
    # Outages tell the units of a type apart, so that the joins of their segments often fail.
    out = study.assets.series("units_out", 0.0)
    hit = [out[spans[own[0]][0] : spans[own[-1]][1]].any() for own in segments[1:] if own]
    is_usual &= int(sum(hit)) <= _WITH_OUTAGES * tasks
    if is_alone and is_usual and windows >= options.tuning.segment_windows:
        with suppress(InputError):
            packed(study.n)
            return None if (pool := Pool.of(tasks, None, None, None)).is_here else pool
    return None


def _checkpoint(
    study: Study,
    options: Options,
    rolling: Rolling,
    coupling: CouplingStates,
    outputs: dict[str, MW],
    continues: bool,
) -> Checkpoint | None:
    if rolling.checkpoint is None:
        return None
    # Checkpoints of format 2 were saved without the guide that a cap on a level needs.
    for_others = (coupling.cap < 0).any() or is_cyclic(coupling.storage).any() or rolling.guide
    digest = fingerprint(
        study.n,
        study.settings,
        options=replace(options.for_fingerprint(), time_limit=None),
        spans=rolling.spans(len(study.timeline)),
        solving=study.timeline.texts,
        state=study.fleet.state if continues else None,
        outputs=outputs,
        guided=bool(for_others) or None,
    )
    return Checkpoint(rolling.checkpoint, digest)


def _roll_serially(chain: Chain, store: Checkpoint | None, report: Callable[[int], None]) -> None:
    count = len(chain.horizon.spans)
    even = chain.clock.left / max(count - chain.next, 1)
    while left := count - chain.next:
        chain.add(chain.next_window(window_seconds(chain.clock.left, left, even)), store)
        report(chain.next)


def _roll_in_segments(
    chain: Chain, store: Checkpoint | None, report: Callable[[int], None], pool: Pool
) -> None:
    """Join each segment in turn, while the workers roll the later ones."""
    count, chain.per_model = len(chain.horizon.spans), min(chain.per_model, _JOIN_WINDOWS)
    chain.board.choose("segments", f"there are {pool.workers} workers")

    def drafted() -> list[int]:
        """Give the number of windows in each draft that the run has not come to."""
        return [len(s.chain.solved) for s in segments.all if s.windows.start > chain.next]

    def show() -> None:
        report(min(chain.next + sum(drafted()), count))

    with closing(segments := Segments.start(chain, store, pool)):
        for segment in segments.all:
            segments.wait_for(segment, show)
            chain.scope, draft = segment.windows, segment.chain
            while left := segment.windows.stop - chain.next:
                solves = left + 4 * len(drafted())
                seconds = min(3 * segments.window_seconds, chain.clock.left / solves)
                if draft is chain:
                    windows = [chain.next_window(seconds)]
                else:
                    windows = continuation(chain, draft, seconds)
                with uninterrupted():  # a resumed run then takes the same join
                    for window in windows:
                        chain.add(window, store)
                show()
            if store is not None:
                store.drafts.discard(segment.windows)


def _placed(
    error: Exception, k: int, count: int, first: Any, store: Checkpoint | None
) -> Exception:
    place = f"window {k + 1} of {count}, from {snapshot_text(first)}"
    if store is not None and k:
        place += f" (the earlier ones are saved in {store.folder})"
    if isinstance(error, InfeasibleError):
        hint = ". Solving the windows before it again does not help" * (k > 0)
        return InfeasibleError(f"In {place}{hint}. {error.summary}", error.findings)
    return type(error)(f"in {place}: {error}")
