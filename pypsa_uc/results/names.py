"""The names and texts that NetCDF can hold."""

import re
import unicodedata
from collections.abc import Container
from typing import Any

_MOST_BYTES = 200  # of 256, since PyPSA puts the component's name in front
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
_NOT_NAME = re.compile(r"[/\x00-\x1f\x7f\ud800-\udfff]|\s$")


def is_text(value: Any) -> bool:
    return isinstance(value, str) and not _NOT_TEXT.search(value)


def as_text(value: Any) -> str:
    return _NOT_TEXT.sub("\ufffd", str(value))


def can_end_name(name: Any) -> bool:
    if not isinstance(name, str) or not name or _NOT_NAME.search(name):
        return False
    return len(name.encode()) <= _MOST_BYTES and unicodedata.is_normalized("NFC", name)


def is_name(name: Any) -> bool:
    return can_end_name(name) and (name[0].isalnum() or name[0] == "_" or not name[0].isascii())


def stand_in_name(name: Any, taken: Container[Any]) -> str:
    """Make `stored_rate_GJ_MWh_1` of `rate (GJ/MWh)`: near enough to tell, and no attribute."""
    stem = "_".join(["stored", *re.findall("[A-Za-z0-9]+", str(name))])[:100]
    number = 1
    while f"{stem}_{number}" in taken:
        number += 1
    return f"{stem}_{number}"
