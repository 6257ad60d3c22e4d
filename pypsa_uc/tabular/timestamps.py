"""Timestamps in the usual spellings. A whole column decides between day first and month first."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any

_MONTHS = "january february march april may june july august september october november december"
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?P<gap>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})[-/., ] ?(?P<c>\d{1,4})"
    r"|(?P<packed>(?:19|20|21)\d{6}))"
    r"(?:(?:t|_|,? |, at | at )(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[-+])(?P<ahead>\d\d?)(?::?(?P<ahead_minutes>\d\d))?)?)?"
)


def read_timestamp(cell: Any, day_first: bool) -> datetime | None:
    """Give the moment that a cell names, or None if it names none."""
    if isinstance(cell, datetime):
        # A fixed offset, since Python subtracts two times of one zone by the wall clock.
        offset = cell.utcoffset()
        zone = None if offset is None else timezone(offset)
        return _to_second(datetime.combine(cell.date(), cell.time(), zone))
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)
    if match := _STAMP.fullmatch(" ".join(str(cell).lower().split())):
        with suppress(ValueError, KeyError, OverflowError):
            return _to_second(_day(match, day_first).replace(tzinfo=_zone(match)) + _clock(match))
    return None


def _to_second(moment: datetime) -> datetime:
    """Round, as a spreadsheet's 06:00 is often 05:59:59.999."""
    return (moment + timedelta(milliseconds=500)).replace(microsecond=0)


def _day(match: re.Match[str], day_first: bool) -> datetime:
    if packed := match["packed"]:
        return datetime(int(packed[:4]), int(packed[4:6]), int(packed[6:]))
    first, second, third = match["a"], match["b"], match["c"]
    if first.isalpha():
        year, month, day = third, first, second
    elif len(first) == 4:
        year, month, day = first, second, third
    elif day_first or second.isalpha() or match["gap"] == ".":
        year, month, day = third, second, first
    else:
        year, month, day = third, first, second
    # Labels such as 1-2-3 and 01-06-09 are no dates.
    is_label = len(year) == 2 and match["gap"] in "- " and not (match["hour"] or month.isalpha())
    if len(year) not in (2, 4) or is_label:
        raise ValueError(year)
    if month.isalpha():
        numbers = {name[: len(month)]: i for i, name in enumerate(_MONTHS.split(), start=1)}
        month = str(numbers[month])
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    if not 1700 <= century + int(year) <= 2250:  # what a pandas index can hold
        raise ValueError(year)
    return datetime(century + int(year), int(month), int(day))


def _clock(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(match[0])
    if match["half"]:
        if hour > 12:
            raise ValueError(match[0])
        hour = hour % 12 + 12 * (match["half"] == "p")
    fraction = float((match["fraction"] or "0").replace(",", "."))
    return timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _zone(match: re.Match[str]) -> timezone | None:
    if match["sign"]:
        # "2030-01-07 00-06" is a span of hours, not an offset.
        is_span = match["sign"] == "-" and not match["zone"] and not match["ahead_minutes"]
        if not match["minute"] or (is_span and not match["second"]):
            raise ValueError(match[0])
        ahead = timedelta(hours=int(match["ahead"]), minutes=int(match["ahead_minutes"] or 0))
        return timezone(ahead if match["sign"] == "+" else -ahead)
    return timezone(timedelta(hours=_ZONES[match["zone"]])) if match["zone"] else None
