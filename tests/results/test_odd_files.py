"""Whatever a network carries beside its model reaches the result file, and comes back."""

import copy
import json
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
import shapely
import xarray as xr
from cases import ROOT, add_type, one_bus

import pypsa_uc as uc
from pypsa_uc.cli import app
from pypsa_uc.readers.tagged_json import decode, encode
from pypsa_uc.results.netcdf import load_dataset, save_dataset

COST = 100 * 10 + 50 * 30 + 50 * 10  # one of the cheap units, and the dear one at the peak
COLUMNS = {
    "heat rate (GJ/MWh)": [7.0, 9.5],
    "ends in a space ": [1, 2],
    "two\nlines": ["a", "b"],
    "": [True, False],
    "x" * 300: [1.0, 2.0],
    "Su\u0308d": [1.0, 2.0],
    "Süd": [3.0, 4.0],
    2030: [1.0, 2.0],
    "t_min": [1.0, 2.0],
    "pw_share": [1.0, 2.0],
    "i": [1.0, 2.0],
    "name": ["Long name", "Other"],
    "scenario": ["base", "base"],
    "status": ["operating", "retired"],
    "stored_heat_rate_GJ_MWh_1": [0.0, 1.0],
    "mixed": ["A7", 12],
    "none": [None, None],
    "text or none": [None, "b"],
    "text or NaN": ["a", np.nan],
    "switch or none": [True, None],
    "lists": [[1, "a"], []],
    "dicts": [{"a": (1, 2)}, {3: None}],
    "bytes": [b"\xff", b""],
    "nul": ["a\x00b", "c"],
    "huge": [2**70, 1],
    "complex": [1 + 2j, 3j],
    "half": np.array([1, 2], dtype="float16"),
    "nullable": pd.array([1, None], dtype="Int64"),
    "category": pd.Categorical(["b", None], ["b", "a"], ordered=True),
    "dates": pd.to_datetime(["1990-05-01", None]),
    "no dates": pd.to_datetime([None, None]),
    "far dates": pd.to_datetime(["9999-12-31", "2030-01-01"]),
    "zoned": pd.date_range("2030-01-01", periods=2, tz="Europe/Berlin"),
    "days": [date(2030, 1, 1), None],
    "spans": pd.to_timedelta([1, 2], "h"),
    "years": pd.period_range("2030", periods=2, freq="Y"),
    "sites": [shapely.Point(1, 2), None],
    "units_max": pd.array([1, None], dtype="Int64"),
}
META = {
    "seed": np.int64(7),
    "made": pd.Timestamp("2030-01-01 06:00", tz="Europe/Berlin"),
    "nested": {"source": Path("data/plants.csv"), 2030: [np.float32(0.5), np.True_, (1, 2)]},
    ("a", 1): {"x", "y"},
    5: b"five",
    "plain": {"tuple": [1, None]},
}
SERIES = {
    "fuel (t/h)": {"cheap": [1.0, 2.0]},
    "fuel": {"cheap": [3.0, 4.0]},
    "fuel_i": {"dear": [5.0, 6.0]},
    7: {"cheap": [1, 2]},
    "remarks": {"cheap": ["ok", None], "dear": [1, 2.5]},
    "by year": {2030: [1.0, 2.0], "cheap": [3.0, 4.0]},
}


def plant(snapshots=None):
    n = add_type(one_bus([150, 50]), "cheap", 2)
    if snapshots is not None:
        n.set_snapshots(snapshots)
        n.loads_t.p_set["load"] = [150.0, 50.0]
    return add_type(n, "dear", 1, marginal_cost=30.0)


def limited(snapshots=None):
    n = plant(snapshots)
    n.generators["units_max"] = [1.0, np.nan]
    return n


def add_columns(n, names):
    for name in names:
        n.generators[name] = pd.Series(COLUMNS[name], n.generators.index)


def odd_network():
    n = plant()
    add_columns(n, [name for name in COLUMNS if isinstance(name, str)])
    for name, columns in SERIES.items():
        n.generators_t[name] = pd.DataFrame(columns, n.snapshots)
    n.buses_t["survey"] = pd.DataFrame({"bus": [1.0, 2.0, 3.0]}, ["a", "b", "c"])
    n.buses["area/zone"] = [[1]]
    n.snapshot_weightings["day/night"] = ["day", 2]
    n.add("Load", "snapshot", bus="bus", p_set=pd.Series([0.0, 0.0]))
    n.loads_t["share"] = pd.DataFrame({"snapshot": [0.5, 0.5]}, n.snapshots)
    n.meta |= META
    n.checked = True
    return n


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("odd") / "odd.nc"
    result = uc.optimize(odd_network())
    # These are refused before a solve, but a result may be given them.
    add_columns(result.network, [name for name in COLUMNS if not isinstance(name, str)])
    result.network.buses[("cost", 2030)] = 1.0
    before = copy.deepcopy(result.network)
    result.to_netcdf(path)
    return result, before, path, uc.read_result(path)


@pytest.mark.parametrize("name", COLUMNS, ids=lambda name: ascii(name)[:30])
def test_a_column_comes_back(name, stored):
    result, before, _, again = stored
    expected = before.generators[name]
    assert result.network.generators[name].equals(expected)
    found = again.network.generators[name]
    if expected.dtype == "str":  # PyPSA reads all text as objects
        found = found.astype("str")
    pd.testing.assert_series_equal(found, expected, check_index_type=False)


def test_the_rest_comes_back_and_the_result_is_unchanged(stored):
    result, before, _, again = stored
    for n in (again.network, result.network):
        assert set(n.generators) == set(before.generators)
        assert set(n.generators_t) == set(before.generators_t)
        for name, columns in SERIES.items():
            assert n.generators_t[name].equals(pd.DataFrame(columns, n.snapshots)), name
        assert n.buses_t["survey"]["bus"].to_dict() == {"a": 1, "b": 2, "c": 3}
        assert n.buses[("cost", 2030)].tolist() == [1]
        assert n.buses["area/zone"].tolist() == [[1]]
        assert n.snapshot_weightings["day/night"].tolist() == ["day", 2]
        assert n.meta == META
        assert n.checked is True
    report = uc.verify(again)
    assert report.ok and report.cost == pytest.approx(COST)


def test_plain_pypsa_reads_stand_ins_and_the_same_problem(stored):
    n = pypsa.Network(stored[2])
    assert n.generators["stored_heat_rate_GJ_MWh_2"].tolist() == [7.0, 9.5]
    assert n.generators["mixed"].tolist() == ["A7", "12"]
    assert n.generators_t.status["dear"].iloc[0] == 1
    assert (n.meta["seed"], n.meta["made"]) == (7, "2030-01-01 06:00:00+01:00")
    assert uc.optimize(n, prices=None).objective == pytest.approx(COST)


def test_an_ordinary_network_needs_no_stand_ins(tmp_path):
    uc.read_result(ROOT / "tests/data/formats/result-v1.nc").to_netcdf(tmp_path / "plain.nc")
    assert "pypsa_uc_originals" not in xr.load_dataset(tmp_path / "plain.nc").attrs


def test_an_unknown_object_is_kept_as_text_with_a_warning(stored, tmp_path):
    class Owner:
        def __str__(self):
            return "the town"

    result = uc.read_result(stored[2])
    result.network.generators["owner"] = Owner()
    with pytest.warns(uc.InputWarning, match=r"only the text of the column 'owner' .*\(Owner\)"):
        result.to_netcdf(tmp_path / "owner.nc")
    assert set(uc.read_case(tmp_path / "owner.nc").generators["owner"]) == {"the town"}


def test_a_column_name_that_is_no_text_is_refused_before_solving():
    n = plant()
    add_columns(n, [2030])
    with pytest.raises(uc.InputError, match=r"n\.generators: .* the column 2030"):
        uc.optimize(n)


def test_meta_that_cannot_be_copied(tmp_path):
    n = limited()
    n.meta["log"] = {"file": sys.stdout}
    with pytest.warns(uc.InputWarning, match=r"only the text of n\.meta\['log'\]"):
        uc.optimize(n, prices=None).to_netcdf(tmp_path / "result.nc")
    assert uc.read_result(tmp_path / "result.nc").objective == pytest.approx(COST)


@pytest.mark.slow
def test_odd_columns_with_scenarios(tmp_path):
    n = limited()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    n.generators["a/b"] = [1, "two", None, [4]]
    n.generators["scenario"] = [1.0, 2.0, 3.0, 4.0]
    n.generators_t["t/h"] = pd.DataFrame([[1.0, 2, 3, 4]] * 2, n.snapshots, n.generators.index)
    uc.optimize(n, prices=None).to_netcdf(tmp_path / "result.nc")
    again = uc.read_result(tmp_path / "result.nc")
    assert again.network.generators["a/b"].tolist() == [1, "two", None, [4]]
    assert again.network.generators.loc[("dry", "cheap"), "scenario"] == 3
    assert again.network.generators_t["t/h"][("wet", "dear")].tolist() == [2, 2]
    assert uc.verify(again).cost == pytest.approx(COST)


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels",
    [[date(2030, 1, 1), date(2030, 1, 2)], pd.period_range("2030-01-01", periods=2, freq="h")],
    ids=["dates", "periods"],
)
def test_odd_snapshots(labels, tmp_path):
    uc.optimize(limited(labels), prices=None).to_netcdf(tmp_path / "result.nc")
    again = uc.read_result(tmp_path / "result.nc")
    assert list(again.network.snapshots) == list(labels)
    assert uc.verify(again).ok and again.objective == pytest.approx(COST)


@pytest.mark.slow
def test_a_column_with_a_slash_through_the_command(tmp_path):
    n = limited()
    n.generators["heat rate (GJ/MWh)"] = 7.0
    n.export_to_csv_folder(tmp_path / "network")
    with pytest.raises(SystemExit, match="0"):
        app(["solve", str(tmp_path / "network"), "--out", str(tmp_path / "result.nc")])
    assert uc.verify(tmp_path / "result.nc").ok


def test_odd_names_in_a_checkpoint_or_a_sweep(tmp_path):
    marks = {"content": "checkpoint", "format_version": 1}
    data = xr.Dataset({"Generator-t/h": ("a/b", [1.0]), "-x": ("y" * 300, ["a\udcff"])}, {}, marks)
    save_dataset(data, tmp_path / "window.nc")
    again = load_dataset(tmp_path / "window.nc", "checkpoint", 1)
    xr.testing.assert_identical(again, data.assign({"-x": ("y" * 300, ["a\ufffd"])}))


@pytest.mark.parametrize(
    "value",
    [
        *(pd.NA, pd.NaT, range(3), frozenset([1]), Decimal("1.10"), float("inf"), "\udcff"),
        *(datetime(2030, 1, 1, 6), datetime(2030, 1, 1, 6).time(), timedelta(days=1, seconds=2)),
        *(np.datetime64("2030-01-01"), np.timedelta64(2, "h"), pd.Interval(0, 1, "left")),
        *(np.eye(2, dtype=int), np.array(["a", "bc"]), np.array(["2030-01"], "M8[M]")),
        pd.Series([1, 2], pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]), name="x"),
        pd.DataFrame({"a": [1], 2: ["b"]}, pd.to_datetime(["2030-01-01"])),
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_survive_json(value):
    as_text = []
    again = decode(json.loads(json.dumps(encode(value, as_text))))
    assert (type(again), repr(again), as_text) == (type(value), repr(value), [])


def test_a_value_that_contains_itself():
    loop, as_text = [1], []
    loop.append(loop)
    assert (encode(loop, as_text), as_text) == ([1, "[1, [...]]"], ["list"])
