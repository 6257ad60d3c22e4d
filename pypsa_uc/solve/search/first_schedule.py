"""A schedule to fall back on, sought in a thread of its own if the search is slow to find one.

It is taken only if the search ends without a better one, so it never changes a run that finishes.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Problem
from pypsa_uc.solve.search.maintenance import levelled_plan
from pypsa_uc.solve.search.relax_and_fix import RelaxAndFix
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import Search
from pypsa_uc.solve.structure import Structure

_GAP = 0.02  # of each step


@contextmanager
def fallback_schedule(search: Search, structure: Structure) -> Iterator[None]:
    """Seek one beside the search in this block, from after a delay until the search has its own."""
    tuning, clock, found = structure.tuning, search.clock.branch(), []
    delay = min(tuning.fallback_share * min(clock.left, 1e9), tuning.fallback_seconds)

    def seek() -> None:
        assert clock.cancelled is not None
        if clock.cancelled.wait(delay):
            return
        if (values := roll_through(search.problem, structure, clock)) is not None:
            found.append(values)
            clock.has_schedule.set()
            if search.recover is None:
                search.board.cost = min(search.board.cost, search.problem.cost_of(values))

    def take() -> None:
        if found and search.problem.cost_of(found[0]) < search.cost:
            search.board.choose("fallback", "the search has no better schedule")
            search.note(found[0], found_by="relax_and_fix")

    thread = threading.Thread(target=seek, name="fallback", daemon=True)
    if search.incumbent is None and tuning.fallback_seconds > 0:
        thread.start()
    elif search.incumbent is None:
        seek()
        take()
    search.add_check(lambda _: clock.cancel())
    try:
        yield
    except KeyboardInterrupt:
        take()
        raise
    finally:
        clock.cancel()
        if thread.is_alive():
            thread.join()
    # A search that is only cancelled, to begin again on more rows, must not depend on timing.
    if search.incumbent is None or replace(search.clock, cancelled=None).left <= 0:
        take()


def roll_through(problem: Problem, structure: Structure, clock: Clock) -> Floats | None:
    """No step sees how much room the later ones have for maintenance, so a plan comes first."""
    if structure.study.fleet.maintained.any():
        planned = structure.planned(problem, levelled_plan(structure.study))
        if (values := _relax_and_fix(planned, structure, clock.part(0.6))) is not None:
            return values
    return _relax_and_fix(problem, structure, clock)


def _relax_and_fix(problem: Problem, structure: Structure, clock: Clock) -> Floats | None:
    """Take steps of about `step_nonzeros`, and of two snapshots to a day."""
    root, timeline = Root.presolving(problem, structure), structure.timeline
    density = max(root.problem.matrix.nnz, 1) / len(timeline)
    day = 24 / max(timeline.hours.mean(), 1e-3)
    step = int(max(min(structure.tuning.step_nonzeros / density, day), 2))
    return RelaxAndFix(root, max(step // 2, 2), _GAP).solve(
        np.arange(0, len(timeline), step), clock
    )
