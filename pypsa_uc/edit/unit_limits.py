"""`add_unit_limit`: bound the units online, summed over generators."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.errors import InputError, raise_faults
from pypsa_uc.inputs.assets import COMMITTABLE, Assets
from pypsa_uc.inputs.lookup import find_assets, is_named
from pypsa_uc.inputs.settings import UnitLimit, read_settings, write_settings
from pypsa_uc.inputs.values import name_list, profile, profile_values, snapshot_text


def add_unit_limit(
    n: pypsa.Network,
    name: str,
    generators: Any,
    min: Any = None,
    max: Any = None,
    *,
    overwrite: bool = False,
) -> None:
    """Keep the number of units online, summed over some generators, between two limits.

    Parameters
    ----------
    n : pypsa.Network
    name : str
        What reports call this limit.
    generators : list of str
        Committable generators, Links or Processes.
    min, max : int, sequence or pandas.Series, optional
        One number, or one for each snapshot.
    overwrite : bool
        Replace a limit of the same name, which is otherwise an error.

    Examples
    --------
    >>> uc.add_unit_limit(n, "nuclear", generators=["north", "south"], min=2, max=5)
    """
    settings = read_settings(n)
    limit = checked_unit_limit(n, UnitLimit(str(name), generators, min, max), n.snapshots)
    others = [other for other in settings.unit_limits if other.name != limit.name]
    if len(others) < len(settings.unit_limits) and not overwrite:
        raise InputError(f"unit limit {name!r} exists; choose another name or pass overwrite=True")
    settings.unit_limits = [*others, limit]
    write_settings(n, settings)


def checked_unit_limit(n: pypsa.Network, limit: UnitLimit, snapshots: pd.Index) -> UnitLimit:
    """Check a limit against the network, and give it in the form that is stored."""
    place = f"unit limit {limit.name!r}"
    if limit.min is None and limit.max is None:
        raise InputError(f"{place} needs a min, a max or both")
    names = name_list(limit.generators, f"{place}: generators")
    found = find_assets(n, names, COMMITTABLE, f"{place}: generator")
    raise_faults(
        [
            f"{place}: {component} {name!r} is not committable, so it has no units online"
            for component, name in found
            if not n.components[component].static.query("name == @name")["committable"].all()
        ]
    )
    low, high = (
        None if bound is None else profile(bound, snapshots, f"{place}: {side}", whole=True)
        for side, bound in (("min", limit.min), ("max", limit.max))
    )
    crossed = profile_values(low, snapshots) > profile_values(high, snapshots)
    if crossed.any():
        raise InputError(f"{place}: min is above max in {snapshot_text(snapshots[crossed][0])}")
    return UnitLimit(limit.name, names, low, high)


def limited(limit: UnitLimit, assets: Assets) -> np.ndarray:
    """Say which of the assets count towards the limit."""
    return is_named(assets, find_assets(assets.n, limit.generators, COMMITTABLE, limit.name))
