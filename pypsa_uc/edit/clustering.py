"""`clustering_strategies`: how PyPSA's spatial clustering is to merge the counts."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.generator_types import OWN_UNITS_MIN
from pypsa_uc.errors import InputError, figure, some
from pypsa_uc.study import columns
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.state import stated_state

Strategy = Callable[[pd.Series], float]


def clustering_strategies(n: pypsa.Network) -> dict[str, Strategy]:
    """Give the `generator_strategies` under which merged generators keep all their units.

    Counts add up, and units of one size become a type. Units of different sizes are refused.

    Parameters
    ----------
    n : pypsa.Network
        The network that is about to be clustered.

    Examples
    --------
    >>> busmap = pd.Series({"north": "plants", "south": "plants", "city": "city"})
    >>> strategies = uc.clustering_strategies(n)
    >>> merged = n.cluster.spatial.cluster_by_busmap(
    ...     busmap, aggregate_generators_weighted=True, generator_strategies=strategies
    ... )
    """
    if n.has_scenarios:
        raise InputError("PyPSA does not cluster a network with scenarios")
    assets = Assets.all(n, n.snapshots, "Generator")
    committable, names = assets.flag("committable"), pd.Index(assets.name)
    state = stated_state(assets[committable], cyclic=False)
    was_on = np.zeros(len(assets))
    was_on[committable] = np.bincount(state.owner, state.on, minlength=committable.sum())
    sizes = np.where(committable, columns.unit_size(assets), assets.static("p_nom_mod", 0.0))

    def total(attr: str, unset: np.ndarray | float) -> Strategy:
        """One generator's count that is not set still adds what it stands for."""
        static = pd.Series(assets.static(attr), names)
        otherwise = pd.Series(unset, names)

        def add(values: pd.Series) -> float:
            values = values.fillna(static)
            summed = values.fillna(otherwise).sum()
            return float(summed) if values.notna().any() and np.isfinite(summed) else np.nan

        return add

    def size(values: pd.Series) -> float:
        if len(values) == 1:
            return float(values.iloc[0])
        found = np.unique(np.nan_to_num(sizes[names.get_indexer(values.index)]))
        if len(found) > 1:
            raise InputError(
                f"the generators {some(map(repr, values.index))} have units of "
                f"{some(map(figure, found))} MW, which make no one type; give each size a "
                "carrier of its own, or leave theirs out of aggregate_generators_carriers"
            )
        return float(found[0])

    # What a column that is not set stands for. Each of `OF_ASSET` must have its entry.
    unset: dict[str, np.ndarray | float] = {
        **dict.fromkeys(("units_min", "units_out", OWN_UNITS_MIN), 0.0),
        "units_max": columns.unit_count(assets),
        "units_on_before": was_on,
    }
    summed = (*columns.OF_ASSET, OWN_UNITS_MIN)
    return {"p_nom_mod": size} | {attr: total(attr, unset[attr]) for attr in summed}
