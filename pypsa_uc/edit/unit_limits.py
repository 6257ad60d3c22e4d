"""`add_unit_limit`: bound the units online, summed over generators."""

from typing import Any

import pypsa

from pypsa_uc.errors import InputError
from pypsa_uc.study.setting_checks import checked_unit_limit
from pypsa_uc.study.settings import UnitLimit, read_settings, write_settings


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
