"""PyPSA's own files."""

import warnings
from os import PathLike
from pathlib import Path

import netCDF4
import pandas as pd
import pypsa

from pypsa_uc.errors import InputError
from pypsa_uc.files import for_netcdf, user_path
from pypsa_uc.pypsa_internals import quiet
from pypsa_uc.readers.originals import ORIGINALS, relabel_snapshots, restore_originals
from pypsa_uc.study.settings import META_KEY, read_settings
from pypsa_uc.study.values import snapshot_texts
from pypsa_uc.tabular.schema import MOST_PERIODS

# PyPSA does not store a risk preference, so result files have it in attributes that begin so.
RISK = "pypsa_uc_risk_"
GROUP = "pypsa_uc"  # of a result file, beside the network


def content_of(given: str | PathLike[str]) -> str | None:
    """Say what a NetCDF file holds: "result", "sweep", "PyPSA network" and so on, if known."""
    try:
        if not (path := user_path(given)).is_file():
            return None
        with for_netcdf(path) as plain, netCDF4.Dataset(plain) as file:
            if GROUP in file.groups:
                return "result"
            if "network_pypsa_version" in file.ncattrs():
                return "PyPSA network"
            is_ours = {"content", "format_version"} <= set(file.ncattrs())
            return str(file.content) if is_ours else None
    except (OSError, InputError):  # whatever reads it will say why
        return None


def read_network(path: Path) -> pypsa.Network:
    """Read NetCDF or a CSV folder, refusing settings that this version would not honour."""
    if (found := content_of(path)) not in (None, "result", "PyPSA network"):
        raise InputError(f"{path} is a {found} of pypsa-uc, which holds no network")
    try:
        with quiet():
            # PyPSA tries whether the snapshots are dates, and pandas remarks on labels.
            warnings.filterwarnings("ignore", "Could not infer format", UserWarning)
            n = pypsa.Network()
            if path.is_dir():
                n.import_from_csv_folder(path)
                _restore_labels(n, path / "snapshots.csv")
            else:
                _import_netcdf(n, path)
    except Exception as error:  # PyPSA passes on whatever its readers raise
        raise InputError(f"{path} cannot be read as a PyPSA network: {error}") from error
    if n.c.buses.static.empty:
        raise InputError(f"{path} holds no PyPSA network: it has no buses")
    if len(n.snapshots) > MOST_PERIODS:
        raise InputError(f"{path} has more than {MOST_PERIODS:,} snapshots, which is the limit")
    try:
        read_settings(n)
    except InputError as error:
        raise InputError(f"{path}: {fault}" for fault in error.faults) from None
    return n


def _import_netcdf(n: pypsa.Network, path: Path) -> None:
    with for_netcdf(path) as plain:
        with netCDF4.Dataset(plain) as file:
            attrs = {key: file.getncattr(key) for key in file.ncattrs()}
        n.import_from_netcdf(plain)
    _fill_scenarios(n)
    risk = {key.removeprefix(RISK): float(attrs[key]) for key in attrs if key.startswith(RISK)}
    if risk and n.has_scenarios:
        n.set_risk_preference(**risk)
    restore_originals(n, attrs.get(ORIGINALS, "[]"))


def _fill_scenarios(n: pypsa.Network) -> None:
    """A series that a file has in only some scenarios is read as NaN in the others."""
    for c in n.components if n.has_scenarios else ():
        for attr, frame in list(c.dynamic.items()):
            if attr not in c.defaults.index or not (blank := frame.isna().all()).any():
                continue
            plain = c.static[attr] if attr in c.static else c.defaults.at[attr, "default"]
            c.dynamic[attr] = frame.fillna(pd.Series(plain, frame.columns)[blank])


def _restore_labels(n: pypsa.Network, path: Path) -> None:
    """Undo PyPSA's reading of `06:00` as a time today and `007` as 7: the settings cite them."""
    if META_KEY not in n.meta or n.snapshots.nlevels > 1 or not path.is_file():
        return
    labels = pd.read_csv(path, dtype=str, keep_default_na=False).get("snapshot")
    if labels is None or labels.str.match(r"\d{4}-\d\d-\d\d( \d\d:|$)").all():
        return
    if labels.tolist() != snapshot_texts(n.snapshots):
        relabel_snapshots(n, pd.Index(labels))
