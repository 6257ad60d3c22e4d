"""Restrictions of the model that are small enough to solve in moments."""

from dataclasses import replace

import numpy as np

from pypsa_uc.solve.search.dive import WHOLE
from pypsa_uc.solve.search.guide import Guide
from pypsa_uc.solve.search.state import Search

_WINDOW = 4  # snapshots
_LEEWAY = 2  # units


def keep_agreed(search: Search, guide: Guide, *points: np.ndarray, reach: int = 0) -> None:
    """Keep the counts that are whole and alike in all points, for `reach` snapshots around."""
    whole = np.round(points[0])
    differs = np.any([np.abs(point - whole) > WHOLE for point in points], axis=0)
    differs = np.append(differs, False)[guide.online]
    seen = np.cumsum(np.pad(differs, ((reach + 1, reach), (0, 0))), axis=0)
    near = seen[2 * reach + 1 :] > seen[: len(differs)]
    kept = np.zeros(len(whole) + 1, dtype=bool)
    kept[guide.online[~near]] = True
    part = search.problem.fixing(kept[:-1], whole)
    # Among thousands of units, HiGHS finds the few that matter only if it is told where.
    counts = guide.online[guide.online >= 0]
    lowest, highest = np.floor(np.min(points, axis=0)), np.ceil(np.max(points, axis=0))
    part.lower[counts] = np.maximum(part.lower, lowest - _LEEWAY - reach)[counts]
    part.upper[counts] = np.minimum(part.upper, highest + _LEEWAY + reach)[counts]
    search.try_part(part)


def round_down(search: Search, guide: Guide, point: np.ndarray) -> None:
    counts = np.zeros(len(point) + 1, dtype=bool)
    counts[guide.online] = True
    part = search.problem.fixing(counts[:-1], np.floor(point + WHOLE))
    search.try_part(part, share=1.0, **guide.lp_options)


def sweep_windows(search: Search, guide: Guide) -> None:
    """Solve a few snapshots at a time with the others held, for as long as that pays."""
    problem, length = search.problem, len(guide.online)
    while search.values is not None and not search.is_over:
        before, gap = search.cost, search.cost - search.bound
        for first in (*range(0, length, _WINDOW), *range(-_WINDOW // 2, length, _WINDOW)):
            held = (guide.snapshot < first) | (guide.snapshot >= first + _WINDOW)
            held &= guide.snapshot >= 0
            values = np.where(problem.whole, np.round(search.values), search.values)
            lower, upper = (np.where(held, values, end) for end in (problem.lower, problem.upper))
            part = replace(problem, lower=lower, upper=upper)
            search.try_part(part, share=0.2, mip_max_nodes=1, mip_abs_gap=gap / 200)
        if before - search.cost < gap / 20:
            break
