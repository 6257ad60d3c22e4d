"""HiGHS's branch and bound on the entire model, alone or in a thread beside the heuristics."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Outcome, Status
from pypsa_uc.solve.search.aggregates import Aggregates, options_that_keep_aggregates
from pypsa_uc.solve.search.lanes import Lane
from pypsa_uc.solve.search.state import LEAN, Search
from pypsa_uc.solve.structure import Structure

# The other lane runs the primal heuristics.
_FOR_THE_BOUND = LEAN | {
    "mip_pscost_minreliable": 2,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}


@dataclass(frozen=True, eq=False)
class _News:
    """What a lane has found while it goes on. Its last note is an `Outcome` or an error."""

    values: Floats | None = None
    cost: float = np.inf
    bound: float = -np.inf


def branch_alone(search: Search, root: Presolve) -> Outcome:
    highs = search.solver(root.problem, {"mip_rel_gap": search.target_gap})
    if search.incumbent is not None:
        highs.start_from(search.incumbent[root.kept])
    found = highs.run(search.clock, search.watcher(trust_bound=True))
    return replace(found, values=None if found.values is None else root.expand(found.values))


def branch_beside(
    search: Search, structure: Structure, root: Presolve, steps: Iterator[bool]
) -> Outcome:
    """Run the heuristic `steps` here and branch and bound in a thread, until either closes the gap.

    They pass each other incumbents, and the tree passes its bound. Each step yields whether it did
    anything. Returns how branch and bound ended, or "stopped" if it was not needed to the end.
    """
    options, clock = search.options, search.clock.branch()
    ours, theirs = Lane.pair(options.threads, clock, np.isfinite(clock.deadline))
    if (aggregates := Aggregates.of(root, structure)).sums.shape[0]:
        search.board.choose("aggregates", "there are counts of one size to total")
        search.add_check(partial(aggregates.check, clock=search.clock))
    ours.enter()
    tree = _Tree(search, structure, aggregates, theirs, clock)
    thread = threading.Thread(target=tree.run, name="bound", daemon=True)
    thread.start()
    try:
        while not search.is_over:
            is_idle = not next(steps)
            for note in ours.meet(_News(search.incumbent, search.cost), is_idle):
                if isinstance(note, Exception):
                    raise note
                if isinstance(note, Outcome):
                    return note
                search.note(note.values, note.bound)
    finally:
        clock.cancel()
        thread.join()
        if search.clock.left <= 0:
            for note in ours.rest():
                if not isinstance(note, Exception):
                    search.note(note.values, note.bound)
    return Outcome(Status.STOPPED)


@dataclass(eq=False)
class _Tree:
    """The lane of branch and bound. Once it runs, it reads only the other lane's notes."""

    search: Search
    structure: Structure
    aggregates: Aggregates
    lane: Lane
    clock: Clock

    def __post_init__(self) -> None:
        search, aggregates = self.search, self.aggregates
        self._cost, self._offer = search.cost, search.incumbent
        self._calls = self._due = 0
        ours: dict[str, Any] = {"mip_rel_gap": search.target_gap} | self.structure.lp_options
        ours |= {} if search.incumbent is None else _FOR_THE_BOUND
        # In a small model, a few nodes do more than the rounds of cuts after each restart.
        is_small = aggregates.problem.matrix.nnz < self.structure.tuning.restart_nonzeros
        ours |= {"mip_allow_restart": False} if is_small else {}
        ours |= options_that_keep_aggregates() if aggregates.sums.shape[0] else {}
        self._highs = search.solver(aggregates.problem, ours)
        self._highs.set(threads=max(search.options.threads - 1, 1))
        self._highs.offers = self._take_offer
        if (start := self._take_offer()) is not None:
            self._highs.start_from(start)

    def run(self) -> None:
        self.lane.enter()
        try:
            self.lane.leave(self._expanded(self._highs.run(self.clock, self._watch)))
        except Exception as error:
            self.lane.leave(error)

    def _take_offer(self) -> Floats | None:
        values, self._offer = self._offer, None
        return None if values is None else self.aggregates.reduce(values)

    def _expanded(self, found: Outcome) -> Outcome:
        values = None if found.values is None else self.aggregates.expand(found.values)
        return replace(found, values=values)

    def _watch(self, so_far: Outcome) -> bool:
        self._calls += 1
        is_news = so_far.cost < self._cost
        # Nodes pass much faster than the rounds of cuts before them.
        if is_news or self._calls > self._due or not self.lane.keeps_step:
            self._due, self._cost = self._calls + self._calls // 15, min(self._cost, so_far.cost)
            found = self._expanded(so_far) if is_news else Outcome(Status.STOPPED)
            for note in self.lane.meet(_News(found.values, found.cost, so_far.bound)):
                if note.cost < self._cost:
                    self._cost, self._offer = note.cost, note.values
        return False
