"""Which generators stand for load that is not served."""

import re

import numpy as np
import pandas as pd

from pypsa_uc.study.assets import Assets

SHEDDING = "load shedding"
MARK = "load_shedding"  # the column in which users say so themselves
_CARRIER = re.compile(
    r"load|.*loadshed(ding)?|shed(ding)?|(valueof)?lostload|lossofload|loadcurtailment|voll|ens|nse"
    r"|(un|non)(served|met)(energy|load|demand)?|(energy|load|demand)not(served|supplied)"
)


def is_shedding(assets: Assets) -> np.ndarray:
    """PyPSA and PyPSA-Eur call the carrier `load`. One that draws power is a load itself."""

    def letters(texts: np.ndarray) -> list[str]:
        return [re.sub(r"[^a-z]", "", str(text).lower()) for text in texts]

    pairs = zip(letters(assets.text("carrier")), letters(assets.name), strict=True)
    named = [bool(_CARRIER.fullmatch(carrier)) or "loadshed" in name for carrier, name in pairs]
    feeds = (assets.static("sign", 1.0) > 0) & (assets.series("p_max_pu", 1.0) > 0).any(axis=0)
    marked = assets.static(MARK)
    guessed = np.array(named, dtype=bool) & feeds
    return (assets.component == "Generator") & np.where(np.isnan(marked), guessed, marked != 0)


def supply_keys(assets: Assets) -> np.ndarray:
    """Give each asset's carrier, or else its name. Shedding shares its key with nothing else."""
    carrier, sheds = assets.text("carrier"), is_shedding(assets)
    keys = np.where(carrier == "", assets.label, carrier)
    return np.where(sheds & pd.Index(keys).isin(keys[~sheds]), SHEDDING, keys)
