"""Solves one study exactly, from its counts to the schedule of every unit.

1. `Clustering` says which units are counted together, and `build` compiles their MILP.
2. `one_model` solves it: by `search`, by HiGHS alone (`method="plain"`), or by another solver.
   Where types ramp, counts only relax the units, and `intervals` closes the difference.
3. `Run.take` disaggregates the counts. If the units then cost more, the clustering is
   refined, and the solve goes back to 1. Each model relaxes the next, so every bound holds for all.
4. An LP at the best commitment gives the prices.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import MW
from pypsa_uc.errors import doubt, some
from pypsa_uc.milp.checks import Defect
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Status
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import BEYOND_INTERVALS, inexact, needs_intervals
from pypsa_uc.solve.answer import Answer, priced
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.diagnosis import raise_if_plainly_infeasible
from pypsa_uc.solve.one_model import solve_model
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.restricted_flows import solve_restricted
from pypsa_uc.solve.run import Run
from pypsa_uc.study.study import Study


@dataclass(frozen=True, eq=False)
class Hints:
    """What a rolling run can tell the solve of one window."""

    flow: MW | None = None  # (snapshot, branch): the rows that it binds are generated
    base: Callable[[Study], BaseModel] | None = None  # quicker than PyPSA
    explains: bool = True  # whether the cause of infeasibility is worth finding


def solve_study(
    study: Study, options: Options, clock: Clock, board: Scoreboard, hints: Hints | None = None
) -> Answer:
    """Find the least-cost schedule. If a fast path contradicts itself, go on by the plain one."""
    hints = hints or Hints()
    if options.hook is None and hints.explains:
        raise_if_plainly_infeasible(study)
    run = Run(study, options, clock, board, hints.explains)
    try:
        try:
            _solve_exactly(run, hints)
        except Defect as defect:
            run.drop_bound(defect)
            if not options.is_plain:
                run.options = replace(options, method="plain")
                try:
                    _solve_exactly(run, hints)
                except Defect as second:
                    run.drop_bound(second)
    except KeyboardInterrupt:
        if clock.interrupt.is_set():  # for the second time
            raise
        clock.interrupt.set()
    answer = run.answer()
    with board.phase("prices"):
        return replace(priced(answer, options, clock), method=options.method, paths=(*board.paths,))


def _solve_exactly(run: Run, hints: Hints) -> None:
    options = run.options
    may_group = options.group and not options.is_plain
    fleet, tuning, most = run.study.fleet, options.tuning, _most_split(run.options)
    binaries = fleet.count[fleet.maintained].sum() * len(fleet.timeline)
    if binaries > tuning.maintained_binaries and not options.is_plain:
        most = min(most, tuning.flow_units)
    first = Clustering.first(run.study, options.formulation, may_group, most)
    clustering: Clustering | None = replace(first, steady_events=True)
    while clustering is not None and run.clock.left > 0:
        clustering = _solve(run, hints, clustering)


def _solve(run: Run, hints: Hints, clustering: Clustering) -> Clustering | None:
    """Solve the model of a clustering, and give a finer one if the units do worse."""
    began, fleet = time.monotonic(), run.study.fleet
    with run.board.phase("build"):
        base = None if hints.base is None else hints.base(run.study)
        compiled = build(run.study, clustering, run.options, base=base)
        if hints.flow is not None:
            compiled.lazy.expect(hints.flow)
    run.build_seconds += time.monotonic() - began
    clustering = compiled.parts.clustering  # a hook may have told twins apart
    if (clustering.leader != np.arange(len(fleet))).any():
        run.board.choose("grouping", "some assets are identical")
    if compiled.parts.flows:
        run.board.choose("flows", "some types are too large to plan unit by unit")
    unit_vars = compiled.parts.unit_vars
    pooled = np.flatnonzero(needs_intervals(unit_vars.fleet))
    owners = unit_vars.holder[pooled]
    if run.options.is_plain or compiled.has_edited_unit_rules:
        # On-intervals and flows state the units' rules anew, and so would undo a hook's edits.
        restated = np.r_[owners, unit_vars.holder[list(compiled.parts.flows)]]
        if finer := clustering.refined(fleet, restated, np.inf):
            return finer
    if clustering.steady_events and compiled.parts.flows:
        return solve_restricted(run, compiled, pooled)
    clustering = replace(clustering, steady_events=False)
    compiled, outcome, lp = solve_model(run, compiled, pooled, run.options)
    if not outcome.is_regular:
        run.give_up(outcome, compiled)
        return None
    failed = run.take(compiled, outcome, lp)
    if not run.proven and run.clock.left > 0 and outcome.status == Status.STOPPED:
        # On-intervals have done what they can; a rule beyond them may leave the gap.
        failed = np.union1d(failed, owners[inexact(fleet, *BEYOND_INTERVALS)[owners]])
    if run.proven or not len(failed):
        return None
    finer = clustering.refined(fleet, failed, _most_split(run.options), is_stuck=run.best is None)
    names = some(run.study.assets.label[failed])
    if finer is not None:
        run.board.choose("refinement", f"the units of {names} do worse than their counts")
    elif run.clock.left > 0:
        doubt(f"the gap stays open: the units of {names} do worse than the model's counts")
    return finer


def _most_split(options: Options) -> float:
    """Give the most units of a type that may get a binary each."""
    return np.inf if options.is_plain else options.tuning.split_units
