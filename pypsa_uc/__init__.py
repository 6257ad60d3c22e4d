"""Unit commitment for PyPSA: a type of N units behaves as N units, at the price of one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_uc.errors import InfeasibleError, InputError, InputWarning, NoSolutionError

if TYPE_CHECKING:
    from pypsa_uc.inputs.build import add_generator_types, build_network
    from pypsa_uc.inputs.case import read_case
    from pypsa_uc.inputs.cycles import set_cyclic
    from pypsa_uc.inputs.reserves import add_capacity_reserve, add_spinning_reserve
    from pypsa_uc.inputs.unit_limits import add_unit_limit
    from pypsa_uc.results.result import Result, read_result
    from pypsa_uc.solve.audit import verify
    from pypsa_uc.solve.optimize import optimize
    from pypsa_uc.solve.plugin import extra_functionality
    from pypsa_uc.sweeps.run import sweep

__version__ = "0.1.0"

__all__ = [
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "NoSolutionError",
    "Result",
    "add_capacity_reserve",
    "add_generator_types",
    "add_spinning_reserve",
    "add_unit_limit",
    "build_network",
    "extra_functionality",
    "optimize",
    "read_case",
    "read_result",
    "set_cyclic",
    "sweep",
    "verify",
]

# Loaded on first use: importing PyPSA takes seconds, and `pypsa-uc --help` should not.
_HOMES = {
    "Result": "results.result",
    "add_capacity_reserve": "inputs.reserves",
    "add_generator_types": "inputs.build",
    "add_spinning_reserve": "inputs.reserves",
    "add_unit_limit": "inputs.unit_limits",
    "build_network": "inputs.build",
    "extra_functionality": "solve.plugin",
    "optimize": "solve.optimize",
    "read_case": "inputs.case",
    "read_result": "results.result",
    "set_cyclic": "inputs.cycles",
    "sweep": "sweeps.run",
    "verify": "solve.audit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
