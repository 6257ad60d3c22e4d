"""A digest of everything in a network that is input, to tell whether saved work is of it."""

import hashlib
import json
from typing import Any

import pandas as pd
import pypsa

# PyPSA fills these in while it solves.
_DERIVED = ("control", "sub_network", "generator")


def is_input(c: pypsa.Components, attr: str) -> bool:
    if attr in c.defaults.index:
        return not c.defaults.at[attr, "status"].startswith("Output")
    return not attr.startswith("mu_") and not attr.endswith("_piecewise_opt")


def fingerprint(n: pypsa.Network, *more: Any) -> str:
    n.calculate_dependent_values()
    digest = hashlib.sha256(json.dumps([n.meta, *more], sort_keys=True, default=str).encode())

    def add(label: str, table: pd.DataFrame) -> None:
        if not table.empty:
            digest.update(repr((label, list(table.columns))).encode())
            digest.update(pd.util.hash_pandas_object(table, categorize=False).to_numpy().tobytes())

    add("weightings", n.snapshot_weightings.astype(float))
    if n.has_scenarios:
        add("scenarios", n.scenario_weightings)
    for c in sorted(n.components, key=lambda c: c.name):
        if c.name in ("SubNetwork", "Shape", "LineType", "TransformerType"):
            continue
        inputs = [attr for attr in c.static if is_input(c, str(attr)) and attr not in _DERIVED]
        add(c.name, c.static[sorted(inputs, key=str)].astype(str))
        for attr, table in sorted(
            [*c.dynamic.items(), *c.piecewise.items()], key=lambda item: item[0]
        ):
            if is_input(c, attr):
                add(f"{c.name}-{attr}", table)
    return digest.hexdigest()
