"""What looks right on the screen, but is something else in the file."""

import shutil

import pandas as pd
import pytest
from cases import NETWORKS, ROOT

import pypsa_uc as uc
from pypsa_uc.tabular.grid import frame_grid
from pypsa_uc.tabular.periods import read_periods


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(NETWORKS / "day", tmp_path / "case")


def periods(**columns):
    return read_periods(frame_grid(pd.DataFrame({**columns, "load": 100}), "periods", 100)).table


# In a spreadsheet, 1 January 2030 is day 47,484. In Unix time it is second 1,893,456,000.
@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"name": [47484, 47485]}, "date serial for 2030-01-01 00:00"),
        ({"name": [47484.25, 47484.2916667]}, "date serial for 2030-01-01 06:00"),
        ({"timestamp": ["47484,25", "47484,5"]}, "date serial for 2030-01-01 06:00"),
        ({"name": ["47,484.25", "47,484.50"]}, "date serial for 2030-01-01 06:00"),
        ({"date": [47484, 47484], "time": [0.25, 0.5]}, "date serial for 2030-01-01"),
        ({"name": [1893456000, 1893459600]}, "Unix time for 2030-01-01 00:00"),
        ({"name": [1893456000000, 1893459600000]}, "Unix time for 2030-01-01 00:00"),
    ],
)
def test_dates_as_bare_numbers(columns, said):
    with_hours, without = periods(**columns, hours=1), periods(**columns)
    assert with_hours.faults == []
    for [message] in (with_hours.notes, without.faults):
        assert said in message and "format the column as dates" in message


def test_serials_in_a_case_folder_warn(case):
    (case / "periods.csv").write_text("name,hours,load\n47484,12,15000\n47484.5,12,25000\n")
    with pytest.warns(uc.InputWarning, match=r"periods.csv, row 2 .*serial for 2030-01-01"):
        assert list(uc.read_case(case).snapshots) == ["47484", "47484.5"]


def test_serials_beside_labels():
    [fault] = periods(name=["Mon", "Tue"], timestamp=[47484, 47485]).faults
    assert "column timestamp: 47484 looks like a spreadsheet's date serial" in fault


@pytest.mark.parametrize(
    ("last", "said"), [("47484.5", "serial"), ("2030-01-01 12:6O", "no timestamp like the others")]
)
def test_one_odd_cell_among_timestamps(last, said):
    [note] = periods(name=["2030-01-01 00:00", "2030-01-01 06:00", last], hours=6).notes
    assert f"({last})" in note and said in note


@pytest.mark.parametrize(
    "labels", [[1, 2], [2030, 2040], [8759, 8760], [2030010100, 2030010101], [1, 47484]]
)
def test_other_numbers_are_labels_without_a_word(labels):
    table = periods(name=labels, hours=1)
    assert table.faults == table.notes == []


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (
            "reserve_margin\xa0= 0.2",
            r"line 2, column 15: .*U\+00A0 \(no-break space\).*plain space",
        ),
        ("reserve_margin = 0.2\u202f", "column 21: .*narrow no-break space"),
        ("\u200bcyclic = true", "column 1: .*zero width space.*invisible"),
        ("name = “fast”", "column 8: .*left double quotation mark.*straight"),
        ("reserve_margin = −0.1", "minus sign.*plain -"),
        ("cyclic ＝ true", "fullwidth equals sign"),
        ('name = "Süd\xa0#1"\xa0# Süd', "column 16: .*no-break space"),
        ('name = "Süd" 2', "Expected newline"),
    ],
)
def test_a_stray_character_in_the_settings_is_named(line, said, case):
    (case / "settings.toml").write_text(f"# für\xa0später\n{line}\n", encoding="utf-8")
    with pytest.raises(uc.InputError, match=f"settings.toml.*{said}"):
        uc.read_case(case)


def test_a_name_with_separate_accents_is_found(case):
    types, name = case / "generator_types.csv", "Su\u0308d"
    types.write_text(types.read_text().replace("type1", name), encoding="utf-8")
    limit = f'[[unit_limit]]\nname = "x"\ngenerators = ["{name}"]\nmin = 1'
    (case / "settings.toml").write_text(limit, encoding="utf-8")
    assert uc.read_case(case).meta["pypsa_uc"]["unit_limits"][0]["generators"] == ["S\xfcd"]


def test_a_stray_character_in_json_is_named(tmp_path):
    text = (ROOT / "tests/data/pglib/four-units.json").read_text().replace(": ", ":\xa0", 1)
    (tmp_path / "case.json").write_text(text, encoding="utf-8")
    with pytest.raises(uc.InputError, match=r"line 2, column \d+: .*no-break space"):
        uc.read_case(tmp_path / "case.json")
