"""What a varied name does to a network, and what is refused. Nothing here is solved."""

from itertools import permutations

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_uc as uc
from pypsa_uc.edit.generator_types import OWN_UNITS_MIN
from pypsa_uc.study.settings import read_settings
from pypsa_uc.sweeps import run
from pypsa_uc.sweeps.axes import apply_changes, find_targets, read_axes
from pypsa_uc.workers import cores

PERIODS = pd.DataFrame({"name": ["a", "b"], "hours": [1, 2], "load": [100, 200]})
TYPES = pd.DataFrame(
    {
        "count": [3, 2],
        "p_min": [33.3, 10],
        "p_max": [70.7, 90],
        "fixed_cost": [100.1, 50],
        "marginal_cost": [2.7, 3],
        "start_up_cost": [10, 20],
        "start_up_limit": [41.1, None],
        "must_run": [False, True],
        "units_min": [None, 1],
    },
    index=pd.Index(["gas.1", "coal"], name="name"),
    dtype=object,
)


def changed(n, values):
    n = n.copy()
    targets = find_targets(n, read_axes(values))
    apply_changes(n, dict(zip(targets, values.values(), strict=True)))
    return n


@pytest.fixture(scope="module")
def case():
    return uc.build_network(TYPES, PERIODS, cyclic=False)


@pytest.fixture(scope="module")
def grid():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["a", "b"])
    n.add("Load", "load", bus="a", p_set=10)
    unit = {"committable": True, "p_nom": 100, "p_min_pu": 0.5, "stand_by_cost": 7}
    n.add("Generator", "gas", bus="a", marginal_cost=2, min_up_hours=2.0, **unit)
    n.add("Generator", "wind", bus="a", p_nom=50, p_max_pu=[0.1, 0.9])
    n.add("Link", "gas", bus0="b", bus1="a", up_hours_before=3.0, **unit)
    uc.add_spinning_reserve(n, 5)
    return n


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("gas.1", {"marginal_cost": 3.1}),
        ("gas.1", {"p_min": 20.2}),
        ("gas.1", {"p_max": 81.3, "count": 0}),
        ("gas.1", {"p_min": 12.5, "marginal_cost": -1, "fixed_cost": 7}),
        ("gas.1", {"units_on_before": 2, "output_before": 40}),
        ("gas.1", {"min_up_hours": 3, "start_up_limit": None}),
        ("gas.1", {"start_up_cost_after_1.5h": 99}),
        ("gas.1", {"must_run": True, "count": 5}),
        ("coal", {"count": 4}),
        ("coal", {"must_run": False}),
    ],
)
def test_a_type_changes_exactly_as_its_table_would(case, name, cells):
    types = TYPES.copy()
    for column, value in cells.items():
        if column not in types:
            types[column] = None
        types.loc[name, column] = value
    expected = uc.build_network(types, PERIODS, cyclic=False).generators
    expected = expected.drop(columns=OWN_UNITS_MIN, errors="ignore")
    for order in permutations(cells):
        found = changed(case, {f"{name}.{column}": cells[column] for column in order}).generators
        pd.testing.assert_frame_equal(found[expected.columns], expected, check_exact=True)


def test_other_assets_keep_their_stand_by_cost(grid):
    values = {"Generator:gas.marginal_cost": 5, "Generator:gas.p_min": 20, "Link:gas.count": 3}
    n = changed(grid, values | {"Link:gas.efficiency": 0.5, "wind.active": False})
    gas = n.generators.loc["gas"]
    assert (gas.marginal_cost, gas.p_min_pu, gas.stand_by_cost) == (5, 0.2, 7)
    assert n.links.loc["gas", ["p_nom", "p_nom_mod", "efficiency"]].tolist() == [300, 100, 0.5]
    assert not n.generators.active["wind"]


def test_every_scenario_changes(case):
    n = case.copy()
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n = changed(n, {"coal.count": 5, "coal.min_up_hours": 2, "load_scale": 2})
    assert n.generators.xs("coal", level="name").p_nom.tolist() == [450, 450]
    assert n.loads_t.p_set.to_numpy().tolist() == [[200, 200], [400, 400]]


def test_settings(grid, case):
    values = {"spinning.requirement": "largest_unit", "spinning.minutes": 10, "cyclic": True}
    n = changed(grid, values | {"reserve_margin": 0.1, "load_scale": 1.5})
    capacity, spinning = read_settings(n).reserves
    assert (capacity.margin, spinning.requirement, spinning.minutes) == (0.1, "largest_unit", 10)
    assert read_settings(n).cycles and n.loads.p_set["load"] == 15
    assert not read_settings(changed(case, {"reserve_margin": None})).reserves


@pytest.fixture
def nothing_is_solved(monkeypatch):
    monkeypatch.setattr(run, "_solved", lambda *_: pytest.fail("a point was solved"))


@pytest.mark.usefixtures("nothing_is_solved")
@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"reserve_margn": [0]}, "did you mean 'reserve_margin'"),
        ({"count": [1]}, "such as 'gas.1.count'"),
        ({"cole.count": [1]}, "did you mean 'coal'"),
        ({"coal.marginal_cots": [1]}, "did you mean 'marginal_cost'"),
        ({"coal.p_nom_opt": [1]}, "has no input"),
        ({"coal.count": [1, 2.5]}, "whole number"),
        ({"coal.p_max": [None]}, "must be a number"),
        ({"coal.bus": ["bux"]}, "did you mean 'bus'"),
        ({"coal.count": [1], "coal.p_nom": [90]}, "the same thing"),
        ({"coal.count": [1], "Generator:coal.count": [2]}, "the same thing"),
        ({"capacity.margin": [0], "reserve_margin": [0]}, "the same thing"),
        ({"capacity.requirement": [1]}, "has no requirement"),
        ({"reserve_margin": [20]}, "20% is written 0.2"),
        ({"load_scale": [1, 1.0]}, "given twice"),
        ({"load_scale": []}, "no values"),
        ({"load_scale": [[1, 2]]}, "one number or word"),
        ({"load_scale": ["high"]}, "must be a number"),
        ({"cyclic": [1]}, "true or false"),
        ({"formulation": ["cout"]}, "did you mean 'count'"),
        ({"load_scale": np.arange(1000), "coal.count": range(1000)}, "1,000,000 points"),
    ],
)
def test_bad_names_and_values_are_refused(case, vary, message):
    with pytest.raises(uc.InputError, match=message):
        uc.sweep(case, vary)


def test_the_ramp_of_plant_that_is_not_committable_can_be_varied(grid):
    assert changed(grid, {"wind.ramp_up": 5}).generators.at["wind", "ramp_up"] == 5


@pytest.mark.usefixtures("nothing_is_solved")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wind.p_max_pu", "is a time series"),
        ("wind.count", "for committable units"),
        ("gas.p_nom", "ambiguous"),
        ("Generator:gas.min_up_time", "min_up_hours is set"),
        ("Link:gas.up_time_before", "up_hours_before is set"),
    ],
)
def test_changes_without_a_clear_effect_are_refused(grid, name, message):
    with pytest.raises(uc.InputError, match=message):
        uc.sweep(grid, {name: [1]})


@pytest.mark.usefixtures("nothing_is_solved")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "above 0"),
        ({"workers": 2, "scheduler": "x"}, "only one of"),
        ({"client": object()}, "distributed.Client"),
        ({"resume": True}, "needs the out file"),
        ({"time_limt": 3}, "did you mean 'time_limit'"),
        ({"horizon": 2, "overlap": 2}, "less than horizon"),
        ({"gap": 0.1, "vary": {"gap": [0.2]}}, "both set and varied"),
    ],
)
def test_bad_arguments_are_refused(case, arguments, message):
    with pytest.raises(uc.InputError, match=message):
        uc.sweep(case, **arguments)


def test_an_input_is_not_overwritten(tmp_path):
    with pytest.raises(uc.InputError, match="is an input"):
        uc.sweep(tmp_path / "grid.nc", out=tmp_path / "grid.nc")


def test_threads_times_workers_stay_within_the_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 8)
    assert cores.share_cores(100, None, None) == (8, 1)
    assert cores.share_cores(3, None, None) == (3, 2)
    assert cores.share_cores(100, None, 4) == (2, 4)
    with pytest.warns(uc.InputWarning, match="using 2"):
        assert cores.share_cores(100, 8, 3) == (2, 3)
