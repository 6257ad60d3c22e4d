"""Leaves an answer in the network, where PyPSA would have left its own."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc import pypsa_internals
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.system.atmosphere import level_cap_labels
from pypsa_uc.schedule.accounts import operating_cost
from pypsa_uc.schedule.roster import unit_costs
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.answer import Answer
from pypsa_uc.solve.compile import CompiledModel
from pypsa_uc.solve.options import Options
from pypsa_uc.study.assets import BRANCHES, NOMINAL, Assets, bus_places, scenario_weights
from pypsa_uc.study.atmosphere import LevelCaps, unenforced
from pypsa_uc.study.columns import has_curve
from pypsa_uc.study.fingerprint import is_input
from pypsa_uc.study.free_stores import write_free_sizes
from pypsa_uc.study.fuel import FuelUse
from pypsa_uc.study.study import Study
from pypsa_uc.study.topology import bus_angles
from pypsa_uc.study.zones import PROVIDERS

# PyPSA's statistics add this series, if it is there, to the cost of each start.
COLD_COST = "start_up_cost_piecewise_opt"
RUNNING_COST = "marginal_cost_piecewise_opt"  # and this one to the cost of each MWh
_PRICES = ("mu_", "marginal_price", RUNNING_COST)  # a solve may leave some of these unwritten


def solution_of(answer: Answer) -> np.ndarray:
    """Give the model's values by label, with grouped assets' from their own units' schedules."""
    compiled, schedule = answer.compiled, answer.schedule.condensed
    assets, timeline = compiled.parts.study.assets, compiled.parts.study.timeline
    roster = schedule.roster(timeline)
    solution = compiled.matrices.by_label(answer.values)
    repeats = timeline.repeats[:, None]
    for attr, values in (
        ("status", schedule.on),
        ("start_up", roster.starts * repeats),
        ("shut_down", roster.stops * repeats),
        ("p", schedule.output),
    ):
        labels = pypsa_model.labels_in(compiled.parts.model.variables, assets, attr)
        solution[labels[labels >= 0]] = schedule.per_asset(values, len(assets))[labels >= 0]
    return solution


def write_answer(answer: Answer, options: Options) -> None:
    compiled = answer.compiled
    write_solution(compiled, solution_of(answer), answer.duals, answer.cost, answer.status, options)
    write_unit_costs(compiled.parts.study, answer.schedule)


def write_solution(
    compiled: CompiledModel,
    by_label: np.ndarray,
    duals: np.ndarray | None,
    cost: float,
    status: str,
    options: Options,
) -> None:
    """Assign values and duals through PyPSA's own post-processing, and correct its prices."""
    study, model = compiled.parts.study, compiled.parts.model
    n, timeline = study.n, study.timeline
    compiled.matrices.assign(by_label, duals, cost, status)
    pypsa_internals.set_model(n, model)
    has_own_loops = bool(compiled.parts.builder.rows_of("kirchhoff"))
    _forget(n, timeline.snapshots, prices_only=True)
    with pypsa_internals.storage_flags_hidden(n):
        n.optimize.assign_solution()
        if duals is not None:
            n.optimize.assign_duals(options.assign_all_duals)
        with _sub_networks_hidden(n) if has_own_loops else nullcontext():
            n.optimize.post_processing()
    if duals is not None and n.has_scenarios:
        _write_scenario_prices(compiled, duals)
    if duals is not None:
        caps = LevelCaps.of(n, timeline.snapshots)
        rows = compiled.matrices.rows(level_cap_labels(compiled.parts.builder, caps))
        write_limit_prices(caps.limits, np.append(duals, 0.0)[rows])
    clear_limit_prices(unenforced(n, timeline.snapshots, set(model.constraints)))
    if has_own_loops or any(study.assets.flows_of_a_start()):
        write_buses(n, timeline.snapshots)


def _write_scenario_prices(compiled: CompiledModel, duals: np.ndarray) -> None:
    """Divide the buses' duals by the probability, and add the global constraints' `mu`."""
    n, snapshots = compiled.parts.study.n, compiled.parts.study.timeline.snapshots
    buses, limits = (Assets.of(n, snapshots, name) for name in ("Bus", "GlobalConstraint"))
    probability = np.maximum(scenario_weights(n), 1e-12)
    buses.write("marginal_price", buses.solved("marginal_price") / probability[buses.scenario])
    rows = compiled.matrices.rows(pypsa_model.global_labels(compiled.parts.model, limits))
    share = np.where(pd.Index(rows).duplicated(keep=False), 1.0, probability[limits.scenario])
    static = n.c.global_constraints.static
    static.iloc[limits.row, static.columns.get_loc("mu")] = np.append(duals, 0.0)[rows] / share


def write_limit_prices(limits: Assets, duals: np.ndarray) -> None:
    """Set each global constraint's `mu` to the sum of its rows' duals, given its scenario."""
    probability = np.maximum(scenario_weights(limits.n), 1e-12)[limits.scenario]
    mu, static = pd.Series(duals / probability), limits.n.c.global_constraints.static
    mu = mu.groupby(limits.row).sum(min_count=1)
    static.loc[static.index[mu.index], "mu"] = mu.to_numpy()


def clear_limit_prices(limits: Assets) -> None:
    """Set `mu` to NaN, since 0 would say that these global constraints are slack."""
    write_limit_prices(limits, np.full(len(limits), np.nan))


def write_stitched(study: Study, schedule: Schedule) -> float:
    """Write what follows from the dispatch of many solves, at fixed sizes, and give its cost."""
    n, snapshots = study.n, study.timeline.snapshots
    write_unit_costs(study, schedule)
    n.calculate_dependent_values()
    write_buses(n, snapshots)
    for attr, components in NOMINAL.items():
        for static in (n.c[component].static for component in components):
            static[f"{attr}_opt"] = static[attr]
    write_free_sizes(n, snapshots)
    # The solves' own objectives count the overlaps twice.
    pypsa_internals.set_objective(n, cost := operating_cost(study, schedule))
    pypsa_internals.set_objective_constant(n, 0.0)
    return cost


def write_buses(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Write the loads, the buses' injections and their angles, as PyPSA does after a solve."""
    buses, loads = Assets.all(n, snapshots, "Bus"), Assets.all(n, snapshots, "Load")
    loads.write("p", loads.series("p_set", 0.0))
    fed = np.zeros((len(buses) + 1, len(snapshots)))
    for assets in (Assets.of(n, snapshots, *PROVIDERS), Assets.of(n, snapshots, "Load")):
        for bus, power in assets.injections():
            np.add.at(fed, bus_places(assets, bus), power.T)
    buses.write("p", fed[:-1].T)
    if n.has_scenarios:
        return
    buses.write("v_ang", bus_angles(Assets.of(n, snapshots, *BRANCHES), fed[:-1]).T)


@contextmanager
def _sub_networks_hidden(n: pypsa.Network) -> Iterator[None]:
    """Keep PyPSA from finding the angles: it inverts a dense matrix of all buses for them."""
    table, n.c.sub_networks.static = n.c.sub_networks.static, pd.DataFrame({"carrier": ["AC"]})
    try:
        yield
    finally:
        n.c.sub_networks.static = table


def write_unit_costs(study: Study, schedule: Schedule) -> None:
    fleet, schedule = study.fleet, schedule.condensed
    roster = schedule.roster(study.timeline)
    costs = unit_costs(fleet, roster, schedule.output)
    by_unit = (*costs, schedule.output, roster.starts, schedule.on)
    write_average_costs(study, [schedule.per_asset(values, len(fleet)) for values in by_unit])


def write_average_costs(study: Study, totals: list[np.ndarray]) -> None:
    """Store the costs of curves, fuel and cold starts as averages, for `n.statistics` to sum."""
    fleet, n, snapshots = study.fleet, study.n, study.timeline.snapshots
    curve, cold, output, starts, online = totals  # each by (snapshot, asset)
    use, others = FuelUse.of(study.assets), study.others("Generator")
    hourly = curve + use.price * (use.no_load * online + use.per_mwh * output)
    average = np.divide(hourly, output, out=np.zeros(curve.shape), where=output > 0)
    average -= study.assets.series("marginal_cost", 0.0) * (fleet.has_curve & ~fleet.fuel_bends)
    # The average on a curve that PyPSA has drawn is PyPSA's to write.
    ours = fleet.has_curve | (use.burns & ~has_curve(study.assets))
    _write_plain_fuel_costs(others[~has_curve(others)])
    for c, places, _ in study.assets.by_component():
        everyone = Assets.all(n, snapshots, c.name)
        rows = study.assets.row[places]
        if ours[places].any():
            stored = np.nan_to_num(everyone.solved(RUNNING_COST), posinf=0, neginf=0)
            stored[:, rows] = np.where(ours[places], average[:, places], stored[:, rows])
            everyone.write(RUNNING_COST, stored)
        if (fleet.has_cold_starts | use.burns)[places].any() or COLD_COST in c.dynamic:
            committable = everyone.flag("committable")
            stored = np.zeros((len(snapshots), len(everyone)))
            per_start = cold / np.where(starts > 1e-9, starts, 1) + fleet.start_fuel_cost
            stored[:, rows] = per_start[:, places]
            everyone[committable].write(COLD_COST, stored[:, committable])


def _write_plain_fuel_costs(plant: Assets) -> None:
    if (use := FuelUse.of(plant)).burns.any():
        everyone = Assets.all(plant.n, plant.snapshots, "Generator")
        stored = np.nan_to_num(everyone.solved(RUNNING_COST), posinf=0, neginf=0)
        stored[:, plant.row] = use.price * use.per_mwh
        everyone.write(RUNNING_COST, stored)


@contextmanager
def controls_kept(n: pypsa.Network) -> Iterator[None]:
    """Undo PyPSA's choice of a slack generator, which is an input and matters only to `pf`."""
    controls = n.c.generators.static["control"].copy()
    try:
        yield
    finally:
        n.c.generators.static["control"] = controls


def result_series(c: pypsa.Components) -> list[str]:
    """Name a component's time series that a solve writes."""
    return [attr for attr in c.dynamic if not is_input(c, attr)]


def forget_results(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Clear an earlier answer, so that a failed solve leaves nothing that looks like one."""
    _forget(n, snapshots, prices_only=False)
    for c in n.components:
        for attr in c.static.columns[c.static.columns.astype(str).str.endswith("_nom_opt")]:
            c.static[attr] = 0.0
    pypsa_internals.set_objective(n, None)
    pypsa_internals.set_record(n, None)


def _forget(n: pypsa.Network, snapshots: pd.Index, prices_only: bool) -> None:
    for c in n.components:
        if c.name == "GlobalConstraint":
            c.static["mu"] = 0.0
        for key in result_series(c):
            frame = c.dynamic[key]
            if frame.empty or (prices_only and not key.startswith(_PRICES)):
                continue
            if len(snapshots) < len(n.snapshots):
                frame.loc[snapshots] = np.nan
            elif key == COLD_COST:
                del c.dynamic[key]
            else:
                c.dynamic[key] = frame.iloc[:, :0]
