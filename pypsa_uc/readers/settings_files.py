"""Where a case's settings are written: `settings.toml`, or a sheet of a workbook."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from pypsa_uc.errors import InputError
from pypsa_uc.readers.case_settings import PLAIN, SECTIONS, CaseSettings, check_settings
from pypsa_uc.tabular.characters import stray_characters
from pypsa_uc.tabular.grid import Grid, Unreadable, as_text
from pypsa_uc.tabular.headers import key
from pypsa_uc.tabular.numbers import ambiguity, read_number, read_switch
from pypsa_uc.tabular.text import read_text

_SWITCHES = ("cyclic", "only_named", "within_ramps", "past_stop_limit", "offline")
_NAME_LISTS = ("buses", "providers", "generators")
_HEADINGS = ("setting", "settings", "key", "name", "parameter", "option")


def toml_settings(path: Path) -> CaseSettings:
    notes: list[str] = []
    text = ""
    try:
        if not path.is_file() or path.stat().st_size:
            # Accents are joined as in the tables, whose names the settings cite.
            text = unicodedata.normalize("NFC", read_text(path, notes))
        given = tomllib.loads(text)
    except InputError as error:
        return CaseSettings(faults=error.faults)
    except (ValueError, RecursionError) as error:
        if strays := stray_characters(text):
            return CaseSettings(faults=[f"{path} is not valid TOML: {stray}" for stray in strays])
        return CaseSettings(
            faults=[
                f"{path} is not valid TOML: {error}. Write settings like reserve_margin = 0.2 "
                '(20% is written 0.2), cyclic = true and name = "text"'
            ]
        )
    settings = check_settings(given, str(path))
    settings.notes += notes
    return settings


def sheet_settings(grid: Grid) -> CaseSettings:
    """Read a row for each setting: its name, with dots for sections, and then its value."""
    given: dict[str, Any] = {}
    faults = []
    for row in grid.rows:
        name, *cells = row.filled
        parts = [part.strip() for part in as_text(name).split(".")]
        is_known = key(parts[0]) in map(key, (*PLAIN, *SECTIONS))
        if not given and not is_known and (not cells or key(parts[0]) in _HEADINGS):
            continue  # a title or a header
        try:
            entry, setting = _entry(given, parts)
            if setting in entry:
                raise ValueError("is set twice")
            entry[setting] = _value(setting, cells)
        except ValueError as error:
            faults.append(f"{grid.source}, row {row.number} ({as_text(name)}): {error}")
    settings = check_settings(given, grid.source)
    settings.faults[:0] = faults
    return settings


def _entry(given: dict[str, Any], parts: list[str]) -> tuple[dict[str, Any], str]:
    section, setting = ("_".join(part.lower().split()) for part in (parts[0], parts[-1]))
    if section not in SECTIONS:
        return given, ".".join([section, *parts[1:]])
    if section == "capacity_reserve":
        if len(parts) != 2:
            raise ValueError(f"write it as {section}.<setting>")
        return given.setdefault(section, {}), setting
    if len(parts) < 3:
        raise ValueError(f"write it as {section}.<name>.<setting>")
    name, entries = ".".join(parts[1:-1]), given.setdefault(section, [])
    if all(entry["name"] != name for entry in entries):
        entries.append({"name": name})
    return next(entry for entry in entries if entry["name"] == name), setting


def _value(setting: str, cells: list[Any]) -> Any:
    if not cells:
        raise ValueError("has no value")
    if unreadable := [cell for cell in cells if isinstance(cell, Unreadable)]:
        raise ValueError(unreadable[0].reason)
    if setting in _NAME_LISTS:
        return [as_text(cell) for cell in cells]
    if setting == "weights":
        if len(cells) % 2:
            raise ValueError("write a name and its weight in turn, each in a cell of its own")
        pairs = zip(cells[::2], cells[1::2], strict=True)
        return {as_text(name): _scalar(setting, weight) for name, weight in pairs}
    # Text to the right of a value is a remark.
    values = [_scalar(setting, cells[0])]
    values += [cell for cell in cells[1:] if isinstance(cell, int | float)]
    return values if len(values) > 1 else values[0]


def _scalar(setting: str, cell: Any) -> Any:
    if setting in _SWITCHES:
        return read_switch(cell)
    number = None
    with suppress(ValueError):
        number = read_number(cell) if isinstance(cell, str) and re.match(r"\d", cell) else None
    if number is None:
        return cell
    if number.is_ambiguous:
        raise ValueError(ambiguity(number, cell))
    value = max(number.values.values())
    if number.unit == "%" and setting == "reserve_margin":
        return value / 100
    if number.unit:
        raise ValueError(f"{cell!r} must be a number without a unit")
    return int(value) if value.is_integer() else value
