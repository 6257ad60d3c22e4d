"""`linearized_unit_commitment`: solves our rows with the commitment continuous.

As in PyPSA, the sizes of modular assets and a hook's own variables stay integer.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pypsa_uc.errors import InputError, NoSolutionError, SolverError, doubt
from pypsa_uc.milp.checks import check_solution
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.problem import Outcome, Status
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.pypsa_internals import copy_without_model, set_record
from pypsa_uc.results.dataset import add_time
from pypsa_uc.results.relaxation import Relaxation
from pypsa_uc.results.writer import MONEY, Writer
from pypsa_uc.solve.backends.through_linopy import needs_linopy
from pypsa_uc.solve.compile import CompiledModel, build
from pypsa_uc.solve.diagnosis import explain, raise_if_plainly_infeasible
from pypsa_uc.solve.network.full_grid import solve_full_grid_by_linopy
from pypsa_uc.solve.network.lazy_solver import LazySolver
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.pricing.duals import find_duals, pricing_lp, reserve_prices
from pypsa_uc.solve.verified_result import note_solved, pad_results
from pypsa_uc.solve.write_back import write_average_costs, write_solution
from pypsa_uc.study.assets import Assets
from pypsa_uc.study.study import Study
from pypsa_uc.version import __version__

_FORMAT = 3  # the first that holds a relaxation


def linearized_faults(options: Options, is_rolled: bool) -> Iterator[str]:
    if is_rolled:
        yield (
            "linearized_unit_commitment cannot roll, as a window must leave whole units to the "
            "next; leave it out to roll a schedule, or solve the relaxation without a horizon"
        )
    if options.prices == "hull":
        yield 'linearized_unit_commitment has the prices of its relaxation, not prices="hull"'


def solve_linearized(
    study: Study, options: Options, clock: Clock, facts: dict[str, Any]
) -> Relaxation:
    # Fractions of a group could not be shared among members with different pasts.
    clustering = Clustering.first(study, options.formulation, group=False)
    compiled = build(study, clustering, options)
    found, lp = _solved(compiled, options, clock)
    assert found.values is not None
    check_solution(compiled.matrices.problem, found.values, "the relaxation")
    duals = None
    if options.prices is not None and not compiled.matrices.has_special:
        fixed = found
        if lp is None:
            lp = pricing_lp(compiled, options, found.values)
            fixed = lp.run(clock.finishing())
        duals = find_duals(compiled, lp, fixed, clock.finishing())
    if options.prices is not None and duals is None:
        doubt("there are no prices: the model for them has SOS rules, or did not solve in time")
    status = "optimal" if found.status == Status.OPTIMAL else "time_limit"
    solution, n = compiled.matrices.by_label(found.values), study.n
    write_solution(compiled, solution, duals, found.cost, status, options)
    _write_costs(compiled, solution)
    pad_results(n)
    note_solved(n, study.timeline.snapshots)
    dataset = _dataset(compiled, duals)
    dataset.attrs = facts | {
        "content": "result",
        "is_relaxation": 1,
        "format_version": _FORMAT,
        "pypsa_uc_version": __version__,
        "status": status,
        "objective": float(n.objective or 0.0),
        "bound": min(found.bound, found.cost),
        "formulation": options.formulation,
        "prices": "none" if duals is None else "relaxed",
    }
    set_record(n, None)
    result = Relaxation(copy_without_model(n), dataset)
    set_record(n, dataset.copy(deep=True))
    return result


def _solved(
    compiled: CompiledModel, options: Options, clock: Clock
) -> tuple[Outcome, LazySolver | None]:
    """Give an outcome with values; if it is that of an LP of HiGHS, also the solver."""
    matrices, study, lp = compiled.matrices, compiled.parts.study, None
    if needs_linopy(matrices, options):
        found = solve_full_grid_by_linopy(matrices, compiled.lazy, matrices.problem, options, clock)
    elif matrices.problem.integer.any():
        settings = {"mip_rel_gap": options.gap} | options.highs_options
        solver = LazySolver(compiled.lazy, matrices.problem, settings, verbose=options.verbose)
        found = solver.run(clock)
    else:
        found = (lp := pricing_lp(compiled, options, None)).run(clock)
    if found.values is not None:
        return found, lp
    if found.status == Status.INFEASIBLE:
        if compiled.hooked is None or not compiled.hooked.changes.loosens:
            raise_if_plainly_infeasible(study)
        raise explain(study, compiled, options.with_whole_units(), clock)
    if found.status == Status.UNBOUNDED:
        raise InputError("the cost has no lower limit: look for negative costs without a p_nom_max")
    if clock.interrupt.is_set():
        raise KeyboardInterrupt
    if found.status == Status.STOPPED:
        raise NoSolutionError("the relaxation was not solved within the limit")
    raise SolverError(f"the solver {found.ending}")


def _write_costs(compiled: CompiledModel, solution: np.ndarray) -> None:
    parts, unit_vars = compiled.parts, compiled.parts.unit_vars
    totals = np.zeros((5, *parts.study.fleet.active.shape))
    summed = (
        parts.dispatch.curve_cost,
        parts.cold_cost,
        unit_vars.output,
        unit_vars.starts,
        unit_vars.online,
    )
    for total, terms in zip(totals, summed, strict=True):
        values = np.broadcast_to(terms.value(solution), unit_vars.fleet.active.shape)
        np.add.at(total.T, unit_vars.holder, values.T)
    write_average_costs(parts.study, list(totals))


def _dataset(compiled: CompiledModel, duals: np.ndarray | None) -> xr.Dataset:
    study = compiled.parts.study
    writer, assets, timeline = Writer(study.n), study.assets, study.timeline
    add_time(writer, study)
    for name, values, units in (
        ("units_online", assets.solved("status"), "units"),
        ("starts", assets.solved("start_up") / timeline.repeats[:, None], "units"),
        ("stops", assets.solved("shut_down") / timeline.repeats[:, None], "units"),
        ("output", assets.dispatch(), "MW"),
    ):
        values = np.where(assets.active, values, 0.0)
        writer.by_key(name, ("snapshot", "name"), values, units, assets, assets.label)
    if duals is not None:
        buses = Assets.of(study.n, timeline.snapshots, "Bus")
        price = np.where(timeline.weight[:, None] > 0, buses.solved("marginal_price"), np.nan)
        writer.by_key("price", ("snapshot", "bus"), price, f"{MONEY}/MWh", buses, buses.name)
    if duals is not None and study.reserves:
        writer.coords["reserve"] = [reserve.name for reserve in study.reserves]
        price = reserve_prices(compiled, duals)
        writer.by_scenario("reserve_price", ("snapshot", "reserve"), price, f"{MONEY}/MW/h")
    return xr.Dataset(writer.variables, writer.coords)
