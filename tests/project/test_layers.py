"""Imports point one way."""

import re

from cases import ROOT

LAYERS = [
    "errors",
    "pypsa_internals",
    "inputs",
    "schedule",
    "verification",
    "model",
    "results",
    "solve",
    "sweeps",
    "cli",
]


def test_no_package_imports_a_later_one():
    package, imports = ROOT / "pypsa_uc", set()
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            names = re.findall(r"^ *(?:from|import) pypsa_uc\.(\w+)", path.read_text("utf-8"), re.M)
            imports |= {(layer, name) for name in names}
    assert ("solve", "model") in imports
    assert [pair for pair in imports if LAYERS.index(pair[0]) < LAYERS.index(pair[1])] == []
