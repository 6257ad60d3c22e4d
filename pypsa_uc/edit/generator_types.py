"""From a checked table of types to PyPSA generators."""

import re

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.errors import some
from pypsa_uc.inputs import columns
from pypsa_uc.inputs.assets import names_of
from pypsa_uc.inputs.tables.generator_types import cold_start_columns
from pypsa_uc.inputs.tables.headers import bare_key, key
from pypsa_uc.inputs.tables.table import Table

# What a sweep needs to edit a type as its table would: that it came from one, and the
# `units_min` that `must_run` replaced. The model reads neither.
FROM_TABLE = "from_table"
OWN_UNITS_MIN = "units_min_unless_must_run"

# PyPSA attributes that a fleet table may well hold as a remark. Under its own name, an
# efficiency of 38 (percent) or a lifetime would quietly enter the model.
_DESCRIPTIVE = (
    *("type", "status", "control", "weight", "efficiency", "build_year", "lifetime"),
    *("capital_cost", "overnight_cost", "fom_cost", "discount_rate"),
    *(FROM_TABLE, OWN_UNITS_MIN),
)
# Arguments of `n.add`, and names that PyPSA's NetCDF files use for indexes and time series.
_TAKEN = re.compile(r"class_name|suffix|overwrite|return_names|scenario|i|(t|pw)_.*")


def check_extras(n: pypsa.Network, table: Table) -> None:
    """Refuse extra columns that look as if they steered the model, since they would not."""
    attributes = [*n.c.generators.defaults.index, *columns.ADDED]
    steering = {key(name): name for name in attributes if name not in _DESCRIPTIVE}
    table.faults += [
        f"{table.source}, column {header}: {steering[bare_key(header)]} is a generator attribute "
        "that this table does not set. Remove or rename the column; to use the attribute, set it "
        "in n.generators afterwards"
        for header in table.extras
        if bare_key(header) in steering
    ]


def add_generators(n: pypsa.Network, table: Table, buses: np.ndarray) -> None:
    """Add one committable generator for each type, and any carriers that are new."""
    names = pd.Index(table.columns["name"].tolist())
    attributes = {"bus": buses, **_attributes(table), **_extras(table)}
    known = names_of(n, "Carrier")
    if carriers := [c for c in dict.fromkeys(table.texts("carrier")) if c and c not in known]:
        n.add("Carrier", carriers)
    series = {attr: pd.Series(values, names) for attr, values in attributes.items()}
    n.add("Generator", names, committable=True, down_time_before=0, **series)


def _attributes(table: Table) -> dict[str, np.ndarray]:
    count, p_min, p_max = (table.columns[name] for name in ("count", "p_min", "p_max"))
    was_on = table.numbers("units_on_before") > 0
    added = [name for name in columns.ADDED if name in table.columns] + cold_start_columns(table)
    attributes = {
        "carrier": table.texts("carrier"),
        "p_nom": count * p_max,
        "p_nom_mod": p_max,
        "p_min_pu": p_min / p_max,
        "marginal_cost": table.columns["marginal_cost"],
        "stand_by_cost": table.columns["fixed_cost"] - table.columns["marginal_cost"] * p_min,
        "start_up_cost": table.columns["start_up_cost"],
        "shut_down_cost": np.nan_to_num(table.numbers("shut_down_cost")),
        "ramp_limit_start_up": table.numbers("start_up_limit") / p_max,
        "ramp_limit_shut_down": table.numbers("shut_down_limit") / p_max,
        "up_time_before": np.where(was_on, columns.LONG_AGO, 0),
        "p_init": np.where(was_on, table.numbers("output_before"), np.nan),
        **{name: table.columns[name] for name in added},
        FROM_TABLE: np.ones(len(count)),
    }
    if (must_run := table.numbers("must_run") == 1).any():
        attributes["units_min"] = np.where(must_run, count, table.numbers("units_min"))
        own = np.nan_to_num(table.numbers("units_min"))
        attributes[OWN_UNITS_MIN] = np.where(must_run, own, np.nan)
    return attributes


def _extras(table: Table) -> dict[str, np.ndarray]:
    kept: dict[str, np.ndarray] = {}
    mentions = []
    for header, values in table.extras.items():
        name = re.sub(r"\s*/\s*", " per ", header).strip()  # NetCDF takes no stroke in a name
        while name in _DESCRIPTIVE or name in kept or _TAKEN.fullmatch(name):
            name = f"table_{name}"
        kept[name] = values
        mentions.append(repr(header) if name == header else f"{header!r} (as {name!r})")
    if kept:
        table.notes.append(
            f"{table.source}: extra columns are kept in n.generators, and the model does not "
            f"use them: {some(mentions, 12)}"
        )
    return kept
