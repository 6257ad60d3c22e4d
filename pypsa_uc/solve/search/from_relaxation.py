"""A bound and a first schedule for a model that does not fall apart into units."""

from functools import partial

import numpy as np

from pypsa_uc.solve.search.dive import NEAREST, UPWARD, dive
from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.improving import Step
from pypsa_uc.solve.search.neighbourhoods import keep_agreed, round_down
from pypsa_uc.solve.search.reduction import Reduction
from pypsa_uc.solve.search.state import Search


def start_from_relaxation(search: Search, guide: Guide, root: Reduction) -> list[Step]:
    """Give the dearer steps that the relaxation suggests, to be taken beside branch and bound."""
    lp = search.solver(root.problem.relaxed(), guide.lp_options)
    solved = lp.run(search.clock)
    if solved.values is None:
        return []
    search.note(bound=solved.bound)
    relaxed = root.expand(solved.values)
    dived = dive(search, guide, root, lp, solved, UPWARD if guide.large_grid else NEAREST)
    if guide.large_grid:
        # Fixing units leaves the grid as large as it was, so each MILP must be short in time.
        round_down(search, guide, dived)
    else:
        keep_agreed(
            search, guide, dived, mip_max_nodes=1, mip_rel_gap=max(search.options.gap, 5e-3)
        )
    for reach in (2, len(guide.online)):
        if search.values is None:
            keep_agreed(search, guide, dived, reach=reach, mip_max_improving_sols=1)
    return [] if guide.large_grid else [partial(_between, search, guide, relaxed)]


def _between(search: Search, guide: Guide, relaxed: np.ndarray) -> None:
    if search.values is not None:
        keep_agreed(search, guide, relaxed, search.values)
