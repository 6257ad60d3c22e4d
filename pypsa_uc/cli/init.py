"""`pypsa-uc init`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from pypsa_uc.cli import arguments as arg
from pypsa_uc.cli import terminal
from pypsa_uc.errors import InputError, some
from pypsa_uc.files import user_path
from pypsa_uc.readers.examples import example_path


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    example: arg.Example = "day",
) -> None:
    """Write a case to edit."""
    with terminal.command():
        folder = user_path(folder)
        files = sorted(example_path(str(example)).iterdir())
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; name a folder")
        if taken := [file.name for file in files if (folder / file.name).exists()]:
            raise InputError(f"{folder} already has {some(taken)}; nothing was written")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    terminal.say(f"Wrote {some(file.name for file in files)} to {folder}.")
    terminal.say(f"Edit them, then run: pypsa-uc solve {shlex.quote(str(folder))}")
