"""The transmission lines and their contingencies."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.edit.line_outages import add_line_outages
from pypsa_uc.readers.ucjl.entries import Entry

_PENALTY = 5_000.0
_NO_RESISTANCE = 1e-9  # the model has none, but PyPSA warns of 0


@dataclass(frozen=True)
class Line:
    ends: tuple[str, str]
    reactance: float
    normal: np.ndarray
    emergency: np.ndarray
    penalty: np.ndarray


def read_line(entry: Entry, buses: Collection[str]) -> Line:
    entry.number("Reactance (ohms)", 0.0, least=-np.inf)  # flows follow the susceptance alone
    if (susceptance := entry.number("Susceptance (S)", least=-np.inf)) == 0:
        raise entry.fault("Susceptance (S)", "must not be 0")
    return Line(
        (entry.name("Source bus", buses), entry.name("Target bus", buses)),
        1 / susceptance,
        entry.series("Normal flow limit (MW)", np.inf),
        entry.series("Emergency flow limit (MW)", np.inf),
        entry.hourly("Flow limit penalty ($/MW)", _PENALTY, least=1e-9),
    )


def read_contingency(entry: Entry, lines: Collection[str]) -> list[str]:
    for key in ("Affected generators", "Affected units"):
        if entry.get(key, []):
            raise entry.fault(key, "cannot be modelled; only the loss of one line can")
    if len(lost := entry.names("Affected lines", lines, [])) > 1:
        raise entry.fault("Affected lines", "has several; only the loss of one can be modelled")
    return lost


def add_lines(n: pypsa.Network, lines: dict[str, Line], outages: list[str], hours: float) -> None:
    if not lines:
        return
    normal, emergency, penalty = (
        pd.DataFrame({name: getattr(line, key) for name, line in lines.items()}, n.snapshots)
        for key in ("normal", "emergency", "penalty")
    )
    n.add(
        "Line",
        list(lines),
        bus0=[line.ends[0] for line in lines.values()],
        bus1=[line.ends[1] for line in lines.values()],
        x=[line.reactance for line in lines.values()],
        r=_NO_RESISTANCE,
        s_nom=normal.max(),
        carrier="AC",
        s_nom_emergency=emergency.iloc[0],
    )
    usual = _PENALTY / hours
    n.c.lines.static["overload_cost"] = penalty.iloc[0].where(penalty.iloc[0] != usual)
    for attr, table in (
        ("s_max_pu", (normal / normal.max()).fillna(1.0)),
        ("s_nom_emergency", emergency),
        ("overload_cost", penalty),
    ):
        if (varies := table.nunique() > 1).any():
            n.c.lines.dynamic[attr] = table.loc[:, varies].rename_axis(columns="name")
    add_line_outages(n, outages, overload_cost=usual)
