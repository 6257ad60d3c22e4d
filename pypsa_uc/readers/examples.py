"""The bundled cases. Nothing here imports PyPSA or pandas, so `--help` can list them."""

from pathlib import Path

from pypsa_uc.errors import InputError, suggest


def _home() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "networks"
    return in_wheel if in_wheel.is_dir() else package.parent / "networks"


def example_names() -> list[str]:
    """List the bundled cases.

    Examples
    --------
    >>> "day" in example_names()
    True
    """
    return sorted(path.parent.name for path in _home().glob("*/periods.csv"))


def example_path(name: str) -> Path:
    """Give the folder of a bundled case.

    Examples
    --------
    >>> n = uc.read_case(example_path("day"))
    """
    if name not in (names := example_names()):
        raise InputError(f"there is no example {name!r}{suggest(name, names)}")
    return _home() / name
