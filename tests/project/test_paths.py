"""Every function and command reads a path alike, and netCDF4 gets none that it fails on."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
from cases import ROOT, add_type, one_bus

import pypsa_uc as uc
from pypsa_uc.cli import app
from pypsa_uc.files import for_netcdf, user_path

FORMATS = ROOT / "tests/data/formats"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's names and limits")


def small():
    """It costs 1,000."""
    return add_type(one_bus([40, 60]), "gas", 2)


@pytest.fixture(scope="module")
def result():
    return uc.optimize(small(), prices=None)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("home", "here", "temp"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


def command(*words):
    with pytest.raises(SystemExit) as ended:
        app([str(word) for word in words])
    return ended.value.code


def test_a_file_name_that_begins_with_a_tilde(result):
    result.to_netcdf("~draft.nc")
    result.export("~tables")
    assert command("export", "~draft.nc", "--out", "~draft.xlsx") == 0
    assert {path.name for path in Path().iterdir()} == {"~draft.nc", "~tables", "~draft.xlsx"}
    assert uc.read_case("~draft.nc").objective == pytest.approx(1_000)
    assert uc.verify("~draft.nc").ok


@pytest.mark.slow
def test_a_checkpoint_and_a_sweep_whose_names_begin_with_a_tilde(result):
    result.to_netcdf("~in.nc")
    uc.sweep(["~in.nc"], out="~out.nc", workers=1, prices=None)
    assert Path("~out.nc").is_file()
    uc.optimize(small(), horizon=2, checkpoint="~windows", prices=None)
    assert Path("~windows/window-00001.nc").is_file()


def test_only_a_home_folder_is_expanded(home):
    assert user_path("~") == home
    assert user_path(Path("~/a.nc")) == home / "a.nc"
    for name in ("~root", "~no-such-user/a.nc", "./~/a.nc"):
        assert user_path(name) == user_path(user_path(name)) == Path.cwd() / name


def test_the_command_expands_a_tilde_that_the_shell_left(home):
    shutil.copy(FORMATS / "result-v1.nc", home / "a.nc")
    assert command("init", "~/case") == command("export", "~/a.nc") == 0
    assert command("export", "~/a.nc", "--out=~/a.nc") == 2
    assert {path.name for path in home.iterdir()} == {"a.nc", "case", "a-tables"}
    assert not any(Path().iterdir())


USES = {
    "read_case": lambda result, path: uc.read_case(path),
    "read_result": lambda result, path: uc.read_result(path),
    "to_netcdf": lambda result, path: result.to_netcdf(path),
    "to_html": lambda result, path: result.to_html(path),
    "export": lambda result, path: result.export(path),
    "sweep": lambda result, path: uc.sweep(result.network, out=path),
    "checkpoint": lambda result, path: uc.optimize(result.network, horizon=1, checkpoint=path),
}


@on_linux
@pytest.mark.parametrize("use", USES)
def test_paths_that_cannot_be(use, result):
    Path("loop.nc").symlink_to("loop.nc")
    for path, said in [
        ("x" * 300 + ".nc", "too long"),
        ("missing/" + "ü" * 150 + ".nc", "too long"),
        ("a\0b.nc", "null"),
        ("loop.nc", "symbolic links"),
        ("", "the path must name"),
        (7, "the path must name"),
    ]:
        with pytest.raises(uc.InputError, match=said):
            USES[use](result, path)


@on_linux
def test_the_longest_name(result, capfd):
    name = "x" * 252 + ".nc"
    result.to_netcdf(name)
    assert uc.read_result(name).objective == pytest.approx(1_000)
    # The names of the folders beside it would be longer still, which is said before solving.
    for words in (["solve", "--horizon=1"], ["sweep"]):
        assert command(*words, "no-such-case", "--out", name) == 2
        assert "too long" in capfd.readouterr().err


@pytest.mark.parametrize(
    "name",
    ["Süd 北", pytest.param("a\\b", marks=on_linux), pytest.param("S\udcfcd", marks=on_linux)],
    ids=ascii,
)
def test_folders_that_netcdf4_cannot_open(name, result, monkeypatch):
    """The last two fail on Linux as the first does on Windows."""
    (folder := Path(name).absolute()).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with for_netcdf(folder / "a.nc", writing=True) as plain:
        assert str(plain).isascii() and folder not in plain.parents
        plain.touch()
    assert not plain.parent.exists()

    monkeypatch.chdir(folder)
    result.to_netcdf("a.nc")
    assert uc.verify("a.nc").cost == pytest.approx(1_000)
    assert [path.name for path in folder.iterdir()] == ["a.nc"]


@pytest.mark.slow
@on_linux
def test_a_sweep_resumes_in_such_a_folder(result):
    (folder := Path("S\udcfcd")).mkdir()
    result.to_netcdf(folder / "in.nc")
    for reused in (0, 1):
        points = uc.sweep(folder / "in.nc", out=folder / "out.nc", workers=1, prices=None)
        assert (points["objective"], points.attrs["points_reused"]) == (1_000, reused)


def test_reading_leaves_no_file_open():
    """Windows could not replace it, as when a result is solved again to its own name."""
    n = uc.read_case(shutil.copy(FORMATS / "result-v1.nc", "again.nc"))
    assert n.is_solved
    assert not [file for file in psutil.Process().open_files() if "again.nc" in file.path]


def test_a_sweep_outlives_its_folder():
    Path("gone").mkdir()

    def remove(n, snapshots):
        shutil.rmtree("gone", ignore_errors=True)

    with (
        pytest.warns(uc.InputWarning, match="will lose its points"),
        pytest.raises(uc.InputError, match=r"not exist\. The answer is kept in") as raised,
    ):
        uc.sweep(small(), out="gone/out.nc", workers=1, extra_functionality=remove, prices=None)
    assert Path(str(raised.value).split("kept in ")[1]).stat().st_size


@on_linux
@pytest.mark.slow
def test_a_solve_outlives_its_folder(tmp_path):
    """The folder goes with the first line of the solver's log, when the checks have passed."""
    Path("gone").mkdir()
    words = [sys.executable, "-m", "pypsa_uc", "solve", "--example=day", "--out=gone/day.nc"]
    environment = os.environ | {"TMPDIR": str(tmp_path / "temp")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*words, "--json", "--verbose"], env=environment, **pipes) as solving:
        next(line for line in solving.stderr if "HiGHS" in line)
        Path("gone").rmdir()
        out, _ = solving.communicate()
    assert solving.returncode == 2
    kept = re.search("The answer is kept in (.*)", json.loads(out)["message"])[1]
    assert uc.read_result(kept).objective == pytest.approx(1_465_810)
