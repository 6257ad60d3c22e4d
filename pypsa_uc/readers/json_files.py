"""Loads a JSON file, packed or not, with all its numbers as floats."""

import gzip
import json
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_uc.errors import InputError
from pypsa_uc.tabular.characters import stray_characters
from pypsa_uc.tabular.schema import MOST_BYTES
from pypsa_uc.tabular.text import check_file


def load_json(path: Path) -> Any:
    def without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = pd.Index([key for key, _ in pairs]) if len(dict(pairs)) < len(pairs) else None
        if keys is not None:
            raise InputError(f"{path}: {keys[keys.duplicated()][0]!r} is given twice")
        return dict(pairs)

    try:
        return json.loads(_unpacked(path), object_pairs_hook=without_twins, parse_int=float)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file as that") from None
    except json.JSONDecodeError as error:
        strays = [] if error.doc[error.pos :][:1].isascii() else stray_characters(error.doc)
        cause = strays[0] if strays else error
        raise InputError(f"{path} cannot be read as JSON: {cause}") from None
    except (OSError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}") from None


def _unpacked(path: Path) -> bytes:
    check_file(path)
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":  # browsers unpack files and keep their names
            return path.read_bytes()
    try:
        with gzip.open(path) as packed:
            data = packed.read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} has more than the limit of {MOST_BYTES / 1e6:,.0f} MB unpacked")
    return data
