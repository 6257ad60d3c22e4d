"""Solves one network many times, and has PyPSA build its part of the model only once.

That build takes ten times as long as the search. Our own rows are written anew for each solve.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import sparse

from pypsa_uc import pypsa_internals
from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.core.sparse_model import Named, SparseModel
from pypsa_uc.model.refusals import check_study
from pypsa_uc.rolling.series import series_of
from pypsa_uc.solve import compile as full_model
from pypsa_uc.solve.driver import Hints, solve_study
from pypsa_uc.solve.network.lazy_constraints import LazyConstraints
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options, read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.write_back import solution_of, write_unit_costs
from pypsa_uc.study.assets import NOMINAL, Assets
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.network import check_network
from pypsa_uc.verification import Claim, check_all

_LEEWAY = 2_000  # MW
_FLOWS = ("p", "s", "e", "p_dispatch", "p_store", "spill", "state_of_charge")
_COUNTS = ("status", "start_up", "shut_down", "maintenance", "maintenance_start")


class SharedModel:
    def __init__(self, n):
        settings, self._base_models, self._build = read_settings(n), {}, full_model.base_model_of
        check_network(n, settings, n.snapshots)
        self.study = Study.read(n, settings, n.snapshots)
        check_study(self.study, False, False)

    def solve(self, **arguments):
        options = read_options(**arguments)
        with patch.object(full_model, "base_model_of", self._base_model):
            return solve_study(self.study, options, Clock(), Scoreboard(), Hints(explains=False))

    def _base_model(self, study, options):
        key = options.tuning.dense_kirchhoff_terms
        if key not in self._base_models:
            base = self._build(study, options)
            self._base_models[key] = replace(base, model=_as_sparse_model(base.model))
            pypsa_internals.set_model(study.n, None)
        sparse_model = (base := self._base_models[key]).model
        parts = (
            sparse_model.variables,
            sparse_model.constraints,
            sparse_model.columns,
            sparse_model.rows,
            sparse_model.entries,
        )
        return replace(base, model=SparseModel(*(part.copy() for part in parts)))

    def verify(self, answer):
        """Leave an answer in the network, and give the verifier's report."""
        study, sparse_model = self.study, answer.compiled.parts.model
        n, snapshots, solution = study.n, study.timeline.snapshots, solution_of(answer)
        for attr, components in NOMINAL.items():
            for component in components:
                assets = Assets.all(n, snapshots, component)
                size = pypsa_model.variable(sparse_model, assets, attr).value(solution)[0]
                is_chosen = assets.flag(f"{attr}_extendable")
                n.c[component].static[f"{attr}_opt"] = np.where(
                    is_chosen, size, assets.static(attr)
                )
        by_snapshot = {
            name: variable
            for name, variable in sparse_model.variables.items()
            if name.partition("-")[2] in (*_FLOWS, *_COUNTS)
        }
        with patch.object(sparse_model, "variables", by_snapshot):
            for key, values in series_of(replace(answer, duals=None), Options()).items():
                component, attr = key.split("-")
                Assets.all(n, snapshots, component).write(attr, values)
        write_unit_costs(study, answer.schedule)
        pypsa_internals.set_objective(n, answer.cost)
        return check_all(n, Claim(snapshots, answer.schedule, study.settings, multi_invest=False))


def cost_at_prices(priced, answer, fixed):
    """Give the Lagrangian of `answer`'s model at the energy and reserve prices of `priced`.

    All assets do what pays them best at those prices; with `fixed`, at the answer's commitment.
    If that comes to the answer's cost, none of them would rather do anything else.
    """
    compiled = answer.compiled
    problem = compiled.matrices.problem.without(compiled.rows("cover"))
    rows = _priced_rows(compiled)
    prices = np.append(priced.duals, 0.0)[_priced_rows(priced.compiled)][rows >= 0]
    rows = rows[rows >= 0]
    ample = np.abs(answer.values) + _LEEWAY  # flows have no limit until the outages' rows are in
    problem = replace(
        problem.without(rows),
        cost=problem.cost - prices @ problem.matrix[rows],
        offset=problem.offset + prices @ problem.row_lower[rows],
        lower=np.where(np.isinf(problem.lower), -ample, problem.lower),
        upper=np.where(np.isinf(problem.upper), ample, problem.upper),
    )
    if fixed:
        problem = problem.fixing(problem.integer, answer.values).relaxed()
    lazy = LazyConstraints(compiled.parts, compiled.matrices, Options(method="plain"))
    solver = LazySolver(lazy, problem, {"mip_rel_gap": 0.0, "threads": 1})
    return solver.run(Clock.allowing(60)).cost


def _priced_rows(compiled):
    """Give the rows of each bus's balance and each reserve's requirement, in a fixed order."""
    study, constraints = compiled.parts.study, compiled.parts.model.constraints
    buses = Assets.all(study.n, study.timeline.snapshots, "Bus")
    balances = [
        pypsa_model.pick(constraints[c].labels, buses) for c in constraints if "nodal_bal" in c
    ]
    reserves = compiled.parts.builder.rows_of(
        *(product.rule for product in compiled.parts.products)
    )
    labels = [np.max(balances, axis=0).ravel(), *(rows.labels for rows in reserves)]
    return compiled.matrices.rows(np.concatenate(labels))


def _as_sparse_model(model):
    matrices = Matrices(model)
    problem, entries = matrices.problem, sparse.coo_array(matrices.problem.matrix)

    def renumbered(table, places):
        return {
            name: Named(entry.labels.copy(data=places(entry.labels.to_numpy())))
            for name, entry in table.items()
        }

    return SparseModel(
        renumbered(model.variables, matrices.columns),
        renumbered(model.constraints, matrices.rows),
        np.array([problem.cost, problem.lower, problem.upper, problem.integer]),
        np.array([problem.row_lower, problem.row_upper]),
        [(entries.row, entries.col, entries.data)],
    )
