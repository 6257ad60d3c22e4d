"""Cuts from probing single snapshots of a congested grid (Savelsbergh, 1994, by LP).

Behind a bottleneck, the relaxation runs just as much of a unit as the lines can carry, or as keeps
load from being shed. Let Q be the rows of one snapshot alone, and s = d x >= 0 a weighted sum of
its dear columns, such as load shedding. For u units online with the output p,

    p - s <= M u    with  M = max {p - s : x in Q},  and
    s >= S (1 - u)  with  S = min {s : x in Q, u = 0}

hold at u = 0 and at every u >= 1. Each takes one small LP, from the basis of the one before.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.milp.checks import check_cuts
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.parallel import in_parallel
from pypsa_uc.milp.problem import Problem, Status
from pypsa_uc.solve.search.dive import INTEGER
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import Search

_DEAREST = 10.0  # the weight in s of the dearest column, in MW of output
_DEAR = 0.2  # the share of that weight, from which a column is in s
_SAFETY = 1e-3  # MW, by which a cut gives way to the LPs' tolerances


@dataclass(frozen=True, eq=False)
class _Cut:
    columns: Index
    factors: Floats
    upper: float


def with_probing_cuts(search: Search, root: Root, point: Floats, duals: Floats) -> Root:
    """Give the root with cuts for the units that run in the relaxation's solution, `point`."""
    problem, time, structure = root.problem, root.time, root.structure
    place = np.full(len(root.settled) + 1, -1)
    place[root.kept] = np.arange(len(root.kept))
    online, output, entries = (
        place[structure.online],
        place[structure.output],
        problem.matrix.tocoo(),
    )
    is_within = np.ones(len(time.row), dtype=bool)
    is_within[entries.row[time.column[entries.col] != time.row[entries.row]]] = False
    weight = (problem.cost - duals @ problem.matrix) * (problem.lower == 0) * ~problem.integer
    weight[np.isin(root.kept, np.r_[structure.events, structure.output.ravel()])] = 0.0
    weight *= _DEAREST / max(weight.max(initial=0.0), 1e-9)
    weight *= weight > _DEAR * _DEAREST
    counts = np.append(point, 0.0)[online]
    is_fractional = (np.abs(counts - counts.round()) > INTEGER).any(axis=0)

    def probe(t: int, clock: Clock) -> list[_Cut]:
        some = (counts > INTEGER).any(axis=0) & (online[t] >= 0) & (output[t] >= 0)
        own = np.r_[online[t, some], output[t, some]]
        columns, part = problem.part(np.flatnonzero(is_within & (time.row == t)), own)
        u, p = np.split(np.searchsorted(columns, own), 2)
        snapshot = _Snapshot(part.relaxed(), weight[columns], point[columns], clock)
        is_needed = is_fractional[some] & (counts[t, some] > INTEGER) & (part.lower[u] == 0)
        cuts = snapshot.covers(u[is_needed]) + snapshot.caps(u, p, structure.size[t, some])
        return [replace(cut, columns=columns[cut.columns]) for cut in cuts]

    found = in_parallel(probe, range(len(online)), search.options.threads, search.clock.part(0.2))
    if not (cuts := [cut for own in found for cut in own]):
        return root
    search.board.choose("probing_cuts", "the grid limits some units, or needs them")
    ends, upper = np.cumsum([0] + [len(cut.columns) for cut in cuts]), [c.upper for c in cuts]
    terms = (np.hstack([c.factors for c in cuts]), np.hstack([c.columns for c in cuts]), ends)
    rows = sparse.csr_array(terms, (len(cuts), len(point)))
    rows.sum_duplicates()
    search.add_check(lambda values: check_cuts(rows, upper, values[root.kept], "probing_cuts"))
    tighter = problem.with_rows(rows, np.full(len(cuts), -np.inf), np.array(upper))
    return replace(root, problem=tighter, rows=np.r_[root.rows, np.full(len(cuts), -1)])


class _Snapshot:
    """The LP over Q, whose cost is s."""

    def __init__(self, part: Problem, weight: Floats, point: Floats, clock: Clock) -> None:
        self._part, self._weight, self._point, self._clock = part, weight, point, clock
        self._lp = Highs(replace(part, cost=weight), {})

    def covers(self, online: Index) -> list[_Cut]:
        cuts = []
        for u in online[:, None]:
            self._lp.bound_columns(u, np.zeros(1), np.zeros(1))
            found = self._lp.run(self._clock)
            if found.status == Status.INFEASIBLE:
                cuts.append(_Cut(u, -np.ones(1), -1.0))
            elif found.status == Status.OPTIMAL and (least := found.cost - _SAFETY) > _SAFETY:
                cuts.append(self._less_s(u, np.array([-least]), -least))
            self._lp.bound_columns(u, self._part.lower[u], self._part.upper[u])
        return cuts

    def caps(self, online: Index, output: Index, size: Floats) -> list[_Cut]:
        """A unit that some solution has at its size, at no s, needs no LP of its own."""
        cuts, every = [], np.arange(len(self._weight))
        is_open = self._is_below(self._point, output, size)
        for k, (u, p) in enumerate(zip(online, output, strict=True)):
            if is_open[k]:
                self._lp.set_costs(self._weight - (every == p), every)
                if (found := self._lp.run(self._clock)).values is None:
                    continue
                is_open &= self._is_below(found.values, output, size)
                if is_open[k]:
                    most = max(-found.cost, 0.0) + _SAFETY
                    cuts.append(self._less_s(np.r_[p, u], np.r_[1.0, -most], 0.0))
        return cuts

    def _is_below(self, values: Floats, output: Index, size: Floats) -> Mask:
        return values[output] - self._weight @ values < size - 2 * _SAFETY

    def _less_s(self, columns: Index, factors: Floats, upper: float) -> _Cut:
        """Complete a cut by -s. Less their reduced costs, the weights prove the same optimum."""
        needed = self._weight - np.maximum(self._lp.reduced_costs(), 0.0)
        dear = np.flatnonzero(needed > 1e-9)
        weights = np.maximum(needed[dear], 1e-5)
        return _Cut(np.r_[columns, dear], np.r_[factors, -weights], upper)
