"""The variables of each cluster, and their ties to PyPSA's variables."""

from typing import Any

import numpy as np

from pypsa_uc.arrays import Index, Mask
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import Inexact, InRealTime, Rule, inexact
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.units.handover import Handover
from pypsa_uc.model.units.transit import define_transit_output
from pypsa_uc.model.units.unsized import define_unsized
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.study.fleet import Fleet
from pypsa_uc.study.study import Study

# Rows that no user asks for: they tie counts, units and on-intervals together, or only tighten.
AGGREGATION = Rule(
    rows=(
        "total",
        "units_before",
        "order",
        "in_step",
        "handover",
        "reverse",
        "stuck",
        "cover",
        "runs",  # the linking rows of on-intervals
        "cohort",  # residual counts
        "flow",  # of units through their state graph
    ),
    inputs=("p_nom_mod",),
    state=("owner", "rest"),
    couples_snapshots=False,
    links_units=False,
    implied_by_intervals=False,
    survives_coarsening=True,
    in_real_time=InRealTime.HELD,
    inexact={},
    diagnosis={},
    checks=("count", "whole_units", "unit_schedule", "handover"),
)


def define_unit_variables(builder: Builder, study: Study, clustering: Clustering) -> UnitVariables:
    """An undivided asset's cluster uses PyPSA's own variables; a divided one's sum to them."""
    model, assets = builder.model, study.assets
    fleet, holder = clustering.clusters(study.fleet)
    counted = ~clustering.is_divided(study.fleet)[holder]
    most = np.bincount(holder, fleet.count, minlength=len(assets))
    repeats = study.timeline.repeats[:, None]
    pypsa_model.redefine(model, assets, "status", most, integer=True)
    for event in ("start_up", "shut_down"):
        pypsa_model.redefine(model, assets, event, most * repeats, integer=False)

    def own(attr: str, name: str, where: Mask, integer: bool, scale: Any = 1.0) -> Terms:
        total = pypsa_model.variable(model, assets, attr) * (1 / scale)
        terms = builder.variables(name, fleet.active & where, upper=fleet.count, integer=integer)
        tie(builder, total, terms, holder, where)
        return terms + total[:, holder] * ~where if where.any() else total[:, holder]

    # A fraction of a start can pay only where it eases another rule, or costs nothing.
    integer_starts = (fleet.count > 1) & (
        inexact(fleet, Inexact.ASSIGNMENT) | (fleet.swap_cost <= 0)
    )
    integer_starts |= clustering.formulation == "carry_start"
    started = pypsa_model.variable(model, assets, "start_up")[:, holder] * (1 / repeats)
    integer = builder.variables(
        "started", fleet.active & integer_starts, upper=fleet.count, integer=True
    )
    builder.constrain("total", integer, "=", started, fleet.active & integer_starts & counted)
    unit_vars = new_unit_variables(
        builder,
        fleet,
        holder,
        units=_units(builder, study, fleet, holder, counted),
        online=own("status", "on", ~counted, integer=True),
        starts=own("start_up", "start", ~counted, integer=False, scale=repeats),
        stops=own("shut_down", "stop", ~counted, integer=False, scale=repeats),
    )
    builder.constrain(
        "total", integer, "=", unit_vars.starts, fleet.active & integer_starts & ~counted
    )
    power = pypsa_model.variable(model, assets, "p")
    unit_vars.transit = define_transit_output(builder, unit_vars)
    tie(builder, power, unit_vars.output + unit_vars.transit, holder, fleet.sized & counted)
    tie(builder, power, unit_vars.output + unit_vars.transit, holder, ~counted)
    builder.constrain("total", power, "=", 0.0, ~np.isin(np.arange(len(assets)), holder))
    define_unsized(builder, study)
    return unit_vars


def tie(builder: Builder, total: Terms, parts: Terms, holder: Index, where: Mask) -> None:
    """`total[holder] = Σ parts` over its clusters, for the clusters `where` says."""
    if where.any():
        holders, target = np.unique(holder[where], return_inverse=True)
        summed = parts[:, where].sum_into(target, len(holders))
        builder.constrain("total", total[:, holders], "=", summed)


def _units(builder: Builder, study: Study, fleet: Fleet, holder: Index, counted: Mask) -> Terms:
    """Give the units that exist: a constant, PyPSA's `n_mod`, or a binary for each single unit."""
    modules = pypsa_model.variable(builder.model, study.assets, "n_mod")[:1]
    optional = fleet.builds_units & ~counted
    built = builder.variables("built", optional[None], upper=1.0, integer=True)
    tie(builder, modules, built, holder, optional)
    pairs = np.flatnonzero(optional[1:] & (holder[1:] == holder[:-1]))
    builder.constrain("order", built[:, pairs], ">=", built[:, pairs + 1], len(pairs) > 0)
    fixed = np.where(fleet.builds_units, 0.0, fleet.count)
    units = built + modules[:, holder] * (fleet.builds_units & counted) + fixed
    listed = np.bincount(fleet.state.owner[~fleet.state.rest], minlength=len(fleet))
    builder.constrain("units_before", units, ">=", listed, fleet.builds_units & (listed > 0))
    return units.broadcast(fleet.active.shape)


def new_unit_variables(
    builder: Builder,
    fleet: Fleet,
    holder: Index,
    units: Terms,
    online: Terms,
    starts: Terms,
    stops: Terms,
) -> UnitVariables:
    span = np.maximum(fleet.p_max - fleet.floor, 0.0)
    most = np.multiply(span, fleet.count, out=np.zeros(span.shape), where=span > 0)
    maintained = fleet.active & fleet.maintained
    several = fleet.active & (fleet.count > 1)
    band = holder
    if fleet.out.any():
        band = np.unique(np.c_[holder, fleet.out.T], axis=0, return_inverse=True)[1].ravel()
    return UnitVariables(
        fleet,
        holder,
        band,
        Handover.define(builder, fleet, band),
        units,
        online,
        starts,
        stops,
        above=builder.variables("above_minimum", fleet.active & (span > 0), upper=most),
        in_maintenance=builder.variables("in_maintenance", maintained, upper=fleet.count),
        derated=builder.variables("derated", maintained, upper=fleet.count),
        standing_by=builder.variables("stands_by", several & fleet.stands_by_on_its_path),
        resting_in_maintenance=builder.variables(
            "resting_in_maintenance", several & fleet.may_be_excused_twice
        ),
        transit=Terms.constant(np.zeros(span.shape)),
    )
