"""Finds the cause of infeasibility by elastic relaxation (Chinneck, 2008).

For each cause in turn, its rows `l <= A x <= u` become `l <= A x + s+ - s- <= u`, and the sum of
the slacks `s+, s- >= 0` is minimised over integer schedules. A cause whose slack restores
feasibility is reported, row by row. If none does alone, several are made elastic together.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.errors import Finding, InfeasibleError, SolverError
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.elastic import least_violation
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.core.rule import (
    BEYOND_INTERVALS,
    RULES,
    Cause,
    Inexact,
    inexact,
    needs_intervals,
)
from pypsa_uc.model.intervals.candidates import pool_from_counts, widened
from pypsa_uc.model.intervals.linking import define_interval_links
from pypsa_uc.solve.compile import CompiledModel, build
from pypsa_uc.solve.diagnosis import network_wording
from pypsa_uc.solve.diagnosis.wording import WORDS, Violated
from pypsa_uc.solve.network.lazy_constraints import LazyConstraints
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.study.study import Study

_SECONDS = 60.0
_SET_POINTS = Cause(17, "the set points", r"\w+-\w+_set")  # PyPSA's alone, so no rule names it
# Slack in the balance relieves nearly any rule, so it is blamed only if nothing else is.
_SURPLUS, _SHORTAGE = (Cause(0, "", r"Bus.*-nodal_balance", (sign,)) for sign in (-1, 1))


def explain(study: Study, failed: CompiledModel, options: Options, clock: Clock) -> InfeasibleError:
    """Say why no schedule exists. Raise `SolverError` if one does, and the solver was wrong."""
    clock = replace(Clock.allowing(min(max(clock.left, 5.0), _SECONDS)), interrupt=clock.interrupt)
    compiled = _one_rule_a_row(study, failed, options, clock)
    users = Cause(0, "your own constraints", "|".join(map(re.escape, compiled.users_rows)) or "$^")
    causes = [*sorted({_SET_POINTS}.union(*(rule.diagnosis for rule in RULES))), users]
    found: dict[str, list[Finding]] = {}
    for cause in causes:
        if (
            findings := _relax(compiled, [cause], clock.part(0.3))
        ) and findings not in found.values():
            found[cause.title] = findings
    if found:
        either = f" Easing any one of {', '.join(found)} would do" if len(found) > 1 else ""
        summary = f"No schedule meets every rule{'.' * bool(either)}{either}:"
        return InfeasibleError(summary, [finding for each in found.values() for finding in each])
    for attempt in ([_SURPLUS], [*causes, _SURPLUS], [_SHORTAGE], [*causes, _SURPLUS, _SHORTAGE]):
        if findings := _relax(compiled, attempt, clock.part(0.6)):
            return InfeasibleError("No schedule meets every rule:", findings)
    if _has_schedule(failed, clock):
        raise SolverError(
            f"{options.solver_name} calls the case infeasible, but a schedule meets every rule; "
            "look for very large or small numbers, or try other solver_options or another solver"
        )
    why = "in the time allowed" if clock.left < 1 else "among the rules that can be eased"
    return InfeasibleError(f"No schedule meets every rule, and the cause was not found {why}.")


def _one_rule_a_row(
    study: Study, failed: CompiledModel, options: Options, clock: Clock
) -> CompiledModel:
    """Build with `tight=False`: small clusters unit by unit, large ones on likely on-intervals."""
    fleet, clustering, unit_vars = study.fleet, failed.parts.clustering, failed.parts.unit_vars
    pooled = np.flatnonzero(needs_intervals(unit_vars.fleet))
    if (unit_vars.fleet.count[pooled] <= options.tuning.split_units).all():
        counted = Clustering.first(study, "count", group=False)
        apart = np.flatnonzero(
            clustering.split & inexact(fleet, Inexact.ASSIGNMENT, *BEYOND_INTERVALS)
            | inexact(fleet, Inexact.DISPATCH)
        )
        return build(
            study,
            counted.refined(fleet, apart, options.tuning.split_units) or counted,
            options,
            tight=False,
        )
    compiled = build(study, clustering, options, tight=False)
    parts = compiled.parts
    if failed.links is not None:
        pool = failed.links.intervals.pool
    elif (counts := _any_solution(compiled, clock.part(0.3))) is not None:
        pool = pool_from_counts(parts.unit_vars, pooled, compiled.matrices.by_label(counts))
    else:  # the counts alone show the cause
        return compiled
    define_interval_links(
        parts.builder, parts.unit_vars, parts.dispatch, widened(pool, ((1, 0), (0, 1)))
    )
    matrices = Matrices(parts.model)
    return replace(compiled, matrices=matrices, lazy=LazyConstraints(parts, matrices, options))


def _any_solution(compiled: CompiledModel, clock: Clock, **settings: str) -> np.ndarray | None:
    """Solve the feasibility problem, without the objective."""
    problem = compiled.matrices.problem
    free = replace(problem, cost=np.zeros(len(problem.cost)), hessian=None)
    return LazySolver(compiled.lazy, free, settings).run(clock).values


def _has_schedule(compiled: CompiledModel, clock: Clock) -> bool:
    """Ask again without costs or presolve, from which most false verdicts come."""
    if compiled.matrices.has_special:  # the matrix lacks those rules
        return False
    return _any_solution(compiled, clock, presolve="off") is not None


def _relax(compiled: CompiledModel, causes: list[Cause], clock: Clock) -> list[Finding]:
    """Minimise the slack of these causes' rows, and word it. Empty if no slack suffices."""
    matrices, problem = compiled.matrices, compiled.matrices.problem
    raised, lowered = np.zeros((2, len(problem.row_lower)), dtype=bool)
    for cause in causes:
        for name in _matching(compiled, cause):
            rows = matrices.rows(compiled.parts.model.constraints[name].labels.to_numpy().ravel())
            rows = rows[rows >= 0]
            if re.match(r"Link-.*-lower", name):  # a one-way Link must not run backwards
                rows = rows[problem.row_lower[rows] < 0]
            raised[rows] |= np.isfinite(problem.row_lower[rows]) & (1 in cause.signs)
            lowered[rows] |= np.isfinite(problem.row_upper[rows]) & (-1 in cause.signs)
    rows = np.r_[np.flatnonzero(raised), np.flatnonzero(lowered)]
    if not len(rows):
        return []
    sign = np.r_[np.ones(raised.sum()), -np.ones(lowered.sum())]

    def solve(elastic: Problem) -> Floats | None:
        rough = LazySolver(compiled.lazy, elastic, {"mip_rel_gap": 0.01}).run(clock).values
        if rough is None:
            return None
        fixed = elastic.fixing(elastic.integer, rough).relaxed()
        exact = LazySolver(compiled.lazy, fixed, {}).run(clock).values
        return rough if exact is None else exact

    if (found := least_violation(problem, rows, sign, solve)) is None:
        return []
    values, slack = found[0], np.bincount(rows, sign * found[1], len(raised) + 1)
    slack = np.where(np.abs(slack) > 1e-5, slack.round(6), 0.0)
    names = dict.fromkeys(name for cause in causes for name in _matching(compiled, cause))
    return list(_findings(compiled, list(names), slack, matrices.by_label(values)))


def _matching(compiled: CompiledModel, cause: Cause) -> Iterator[str]:
    ours = compiled.parts.builder.rows
    for name in compiled.parts.model.constraints:
        if name not in ours:
            if re.fullmatch(cause.pypsa_rows, name, re.DOTALL):
                yield name
        elif ours[name].family in ours[name].record.diagnosis.get(cause, ()):
            yield name


def _findings(
    compiled: CompiledModel, names: list[str], slack: np.ndarray, solution: np.ndarray
) -> Iterator[Finding]:
    parts, ours = compiled.parts, compiled.parts.builder.rows
    for rule in dict.fromkeys(ours[name].rule for name in names if name in ours):
        named = parts.builder.rows_of(rule)
        labels, t, item = (
            np.concatenate([getattr(p, a) for p in named]) for a in ("labels", "snapshot", "item")
        )
        given = np.abs(slack[compiled.matrices.rows(labels)])
        if (hit := given > 0).any():
            violated = Violated(parts, solution, rule, t[hit], item[hit], given[hit])
            yield from WORDS[named[0].family](violated)
    for name in (name for name in names if name not in ours):
        table = parts.model.constraints[name].labels
        given = slack[compiled.matrices.rows(table.to_numpy())]
        if given.any():
            yield from network_wording.of_constraint(parts.study, name, table.copy(data=given))
