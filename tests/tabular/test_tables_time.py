"""Periods given as timestamps."""

import pandas as pd
import pytest

from pypsa_uc.tabular.grid import frame_grid
from pypsa_uc.tabular.periods import read_periods


def read(stamps, **columns):
    frame = pd.DataFrame({"timestamp": stamps, "load": 100, **columns})
    return read_periods(frame_grid(frame, "periods", 100_000))


def hourly(start, count):
    return list(pd.date_range(start, periods=count, freq="h"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S+05:30",
        "%Y/%m/%d %H:%M UTC",
        "%Y%m%dT%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%a, %d %B %Y %H:%M",
        "%b %d, %Y %I %p",
    ],
)
def test_spellings(spelling):
    moments = hourly("2030-01-07 11:00", 15)
    periods = read([moment.strftime(spelling) for moment in moments])
    assert periods.table.faults == periods.table.notes == []
    assert list(periods.snapshots) == moments
    assert list(periods.hours) == [1] * 15


def test_midnight_as_24_and_date_beside_time():
    frame = pd.DataFrame({"Date": "17.01.2030", "Time": ["23:30", "24:00"], "load": 1})
    periods = read_periods(frame_grid(frame, "periods", 10))
    assert list(map(str, periods.snapshots)) == ["2030-01-17 23:30:00", "2030-01-18 00:00:00"]
    assert (list(periods.hours), periods.table.extras) == ([0.5, 0.5], {})


def test_labels_take_their_hours_from_timestamps_beside_them():
    periods = read(["2030-01-07", "2030-01-08"], name=["Mon", "Tue"])
    assert (list(periods.snapshots), list(periods.hours)) == (["Mon", "Tue"], [24, 24])


@pytest.mark.parametrize(
    "labels",
    [["00-06", "06-09"], ["007", "20300107"], ["06:00", "07:00"], ["2030-01-07 00-06"], ["1-2-10"]],
)
def test_labels_stay_text(labels):
    assert list(read(labels, hours=1).snapshots) == labels


@pytest.mark.parametrize("hours", [{}, {"hours": 1}])
@pytest.mark.parametrize("form", ["zoned", "offsets", "local"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2030-03-31"),
        ("Europe/Berlin", "2030-10-27"),
        ("America/Chicago", "2030-11-03"),
    ],
)
def test_clock_changes(zone, day, form, hours):
    zoned = pd.date_range(day, periods=6, freq="h", tz=zone)
    forms = {"zoned": zoned, "offsets": zoned.map(str), "local": zoned.strftime("%d.%m.%Y %H:%M")}
    periods = read(forms[form], **hours)
    assert periods.table.faults == []
    assert list(periods.snapshots) == hourly(day, 6)
    assert list(periods.hours) == [1] * 6
    assert ["the clocks change" in note for note in periods.table.notes] == [True]


def test_a_day_with_a_clock_change_is_shorter():
    periods = read(pd.date_range("2030-03-30", periods=3, freq="D", tz="Europe/Berlin"))
    assert list(periods.hours) == [24, 23, 24]


def test_uneven_timestamps_complete_the_day():
    periods = read([f"2030-01-07 {hour}:00" for hour in (0, 6, 9, 12, 14, 18, 22)])
    assert list(periods.hours) == [6, 3, 3, 2, 4, 4, 2]
    assert "taken to last 2 h" in periods.table.notes[0]


def test_each_cycle_has_its_own_steps():
    stamps = ["2030-07-01 00:00", "2030-07-01 12:00", "2030-01-07 00:00", "2030-01-07 06:00"]
    periods = read(stamps, cycle=["summer"] * 2 + ["winter"] * 2, repeats=[9, None, 5, 5])
    assert periods.table.faults == []
    assert (list(periods.hours), periods.repeats) == ([12, 12, 6, 6], [9, 5])


def test_stated_hours_win_with_a_note():
    periods = read(hourly("2030-01-07", 3), hours=2)
    assert list(periods.hours) == [2, 2, 2]
    assert "the next opens 1 h later" in periods.table.notes[0]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["01/02/2024 00:00", "01/02/2024 01:00"], "may be 01 February or 02 January"),
        (["01/01/2024", "02/01/2024", "03/01/2024"], "write dates year first"),
        (hourly("2030-01-07", 2) + hourly("2030-01-07 03:00", 6), "comes 2 h after the row before"),
        (hourly("2030-01-07", 3)[::-1], "sort the periods by time"),
        (["2030-01-07 00:00", "2030-01-07T00:00"], "row 1 has the same name"),
        (["2030-02-28", "2030-02-29"], "row 2 (2030-02-29), column timestamp: is no timestamp"),
        (["2030-01-07 00:00Z", "2030-01-07 01:00"], "only some timestamps have a UTC offset"),
        (["2030-01-07"], "one timestamp gives no length"),
        (["2030-01-01", "2030-02-01", "2030-03-01"], "add a column hours"),
        ([47500, 47500.25], "the column hours is missing"),
    ],
)
def test_faults(stamps, message):
    assert [message in fault for fault in read(stamps).table.faults] == [True]
