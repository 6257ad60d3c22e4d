"""The plugin's settings, kept as plain JSON under `n.meta["pypsa_uc"]`."""

from dataclasses import asdict, dataclass, field, fields, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.errors import InputError, suggest
from pypsa_uc.study.assets import COMMITTABLE, Assets
from pypsa_uc.study.columns import SINCE_2, SINCE_3, is_set
from pypsa_uc.study.fuel import has_named_fuel
from pypsa_uc.study.refit import refit_cycles, refit_profile
from pypsa_uc.study.values import Profile, number

META_KEY = "pypsa_uc"
CURRENCY_KEY = "pypsa_uc_currency"  # only a label, so it is no setting and in no fingerprint
FORMAT_VERSION = 3
LARGEST_UNIT = "largest_unit"


@dataclass(frozen=True)
class CycleSetting:
    """Snapshots that wrap around. With `snapshots` None, all that is solved is one cycle."""

    label: str
    repeats: float = 1.0
    snapshots: list[str] | None = None


@dataclass(frozen=True)
class Reserve:
    """A capacity reserve, if it has a `margin`; otherwise a spinning product."""

    name: str
    margin: Profile | None = None
    requirement: Profile | str | None = None
    direction: str = "up"
    buses: list[str] | None = None
    minutes: float | None = None
    providers: list[str] | None = None
    only_named: bool = False
    shortfall_cost: float | None = None
    within_ramps: bool = False
    past_stop_limit: bool = False
    offline: bool = False

    @property
    def spinning(self) -> bool:
        return self.margin is None

    def describe(self) -> str:
        return f"reserve {self.name!r}"


@dataclass(frozen=True)
class UnitLimit:
    name: str
    generators: list[str]
    min: Profile | None = None
    max: Profile | None = None
    weights: list[float] | None = None  # one for each of `generators`


@dataclass(frozen=True)
class LineOutages:
    """With `outages` None, any Line or Transformer may be lost."""

    outages: list[str] | None = None
    rating: float = 1.0
    overload_cost: float | None = None


@dataclass
class Settings:
    cycles: list[CycleSetting] = field(default_factory=list)
    reserves: list[Reserve] = field(default_factory=list)
    unit_limits: list[UnitLimit] = field(default_factory=list)
    line_outages: LineOutages | None = None
    sequence: list[str] = field(default_factory=list)  # the cycles' labels, one for each pass
    co2_price: float | None = None


_SECTIONS: dict[str, Any] = {"cycles": CycleSetting, "reserves": Reserve, "unit_limits": UnitLimit}
# Keys that version 1 refuses. They are stored only where they are set.
_SINCE_2 = ("line_outages", "past_stop_limit", "offline", "weights")
_SINCE_3 = ("sequence", "co2_price")
_COLUMNS_SINCE_2 = {
    COMMITTABLE: SINCE_2,
    ("StorageUnit",): ("committable",),
    ("StorageUnit", "Store"): ("level_target", "level_value"),
}


def read_settings(n: pypsa.Network) -> Settings:
    """Read the settings for the network's present snapshots, refusing any that are unknown."""
    stored = n.meta.get(META_KEY)
    if stored is None:
        return Settings()
    place = f'n.meta["{META_KEY}"]'
    if not isinstance(stored, dict):
        raise InputError(f"{place} must be a dictionary of settings")
    check_version(stored.get("format_version"), FORMAT_VERSION, place)
    _check_keys(stored, ["format_version", *(f.name for f in fields(Settings))], place)

    def read(kind: Any, section: str, entries: Any) -> list[Any]:
        try:
            for entry in entries:
                _check_keys(entry, [f.name for f in fields(kind)], f"{place}, {section}")
            return [kind(**entry) for entry in entries]
        except TypeError as error:
            raise InputError(f"{place}, {section}: an entry is malformed ({error})") from None

    sections: Any = {key: read(kind, key, stored.get(key, [])) for key, kind in _SECTIONS.items()}
    if stored.get("line_outages") is not None:
        sections["line_outages"] = read(LineOutages, "line_outages", [stored["line_outages"]])[0]
    if stored.get("co2_price") is not None:
        sections["co2_price"] = number(stored["co2_price"], f"{place}, co2_price")
    return _refitted(n, Settings(**sections, sequence=stored.get("sequence") or []))


def _refitted(n: pypsa.Network, settings: Settings) -> Settings:
    def fit(entry: Any, place: str, **strictest: Any) -> Any:
        fitted = {
            key: refit_profile(n, getattr(entry, key), choose, f"{place}: {key}")
            for key, choose in strictest.items()
        }
        return replace(entry, **fitted)

    cycles = settings.cycles
    if all(isinstance(cycle.snapshots, list) for cycle in cycles):
        members = refit_cycles(n, [cycle.snapshots or [] for cycle in cycles])
        cycles = [replace(c, snapshots=texts) for c, texts in zip(cycles, members, strict=True)]
    return Settings(
        cycles,
        [fit(r, r.describe(), margin=max, requirement=max) for r in settings.reserves],
        [fit(u, f"unit limit {u.name!r}", min=max, max=min) for u in settings.unit_limits],
        settings.line_outages,
        settings.sequence,
        settings.co2_price,
    )


def write_settings(n: pypsa.Network, settings: Settings) -> None:
    def stated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in pairs if value or key not in (*_SINCE_2, *_SINCE_3)}

    stored = asdict(settings, dict_factory=stated)
    n.meta = {**n.meta, META_KEY: {"format_version": version_needed(n, stored), **stored}}


def version_needed(n: pypsa.Network, stored: dict[str, Any] | None = None) -> int:
    """Give the oldest format that holds a network. A reader of version 1 overlooks new columns."""
    has_keys = any(map((stored or n.meta.get(META_KEY) or {}).get, _SINCE_3))
    if has_keys or _has_plant_outages(n) or _states(n, {COMMITTABLE: SINCE_3}) or has_named_fuel(n):
        return 3
    has_columns = _states(n, _COLUMNS_SINCE_2)
    return 2 if has_columns or _has_new_keys(stored or n.meta.get(META_KEY)) else 1


def _states(n: pypsa.Network, columns: dict[tuple[str, ...], tuple[str, ...]]) -> bool:
    """Say whether any of these columns is set."""
    return any(
        is_set(attr, np.ravel(table[attr])).any()
        for components, attrs in columns.items()
        for c in (n.components[name] for name in components)
        for table, attr in product((c.static, c.dynamic), attrs)
        if attr in table
    )


def _has_plant_outages(n: pypsa.Network) -> bool:
    """A reader of version 2 takes `units_out` only of committable assets."""
    for component in (*COMMITTABLE, "StorageUnit", "Store"):
        c = n.components[component]
        others = c.static.index[~Assets.all(n, n.snapshots, component).flag("committable")]
        for table in (c.static.filter(["units_out"]).T, c.dynamic.get("units_out", pd.DataFrame())):
            values = table.loc[:, table.columns.isin(others)].to_numpy()
            if (pd.notna(values) & (values != 0)).any():
                return True
    return False


def _has_new_keys(stored: Any) -> bool:
    if isinstance(stored, dict):
        return any(key in _SINCE_2 or _has_new_keys(value) for key, value in stored.items())
    return isinstance(stored, list) and any(map(_has_new_keys, stored))


def mark_version(n: pypsa.Network) -> None:
    """Raise the stored version if the network has come to need a newer one."""
    stored = n.meta.get(META_KEY) or {"format_version": 1}
    if (version := version_needed(n)) > stored["format_version"]:
        n.meta = {**n.meta, META_KEY: {**stored, "format_version": version}}


def check_version(found: Any, newest: int, place: str) -> None:
    """Refuse a stored format that is unmarked, or newer than this release."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{place}: format_version must be a whole number, not {found!r}")
    if found > newest:
        raise InputError(
            f"{place}: format version {found} is newer than this pypsa-uc reads "
            f"(version {newest}); upgrade pypsa-uc"
        )


def _check_keys(entry: dict[str, Any], known: list[str], place: str) -> None:
    if unknown := [key for key in entry if key not in known]:
        raise InputError(f"{place}: unknown setting {k!r}{suggest(k, known)}" for k in unknown)
