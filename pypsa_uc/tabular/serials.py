"""Dates that lost their format and stand in a table as bare numbers."""

from contextlib import suppress
from datetime import datetime, timedelta

from pypsa_uc.tabular.numbers import read_number

_DAYS = (14_611, 80_000)  # 1940, when weather data begin, to 2119
_SECONDS = (3e8, 5e9)  # 1979 to 2128


def serial_date(label: str) -> tuple[str, datetime] | None:
    """Give the kind of count that a label may be, and the moment that it would then name."""
    values: list[float] = []
    # The second is for a date that has been joined with its time.
    for text in (label, label.partition(" ")[0]):
        with suppress(ValueError):
            if not (number := read_number(text)).unit:
                values += number.values.values()
    for value in values:
        if _DAYS[0] <= value <= _DAYS[1]:
            since = timedelta(minutes=round(value * 24 * 60))
            return "a spreadsheet's date serial", datetime(1899, 12, 30) + since
        for seconds in (value, value / 1e3, value / 1e9):
            if _SECONDS[0] <= seconds <= _SECONDS[1] and seconds % 60 == 0:
                return "Unix time", datetime(1970, 1, 1) + timedelta(seconds=seconds)
    return None
