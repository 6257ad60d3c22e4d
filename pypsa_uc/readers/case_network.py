"""`build_network`: from a case's tables to a network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.cycles import set_cyclic
from pypsa_uc.edit.generator_types import add_generators, check_extras
from pypsa_uc.errors import InputError, raise_faults, some, warn
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.readers.case_settings import CaseSettings, check_settings
from pypsa_uc.tabular.generator_types import read_types
from pypsa_uc.tabular.grid import Grid, frame_grid
from pypsa_uc.tabular.periods import Periods, read_periods
from pypsa_uc.tabular.schema import GENERATOR_TYPES, PERIODS, Schema
from pypsa_uc.tabular.table import Table

BUS, LOAD = "bus", "load"
EXTRA_PERIOD_COLUMNS = "extra_period_columns"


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
