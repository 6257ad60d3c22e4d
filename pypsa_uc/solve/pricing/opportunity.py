"""The most that each asset could earn by scheduling itself at given prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_uc.arrays import Floats
from pypsa_uc.errors import SolverError
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.subproblems import blocks
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.price_takers import define_price_takers, is_beyond_prices
from pypsa_uc.solve.options import usable_cores
from pypsa_uc.solve.pricing.self_schedule import SelfSchedules
from pypsa_uc.study.assets import scenario_weights
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.study import Study

_AT_ONCE = 20_000  # assets times snapshots


def best_profits(study: Study, price: Floats, reserve_price: Floats, clock: Clock) -> Floats:
    """Give each asset's greatest profit as a price taker; NaN if its rules are beyond the model.

    Raises `SolverError` if the clock runs out first.
    """
    assets, state, profits = study.assets, study.fleet.state, np.full(len(study.fleet), np.nan)
    name = pd.factorize(assets.label)[0]
    is_known = ~np.isin(name, name[is_beyond_prices(assets)])
    batch = name // max(_AT_ONCE // (len(study.timeline) * len(scenario_weights(study.n))), 1)
    for number in np.unique(batch[is_known]):
        some = np.flatnonzero(is_known & (batch == number))
        units = state[np.isin(state.owner, some)]
        units = replace(units, owner=np.searchsorted(some, units.owner))
        fleet = Fleet.read(assets[some], study.timeline, units, study.reserves)
        part = replace(study, fleet=fleet, settings=replace(study.settings, unit_limits=[]))
        profits[some] = _profits(part, price, reserve_price, clock)
    probability = scenario_weights(study.n)[assets.scenario]
    return profits / np.where(probability > 0, probability, np.nan)


def _profits(study: Study, price: Floats, reserve_price: Floats, clock: Clock) -> Floats:
    parts = define_price_takers(study, price, reserve_price)
    matrices = Matrices.of_sparse(parts.model)
    problem, subproblems = matrices.problem, SelfSchedules(parts, matrices, usable_cores())
    if (best := subproblems.best(problem.cost[subproblems.columns], clock)) is None:
        raise SolverError("the units' own schedules, for their lost opportunity, were not found")
    values = subproblems.settled.copy()
    values[subproblems.columns] = best
    apart = [
        name for name in parts.own_rows if not parts.builder.rows[name].rule.startswith("shared")
    ]
    block = blocks(problem.matrix[matrices.rows_of_names(apart)])
    owner = np.full(block.max(initial=0) + 1, len(study.fleet))
    for attr in ("p", "status"):
        labels = pypsa_model.labels_in(parts.model.variables, study.assets, attr)
        owner[block[labels[labels >= 0]]] = np.nonzero(labels >= 0)[1]
    return -np.bincount(owner[block], problem.cost * values, len(study.fleet) + 1)[:-1] * 1.0
