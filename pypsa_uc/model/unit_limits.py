"""Limits on the units online: of each asset, and summed over several."""

import numpy as np

from pypsa_uc.model import stock
from pypsa_uc.model.block import Block
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.layout import Layout
from pypsa_uc.model.terms import Terms
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.columns import is_stopped_by_maintenance
from pypsa_uc.study.lookup import limited
from pypsa_uc.study.outages import units_excused
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import profile_values


def define_unit_limits(builder: Builder, study: Study, layout: Layout, block: Block) -> None:
    assets, fleet = study.assets, study.fleet
    online = stock.variable(builder.model, assets, "status")
    least = assets.series("units_min", 0.0)
    low, high, count = np.zeros((3, *online.shape))
    for total, own in (
        (low, np.minimum(least, fleet.count - units_excused(assets, study.timeline))),
        (high, np.minimum(assets.series("units_max", np.inf), fleet.count)),
        (count, np.broadcast_to(fleet.count, online.shape)),
    ):
        np.add.at(total.T, layout.leader, own.T)
    builder.constrain("units_max", online, "<=", np.nan_to_num(high), fleet.active & (high < count))

    stopped = is_stopped_by_maintenance(assets)
    builder.constrain("units_min", online, ">=", low, fleet.active & (low > 0) & ~stopped)
    serving = online
    if stopped.any():
        away, idling = _in_maintenance(builder, study, block)
        serving = online - idling.sum_into(block.holder, len(assets))
        # Either enough units serve, or no unit that could serve stands by.
        needed = (low * stopped)[:, block.holder]
        rows = block.fleet.active & (needed > 0) & ~block.fleet.out
        spare = block.units - block.online - away + idling
        builder.constrain(
            "units_min", serving[:, block.holder], ">=", needed * spare, rows, block.holder
        )
    _define_sums(builder, study, serving)


def _in_maintenance(builder: Builder, study: Study, block: Block) -> tuple[Terms, Terms]:
    """Give the units that maintenance takes out whole, and those of them that count as online."""
    fleet = block.fleet
    stopped = is_stopped_by_maintenance(fleet.assets)
    # PyPSA itself plans the maintenance of a unit whose size it chooses.
    unsized = fleet.active & stopped & ~fleet.sized
    planned = stock.variable(builder.model, fleet.assets, "maintenance") * unsized
    both = builder.variables("derated", unsized, upper=1.0)
    builder.constrain("maintenance", both, "<=", planned, unsized)
    builder.constrain("maintenance", both, "<=", block.online, unsized)
    builder.constrain("maintenance", both, ">=", block.online + planned - 1, unsized)
    return block.in_maintenance * stopped + planned, block.derated * stopped + both


def _define_sums(builder: Builder, study: Study, serving: Terms) -> None:
    assets, scenarios = study.assets, len(scenario_weights(study.n))
    for limit in study.settings.unit_limits:
        members = limited(limit, assets)
        summed = serving[:, members].sum_into(assets.scenario[members], scenarios)
        for side, sign, bound in (("min", ">=", limit.min), ("max", "<=", limit.max)):
            if bound is not None:
                values = profile_values(bound, study.timeline.snapshots)[:, None]
                builder.constrain(f"limit_{side}:{limit.name}", summed, sign, values)
