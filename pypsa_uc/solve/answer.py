"""From an incumbent to an `Answer`: a unit schedule with its cost, bound and prices."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_uc.errors import doubt, figure
from pypsa_uc.milp.checks import check_solution
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Outcome
from pypsa_uc.model.price_takers import assumed_to_repeat
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.disaggregation.from_solution import disaggregate
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.pricing.convex_hull import Hull, hull_prices
from pypsa_uc.solve.pricing.duals import find_duals, pricing_lp, reserve_prices


@dataclass(frozen=True, eq=False)
class Answer:
    compiled: CompiledModel
    values: np.ndarray  # by column of the matrix
    schedule: Schedule
    cost: float
    fixed: tuple[LazySolver, Outcome] | None  # the LP at this commitment, and its solution
    found_by: str = ""
    raw_bound: float = -np.inf  # which tolerances may leave a little above the cost
    bound_by: str = ""
    method: str = "auto"  # as asked for
    paths: tuple[str, ...] = ()
    status: str = "time_limit"
    duals: np.ndarray | None = None  # by row
    hull: Hull | None = None
    build_seconds: float = 0.0

    @property
    def bound(self) -> float:
        return min(self.raw_bound, self.cost)

    @property
    def user_cost(self) -> float:
        """Give what the user's own function added to the objective."""
        hooked = self.compiled.hooked
        if hooked is None or hooked.own_costs is None or hooked.changes.restricts:
            return 0.0
        matrices, (labels, costs) = self.compiled.matrices, hooked.own_costs
        return float(
            matrices.problem.cost @ self.values - costs @ self.values[matrices.columns(labels)]
        )

    @property
    def facts(self) -> dict[str, Any]:
        rows, columns = self.compiled.matrices.problem.matrix.shape
        hull: dict[str, Any] = {}
        if self.hull is not None:
            hull = {"hull_bound": self.hull.bound, "hull_error": self.hull.error}
        if self.duals is not None and (names := assumed_to_repeat(self.compiled.parts.study)):
            hull["assumed_to_repeat"] = ", ".join(names)
        return hull | {
            "status": self.status,
            "method": self.method,
            "schedule_from": self.found_by,
            "bound_from": self.bound_by or "none",
            "raw_bound": self.raw_bound,
            "paths": ",".join(self.paths),
            "user_cost": self.user_cost,
            "variables": columns,
            "whole_variables": int(self.compiled.matrices.problem.integer.sum()),
            "constraints": rows,
            "build_seconds": self.build_seconds,
        }


def recover_schedule(
    compiled: CompiledModel, outcome: Outcome, lp: LazySolver | None, options: Options, clock: Clock
) -> tuple[Answer, np.ndarray]:
    """Recover a unit schedule from an incumbent of counts.

    The LP with the integers fixed polishes the dispatch, unless `lp` has just done so. Then the
    counts are disaggregated. Also returns the assets whose units cost more than the model said, or
    cannot follow it at all: their clustering must be refined.
    """
    assert outcome.values is not None
    values, cost, fixed = outcome.values, outcome.cost, None if lp is None else (lp, outcome)
    if fixed is None and not compiled.matrices.has_special:
        # A search may stop at a dispatch that is not the best for its commitment.
        with suppress(MemoryError):  # the schedule is then kept as it is, without prices
            lp = pricing_lp(compiled, options, values)
            polished = lp.run(clock.finishing())
            if polished.values is not None:
                values, cost, fixed = polished.values, polished.cost, (lp, polished)
    check_solution(compiled.matrices.problem, values, outcome.found_by)
    solution = compiled.matrices.by_label(values)
    keep_starts = compiled.hooked is not None and not compiled.hooked.changes.is_empty
    units = disaggregate(compiled.parts, solution, clock.finishing(), keep_starts, compiled.links)
    extra = units.extra_cost
    failed = np.flatnonzero(extra > 1e-8 * max(abs(cost), 1.0))
    unit_vars, total = compiled.parts.unit_vars, float(cost + extra.sum())
    several = np.bincount(unit_vars.holder, unit_vars.fleet.count > 1, len(extra))
    answer = Answer(compiled, values, units.schedule, total, fixed, outcome.found_by)
    return answer, failed[several[failed] > 0]


def priced(answer: Answer, options: Options, clock: Clock) -> Answer:
    """Add the duals of the fixed-commitment LP, of the LP relaxation, or of the convex hull."""
    if options.prices is None:
        return answer
    compiled, duals, given, clock = answer.compiled, None, clock, clock.finishing()
    if options.prices == "fixed" and answer.fixed is not None:
        duals = find_duals(compiled, *answer.fixed, clock)
    elif options.prices == "relaxed" and not compiled.matrices.has_special:
        compiled = compiled.counts or compiled  # a pool of on-intervals is no relaxation
        lp = pricing_lp(compiled, options, None)
        duals = find_duals(compiled, lp, lp.run(clock), clock)
    elif options.prices == "hull" and (hull := hull_prices(compiled, answer.cost, options, given)):
        duals, answer = hull.duals, replace(answer, hull=hull)
        if not hull.is_exact:
            doubt(
                "the hull prices were cut short: the units' lost opportunity may be up to "
                f"{figure(hull.error)} above the least"
            )
    if duals is None:
        cause = "did not solve in the time or memory at hand"
        if compiled.matrices.has_special:
            cause = "has SOS or indicator rules"
        doubt(f"there are no prices: the model for them {cause}")
        return answer
    schedule = replace(answer.schedule, reserve_price=reserve_prices(compiled, duals))
    return replace(answer, schedule=schedule, duals=duals)
