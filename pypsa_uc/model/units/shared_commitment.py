"""`shared_commitment`: non-anticipativity, with the same units on and off in all scenarios."""

import numpy as np

from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule
from pypsa_uc.model.intervals.on_intervals import OnIntervals
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import first_alike
from pypsa_uc.study.fleet import Fleet

SHARED_COMMITMENT = Rule(
    rows=("shared", "shared_handover"),
    inputs=("shared_commitment",),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.NEEDS_NOTHING,
    inexact={Inexact.SCENARIOS: lambda fleet: fleet.shares_with != np.arange(len(fleet))},
    diagnosis={Cause(7, "the shared commitment"): ("shared",)},
    checks=("shared_commitment",),
)


def define_shared(builder: Builder, unit_vars: UnitVariables) -> None:
    """`online`, `starts` and the hand-over of each cluster equal those of its first scenario."""
    fleet, handover = unit_vars.fleet, unit_vars.handover
    first = fleet.shares_with
    if not (follows := first != np.arange(len(fleet))).any():
        return
    for terms in (unit_vars.online, unit_vars.starts):
        builder.constrain("shared", terms, "=", terms[:, first], fleet.active & follows)
    if len(handover.giver):
        leading = first_alike(np.c_[first[handover.giver], first[handover.taker]])
        own = leading != np.arange(len(leading))
        builder.constrain("shared_handover", handover.chosen, "=", handover.chosen[:, leading], own)


def define_shared_intervals(builder: Builder, fleet: Fleet, intervals: OnIntervals) -> None:
    """Give the scenarios equally many on-intervals of each span: a restriction."""
    pool, first = intervals.pool, fleet.shares_with
    if not (first != np.arange(len(fleet))).any():
        return
    spans = np.c_[first[pool.cluster], np.minimum(pool.origin, 0), pool.first, pool.length]
    spans, span = np.unique(spans, axis=0, return_inverse=True)
    scenarios = fleet.assets.scenario.max() + 1
    cell = span.ravel() * scenarios + fleet.assets.scenario[pool.cluster]
    units = intervals.units[None].sum_into(cell, len(spans) * scenarios)[0]
    units = units[np.arange(len(spans) * scenarios).reshape(-1, scenarios)]
    is_shared = np.bincount(first)[spans[:, 0]] > 1
    builder.constrain("shared", units, "=", units[:, :1], is_shared[:, None])
