"""Carries the series and cycles of the settings over to snapshots that PyPSA has merged."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pypsa

from pypsa_uc.errors import warn
from pypsa_uc.study.merged import find_merged
from pypsa_uc.study.values import snapshot_texts


def refit_profile(n: pypsa.Network, stored: Any, strictest: Callable[..., Any], place: str) -> Any:
    """Give each snapshot the strictest value of those that it stands for.

    Whatever does not fit is left as it is, for the checks to refuse.
    """
    if not isinstance(stored, dict) or not stored:
        return stored
    texts = snapshot_texts(n.snapshots)
    sound = (isinstance(value, Real) and float(value) >= 0 for value in stored.values())
    if list(stored) == texts or not all(sound):
        return stored
    merged = find_merged(n, [str(text) for text in stored])
    fitted: dict[str, Any] = {}
    for t, value in zip(merged.owner.tolist(), stored.values(), strict=True):
        if t >= 0:
            fitted[texts[t]] = strictest(value, fitted.get(texts[t], value))
    if merged.doubtful and len(fitted) == len(texts):
        warn(
            f"{place} is stated for {len(stored):,} snapshots and the network has {len(texts):,}. "
            "The weights do not show which were merged, so the others are left out; state it again"
        )
    # Where snapshots were only cut off, the setting and so its fingerprint stay the same.
    only_cut = fitted.keys() <= stored.keys() and (merged.owner >= 0).sum() == len(fitted)
    return stored if only_cut else fitted


def refit_cycles(n: pypsa.Network, cycles: list[list[str]]) -> list[list[str]]:
    """Give each cycle's snapshots. One that is no longer whole stays so that it is refused."""
    stated, texts = [text for cycle in cycles for text in cycle], snapshot_texts(n.snapshots)
    if stated == texts or not stated:
        return cycles
    owner, fitted = find_merged(n, stated).owner, []
    ends = np.cumsum([len(cycle) for cycle in cycles])
    for cycle, own in zip(cycles, np.split(owner, ends[:-1]), strict=True):
        sharing = np.flatnonzero(np.isin(owner, own[own >= 0]))
        if (own < 0).any():
            fitted.append(cycle)
        elif len(sharing) > len(cycle):  # a snapshot now reaches into another cycle
            fitted.append([stated[k] for k in sharing])
        else:
            fitted.append([texts[t] for t in dict.fromkeys(own.tolist())])
    return fitted
