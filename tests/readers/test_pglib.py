"""The pglib-uc reader, judged by a MILP that is written here from the library's rules."""

import json
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from cases import data_file, exact
from scipy.optimize import Bounds, LinearConstraint, milp

import pypsa_uc as uc

SMALL = Path(__file__).parents[1] / "data/pglib/four-units.json"


class Program:
    """Variables are named by tuples, and rows are lists of (factor, variable)."""

    def __init__(self):
        self.columns, self.rows = {}, []

    def variable(self, *name, low=0.0, high=np.inf, cost=0.0, whole=False):
        self.columns[name] = (low, high, cost, whole)
        return name

    def row(self, low, terms, high):
        self.rows.append((low, terms, high))

    def optimum(self):
        place = {name: k for k, name in enumerate(self.columns)}
        matrix = np.zeros((len(self.rows), len(place)))
        for i, (_, terms, _) in enumerate(self.rows):
            for factor, name in terms:
                matrix[i, place[name]] += factor
        low, high, cost, whole = np.array(list(self.columns.values()), dtype=float).T
        rows = LinearConstraint(matrix, [r[0] for r in self.rows], [r[2] for r in self.rows])
        options = {"mip_rel_gap": 0.0}
        found = milp(
            cost, integrality=whole, bounds=Bounds(low, high), constraints=rows, options=options
        )
        return found.fun if found.status == 0 else None


def library_optimum(case):
    """Give the least cost, or None. Hours before 0 are variables that the history fixes."""
    program, supply, spare = Program(), defaultdict(list), defaultdict(list)
    hours = range(case["time_periods"])
    for name, unit in case["thermal_generators"].items():
        add_unit(program, name, unit, hours)
        for t in hours:
            supply[t] += [(unit["power_output_minimum"], (name, "on", t)), (1, (name, "q", t))]
            spare[t].append((1, (name, "r", t)))
    for name, unit in case["renewable_generators"].items():
        for t in hours:
            low, high = unit["power_output_minimum"][t], unit["power_output_maximum"][t]
            supply[t].append((1, program.variable(name, t, low=low, high=high)))
    for t in hours:
        program.row(case["demand"][t], supply[t], case["demand"][t])
        program.row(case["reserves"][t], spare[t], np.inf)
    return program.optimum()


def add_unit(program, name, unit, hours):
    low, high = unit["power_output_minimum"], unit["power_output_maximum"]
    points, was_on = unit["piecewise_production"], unit["unit_on_t0"]
    spell = unit["time_up_t0" if was_on else "time_down_t0"]
    on, q, r = ({t: (name, kind, t) for t in range(-20, len(hours))} for kind in ("on", "q", "r"))

    def at_most(terms, limit):
        program.row(-np.inf, terms, limit)

    for t in range(-20, 0):
        state = was_on if t >= -spell else 1 - was_on
        program.variable(*on[t], low=state, high=state)
    before = was_on * (unit["power_output_t0"] - low)
    program.variable(*q[-1], low=before, high=before)
    program.variable(*r[-1], high=0)
    for t in hours:
        program.variable(*on[t], low=unit["must_run"], high=1, cost=points[0]["cost"], whole=True)
        program.variable(*q[t])
        program.variable(*r[t])
        above = program.variable(name, "running cost", t, low=-np.inf if points[1:] else 0, cost=1)
        for a, b in pairwise(points):
            slope = (b["cost"] - a["cost"]) / (b["mw"] - a["mw"])
            offset = a["cost"] - points[0]["cost"] - slope * (a["mw"] - low)
            at_most([(slope, q[t]), (offset, on[t]), (-1, above)], 0)
        start = program.variable(name, "start cost", t, cost=1)
        for entry in unit["startup"]:
            lately = [(-entry["cost"], on[t - k]) for k in range(1, entry["lag"] + 1)]
            at_most([(entry["cost"], on[t]), *lately, (-1, start)], 0)

        at_most([(1, q[t]), (1, r[t]), (low - high, on[t])], 0)
        at_most([(1, q[t]), (1, r[t]), (-1, q[t - 1])], unit["ramp_up_limit"])
        at_most([(1, q[t - 1]), (-1, q[t])], unit["ramp_down_limit"])
        for event, now, other in (("startup", t, t - 1), ("shutdown", t - 1, t)):
            reach = [(low, on[now]), (1, q[now]), (1, r[now]), (-high, on[other])]
            at_most(reach, unit[f"ramp_{event}_limit"])
        for k in range(1, unit["time_up_minimum"]):
            at_most([(1, on[t - k]), (-1, on[t - k - 1]), (-1, on[t])], 0)
        for k in range(1, unit["time_down_minimum"]):
            at_most([(1, on[t - k - 1]), (-1, on[t - k]), (1, on[t])], 1)


def random_unit(rng):
    low, span = float(rng.choice([0, 10, 20, 40])), float(rng.choice([0, 30, 60, 60, 90]))
    high, on = max(low + span, 15.0), int(rng.random() < 0.5)
    mw = np.unique(np.linspace(low, high, rng.integers(2, 5)))
    slopes = np.sort(rng.integers(10, 40, len(mw) - 1))
    costs = rng.integers(100, 900) + np.r_[0, np.cumsum(np.diff(mw) * slopes)]
    down, spell = int(rng.integers(1, 4)), int(rng.integers(1, 5))
    lags = down + np.r_[0, np.cumsum(rng.integers(1, 3, rng.integers(0, 3)))].astype(int)
    return {
        "must_run": int(rng.random() < 0.2 and (on or spell >= down)),
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": float(rng.choice([15, 30, 200])),
        "ramp_down_limit": float(rng.choice([15, 30, 200])),
        "ramp_startup_limit": low + float(rng.choice([0, 20, 200])),
        "ramp_shutdown_limit": low + float(rng.choice([0, 20, 200])),
        "time_up_minimum": int(rng.integers(1, 4)),
        "time_down_minimum": down,
        "power_output_t0": float(rng.choice(mw)) * on,
        "unit_on_t0": on,
        "time_up_t0": spell * on,
        "time_down_t0": spell * (1 - on),
        "startup": [
            {"lag": int(lag), "cost": float(cost)}
            for lag, cost in zip(lags, np.cumsum(rng.integers(0, 400, len(lags))), strict=True)
        ],
        "piecewise_production": [
            {"mw": float(x), "cost": float(y)} for x, y in zip(mw, costs, strict=True)
        ],
    }


def random_case(seed):
    """Four units, two of them twins that may differ in their past, and a dear one that is free."""
    rng, hours = np.random.default_rng(seed), 7
    units = {f"unit {k}": random_unit(rng) for k in range(3)}
    twin = units["twin"] = dict(units["unit 0"])
    if rng.random() < 0.5 and not twin["must_run"]:
        twin |= {"unit_on_t0": 0, "power_output_t0": 0.0, "time_up_t0": 0, "time_down_t0": 2}
    size = sum(unit["power_output_maximum"] for unit in units.values())
    opening = sum(unit["power_output_t0"] for unit in units.values())
    demand = np.r_[opening + 10, rng.uniform(0.25, 0.9, hours - 1) * size].round()
    units["dear"] = small()["thermal_generators"]["oil"] | {
        "power_output_maximum": 400.0,
        "piecewise_production": [{"mw": 5.0, "cost": 900.0}, {"mw": 400.0, "cost": 40_400.0}],
        **{f"ramp_{kind}_limit": 400.0 for kind in ("up", "down", "startup", "shutdown")},
    }
    wind = rng.integers(0, 30, hours) * 1.0
    limits = {"power_output_minimum": list(wind // 4), "power_output_maximum": list(wind)}
    return {
        "time_periods": hours,
        "demand": list(demand),
        "reserves": list(demand * rng.choice([0, 0.1, 0.2])),
        "thermal_generators": units,
        "renewable_generators": {"wind": limits},
    }


def small():
    return json.loads(SMALL.read_text())


@pytest.fixture
def read(tmp_path):
    def read(case):
        path = tmp_path / "case.json"
        path.write_text(case if isinstance(case, str) else json.dumps(case))
        return uc.read_case(path)

    return read


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["count", "carry_start"])
def test_small_file(formulation):
    result = exact(uc.read_case(SMALL), formulation=formulation)
    assert result.objective == pytest.approx(library_optimum(small()), abs=1e-3)
    assert result.dataset["reserve_required"].to_numpy().ravel().tolist() == small()["reserves"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_cases(seed, read):
    case = random_case(seed)
    expected = library_optimum(case)
    if expected is None:
        with pytest.raises(uc.InfeasibleError):
            uc.optimize(read(case))
    else:
        assert exact(read(case), prices=None).objective == pytest.approx(expected, abs=1e-3)


def test_the_random_cases_are_mostly_feasible():
    assert sum(library_optimum(random_case(seed)) is not None for seed in range(8)) >= 6


def oil_alone(demand, **changes):
    oil = small()["thermal_generators"]["oil"] | changes
    return {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": [0] * len(demand),
        "thermal_generators": {"oil": oil},
        "renewable_generators": {},
    }


def test_each_start_pays_for_its_own_time_off(read):
    startup = [{"lag": 1, "cost": 10}, {"lag": 2, "cost": 100}, {"lag": 4, "cost": 1000}]
    case = oil_alone([0, 5, 0, 5, 0, 0, 0, 5], startup=startup, time_down_t0=3)
    assert exact(read(case)).objective == pytest.approx(3 * 400 + 1000 + 10 + 100)


def test_a_unit_that_has_only_just_started(read):
    state = {"unit_on_t0": True, "power_output_t0": 5, "time_up_t0": 0, "time_down_t0": 0}
    case = oil_alone([5, 5, 5], time_up_minimum=2, **state)
    case["renewable_generators"]["wind"] = {
        "power_output_minimum": [0] * 3,
        "power_output_maximum": [9] * 3,
    }
    assert exact(read(case)).objective == pytest.approx(2 * 400)


def test_rounded_and_repeated_points_are_one_line(read):
    points = [(5, 400), (5, 400), (20, 1375.004), (40, 2675), (60, 3975)]
    curve = [{"mw": mw, "cost": cost} for mw, cost in points]
    assert exact(read(oil_alone([20], piecewise_production=curve))).objective == pytest.approx(
        1375 + 50, abs=1e-6
    )


@pytest.mark.slow
def test_a_start_before_the_first_lag_is_mentioned(read):
    case = oil_alone([5], startup=[{"lag": 2, "cost": 10}, {"lag": 4, "cost": 99}])
    with pytest.warns(uc.InputWarning, match="oil can start after fewer hours off"):
        assert exact(read(case)).objective == pytest.approx(410)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "case.JSON").write_text(SMALL.read_text(), encoding=encoding, newline="\r\n")
    assert uc.read_case(tmp_path / "case.JSON").generators.equals(uc.read_case(SMALL).generators)


def test_a_legacy_code_page(tmp_path):
    (tmp_path / "case.json").write_text('{\n"name": "Süd"}', encoding="cp1252")
    with pytest.raises(uc.InputError, match="line 2: this is not UTF-8"):
        uc.read_case(tmp_path / "case.json")


def points(key, *pairs):
    return [{key: x, "cost": cost} for x, cost in pairs]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"must_run": 2}, "must_run must be 0 or 1"),
        ({"power_output_minimum": 61}, "its output runs from 61 to 60 MW"),
        ({"ramp_up_limit": "fast"}, "ramp_up_limit must be a number, not 'fast'"),
        ({"ramp_up_limit": True}, "ramp_up_limit must be a number, not True"),
        ({"ramp_up_limit": None}, "ramp_up_limit must be a number, not None"),
        ({"ramp_down_limit": -1}, "ramp_down_limit must not be negative"),
        ({"power_output_t0": float("nan")}, "power_output_t0 must be a finite number"),
        ({"time_up_minimum": 1.5}, "time_up_minimum must be a whole number"),
        ({"time_up_minimum": 10**400}, "time_up_minimum must be a finite number"),
        ({"time_down_t0": 1e30}, "time_down_t0 is 1e+30, and the limit is 1e+12"),
        ({"fuel": "oil"}, "pglib-uc has no key 'fuel'"),
        ({"startup": []}, "startup must be a list of lag and cost"),
        ({"startup": [{"lag": 1}]}, "startup: cost is missing"),
        ({"startup": points("lag", (2, 1), (1, 2))}, "startup: lag must rise"),
        ({"startup": points("lag", (1, 2), (2, 1))}, "startup costs must not fall"),
        (
            {"piecewise_production": points("mw", (5, 1), (50, 2))},
            "piecewise_production must run from 5 to 60 MW",
        ),
        (
            {"piecewise_production": points("mw", (5, 100), (30, 900), (60, 1000))},
            "piecewise_production is not convex: its slope falls after 30 MW",
        ),
    ],
)
def test_bad_generator(change, message, read):
    with pytest.raises(uc.InputError) as caught:
        read(oil_alone([5], **change))
    assert f"case.json: generator 'oil': {message}" in str(caught.value)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("{", "cannot be read as JSON"),
        ("[1, 2]", "must be an object with the keys time_periods"),
        ('{"demand": 1, "demand": 2}', "'demand' is given twice"),
        ('{"time_period": 1}', "did you mean 'time_periods'"),
        ({"time_periods": 0}, "time_periods must be above 0"),
        ({"demand": [1, 2]}, "demand must be a list of 8 numbers"),
        ({"reserves": [1, 2, "3", 4, 5, 6, 7, 8]}, "reserves, hour 3 must be a number"),
        ({"thermal_generators": []}, "thermal_generators must map names to generators"),
        ({"thermal_generators": {}, "renewable_generators": {}}, "has no generators"),
    ],
)
def test_bad_file(case, message, read):
    with pytest.raises(uc.InputError, match=r"case\.json") as caught:
        read(case if isinstance(case, str) else small() | case)
    assert message in str(caught.value)


def test_all_faults_at_once(read):
    case = small()
    case["demand"].pop()
    del case["thermal_generators"]["coal"]["must_run"]
    wind = case["renewable_generators"]["oil"] = case["renewable_generators"].pop("wind")
    wind["power_output_minimum"][3] = 6
    with pytest.raises(uc.InputError) as caught:
        read(case)
    assert [fault.partition("case.json: ")[2] for fault in caught.value.faults] == [
        "demand must be a list of 8 numbers",
        "generator 'coal': must_run is missing",
        "generator 'oil': minimum above maximum in hour 4",
        "two generators are named 'oil'",
    ]


@pytest.mark.slow
def test_a_library_file_against_egret():
    """Egret 0.6.2 brackets this optimum between 3,728,562 and 3,729,194.9."""
    n = uc.read_case(data_file("pglib-uc", "rts_gmlc", "2020-07-06.json"))
    result = uc.optimize(n, gap=0.01, prices=None)
    assert uc.verify(n).ok
    assert result.dataset.sizes["unit"] == 73
    assert 3_728_562 <= result.objective <= 3_729_195 / 0.99
    assert 0.99 * result.objective <= result.bound <= 3_729_195
