"""Row generation for outages alone, around a solver that gets the entire grid each time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.lazy import generate_rows
from pypsa_uc.milp.problem import Outcome, Problem, Status
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.solve.backends.extended import solve_extended
from pypsa_uc.solve.network.lazy_constraints import LazyConstraints
from pypsa_uc.solve.network.lazy_solver import LazySolver, secured
from pypsa_uc.solve.options import Options


def solve_full_grid_by_linopy(
    base: Matrices, lazy: LazyConstraints, problem: Problem, options: Options, clock: Clock
) -> Outcome:
    """Do as `solve_full_grid`, with the solver that the options name."""
    return solve_full_grid(
        base, lazy, problem, lambda part: solve_extended(base, part, options, clock), clock
    )


def solve_full_grid(
    base: Matrices,
    lazy: LazyConstraints,
    problem: Problem,
    solve: Callable[[Problem], Outcome],
    clock: Clock,
) -> Outcome:
    """Generate the outages' rows that the LP needs; then `solve` and separate until secure."""
    if lazy.security is None:
        return solve(problem)
    LazySolver(lazy, replace(problem.relaxed(), hessian=None), {}).run(clock.part(0.3))
    best = Outcome(Status.STOPPED)

    def separate(found: Outcome) -> Outcome | None:
        nonlocal best
        if found.values is None:
            return best if found.status == Status.STOPPED or best.values is not None else found
        as_of = lazy.rounds
        if lazy.separate(problem, found.values, as_of):
            return replace(found if found.cost <= best.cost else best, status=found.status)
        if np.isfinite(clock.deadline) and not base.has_special and problem.hessian is None:
            values = secured(lazy, problem, found.values, as_of, clock)
            if values is not None and problem.cost_of(values) < best.cost:
                best = replace(best, values=values, cost=problem.cost_of(values))
        return best if clock.left <= 0 else None

    return generate_rows("outage rows", lambda: solve(lazy.with_grid(problem)), separate)
