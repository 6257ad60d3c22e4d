"""The exported tables hold the whole result, and no formulas."""

import openpyxl
import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_uc as uc
from pypsa_uc.cli import app
from pypsa_uc.readers.examples import example_path
from pypsa_uc.views import export as writer

NAMES = ["=1+1", "-2", "@Süd", "a;=1+1"]
PERIODS = pd.read_csv(example_path("day") / "periods.csv")


@pytest.fixture(scope="module")
def day():
    """The day, passed through three times."""
    types = pd.read_csv(example_path("day") / "generator_types.csv").assign(name=NAMES)
    periods = PERIODS.assign(cycle="+all", repeats=3)
    return uc.optimize(uc.build_network(types, periods, reserve_margin=0.2, cyclic=True))


@pytest.fixture(scope="module")
def file(day, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "day.nc"
    day.to_netcdf(path)
    return path


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)])


def test_csv_files_go_beside_the_result_and_add_up(file):
    assert export(file).exit_code == 0
    tables = {path.stem: pd.read_csv(path) for path in (file.parent / "day-tables").iterdir()}
    totals, commitment = tables["totals"], tables["commitment"]
    assert totals["cost"].sum() == pytest.approx(3 * 1_465_810)
    assert commitment["cost"].sum() == pytest.approx(3 * 1_465_810)
    assert totals["energy (MWh)"].sum() == pytest.approx(3 * PERIODS["hours"] @ PERIODS["load"])
    assert totals["starts"].sum() == 3 * commitment["starts"].sum() > 0
    assert tables["reserves"]["reserve_required (MW)"].tolist() == list(0.2 * PERIODS["load"])
    output = tables["unit_schedule"].groupby("snapshot")["output (MW)"].sum()
    assert output.tolist() == pytest.approx(PERIODS["load"].tolist())


def test_csv_names_are_no_formulas_and_losses_stay_numbers(day, tmp_path):
    day.export(tmp_path)
    totals = pd.read_csv(tmp_path / "totals.csv")
    assert totals["name"].tolist() == ["'=1+1", "'-2", "'@Süd", "a;'=1+1"]
    assert totals["profit"].min() < 0
    assert set(pd.read_csv(tmp_path / "system.csv")["cycle"]) == {"'+all"}
    assert (tmp_path / "totals.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_workbook_keeps_names_as_text(file, tmp_path):
    assert export(file, "--out", tmp_path / "day.XLSX").exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "day.XLSX")
    assert {c.data_type for sheet in book for row in sheet for c in row} <= {"s", "n", "inlineStr"}
    totals = pd.read_excel(tmp_path / "day.XLSX", "totals")
    assert totals["name"].tolist() == NAMES
    assert totals["profit"].min() < 0
    assert totals["cost"].sum() == pytest.approx(3 * 1_465_810)


def test_a_long_table_continues_on_further_sheets(day, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SHEET_ROWS", 100)
    with pytest.warns(uc.InputWarning, match="unit_schedule has 175 rows"):
        day.export(tmp_path / "day.xlsx")
    sheets = pd.read_excel(tmp_path / "day.xlsx", ["unit_schedule", "unit_schedule 2"])
    assert [len(sheet) for sheet in sheets.values()] == [100, 75]


def test_scenarios_timestamps_and_control_characters(tmp_path):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=10)
    n.add("Generator", "bell\a", bus="bus", committable=True, p_nom=50, marginal_cost=3)
    n.set_scenarios({"low": 0.25, "high": 0.75})
    n.loads.loc[("high", "load"), "p_set"] = 40
    uc.optimize(n).export(tmp_path / "both.xlsx")
    sheets = pd.read_excel(tmp_path / "both.xlsx", None)
    assert sheets["totals"].set_index("scenario")["cost"].to_dict() == {"low": 60, "high": 240}
    assert set(sheets["totals"]["name"]) == {"bell\ufffd"}
    assert sheets["probabilities"]["probability"].tolist() == [0.25, 0.75]
    assert sheets["unit_schedule"]["snapshot"].tolist() == [*n.snapshots] * 2


def test_a_second_export_leaves_no_stale_table_and_spares_other_files(day, tmp_path):
    day.export(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    uc.Result(pypsa.Network(snapshots=PERIODS["name"]), day.dataset.drop_vars("price")).export(
        tmp_path
    )
    assert not (tmp_path / "prices.csv").exists()
    assert (tmp_path / "notes.csv").read_text() == "mine"


def test_other_peoples_files_are_not_replaced(day, tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    with pytest.raises(uc.InputError, match=r"already has prices\.csv"):
        day.export(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    PERIODS.to_excel(tmp_path / "case.xlsx", sheet_name="Generator types")
    with pytest.raises(uc.InputError, match="holds a case"):
        day.export(tmp_path / "case.xlsx")


def test_a_failed_export_keeps_the_earlier_one(day, tmp_path, monkeypatch):
    day.export(tmp_path)
    before = {path: path.stat().st_ino for path in tmp_path.iterdir()}
    write = pd.DataFrame.to_csv

    def fill_the_disk(table, path, **options):
        if "unit_schedule" in path.name:
            raise OSError("no space left")
        write(table, path, **options)

    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        day.export(tmp_path)
    assert {path: path.stat().st_ino for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("out", "message"),
    [("day.nc", "is the input"), ("a/b", "does not exist"), ("a/b.xlsx", "does not exist")],
)
def test_bad_targets_are_refused(file, out, message):
    run = export(file, "--out", file.parent / out)
    assert run.exit_code == 2
    assert message in run.stderr
