"""Prices from a linear program: the commitment fixed, or relaxed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.elastic import least_violation
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Outcome, Problem, Status
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.search import Structure
from pypsa_uc.study.assets import scenario_weights

# Where a load sits exactly at a kink, any price between the last MWh's and the next one's is a
# dual. A nudge of this many MW picks the next one's.
_NUDGE = 1e-4


def pricing_lp(compiled: CompiledModel, options: Options, values: Floats | None) -> LazySolver:
    """Give the LP with the integer variables fixed at `values`, or else relaxed."""
    problem = compiled.matrices.problem.without(compiled.rows("cover"))  # it would share the duals
    if values is not None:
        problem = problem.fixing(problem.integer, values)
    structure = Structure.of(compiled)
    # With the commitment fixed, a large fleet is easy again, but a large grid is not.
    is_hard = problem.hessian is None and (structure.large_grid or values is None)
    given, for_grid = {"mip_rel_gap": options.gap} | options.highs_options, structure.lp_options
    return LazySolver(
        compiled.lazy, problem.relaxed(), given, for_grid if is_hard else {}, options.verbose
    )


def find_duals(
    compiled: CompiledModel, lp: LazySolver, solved: Outcome, clock: Clock
) -> Floats | None:
    """Give an optimal LP's duals by row. Degenerate ones are settled by perturbing the loads."""
    if solved.status != Status.OPTIMAL:
        return None
    duals, problem = lp.duals(), lp.problem
    if not len(compiled.parts.study.fleet) or problem.hessian is not None:
        return duals  # as PyPSA gives them
    balance = compiled.matrices.rows_named("nodal_balance$")
    reserves = compiled.rows(*(product.rule for product in compiled.parts.products))
    rows = np.r_[balance, reserves]
    nudge = np.r_[np.full(len(rows) - len(reserves), _NUDGE), np.full(len(reserves), _NUDGE / 4)]

    def nudged() -> bool:
        lp.bound_rows(rows, problem.row_lower[rows] + nudge, problem.row_upper[rows] + nudge)
        return lp.run(clock).status == Status.OPTIMAL

    if nudged():
        return lp.duals()

    def solve(elastic: Problem) -> Floats | None:
        lower, upper = elastic.row_lower.copy(), elastic.row_upper.copy()
        lower[rows], upper[rows] = lower[rows] + nudge, upper[rows] + nudge
        small = Presolve.of(
            compiled.lazy.relaxed(replace(elastic, row_lower=lower, row_upper=upper))
        )
        values = Highs(small.problem, {}).run(clock).values
        return None if values is None else small.expand(values)

    # Where no further MW can be had, the price is that of the last one.
    found = None
    with suppress(MemoryError):  # the duals in hand are valid too
        found = least_violation(problem, rows, np.ones(len(rows)), solve, 1 / nudge, nudge)
    if found:
        full = found[1] > nudge / 100
        for instead in (-nudge, 0 * nudge):
            nudge = np.where(full, instead, nudge)
            if nudged():
                return lp.duals()
    return duals


def reserve_prices(compiled: CompiledModel, duals: Floats) -> Floats:
    """Give the (snapshot, reserve, scenario) cost of one more MW for an hour."""
    study, products = compiled.parts.study, compiled.parts.products
    weight = np.outer(study.timeline.weight, scenario_weights(study.n))
    prices = np.zeros((len(weight), len(products), weight.shape[1]))
    for k, product in enumerate(products):
        for rows in compiled.parts.builder.rows_of(product.rule):
            prices[rows.snapshot, k, rows.item] = duals[compiled.matrices.rows(rows.labels)]
    return np.maximum(prices, 0.0) / np.where(weight > 0, weight, np.nan)[:, None]
