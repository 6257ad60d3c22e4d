"""Limits on the units online: of each asset, and summed over several."""

import numpy as np

from pypsa_uc.model import stock
from pypsa_uc.model.builder import Builder
from pypsa_uc.model.layout import Layout
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.lookup import limited
from pypsa_uc.study.study import Study
from pypsa_uc.study.values import profile_values


def define_unit_limits(builder: Builder, study: Study, layout: Layout) -> None:
    assets, fleet = study.assets, study.fleet
    online = stock.variable(builder.model, assets, "status")
    low, high, count = np.zeros((3, *online.shape))
    for total, own in (
        (low, assets.series("units_min", 0.0)),
        (high, np.minimum(assets.series("units_max", np.inf), fleet.count)),
        (count, np.broadcast_to(fleet.count, online.shape)),
    ):
        np.add.at(total.T, layout.leader, own.T)
    builder.constrain("units_min", online, ">=", low, fleet.active & (low > 0))
    builder.constrain("units_max", online, "<=", np.nan_to_num(high), fleet.active & (high < count))

    for limit in study.settings.unit_limits:
        members = limited(limit, assets)
        summed = online[:, members].sum_into(
            assets.scenario[members], len(scenario_weights(study.n))
        )
        for side, sign, bound in (("min", ">=", limit.min), ("max", "<=", limit.max)):
            if bound is not None:
                values = profile_values(bound, study.timeline.snapshots)[:, None]
                builder.constrain(f"limit_{side}:{limit.name}", summed, sign, values)
