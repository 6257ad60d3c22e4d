"""`pypsa-uc init`."""

import csv
import shlex
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from pypsa_uc.cli import arguments as arg
from pypsa_uc.cli import terminal
from pypsa_uc.errors import InputError, some
from pypsa_uc.files import check_target, replacing, user_path
from pypsa_uc.readers.examples import example_path


def init(
    target: Annotated[
        Path, typer.Argument(metavar="PATH", help="The folder to write, or a .xlsx workbook.")
    ],
    example: arg.Example = "day",
) -> None:
    """Write a case to edit."""
    with terminal.command():
        target = user_path(target)
        files = sorted(example_path(str(example)).iterdir())
        is_workbook = target.suffix.lower() == ".xlsx"
        (_write_workbook if is_workbook else _write_folder)(files, target)
    names = some(file.stem if is_workbook else file.name for file in files)
    terminal.say(f"Wrote {'the sheets ' * is_workbook}{names} to {target}.")
    terminal.say(f"Edit them, then run: pypsa-uc solve {shlex.quote(str(target))}")


def _write_folder(files: list[Path], folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{folder} already has {some(taken)}; nothing was written")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)


def _write_workbook(files: list[Path], path: Path) -> None:
    import openpyxl
    import pandas as pd

    from pypsa_uc.views.export import fill_sheet

    if path.exists():
        raise InputError(f"{path} exists; nothing was written")
    check_target(path)
    book = openpyxl.Workbook(write_only=True)
    for file in sorted(files, key=lambda file: file.suffix):
        header, *rows = _rows(file)
        fill_sheet(book.create_sheet(file.stem), pd.DataFrame(rows, columns=header, dtype=object))
    with replacing(path) as draft:
        book.save(draft)


def _rows(file: Path) -> list[Any]:
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".toml":
        return [("setting", "value"), *tomllib.loads(text).items()]
    return [[row[0], *map(_cell, row[1:])] for row in csv.reader(text.splitlines())]


def _cell(text: str) -> float | str | None:
    with suppress(ValueError):
        return float(text)
    return text or None
