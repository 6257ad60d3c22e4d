"""Repair heuristics on a pool of on-intervals, for counts that units cannot run as they are."""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.search import Search, Structure
from pypsa_uc.solve.search.dive import dive
from pypsa_uc.solve.search.neighbourhoods import rens

_BRISK = 0.35  # the share of the fractions that a step of the dive rounds


def round_pool(search: Search, compiled: CompiledModel, counts: Floats, cutoff: float) -> None:
    """Dive on the units of each on-interval (run), then RENS. With many units that costs little."""
    assert compiled.links is not None
    intervals, structure, problem = compiled.links.intervals, Structure.of(compiled), search.problem
    pool, columns = intervals.pool, compiled.matrices.columns(intervals.units.labels[:, 0])
    own = np.full((len(structure.online), len(pool)), -1)
    own[pool.first, np.arange(len(pool))] = columns
    counted = ~np.isin(np.arange(structure.online.shape[1]), pool.pooled)
    size = structure.size[:, pool.cluster] * np.sqrt(pool.length + 1)
    options = structure.lp_options
    structure = replace(
        structure,
        online=np.c_[structure.online[:, counted], own],
        size=np.c_[structure.size[:, counted], size],
        large_grid=False,
    )
    root = Presolve.of(problem)
    lp = search.solver(root.problem.relaxed(), options)
    solved = lp.run(search.clock)
    if solved.values is None or solved.cost >= cutoff:
        return
    dived = dive(search, structure, root, lp, solved, _BRISK)
    rens(search, structure, dived)
    if search.incumbent is None:
        rens(search, structure, dived, root.expand(solved.values))


def add_units(search: Search, compiled: CompiledModel, counts: Floats, cutoff: float) -> None:
    """Solve the LP with `online ≥ counts`, then RENS between its solution and the counts."""
    problem, structure = search.problem, Structure.of(compiled)
    lower, online = problem.lower.copy(), structure.online[structure.online >= 0]
    lower[online] = counts[online].round()
    root = Presolve.of(replace(problem, lower=lower).relaxed())
    solved = search.solver(root.problem, structure.lp_options).run(search.clock)
    if solved.values is not None and solved.cost < cutoff:
        rens(search, structure, counts, root.expand(solved.values))
