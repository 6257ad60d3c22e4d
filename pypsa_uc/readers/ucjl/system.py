"""The file as a whole: its time steps, buses, loads and reserves."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.reserves import add_spinning_reserve
from pypsa_uc.errors import InputError, raise_faults, some, warn
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.readers.plants import add_ranges, add_thermal
from pypsa_uc.readers.ucjl import storage
from pypsa_uc.readers.ucjl.entries import Entry
from pypsa_uc.readers.ucjl.generators import SOLE_RESERVE, Profiled, Thermal, read_generator
from pypsa_uc.readers.ucjl.lines import add_lines, read_contingency, read_line

_VERSIONS = ("0.2", "0.3", "0.4")
_HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
_MOST_STEPS = 110_000  # a year in steps of five minutes
_MOST_VALUES = 50_000_000
_SHEDDING, _FLEXIBLE = "load shedding", "price-sensitive load"

Product = tuple[np.ndarray, float | None]  # MW, and the price of a shortfall


def is_ucjl(content: Any) -> bool:
    return isinstance(content, dict) and bool({"Parameters", "Buses", "Generators"} & set(content))


def read_ucjl(content: dict[str, Any], path: Path) -> pypsa.Network:
    file, faults = Entry(content, str(path)), list[str]()
    file.get("SOURCE", "")
    parameters = file.part("Parameters")
    is_old = _is_old(parameters)
    file.steps, file.hours = parameters.steps, parameters.hours = _steps(parameters)
    if (
        file.steps * sum(len(part) for part in content.values() if isinstance(part, dict))
        > _MOST_VALUES
    ):
        raise InputError(f"{path} describes more than the limit of {_MOST_VALUES:,} values")
    penalty = parameters.hourly("Power balance penalty ($/MW)", 1000.0, least=0.0)
    buses = file.part("Buses").content
    loads = file.each("Buses", lambda bus: bus.series("Load (MW)", least=-np.inf), faults)
    products = _old_reserve(file, parameters) if is_old else file.each("Reserves", _reserve, faults)
    offered, named = (file.part(key, {}).content for key in ("Reserves", "Transmission lines"))
    units = file.each("Generators", lambda e: read_generator(e, buses, offered, is_old), faults)
    flexible = file.each("Price-sensitive loads", lambda e: _flexible_load(e, buses), faults)
    stores = file.each("Storage units", lambda e: storage.read_storage(e, buses), faults)
    lines = file.each("Transmission lines", lambda e: read_line(e, buses), faults)
    lost = file.each("Contingencies", lambda e: read_contingency(e, named), faults)
    for entry in (parameters, file):
        try:
            entry.close()
        except InputError as error:
            faults += error.faults
    thermal = {name: unit for name, unit in units.items() if isinstance(unit, Thermal)}
    ranges = {
        "profiled": {name: unit for name, unit in units.items() if isinstance(unit, Profiled)},
        _FLEXIBLE: flexible,
        _SHEDDING: {
            f"{bus} {_SHEDDING}": Profiled(bus, (0 * load, np.maximum(load, 0.0)), penalty)
            for bus, load in loads.items()
            if load.max() > 0
        },
    }
    for names in (
        [*units, *flexible, *ranges[_SHEDDING]],
        [*buses, *(f"{s} level" for s in stores)],
    ):
        twice = pd.Index(names)[pd.Index(names).duplicated()]
        faults += [f"{path}: the name {name!r} is needed twice; rename one" for name in twice]
    faults += [f"{path} has no buses"] * (not buses)
    raise_faults(faults)
    for repair in dict.fromkeys(text for unit in thermal.values() for text in unit.repairs):
        warn(f"{path}: for {some(k for k, u in thermal.items() if repair in u.repairs)}, {repair}")

    with quiet():
        n = pypsa.Network(name=path.name.split(".json")[0])
        n.set_snapshots(range(1, file.steps + 1))
        n.snapshot_weightings = n.snapshot_weightings * file.hours
        used = [carrier for carrier, members in ranges.items() if members]
        n.add("Carrier", ["AC", "thermal", *used, *[storage.CARRIER] * bool(stores)])
        n.add("Bus", list(buses), carrier="AC")
        demand = pd.DataFrame({bus: mw for bus, mw in loads.items() if mw.any()}, n.snapshots)
        n.add("Load", demand.columns, bus=demand.columns, p_set=demand)
        _add_thermal(n, thermal)
        for carrier in used:
            _add_profiled(n, ranges[carrier], carrier)
        for name, unit in stores.items():
            storage.add_storage(n, name, unit)
        add_lines(n, lines, [name for names in lost.values() for name in names], file.hours)
    _add_reserves(n, products, thermal, path)
    return n


def _is_old(parameters: Entry) -> bool:
    version = ".".join(str(parameters.get("Version", _VERSIONS[0])).split(".")[:2])
    if version not in _VERSIONS:
        raise parameters.fault("Version", f"is {version}; those up to {_VERSIONS[-1]} can be read")
    parameters.get("Scenario name", "")  # a file alone is certain, whatever its weight
    parameters.number("Scenario weight", 1.0)
    parameters.series("Reserve shortfall penalty ($/MW)", -1.0, -np.inf)
    if version != _VERSIONS[0] and "Reserve shortfall penalty ($/MW)" in parameters.content:
        warn(f"{parameters.place}: since version 0.3, only each reserve's own penalty counts")
    return version == _VERSIONS[0]


def _steps(parameters: Entry) -> tuple[int, float]:
    """Give the number of steps, and the hours of one."""
    stated = [key for key in _HORIZONS if parameters.get(key, None) is not None]
    if len(stated) != 1:
        raise parameters.fault(" or ".join(_HORIZONS), "must be given, and only one of them")
    if 60 % (minutes := parameters.number("Time step (min)", 60.0, least=1.0)):
        raise parameters.fault("Time step (min)", "must divide 60")
    steps = parameters.number(stated[0]) * _HORIZONS[stated[0]] / minutes
    if abs(steps - round(steps)) > 1e-6 or not 1 <= steps <= _MOST_STEPS:
        raise parameters.fault(stated[0], f"must be 1 to {_MOST_STEPS:,} whole time steps")
    return round(steps), minutes / 60


def _shortfall_cost(entry: Entry, key: str) -> float | None:
    if len(prices := np.unique(entry.hourly(key, -1.0))) > 1:
        raise entry.fault(key, "changes over time, which cannot be modelled")
    return float(prices[0]) if prices[0] >= 0 else None


def _old_reserve(file: Entry, parameters: Entry) -> dict[str, Product]:
    entry = file.part("Reserves", {})
    entry.refuse("Up-flexiramp (MW)", "Down-flexiramp (MW)")
    amount = entry.series("Spinning (MW)", 0.0)
    entry.close()
    return {SOLE_RESERVE: (amount, _shortfall_cost(parameters, "Reserve shortfall penalty ($/MW)"))}


def _reserve(entry: Entry) -> Product:
    if (kind := str(entry.get("Type"))).lower() != "spinning":
        raise entry.fault("Type", f"{kind!r} cannot be modelled; only spinning reserves can")
    return entry.series("Amount (MW)"), _shortfall_cost(entry, "Shortfall penalty ($/MW)")


def _flexible_load(entry: Entry, buses: dict[str, Any]) -> Profiled:
    """It is a generator that runs in reverse, and so earns its marginal cost."""
    demand = entry.series("Demand (MW)")
    return Profiled(entry.name("Bus", buses), (-demand, 0 * demand), entry.hourly("Revenue ($/MW)"))


def _add_thermal(n: pypsa.Network, units: dict[str, Thermal]) -> None:
    add_thermal(n, {name: unit.row for name, unit in units.items()})
    for attr, side in (("units_min", "least"), ("units_max", "most")):
        table = pd.DataFrame({name: getattr(u, side) for name, u in units.items()}, n.snapshots)
        if not (table := table.dropna(how="all", axis=1)).empty:
            n.c.generators.dynamic[attr] = table.rename_axis(columns="name")


def _add_profiled(n: pypsa.Network, units: dict[str, Profiled], carrier: str) -> None:
    cost = pd.DataFrame({name: unit.cost for name, unit in units.items()}, n.snapshots)
    add_ranges(
        n,
        {name: unit.range for name, unit in units.items()},
        bus=[unit.bus for unit in units.values()],
        carrier=carrier,
        marginal_cost=cost if np.ptp(cost.to_numpy(), axis=0).any() else cost.iloc[0],
    )


def _add_reserves(
    n: pypsa.Network, products: dict[str, Product], units: dict[str, Thermal], path: Path
) -> None:
    for name, (amount, price) in products.items():
        if not amount.any() or price == 0:  # it then asks for nothing
            continue
        if not (providers := [f"Generator:{k}" for k, u in units.items() if name in u.reserves]):
            raise InputError(f"{path}: no unit is eligible for the reserve {name!r}")
        is_everyone = len(providers) == len(units) and not len(n.c.links.static)
        add_spinning_reserve(
            n,
            pd.Series(amount, n.snapshots),
            name,
            providers=None if is_everyone else providers,
            shortfall_cost=price,
            within_ramps=True,
            past_stop_limit=True,
        )
