"""`add_capacity_reserve` and `add_spinning_reserve`."""

from dataclasses import replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_uc.errors import InputError, raise_faults, suggest, warn
from pypsa_uc.inputs import values
from pypsa_uc.inputs.assets import names_of
from pypsa_uc.inputs.lookup import find_assets
from pypsa_uc.inputs.settings import LARGEST_UNIT, Reserve, read_settings, write_settings
from pypsa_uc.inputs.zones import PROVIDERS, zone_buses

# Above this a margin can only be a percentage.
_LARGEST_MARGIN = 3.0


def add_capacity_reserve(
    n: pypsa.Network,
    margin: float = 0.2,
    buses: Any = None,
    *,
    providers: Any = None,
    shortfall_cost: float | None = None,
    name: str = "capacity",
    only_named: bool = False,
) -> None:
    """Require unused online capacity of at least `margin` × load.

    With only committable supply, `margin=0.2` keeps 120% of the load online. A second call with
    the same `name` replaces the first.

    Parameters
    ----------
    n : pypsa.Network
    margin : float
        A share of the load: 20% is written 0.2.
    buses : list of str, optional
        The zone. By default, the buses of carrier AC, DC or electricity.
    providers, shortfall_cost, only_named
        As for `add_spinning_reserve`.
    name : str
        Give each zone's reserve its own.

    Examples
    --------
    >>> uc.add_capacity_reserve(n, margin=0.2, buses=["north", "south"])
    """
    reserve = Reserve(
        str(name),
        margin=checked_margin(margin, "margin"),
        buses=buses,
        providers=providers,
        only_named=only_named,
        shortfall_cost=shortfall_cost,
    )
    _add(n, reserve, overwrite=True)


def add_spinning_reserve(
    n: pypsa.Network,
    requirement: Any,
    name: str = "spinning",
    direction: str = "up",
    buses: Any = None,
    minutes: float | None = None,
    providers: Any = None,
    shortfall_cost: float | None = None,
    *,
    only_named: bool = False,
    within_ramps: bool = False,
    overwrite: bool = False,
) -> None:
    """Add a reserve product. One megawatt of headroom serves one such product.

    Parameters
    ----------
    n : pypsa.Network
    requirement : float, sequence, pandas.Series or "largest_unit"
        MW, fixed or for each snapshot; or the size of the largest unit online in the zone.
    name : str
    direction : {"up", "down"}
    buses : list of str, optional
        The zone. By default, the buses of carrier AC, DC or electricity.
    minutes : float, optional
        Limit each unit to what it can ramp in this time.
    providers : list of str, optional
        Other generators, Links and storage, which then provide it beside the zone's committable
        units. If the list names committable units, those are the only committable providers.
    shortfall_cost : float, optional
        The price, per MW and hour, at which the requirement may be missed.
    only_named : bool
        Let no committable unit provide it unless `providers` names it.
    within_ramps : bool
        Hold output plus reserve to the ramp, start and stop limits, as pglib-uc does.
    overwrite : bool
        Replace a product of the same name, which is otherwise an error.

    Examples
    --------
    >>> uc.add_spinning_reserve(n, "largest_unit", minutes=10, providers=["battery"])
    """
    reserve = Reserve(
        str(name),
        requirement=requirement,
        direction=direction,
        buses=buses,
        minutes=minutes,
        providers=providers,
        only_named=only_named,
        shortfall_cost=shortfall_cost,
        within_ramps=within_ramps,
    )
    _add(n, reserve, overwrite)


def _add(n: pypsa.Network, reserve: Reserve, overwrite: bool) -> None:
    settings = read_settings(n)
    reserve = checked_reserve(n, reserve, n.snapshots)
    for old in settings.reserves:
        if old.name != reserve.name:
            continue
        if not overwrite or old.spinning != reserve.spinning:
            raise InputError(
                f"{old.describe()} exists; choose another name"
                + (" or pass overwrite=True" if old.spinning == reserve.spinning else "")
            )
        if old.buses and reserve.buses and old.buses != reserve.buses and not reserve.spinning:
            warn(f"{old.describe()} replaces one on other buses; give each zone its own name")
    settings.reserves = [*(old for old in settings.reserves if old.name != reserve.name), reserve]
    write_settings(n, settings)


def checked_margin(margin: Any, place: str) -> float:
    share = values.number(margin, place)
    if share > _LARGEST_MARGIN:
        raise InputError(
            f"{place} is {share:g}, but it is a share of the load: "
            f"{share:g}% is written {share / 100:g}"
        )
    if share > 1:
        warn(f"{place} of {share:g} keeps {1 + share:.0%} of the load online; 120% is written 0.2")
    return share


def checked_reserve(n: pypsa.Network, reserve: Reserve, snapshots: pd.Index) -> Reserve:
    """Check a reserve against the network, and give it in the form that is stored."""
    place = reserve.describe()
    checked: dict[str, Any] = {}
    faults = []
    checks: dict[str, Any] = {
        "margin": values.number,
        "requirement": lambda value, at: _requirement(value, snapshots, at),
        "buses": lambda value, at: _buses(n, value, at),
        "providers": lambda value, at: _providers(n, value, at),
        "minutes": lambda value, at: values.number(value, at, positive=True),
        "shortfall_cost": lambda value, at: values.number(value, at, positive=True),
        "only_named": values.switch,
        "within_ramps": values.switch,
    }
    for key, check in checks.items():
        value = getattr(reserve, key)
        if value is not None or (key == "requirement" and reserve.spinning):
            try:
                checked[key] = check(value, f"{place}: {key}")
            except InputError as error:
                faults += error.faults
    raise_faults(faults)
    reserve = replace(reserve, **checked)
    if reserve.direction not in ("up", "down"):
        faults.append(f"{place}: direction must be 'up' or 'down', not {reserve.direction!r}")
    if reserve.direction == "down" and reserve.requirement == LARGEST_UNIT:
        faults.append(f"{place}: {LARGEST_UNIT!r} covers the loss of a unit, so it must be 'up'")
    if reserve.direction == "down" and reserve.within_ramps:
        faults.append(f"{place}: within_ramps is for upward reserve only")
    if reserve.only_named and not reserve.providers:
        faults.append(f"{place}: only_named needs providers")
    raise_faults(faults)
    if len(n.c.loads.static):  # otherwise the network is still being built
        zone_buses(n, reserve)
    return reserve


def _requirement(value: Any, snapshots: pd.Index, place: str) -> Any:
    if not isinstance(value, str):
        return values.profile(value, snapshots, place)
    if value != LARGEST_UNIT:
        raise InputError(f"{place} must be MW or {LARGEST_UNIT!r}, not {value!r}")
    return value


def _buses(n: pypsa.Network, value: Any, place: str) -> list[str]:
    buses, known = values.name_list(value, place), names_of(n, "Bus")
    unknown = [bus for bus in buses if bus not in known]
    raise_faults([f"{place}: unknown bus {bus!r}{suggest(bus, known)}" for bus in unknown])
    return buses


def _providers(n: pypsa.Network, value: Any, place: str) -> list[str]:
    names = values.name_list(value, place)
    find_assets(n, names, PROVIDERS, f"{place}:")
    return names
