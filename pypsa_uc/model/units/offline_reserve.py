"""Reserve from units that are off, but can start in time."""

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.transit import units_rested
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.transit import kernels


def define_offline_offers(builder: Builder, unit_vars: UnitVariables) -> list[Terms]:
    """Give, for each reserve, the (snapshot, cluster) change of `p` that units which are off offer.

    `Σ offers[t] <= size·rested[s]`, for s = t and for each later s whose run-up reaches into t.
    The least of those is the most units that can be rested, and stay off, all the way to s.
    """
    fleet = unit_vars.fleet
    each = [*map(fleet.offline_offer, fleet.reserves, fleet.reserve_gain)]
    offers = [builder.variables("offline_reserve", size > 0) for size in each]
    size = np.max([np.zeros(fleet.active.shape), *each], axis=0)
    if not size.any():
        return offers
    ready = units_rested(unit_vars, fleet.without_run_ups(), size.any(axis=0))
    total, standing_by = sum(offers[1:], offers[0]), unit_vars.standing_by
    builder.constrain("offline", total, "<=", size * ready, size > 0)
    builder.constrain("offline", total, "<=", size * standing_by, (size > 0) & standing_by.varies)
    for kernel in (kernel for kernel in kernels(fleet) if kernel.event == "starts"):
        some, most = kernel.clusters, size[:, kernel.clusters, None] * (kernel.share > 0)
        later = unit_vars.at(ready, kernel.lags, most, some)
        builder.constrain("offline", total[:, some, None], "<=", later, most > 0, some)
    builder.constrain(
        "offline",
        total,
        "<=",
        size * (np.where(fleet.maintained, fleet.count, 0.0) - unit_vars.in_maintenance),
        (size > 0) & fleet.maintained,
    )
    return offers
