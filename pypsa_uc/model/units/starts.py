"""The limit on a unit's starts in a day, and the fuel that each burns."""

import numpy as np

from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.rule import Cause, Inexact, InRealTime, Rule
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.assets import Assets, bus_places
from pypsa_uc.study.columns import DAY
from pypsa_uc.study.global_limits import energy_factors, energy_weights
from pypsa_uc.study.lags import HOURS_TOLERANCE, Lags, lags_within
from pypsa_uc.study.study import Study

MAX_STARTS = Rule(
    rows=("max_starts",),
    inputs=("max_starts_per_day",),
    state=("started",),
    couples_snapshots=True,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=False,
    in_real_time=InRealTime.HELD,
    inexact=dict.fromkeys(
        (Inexact.ORDER, Inexact.HISTORY), lambda fleet: np.isfinite(fleet.max_starts)
    ),
    diagnosis={Cause(6, "the limits on starts"): ("max_starts",)},
    checks=("max_starts",),
)

# It has no rows of its own: it adds terms to PyPSA's balances and global constraints.
START_FUEL = Rule(
    rows=(),
    inputs=("start_up_fuel",),
    state=(),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={},
    checks=("balance", "global_constraint"),
)


def define_max_starts(builder: Builder, unit_vars: UnitVariables) -> None:
    """`Σ starts within 24 hours <= max_starts_per_day · units`, by (snapshot, cluster).

    Units that start in turn share any sequence of starts evenly, so alone this is exact in counts.
    """
    fleet, timeline = unit_vars.fleet, unit_vars.fleet.timeline
    if not len(clusters := np.flatnonzero(np.isfinite(fleet.max_starts))):
        return
    window = lags_within(timeline, np.array([DAY]))
    steps = np.arange(window.max())
    within = np.broadcast_to((steps < window)[:, None], (len(timeline), len(clusters), len(steps)))
    recent = unit_vars.at(unit_vars.starts, Lags.of(timeline, steps), within, clusters).sum(2)
    if (started := fleet.state.started) is not None:
        earlier = (started + timeline.elapsed[:, None, None] < DAY - HOURS_TOLERANCE).sum(axis=2)
        recent += unit_vars.sum_entries(np.minimum(earlier, fleet.max_starts[fleet.state.owner]))[
            :, clusters
        ]
    most = fleet.max_starts[clusters] * unit_vars.units[:, clusters]
    builder.constrain("max_starts", recent, "<=", most, fleet.active[:, clusters], clusters)


def define_start_fuel(builder: Builder, study: Study) -> None:
    """A generator's counts as primary energy; a Link or Process draws it and emits at its buses."""
    assets, model, fuel = study.assets, builder.model, study.fleet.start_fuel
    if not fuel.any():
        return
    starts, snapshots = pypsa_model.labels_in(model.variables, assets, "start_up"), assets.snapshots
    buses, flows = Assets.of(study.n, snapshots, "Bus"), list(assets.flows_of_a_start())
    for name in [name for name in model.constraints if name.endswith("nodal_balance")]:
        rows = pypsa_model.pick(model.constraints[name].labels, buses)
        if flows:
            at_ports = np.stack([rows[:, bus_places(assets, bus)] for bus, _ in flows])
            pypsa_model.add_terms(
                model, name, at_ports, starts, np.stack([fed for _, fed in flows])
            )
    period, years, _ = energy_weights(study.n, snapshots, study.multi_invest)
    burnt = years[:, None] * fuel * (assets.component == "Generator")
    for limit, factor in energy_factors(assets):
        scenario, key = limit.name if study.n.has_scenarios else (None, limit.name)
        if (
            limit["type"] == "primary_energy"
            and (name := f"GlobalConstraint-{key}") in model.constraints
        ):
            row = model.constraints[name].labels
            row = row.sel(scenario=scenario) if "scenario" in row.dims else row
            within = np.isnan(limit["investment_period"]) | (period == limit["investment_period"])
            pypsa_model.add_terms(
                model, name, row.to_numpy(), starts, factor * burnt * within[:, None]
            )
