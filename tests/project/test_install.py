"""The command works when installed outside the checkout, from a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from cases import ROOT

import pypsa_uc as uc

pytestmark = pytest.mark.skipif(shutil.which("uv") is None, reason="needs uv")


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    ran = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture
def source(tmp_path):
    """Copy what is built from, so that the checkout's own state plays no part."""
    folder = tmp_path / "source"
    for name in ("pypsa_uc", "networks"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def installed(requirement, folder):
    """Install into a new environment, and give the folder of its commands."""
    run("uv", "venv", "--python", sys.executable, "env", cwd=folder)
    run("uv", "pip", "install", "--python", "env", requirement, cwd=folder)
    return folder / "env" / Path(sysconfig.get_path("scripts")).name


@pytest.mark.slow
def test_from_a_wheel(source, tmp_path):
    run("uv", "build", "--wheel", "--python", sys.executable, "-o", "dist", source, cwd=tmp_path)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    shutil.rmtree(source)
    commands = installed(wheel, tmp_path)
    facts = run(commands / "pypsa-uc", "solve", "--example", "day", "--json", cwd=tmp_path)
    assert json.loads(facts)["objective"] == pytest.approx(1_465_810)
    assert list((tmp_path / "env").glob("**/site-packages/pypsa_uc/py.typed"))


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_from_a_git_url(source, tmp_path):
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        run("git", *command, cwd=source)
    commands = installed(f"git+{source.as_uri()}", tmp_path)
    assert run(commands / "pypsa-uc", "--version", cwd=tmp_path) == f"pypsa-uc {uc.__version__}\n"
    run(commands / "pypsa-uc", "init", "case", "--example", "tariff", cwd=tmp_path)
    copied = (tmp_path / "case/periods.csv").read_text()
    assert copied == (ROOT / "networks/tariff/periods.csv").read_text()
