"""`pypsa-uc export`."""

from pathlib import Path
from typing import Annotated

import typer

import pypsa_uc as uc
from pypsa_uc.cli import arguments as arg
from pypsa_uc.cli import terminal
from pypsa_uc.files import user_path

_OUT_HELP = "A .xlsx workbook, or a folder for CSV files. By default FILE-tables beside the result."


def export(
    file: arg.ResultFile,
    out: Annotated[Path | None, typer.Option(metavar="PATH", help=_OUT_HELP)] = None,
) -> None:
    """Write a result's tables as CSV files or a workbook."""
    with terminal.command():
        file = user_path(file)
        result = uc.read_result(file)
        out = user_path(out or file.with_name(f"{file.stem}-tables"))
        if out.exists() and out.samefile(file):
            raise uc.InputError(f"{out} is the input; name a folder or a workbook")
        result.export(out)
    terminal.say(f"Written to {out}.")
