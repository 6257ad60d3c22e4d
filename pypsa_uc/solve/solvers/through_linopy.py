"""Solves through linopy, for other solvers and for whatever only linopy can pass on."""

import math
from typing import Any

import numpy as np

from pypsa_uc.errors import InputError
from pypsa_uc.solve.options import LIMIT_NAMES, Options
from pypsa_uc.solve.solvers.clock import Clock
from pypsa_uc.solve.solvers.matrices import Matrices
from pypsa_uc.solve.solvers.problem import Outcome


def needs_linopy(matrices: Matrices, options: Options) -> bool:
    quadratic = matrices.problem.hessian is not None
    if quadratic and options.solver_name == "highs" and matrices.problem.whole.any():
        raise InputError(
            "HiGHS cannot solve quadratic costs (marginal_cost_quadratic) with whole numbers of "
            "units; use a piecewise marginal_cost, or another solver"
        )
    return options.solver_name != "highs" or bool(options.for_linopy) or matrices.has_special


def solve_with_linopy(matrices: Matrices, options: Options, clock: Clock) -> Outcome:
    model, solver_options = matrices.model, dict(options.solver_options)
    if options.solver_name in LIMIT_NAMES:
        gap, seconds = LIMIT_NAMES[options.solver_name]
        solver_options[gap] = options.gap
        if np.isfinite(clock.left):
            solver_options[seconds] = max(math.floor(clock.left), 1)
    quiet = {"highs": "log_to_console", "gurobi": "LogToConsole", "scip": "display/verblevel"}
    if not options.verbose and options.solver_name in quiet:
        solver_options.setdefault(
            quiet[options.solver_name], False if options.solver_name == "highs" else 0
        )
    arguments: dict[str, Any] = {"progress": False} | options.for_linopy
    status, ended = model.solve(solver_name=options.solver_name, **arguments, **solver_options)
    if "infeasible" in ended or ended == "unbounded":
        return Outcome("unbounded" if ended == "unbounded" else "infeasible")
    cost = model.objective.value
    # A time limit without a solution is reported as "ok", at an infinite cost.
    if status != "ok" or cost is None or not np.isfinite(cost):
        return Outcome("stopped" if "limit" in ended else f"failed ({ended})")
    bound = getattr(getattr(model.solver, "report", None), "dual_bound", None)
    if options.solver_name == "scip":  # linopy does not pass its bound on
        bound = min(model.solver_model.getDualbound() / model.objective.scaling, cost)
    if not matrices.problem.whole.any() and not matrices.has_special:
        bound = cost if ended == "optimal" else -np.inf
    elif bound is None:
        knows_gap = ended == "optimal" and options.solver_name in LIMIT_NAMES
        bound = cost - options.gap * abs(cost) if knows_gap else -np.inf
    model.solver = None  # so that the network can be copied
    return Outcome("optimal" if ended == "optimal" else "stopped", matrices.solution(), cost, bound)
