"""What cycles mean for assets that are not committable: ramps wrap and storage closes."""

import numpy as np

from pypsa_uc.model import stock
from pypsa_uc.model.builder import Builder
from pypsa_uc.study.assets import COMMITTABLE
from pypsa_uc.study.study import Study


def define_cycles(builder: Builder, study: Study) -> None:
    timeline = study.timeline
    if not timeline.cycles:
        return
    first = (np.diff(timeline.run_of, prepend=-1) > 0)[:, None]
    _wrap_ramps(builder, study, first)
    if timeline.closes_storage:
        _close_storage(builder, study, first)


def _wrap_ramps(builder: Builder, study: Study, first: np.ndarray) -> None:
    model, assets = builder.model, study.others(*COMMITTABLE)
    power = stock.variable(model, assets, "p")
    rise = power - power[study.timeline.previous]
    unlimited = np.isinf(assets.static("p_nom")) & ~assets.flag("p_nom_extendable")
    for direction, change in (("up", rise), ("down", -rise)):
        share = assets.series(f"ramp_limit_{direction}")
        stock.drop_rows(model, assets, f"p-ramp_limit_{direction}", first)
        limited = np.isfinite(share) & ~unlimited
        most = np.where(limited, share, 0.0) * stock.capacity(model, assets)
        rows = first & assets.active & limited
        builder.constrain(f"wrap_ramp_{direction}", change, "<=", most, rows)


def _close_storage(builder: Builder, study: Study, first: np.ndarray) -> None:
    model, hours = builder.model, study.timeline.hours[:, None]
    units, stores = study.others("StorageUnit"), study.others("Store")
    charge = (
        units.series("efficiency_store") * stock.variable(model, units, "p_store")
        - 1 / units.series("efficiency_dispatch") * stock.variable(model, units, "p_dispatch")
        - stock.variable(model, units, "spill")
        + units.series("inflow", 0.0)
    )
    for assets, attr, gain in (
        (units, "state_of_charge", charge),
        (stores, "e", -stock.variable(model, stores, "p")),
    ):
        level = stock.variable(model, assets, attr)
        kept = (1 - assets.series("standing_loss", 0.0)) ** hours * level[study.timeline.previous]
        stock.drop_rows(model, assets, "energy_balance", first)
        builder.constrain("close_storage", level, "=", kept + hours * gain, first & assets.active)
