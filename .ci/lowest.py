"""One use of each dependency, in one process. `.ci/lowest` runs it in an empty folder."""

import logging
import re
import shutil
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pypsa
import xarray as xr
from packaging.requirements import Requirement
from packaging.version import Version

import pypsa_uc as uc
from pypsa_uc.cli import app

DAY_COST = 1_465_810


def command(*words: object) -> None:
    try:
        app([str(word) for word in words], prog_name="pypsa-uc")
    except SystemExit as ended:
        assert not ended.code, f"{words} ended with {ended.code}"


def check_floors(root: Path) -> None:
    """A floor that the others rule out would never be tried."""
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    for line in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
        name, floor = Requirement(line).name, re.search(r">=([\d.]+)", line)
        assert floor, f"{name} has no floor"
        assert Version(version(name)) == Version(floor[1]), f"{line}, but got {version(name)}"


def solve_verify_and_report(data: Path) -> None:
    command("solve", data / "messy/day.xlsx", "--out", "Süd.nc")
    command("verify", "Süd.nc")
    command("report", "Süd.nc")
    command("export", "Süd.nc", "--out", "day.xlsx")
    command("export", "Süd.nc")
    command("verify", data / "formats/result-v1.nc")
    assert f"{DAY_COST:,}" in Path("Süd.html").read_text("utf-8")
    assert round(pypsa.Network(shutil.copy("Süd.nc", "plain.nc")).objective) == DAY_COST


def roll_with_odd_columns(data: Path) -> None:
    n = uc.read_case(data / "formats/case-v1")
    n.generators["built (d/m/y)"] = pd.to_datetime(["1990-05-01", None])
    uc.optimize(n, horizon=3, overlap=1, checkpoint="windows", progress=True).to_netcdf("rolled.nc")
    assert uc.verify("rolled.nc").ok
    assert uc.read_case("rolled.nc").generators["built (d/m/y)"].iloc[0].year == 1990


def read_a_code_page() -> None:
    command("init", "case")
    types = Path("case/generator_types.csv")
    types.write_text(types.read_text().replace("type1", "Электростанция"), encoding="cp1251")
    assert "Электростанция" in uc.read_case("case").generators.index


def sweep_on_dask() -> None:
    from distributed import Client

    alone = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    logging.disable(logging.INFO)
    with Client(**alone, dashboard_address=None, protocol="tcp://", host="127.0.0.1") as client:
        uc.sweep("case", {"reserve_margin": [0.2]}, client=client, out="sweep.nc")
    assert round(xr.load_dataset("sweep.nc")["objective"].item()) == DAY_COST


if __name__ == "__main__":
    root = Path(sys.argv[1])
    check_floors(root)
    solve_verify_and_report(root / "tests/data")
    roll_with_odd_columns(root / "tests/data")
    read_a_code_page()
    sweep_on_dask()
    print("The lowest versions work.")
