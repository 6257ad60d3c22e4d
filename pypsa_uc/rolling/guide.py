"""Solves the guide: an LP of the whole horizon, whose duals give the windows water values."""

from dataclasses import replace

import numpy as np

from pypsa_uc.arrays import MW, Index
from pypsa_uc.errors import InfeasibleError, InputError, NoSolutionError, some, warn
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Status
from pypsa_uc.pypsa_internals import copy_of_snapshots
from pypsa_uc.rolling.coarse import Aggregation, cells, coarsened
from pypsa_uc.rolling.guide_lp import GuideLP
from pypsa_uc.rolling.water_values import GuideSolution
from pypsa_uc.rolling.window_network import set_outputs
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.progress import Scoreboard, log
from pypsa_uc.study.coupling_states import CouplingStates
from pypsa_uc.study.study import Study

_FINEST = 3  # times the usual number of columns


def solve_guide(
    study: Study,
    coupling: CouplingStates,
    outputs: dict[str, MW],
    ends: Index,
    options: Options,
    clock: Clock,
    board: Scoreboard,
) -> GuideSolution:
    """Solve the LP relaxation, aggregated in time if it is large, and again coarser if that fails.

    `ends` has the position after each window's last snapshot, where the solution is read.
    """
    has_hook, options = options.hook is not None, replace(options, hook=None)
    if not has_hook:
        raise_if_plainly_infeasible(study)
    has_losses = bool(options.for_model.get("transmission_losses"))
    length = len(study.timeline)
    for steps in _steps_to_try(study, options):
        source = "whole_guide" if steps is None else "coarse_guide"
        log.debug("the guide takes %d steps for %d snapshots", min(steps or length, length), length)
        with board.phase(source):
            if steps is None:
                coarse = unaggregated(study, outputs)
            else:
                coarse = coarsened(study, steps, has_losses)
            guide = GuideLP.of(coarse, coupling, options, is_aggregated=steps is not None)
            lp, found = guide.solve(clock)
            if found.status == Status.INFEASIBLE:
                eased = (
                    _eased(guide, clock) if has_hook else _after_infeasible(guide, options, clock)
                )
                lp, found = eased.solve(clock)
        if found.status == Status.UNBOUNDED:
            raise InputError("the cost has no lower limit: look for negative costs without a p_nom")
        if found.values is not None:
            bound = found.bound if coarse.is_relaxation else np.nan
            values = found.values[: len(guide.problem.cost)]
            return replace(guide.solution(values, lp.duals(), ends, length, bound), source=source)
    why = "in its share of the time limit" if found.status == Status.STOPPED else found.ending
    raise NoSolutionError(f"the guide to the whole horizon was not solved: {why}")


def _steps_to_try(study: Study, options: Options) -> list[int | None]:
    """Give the guide's number of steps, and then a smaller one; None stands for the whole model."""
    if options.is_plain:
        return [None]
    tuning, length, size = options.tuning, len(study.timeline), cells(study)
    # A long horizon pays for a finer guide, whose time is small beside that of its windows.
    usual = tuning.coarse_guide_columns
    steps = int(min(np.clip(length * size / 2, usual, _FINEST * usual) // size, length))
    is_small = length * size <= tuning.whole_guide_columns
    first, second = (max(count, tuning.coarse_guide_steps) for count in (steps, steps // 8))
    return [None if is_small else first, second]


def _after_infeasible(guide: GuideLP, options: Options, clock: Clock) -> GuideLP:
    """Only a relaxation proves anything. Longer steps may miss a limit that snapshots can meet."""
    (elastic, findings), coarse = guide.elastic(clock), guide.coarse
    if coarse.is_relaxation and findings:
        raise InfeasibleError("No schedule meets every rule over the whole horizon:", findings)
    if coarse.is_relaxation:
        raise explain(coarse.study, guide.compiled, options, clock)
    if not findings:
        raise NoSolutionError(
            f"the guide has no solution in its {len(coarse.firsts)} longer steps, though the "
            "snapshots may have one: solve fewer of them, or without a horizon"
        )
    missed = some(finding.message for finding in findings)
    warn(f"in the guide's longer steps, {missed}. The windows will show if that can be made up")
    return elastic


def _eased(guide: GuideLP, clock: Clock) -> GuideLP:
    """A hook may supply what the guide lacks. Ease the limits, or else the buses' balances."""
    elastic, findings = guide.elastic(clock)
    missed = some(finding.message for finding in findings) or "no schedule meets every rule"
    warn(
        f"in the guide, which leaves out extra_functionality, {missed}. "
        "The windows will show if that can be made up"
    )
    if findings:
        return elastic
    problem, rows = guide.problem, guide.compiled.matrices.rows_named("nodal_balance")
    penalty, signs = 10 * np.abs(problem.cost).max(initial=1.0), np.repeat([1.0, -1.0], len(rows))
    return replace(guide, problem=problem.with_slack(np.tile(rows, 2), signs, penalty, np.inf))


def unaggregated(study: Study, outputs: dict[str, MW]) -> Aggregation:
    timeline = study.timeline
    set_outputs(n := copy_of_snapshots(study.n, timeline.snapshots), outputs)
    again = Study.read(n, study.settings, n.snapshots, False, study.fleet.state, timeline.past)
    return Aggregation(again, np.arange(len(timeline)), True)
