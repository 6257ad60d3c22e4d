"""`build_network` and `add_generator_types`: from tables to a network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.errors import InputError, raise_faults, some, suggest, warn
from pypsa_uc.inputs.assets import names_of
from pypsa_uc.inputs.case_settings import CaseSettings, check_settings
from pypsa_uc.inputs.cycles import set_cyclic
from pypsa_uc.inputs.generators import add_generators, check_extras
from pypsa_uc.inputs.schema import GENERATOR_TYPES, PERIODS, Schema
from pypsa_uc.inputs.tables.generator_types import read_types
from pypsa_uc.inputs.tables.grid import Grid, frame_grid
from pypsa_uc.inputs.tables.periods import Periods, read_periods
from pypsa_uc.inputs.tables.table import Table
from pypsa_uc.pypsa_internals import quiet

BUS, LOAD = "bus", "load"
EXTRA_PERIOD_COLUMNS = "extra_period_columns"


def add_generator_types(n: pypsa.Network, types: pd.DataFrame, bus: str | None = None) -> None:
    """Add one committable generator for each type. If the table has a fault, nothing is added.

    Parameters
    ----------
    n : pypsa.Network
    types : pandas.DataFrame
        The columns of `generator_types.csv`, with the names as a column or as the index.
    bus : str, optional
        The bus of the types that have none in a `bus` column. A network's only bus is the default.

    Examples
    --------
    >>> uc.add_generator_types(n, pd.read_csv("networks/day/generator_types.csv"), bus="north")
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a pypsa.Network, not {type(n).__name__}")
    table = read_types(frame_grid(types, "types", GENERATOR_TYPES.most_rows))
    check_extras(n, table)
    for row in np.flatnonzero(pd.Index(table.texts("name")).isin(names_of(n, "Generator"))):
        table.fault(row, "name", "the network already has a generator of this name")
    buses = _buses(n, table, bus)
    raise_faults(table.faults)
    with quiet():
        add_generators(n, table, buses)
    for note in table.notes:
        warn(note)


def _buses(n: pypsa.Network, table: Table, bus: Any) -> np.ndarray:
    known, stated = names_of(n, "Bus"), table.texts("bus")
    default = str(bus) if bus is not None else known[0] if len(known) == 1 else ""
    if bus is not None and default not in known:
        table.faults.append(f"unknown bus {default!r}{suggest(default, known)}")
    if not default and "bus" not in table.columns:
        choice = f"one of {some(known)}" if len(known) else "a bus, which the network still lacks"
        table.faults.append(f"{table.source}: pass bus=... or add a column bus, to name {choice}")
        return stated
    for row, name in enumerate(stated):
        if not name and not default:
            table.fault(row, "bus", "the cell is empty, and no bus=... was passed")
        elif name and name not in known:
            table.fault(row, "bus", f"unknown bus {name!r}{suggest(name, known)}")
        elif name and bus is not None and name != default:
            table.fault(row, "bus", f"is {name!r}, but bus={default!r} was passed; drop one")
    return np.where(stated == "", default, stated)


def build_network(
    types: pd.DataFrame,
    periods: pd.DataFrame,
    reserve_margin: float | None = 0.2,
    cyclic: bool = True,
) -> pypsa.Network:
    """Build a network of one bus from a table of generator types and a table of periods.

    Parameters
    ----------
    types, periods : pandas.DataFrame
        The columns of `generator_types.csv` and `periods.csv`, with the names as a column or
        as the index.
    reserve_margin : float or None
        Unused online capacity as a share of the load: 20% is written 0.2. None adds no reserve.
    cyclic : bool
        Let the last period precede the first.

    Returns
    -------
    pypsa.Network

    Examples
    --------
    >>> types = pd.read_csv("networks/day/generator_types.csv")
    >>> n = uc.build_network(types, pd.read_csv("networks/day/periods.csv"), reserve_margin=0.1)
    """
    settings = check_settings({"reserve_margin": reserve_margin, "cyclic": cyclic}, source=None)

    def grid_of(schema: Schema) -> Grid:
        frame, source = (periods, "periods") if schema is PERIODS else (types, "types")
        return frame_grid(frame, source, schema.most_rows)

    return build_case(grid_of, settings)


def build_case(grid_of: Callable[[Schema], Grid], settings: CaseSettings) -> pypsa.Network:
    """Build the network of a case, or raise one `InputError` for the faults of all its parts."""
    with quiet():
        n = pypsa.Network()
    faults: list[str] = []
    types = periods = None
    with _gathering(faults):
        types = read_types(grid_of(GENERATOR_TYPES))
        check_extras(n, types)
        bus = _only_bus(types)
        faults += types.faults
    with _gathering(faults):
        periods = read_periods(grid_of(PERIODS), settings.period_columns())
        _check_cyclic(periods, settings)
        faults += periods.table.faults
    if types is None or periods is None or "name" not in types.columns:
        raise InputError(faults + settings.faults)

    with quiet():
        n.add("Carrier", "AC")
        n.add("Bus", bus, carrier="AC")
        if faults:
            _add_outline(n, types, periods, bus)
        else:
            _add_periods(n, periods, bus)
            add_generators(n, types, np.full(len(types), bus, dtype=object))
    settings.add_rules(n, periods.table)
    raise_faults(faults + settings.faults)
    if settings.cyclic:
        set_cyclic(n, periods.cycle, periods.repeats)
    for note in (*types.notes, *periods.table.notes, *settings.notes):
        warn(note)
    return n


@contextmanager
def _gathering(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += error.faults


def _only_bus(types: Table) -> str:
    buses = list(dict.fromkeys(name for name in types.texts("bus") if name))
    if len(buses) > 1:
        types.fault(
            list(types.texts("bus")).index(buses[1]),
            "bus",
            f"the types are on several buses ({some(buses)}), but a case has one load and no grid "
            "to join them. Remove the column, or use add_generator_types on a PyPSA network",
        )
    return buses[0] if buses else BUS


def _check_cyclic(periods: Periods, settings: CaseSettings) -> None:
    table = periods.table
    table.faults += [
        f"{table.source}, column {table.headers[column]}: only cyclic periods have cycles and "
        "repeats, but cyclic is false; remove the column or set cyclic to true"
        for column in ("cycle", "repeats")
        if column in table.columns and not settings.cyclic
    ]


def _add_periods(n: pypsa.Network, periods: Periods, bus: str) -> None:
    table = periods.table
    n.set_snapshots(periods.snapshots)
    for weighting in n.snapshot_weightings.columns:
        n.snapshot_weightings[weighting] = periods.hours
    n.add("Load", LOAD, bus=bus, p_set=pd.Series(table.columns["load"], n.snapshots))
    if table.extras:
        # Of the places for a series that belongs to no component, only n.meta is saved.
        n.meta[EXTRA_PERIOD_COLUMNS] = {
            header: [None if pd.isna(value) else value for value in values.tolist()]
            for header, values in table.extras.items()
        }
        table.notes.append(
            f"{table.source}: extra columns are kept in n.meta[{EXTRA_PERIOD_COLUMNS!r}], and "
            f"the model does not use them: {some(map(repr, table.extras), 12)}"
        )


def _add_outline(n: pypsa.Network, types: Table, periods: Periods, bus: str) -> None:
    """Add the names of faulty tables, so that the settings can still be checked against them."""
    snapshots = periods.snapshots
    n.set_snapshots(snapshots if snapshots.is_unique else range(len(snapshots)))
    n.add("Load", LOAD, bus=bus)
    if names := [name for name in dict.fromkeys(types.columns["name"]) if name]:
        n.add("Generator", names, bus=bus, committable=True)
