"""Where results may be written, and writing that never leaves half a file."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa_uc.errors import InputError


def check_target(path: Path, source: Path | None = None) -> None:
    """Refuse a place that cannot be written, or holds the input, before any work is done."""
    is_other_file = path.is_file() and path.suffix.lower() != ".nc"
    if source and is_other_file and source.resolve() in (path.resolve(), path.resolve().parent):
        raise InputError(f"{path} is part of the input; name another file")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{path}: its folder cannot be written ({error.strerror})") from None


def check_netcdf_name(path: Path) -> None:
    """Readers go by the ending, and a NetCDF file under another format's name misleads."""
    if path.suffix.lower() not in (".nc", ".nc4", ".netcdf"):
        raise InputError(f"{path}: --out writes NetCDF, so the name must end in .nc")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write, which replaces `path` only once it is whole."""
    check_target(path)
    path = path.resolve()  # a link goes on pointing at the file
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
