"""Ends a rolling window in the state from which a later segment's schedule goes on."""

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import InRealTime, Rule
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.system.terminal_value import levels_of, use_of_limits
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.study import Study

# It steers one window and is no rule of the stitched schedule, so there is nothing to verify.
JOIN = Rule(
    rows=("join",),
    inputs=(),
    state=(),
    couples_snapshots=False,
    links_units=True,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.NEEDS_NOTHING,
    inexact={},
    diagnosis={},
    checks=(),
)


def define_join(
    builder: Builder, study: Study, clustering: Clustering, unit_vars: UnitVariables
) -> None:
    """Fix the coupling states at the seam, and each cluster's counts and first output beyond it.

    Totals leave open which unit does what: `rolling.matching` pairs the units afterwards.
    """
    if (join := study.join) is None:
        return
    model, t, band = builder.model, join.seam, unit_vars.band
    of_unit = band[clustering.cluster_of(study.fleet, study.fleet.state, unit_vars.holder)]
    size = band.max(initial=-1) + 1

    def fix(terms: Terms, first: int, by_unit: Floats) -> None:
        totals = np.zeros((size, len(by_unit)))
        np.add.at(totals, of_unit, by_unit.T)
        own = terms.broadcast(unit_vars.fleet.active.shape)[first : first + len(by_unit)]
        builder.constrain("join", own.sum_into(band, size), "=", totals.T)

    if len(study.fleet):
        fix(unit_vars.online, t - 1, join.on * 1.0)
        fix(unit_vars.starts, t, (join.on[1:] & ~join.on[:-1]) * 1.0)
        fix(unit_vars.output, t, join.output[None])
    for component, power in join.ramping.items():
        assets = Assets.all(study.n, study.timeline.snapshots, component)
        net = pypsa_model.power(model, assets)
        builder.constrain("join", net[t - 1 : t], "=", np.nan_to_num(power), ~np.isnan(power))
    coupling = join.coupling
    level, use = levels_of(model, study, coupling), use_of_limits(model, study, coupling, t)
    builder.constrain("join", level[t - 1 : t], "=", join.levels, len(coupling.storage) > 0)
    is_limited = np.isfinite(join.most_use)
    most = np.where(is_limited, join.most_use, 0.0)
    builder.constrain("join", use * coupling.sign, "<=", most, is_limited)
