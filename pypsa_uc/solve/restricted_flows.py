"""Maintenance by counts, before the whole state graph is tried.

Flows with *steady events*, within which no unit starts or stops, restrict the problem: they give a
schedule, but no bound. That comes from two LPs without flows, of the counts and of event classes.
"""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Index
from pypsa_uc.errors import doubt, some
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Outcome, Problem, Status
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.one_model import solve_model
from pypsa_uc.solve.run import Run

# A restriction leaves some of the time, and of the gap, to the bound that follows it.
_FOR_THE_RESTRICTION, _OF_THE_GAP = 0.75, 0.9
_RESTRICTED_GAP = 1e-3  # is near enough where the whole model can follow


def solve_restricted(run: Run, compiled: CompiledModel, pooled: Index) -> Clustering | None:
    """Keep the schedule and the bounds. Give the clustering to go on with, if the gap is open."""
    clustering, fleet = compiled.parts.clustering, run.study.fleet
    counts = compiled.matrices.problem.without(compiled.rows("flow")).relaxed()
    if not _bound_by(run, "counts", compiled, counts, run.clock.part(0.25)):
        return None
    least = 0.0 if clustering.unrestricted(fleet) is None else _RESTRICTED_GAP
    options = replace(run.options, gap=_OF_THE_GAP * max(run.options.gap, least))
    with run.board.ignoring_bounds():
        solved, outcome, lp = solve_model(run, compiled, pooled, options, _FOR_THE_RESTRICTION)
    run.take(solved, replace(outcome, status=Status.STOPPED, bound=-np.inf), lp)
    if not run.proven and run.clock.left > 0:
        _bound_by(run, "event_classes", compiled, compiled.with_event_classes(), run.clock)
    # The next model takes longer to build than this one did.
    if run.proven or run.clock.left <= (2 * run.build_seconds if run.best else 0.0):
        return None
    wider = clustering.unrestricted(fleet, is_stuck=run.best is None)
    if wider is None and outcome.status == Status.OPTIMAL:
        names = some(run.study.assets.label[clustering.by_flow(fleet)])
        doubt(
            f"the gap stays open: the maintenance of {names} lasts too many snapshots to "
            "model starts and stops within it"
        )
    return wider


def _bound_by(run: Run, name: str, compiled: CompiledModel, lp: Problem, clock: Clock) -> bool:
    """Keep the bound of an LP that relaxes the units; say whether it may have a solution."""
    with run.board.phase(name):
        found = LazySolver(compiled.lazy, lp, {"solver": "ipx"}).run(clock)
        if found.status == Status.OPTIMAL:
            # As a solver's last word, which closes a gap of 0 within the tolerances.
            run.take(compiled, Outcome(found.status, bound=found.bound, bound_by=name), None)
            run.board.note(bound=run.bound)
    if found.status == Status.INFEASIBLE:
        run.give_up(found, compiled)
    return found.status != Status.INFEASIBLE
