"""What PyPSA's global constraints on energy count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_uc.study.assets import Assets

ON_ENERGY = ("primary_energy", "operational_limit")


def energy_factors(assets: Assets) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield each such constraint, and what one MWh of each asset's fuel or output counts in it."""
    n, carrier = assets.n, assets.text("carrier")
    limits = Assets.of(n, assets.snapshots, "GlobalConstraint")
    carriers = Assets.of(n, assets.snapshots, "Carrier")
    for scenario, (_, limit) in zip(
        limits.scenario, n.c.global_constraints.static.iterrows(), strict=True
    ):
        if limit["type"] == "operational_limit":
            factor = (carrier == limit["carrier_attribute"]) * 1.0
        elif limit["type"] == "primary_energy":
            own = carriers[carriers.scenario == scenario]
            rates = pd.Series(own.static(limit["carrier_attribute"], 0.0), own.name)
            factor = rates.reindex(carrier, fill_value=0.0).to_numpy()
        else:
            continue
        yield limit, factor * (assets.scenario == scenario)
