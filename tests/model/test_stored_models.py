"""The matrices of small cases that cover all rules stay as they are stored.

After a deliberate change of the model, `python tests/model/test_stored_models.py` (with `tests` on
PYTHONPATH) stores them anew. Names and order play no part: rows and columns are numbered by colour
refinement (Weisfeiler and Leman), from their bounds, costs and coefficients alone.
"""

import gzip
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, add_type, one_bus, study_of, with_fuel, with_periods
from scipy import sparse

import pypsa_uc as uc
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.intervals.residual_counts import completed_pool
from pypsa_uc.schedule.intervals import SWITCHED
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.options import read_options
from pypsa_uc.tuning import Tuning

FOLDER = ROOT / "tests/data/models"
LOAD = [90, 210, 260, 140, 60, 180]
TIMES = {"p_min_pu": 0.3, "min_up_time": 2, "min_down_time": 3, "start_up_cost": 70}
RAMPS = {"ramp_up": 20, "ramp_down": 25, "ramp_limit_start_up": 0.4, "ramp_limit_shut_down": 0.35}
CURVE = {"marginal_cost": {0: 0, 0.5: 10, 1: 30}}


def series(n, **columns):
    return pd.DataFrame(columns, n.snapshots, dtype=float)


def counts():
    n = add_type(one_bus(LOAD, [1, 2, 1, 3, 1, 1], 99), "coal", 3, **TIMES, stand_by_cost=5)
    add_type(n, "gas", 2, units_min=1, units_max=1, max_starts_per_day=2, shut_down_cost=3)
    for twin in "ab":
        add_type(n, twin, 1, 40, min_up_hours=3, up_time_before=1)
    uc.add_capacity_reserve(n, 0.2)
    uc.add_unit_limit(n, "inertia", weights={"coal": 2.5, "gas": 1}, min=1, max=8)
    return n


def ramps():
    n = add_type(one_bus(LOAD, backup=99), "coal", 3, **TIMES, **RAMPS, **CURVE)
    add_type(n, "high", 2, **RAMPS, p_min_pu=0.2, units_on_before=1, p_init=90)
    add_type(n, "stuck", 2, p_min_pu=0.5, ramp_limit_start_up=0.4)
    uc.add_spinning_reserve(n, 30, within_ramps=True, minutes=30)
    return n


def cold_starts():
    colder = {"start_up_cost_after_3h": 120, "down_hours_before": 1}
    n = add_type(one_bus(LOAD, backup=99), "coal", 2, start_up_cost=70, **colder, **CURVE)
    add_type(n, "free", 2, p_min_pu=0.2)
    return n


def cycles():
    n = add_type(one_bus(LOAD, backup=99), "coal", 2, **TIMES, **RAMPS)
    add_type(n, "new", 0, p_nom_extendable=True, p_nom_max=200, capital_cost=4, **TIMES)
    n.add("StorageUnit", "battery", bus="bus", p_nom=20, max_hours=2)
    n.add("Generator", "river", bus="bus", p_nom=50, ramp_limit_up=0.2, ramp_down=15)
    uc.set_cyclic(n, cycle=list("aaabbb"), repeats={"a": 2.5, "b": 4})
    return n


def outages():
    n = add_type(one_bus(LOAD, backup=99), "coal", 3, **TIMES, units_min=2)
    away = {"maintainable": True, "maintenance_duration": 2, "maintenance_events": 1}
    add_type(n, "gas", 2, p_min_pu=0.2, **away)
    n.add("Generator", "river", bus="bus", p_nom=50)
    n.generators_t["units_out"] = series(n, coal=[0, 1, 2, 0, 0, 0], river=[0, 0, 1, 1, 0, 0])
    return n


def reserves():
    n = add_type(one_bus(LOAD, backup=99), "coal", 3, **TIMES, start_minutes=5)
    n.add("StorageUnit", "pump", bus="bus", p_nom=30, committable=True, store_min_pu=0.5)
    uc.add_spinning_reserve(n, "largest_unit", name="loss", shortfall_cost=50, providers=["pump"])
    uc.add_spinning_reserve(n, 10, name="foot", direction="down")
    uc.add_spinning_reserve(n, 20, name="quick", offline=True, minutes=10)
    return n


def links():
    n = with_fuel(one_bus(LOAD, backup=99), 8)
    n.carriers.loc["gas", "co2_emissions"] = 0.2
    n.generators.loc["well", "carrier"] = "gas"
    ends = {"bus0": "fuel", "bus1": "bus", "efficiency": 0.5, "start_up_fuel": 12}
    add_type(n, "ccgt", 2, component="Link", **ends, **TIMES)
    add_type(n, "ocgt", 2, carrier="gas", efficiency=0.4, start_up_fuel=7)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=300)
    return n


def expansion():
    n = one_bus(LOAD, backup=99)
    new = {"p_nom_extendable": True, "p_nom_max": 300, "capital_cost": 4}
    add_type(n, "units", 0, **new, **TIMES, units_on_before=1)
    add_type(n, "any size", 0, 0.0, **new, p_min_pu=-0.2, ramp_limit_up=0.5)
    return n


def scenarios():
    n = add_type(one_bus(LOAD, backup=99), "coal", 2, **TIMES, shared_commitment=1)
    uc.set_cyclic(n)
    n.set_scenarios({"calm": 0.25, "windy": 0.75})
    return n


def periods():
    n = with_periods([LOAD[:3], LOAD[3:]], years=(10.0, 5.0), backup=99)
    return add_type(n, "coal", 2, **TIMES, build_year=2000, lifetime=35)


def grid():
    n = one_bus(LOAD[:2], backup=99)
    n.add("Bus", ["a", "b"], carrier="AC")
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "bus", "bus"]}
    n.add("Line", ["ab", "bc", "ac"], **ends, x=[1, 2, 3], r=0.1, s_nom=100)
    n.lines["overload_cost"] = [15, np.nan, np.nan]
    uc.add_line_outages(n)
    return add_type(n, "coal", 2, bus="a")


# The network, and what differs from the usual way to build it.
CASES = {
    "counts": (counts, {}),
    "counts-carry-start": (counts, {"formulation": "carry_start"}),
    "counts-for-diagnosis": (counts, {"tight": False}),
    "ramps": (ramps, {}),
    "ramps-for-diagnosis": (ramps, {"tight": False}),
    "ramps-intervals": (ramps, {"intervals": True}),
    "cold-starts": (cold_starts, {}),
    "cold-starts-per-unit": (cold_starts, {"formulation": "per_unit"}),
    "cycles-intervals": (cycles, {"intervals": True}),
    "cycles-per-unit": (cycles, {"formulation": "per_unit"}),
    "outages": (outages, {}),
    "reserves": (reserves, {}),
    "links": (links, {}),
    "expansion": (expansion, {}),
    "scenarios-per-unit": (scenarios, {"formulation": "per_unit"}),
    "periods": (periods, {}),
    "grid": (grid, {}),
    "grid-for-diagnosis": (grid, {"tight": False}),
}


@cache
def compiled(name):
    make, how = CASES[name]
    study, options = study_of(make()), read_options(_tuning=Tuning(dense_kirchhoff_terms=-1))
    clustering = Clustering.first(study, how.get("formulation", "count"), group=True)
    compiled = build(study, clustering, options, how.get("tight", True))
    if not how.get("intervals"):
        return compiled
    fleet, passes = (
        compiled.parts.unit_vars.fleet,
        np.ones(len(compiled.parts.unit_vars.fleet), dtype=int),
    )
    column = np.flatnonzero(fleet.assets.name == "coal")
    pool = IntervalPool.of(fleet, column, np.array([[column[0], SWITCHED, 1, 2]]))
    return compiled.with_intervals(completed_pool(pool, passes), passes)


def canonical(problem):
    """Give a line for each kind of column and row, with their number. Each row reads `<=`."""

    def rounded(values):
        return [float(f"{value + 0.0:.9g}") for value in values]

    def ranks(signatures):
        order = {signature: k for k, signature in enumerate(sorted(set(signatures)))}
        return [order[signature] for signature in signatures]

    limits = np.r_[problem.row_upper, -problem.row_lower]
    entries = sparse.vstack([problem.matrix, -problem.matrix], "csr")[np.isfinite(limits)].tocoo()
    entries.eliminate_zeros()
    limits = rounded(limits[np.isfinite(limits)])
    terms = list(
        zip(entries.row.tolist(), entries.col.tolist(), rounded(entries.data), strict=True)
    )
    traits = (problem.cost, problem.lower, problem.upper, problem.integer)
    columns = list(zip(*map(rounded, traits), strict=True))
    colour, kinds = ranks(columns), -1
    while len(set(colour)) > kinds:
        kinds, in_row, in_column = len(set(colour)), [[] for _ in limits], [[] for _ in columns]
        for row, column, factor in terms:
            in_row[row].append((colour[column], factor))
        rows = [(*sorted(own), (-1, limit)) for own, limit in zip(in_row, limits, strict=True)]
        row_colour = ranks(rows)
        for row, column, factor in terms:
            in_column[column].append((row_colour[row], factor))
        colour = ranks([(k, *sorted(own)) for k, own in zip(colour, in_column, strict=True)])
    lines = [
        f"x{k}: cost {cost}, from {lower} to {upper}{', integer' * bool(integer)}"
        for k, (cost, lower, upper, integer) in sorted(zip(colour, columns, strict=True))
    ]
    for *own, (_, limit) in sorted(rows):
        lines.append(" ".join(f"{factor:+} x{k}" for k, factor in own) + f" <= {limit}")
    return [f"{count} of {line}" for line, count in Counter(lines).items()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pypsa_uc.errors.InputWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_model_is_the_stored_one(name):
    stored = gzip.decompress((FOLDER / f"{name}.txt.gz").read_bytes()).decode()
    assert canonical(compiled(name).matrices.problem) == stored.splitlines()


def test_order_plays_no_part_but_a_coefficient_does():
    problem, rng = compiled("counts").matrices.problem, np.random.default_rng(0)
    rows, columns = map(rng.permutation, problem.matrix.shape)
    by_column = {k: getattr(problem, k)[columns] for k in ("cost", "lower", "upper", "integer")}
    shuffled = replace(
        problem,
        **by_column,
        matrix=-problem.matrix[rows][:, columns],
        row_lower=-problem.row_upper[rows],
        row_upper=-problem.row_lower[rows],
    )
    assert canonical(shuffled) == canonical(problem)
    shuffled.matrix.data[17] *= 1.0001
    assert canonical(shuffled) != canonical(problem)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in CASES:
        text = "\n".join(canonical(compiled(name).matrices.problem))
        (FOLDER / f"{name}.txt.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
