"""The runs of the benchmark."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from fleets import (
    MARGIN,
    write_days,
    write_fleet,
    write_per_unit,
    write_reservoir,
    write_unit_rules,
)

FORMULATIONS = ("count", "carry_start", "per_unit")
FLEET_SIZES = (10, 30, 100, 300, 1000)
_LIMIT = 600
_FAMILY_LIMITS = {"ca": 60, "rts_gmlc": 60}
_LONG = {
    "fleet-100-week-5min": 0.001,
    "island-week": 0.001,
    "island-week-15min": 0.004,
    "island-month": 0.004,
}
_SHORT_LIMITS = {"cases/fleet-100-week-5min": 20, "pglib-uc/rts_gmlc/2020-11-25.json": 4}
_LARGE_GRIDS = {
    "case6468rte": {"gap": 0.003, "time_limit": 600},
    "case13659pegase": {"gap": 0.01, "time_limit": 1800},
}
_RAMPING = {  # units, hours, cyclic, solar
    "ramps-100-day-cyclic": (100, 24, True, False),
    "ramps-100-week": (100, 168, False, False),
    "ramps-100-week-cyclic": (100, 168, True, False),
    "ramps-1000-week": (1_000, 168, False, False),
    "ramps-100000-week": (100_000, 168, False, False),
    "solar-100-day-cyclic": (100, 24, True, True),
    "solar-100-week": (100, 168, False, True),
    "solar-1000-week": (1_000, 168, False, True),
}


@dataclass(frozen=True)
class Job:
    group: str
    work: str
    tool: str  # as the tables call it
    script: str  # in tools/
    write_input: Callable[[Path], Path]
    arguments: dict[str, Any]
    family: str = ""  # of files that are summed up together

    @property
    def name(self) -> str:
        return f"{self.group}: {self.work}: {self.tool}"


def all_jobs(data: Path | None) -> Iterator[Job]:
    yield from _fleets()
    yield from _ramps()
    yield from _unit_rules()
    yield from _formulations()
    yield from _rolling()
    if data is not None:
        yield from _third_party(data)
        yield from _grids(data)
        yield from _long_horizons(data)
        yield from _rolled_years(data)
        yield from _simulations(data)


def _fleets() -> Iterator[Job]:
    limits = {"gap": 0.001, "time_limit": _LIMIT}
    job = partial(Job, "peers", "fleet-100-week")
    yield job("pypsa-uc", "ours", write_fleet, limits)
    yield job("pypsa-uc, a generator per unit", "ours", write_per_unit, limits)
    yield job("PyPSA", "stock", write_per_unit, limits | {"margin": MARGIN})
    yield Job(
        "peers", "fleet-1000-week", "pypsa-uc", "ours", partial(write_fleet, units=1000), limits
    )


def _ramps() -> Iterator[Job]:
    limits = {"gap": 0.001, "time_limit": 300}
    job, per_unit = partial(Job, "peers", "ramps-100-week"), partial(write_per_unit, ramps=True)
    yield job("pypsa-uc, a generator per unit", "ours", per_unit, limits)
    yield job("PyPSA", "stock", per_unit, limits | {"margin": MARGIN})
    for work, (units, hours, cyclic, solar) in _RAMPING.items():
        for tool, ramps in (("with ramps", True), ("without", False)):
            write = partial(write_fleet, units=units, hours=hours, cyclic=cyclic, solar=solar)
            yield Job("ramps", work, tool, "ours", partial(write, ramps=ramps), limits)


def _unit_rules() -> Iterator[Job]:
    limits = {"gap": 0.001, "time_limit": 60}
    maintenance = {"maintainable": True, "maintenance_events": 1, "maintenance_duration": 6.0}
    for work, rules, ramps, most in (
        ("one start a day, with ramps", {"max_starts_per_day": 1}, True, 10_000),
        ("maintenance", maintenance, False, 1_000),
        ("maintenance, with ramps", maintenance, True, 1_000),
    ):
        for units in (100, most):
            write = partial(write_unit_rules, units=units, ramps=ramps, **rules)
            yield Job("unit rules", work, f"{units} units", "ours", write, limits)
    overhauls = maintenance | {"maintenance_duration": 48.0, "hours": 720, "load": 0.85}
    write = partial(write_unit_rules, units=100, ramps=False, **overhauls)
    yield Job("unit rules", "a month with overhauls", "100 units", "ours", write, limits)


def _formulations() -> Iterator[Job]:
    for units in FLEET_SIZES:
        for formulation in FORMULATIONS:
            arguments = {"gap": 0.001, "time_limit": 60, "formulation": formulation}
            write = partial(write_fleet, units=units, hours=24)
            yield Job("formulations", f"{units} units", formulation, "ours", write, arguments)


def _rolling() -> Iterator[Job]:
    for hours in (876, 8760):
        arguments = {"gap": 0.001, "horizon": 48, "overlap": 24}
        write = partial(write_fleet, hours=hours)
        yield Job("rolling", f"{hours} hours", "pypsa-uc", "ours", write, arguments)
    job = partial(Job, "rolling", tool="pypsa-uc", script="ours", arguments=arguments)
    yield job("8760 hours with ramps", write_input=partial(write, ramps=True))
    yield job("reservoir, 8760 hours", write_input=partial(write_reservoir, hours=8760))
    yield job("reservoir, 504 hours", write_input=write_reservoir)
    whole = {"gap": 0.001, "time_limit": 300}
    yield Job("rolling", "reservoir, 504 hours", "in one piece", "ours", write_reservoir, whole)


def file_jobs(folder: Path, gap: float, time_limit: float | None) -> Iterator[Job]:
    """Give a job for each file at any depth. The folder that holds a file is its family."""
    for path in sorted([*folder.rglob("*.json"), *folder.rglob("*.json.gz")]):
        family = path.resolve().parent.name
        limits = {"gap": gap, "time_limit": time_limit or _FAMILY_LIMITS.get(family, 180)}
        job = partial(Job, f"files to {100 * gap:g}%", f"{family}/{path.name.split('.json')[0]}")
        yield job("pypsa-uc", "ours", _given(path), limits, family)
        yield job(
            "Egret",
            "with_egret",
            _given(path),
            limits | {"time_limit": time_limit or _LIMIT},
            family,
        )


def _third_party(data: Path) -> Iterator[Job]:
    for gap in (0.01, 0.005, 0.001):
        yield from file_jobs(data / "pglib-uc", gap, None)
    for path in sorted(data.glob("networks/genx-*-units.nc")):
        yield Job(
            "ramps",
            path.stem,
            "with ramps",
            "ours",
            _given(path),
            {"gap": 0.001, "time_limit": 300},
        )


def _long_horizons(data: Path) -> Iterator[Job]:
    for name, gap in _LONG.items():
        if (path := data / "cases" / name).exists():
            limits = {"gap": gap, "time_limit": 60}
            yield Job("long horizons", name, "pypsa-uc", "ours", _given(path), limits)
    for name, seconds in _SHORT_LIMITS.items():
        if (path := data / name).exists():
            limits = {"gap": 0.001, "time_limit": seconds}
            yield Job("short limits", path.stem, "pypsa-uc", "ours", _given(path), limits)
    for family in ("or-lib", "tejada19"):
        for path in sorted(data.glob(f"unitcommitment-jl/{family}/*.json.gz")):
            work, limits = f"{family}/{path.name.split('.')[0]}", {"gap": 0.001, "time_limit": 60}
            yield Job("fleets", work, "pypsa-uc", "ours", _given(path), limits)


def _rolled_years(data: Path) -> Iterator[Job]:
    rolled = {"horizon": 48, "overlap": 24}
    ways = {"pypsa-uc": {}, "with a bound": {"bound": True}, "in turn": {"workers": 1}}
    for name, gap in {
        "cases/island-year": 0.005,
        "networks/eur-4-year-274-units.nc": 0.001,
    }.items():
        for tool, more in ways.items() if (path := data / name).exists() else ():
            yield Job(
                "rolling", path.stem, tool, "ours", _given(path), rolled | more | {"gap": gap}
            )


def _simulations(data: Path) -> Iterator[Job]:
    if not (path := data / "networks/rts-gmlc-year.nc").exists():
        return
    job, gap = (
        partial(Job, "simulation", script="simulated", write_input=_given(path)),
        {"gap": 0.01},
    )
    for tool in ("pypsa-uc", "PyPSA"):
        yield job("one step", tool, arguments=gap | {"days": 1, "step": tool})
    for days in (7, 28):
        windows = {"days": days, "horizon": 36, "overlap": 12}
        yield job(f"{days} days", "pypsa-uc", arguments=gap | windows)


def _grids(data: Path) -> Iterator[Job]:
    for path in data.glob("networks/rts-*-year.nc"):
        rolled = {"gap": 0.01, "horizon": 48, "overlap": 24}
        yield Job("rolling", path.stem, "pypsa-uc", "ours", _given(path), rolled)
    limits = {"gap": 0.001, "time_limit": 300}
    for path in sorted(data.glob("unitcommitment-jl/*.json.gz")):
        name = path.name.split(".")[0]
        yield Job("grids", name, "pypsa-uc", "ours", _given(path), _LARGE_GRIDS.get(name, limits))
    for tool, script in (("pypsa-uc", "ours"), ("PyPSA", "stock")):
        for path in sorted(
            [*data.glob("networks/*commitment*.nc"), *data.glob("networks/*48h.nc")]
        ):
            yield Job("peers", path.stem, tool, script, _given(path), limits)
        for path, day in product(data.glob("networks/rts-*-year.nc"), (10, 110, 230, 300)):
            write = partial(write_days, source=path, first=day)
            yield Job(
                "grids", f"days {day} and {day + 1}", tool, script, write, limits | {"gap": 0.005}
            )


def _given(path: Path) -> Callable[[Path], Path]:
    return lambda _: path
