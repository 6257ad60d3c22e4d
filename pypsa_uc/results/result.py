"""`Result` and `read_result`."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.errors import InputError
from pypsa_uc.inputs.pypsa_files import GROUP, read_network
from pypsa_uc.pypsa_internals import set_record
from pypsa_uc.results import overview
from pypsa_uc.results.dataset import snapshots_in
from pypsa_uc.results.files import FORMAT_VERSION, load_dataset, write_result

if TYPE_CHECKING:
    from pypsa_uc.results.plots import Plots


class Result:
    """The answer of `optimize`. Later changes to the solved network do not reach it.

    Attributes
    ----------
    dataset : xarray.Dataset
        Units online, starts, stops, output, costs, reserves and prices, with units.
    network : pypsa.Network
        A copy of the solved network.
    """

    def __init__(self, network: pypsa.Network, dataset: xr.Dataset) -> None:
        self.network, self.dataset = network, dataset
        set_record(network, dataset)

    def __repr__(self) -> str:
        return overview.as_text(self)

    def _repr_html_(self) -> str:
        return overview.as_html(self)

    @property
    def status(self) -> str:
        """Either "optimal", which means within the gap asked for, or "time_limit"."""
        return str(self.dataset.attrs["status"])

    @property
    def objective(self) -> float:
        """The cost, on the basis of PyPSA's `n.objective`."""
        return float(self.dataset.attrs["objective"])

    @property
    def bound(self) -> float | None:
        """No schedule costs less. None for a rolled result, which has only `windows`."""
        return self.dataset.attrs.get("bound")

    @property
    def gap(self) -> float | None:
        """(objective − bound) / objective. None for a rolled result."""
        return self.dataset.attrs.get("gap")

    @property
    def seconds(self) -> float:
        return float(self.dataset.attrs["seconds"])

    @property
    def windows(self) -> pd.DataFrame | None:
        """For a rolled result: each window's first snapshot, status, cost, bound and gap."""
        if "window" not in self.dataset.dims:
            return None
        names = [str(name) for name in self.dataset.data_vars if str(name).startswith("window_")]
        return pd.DataFrame(
            {name.removeprefix("window_"): self.dataset[name].to_series() for name in names}
        )

    @property
    def uplift(self) -> pd.Series:
        """By name, the payment that makes good each unit's loss over the horizon."""
        if "uplift" not in self.dataset:
            raise InputError('uplift needs prices: solve with prices="fixed" or "relaxed"')
        uplift = self.dataset["uplift"]
        if "scenario" in uplift.dims:
            uplift = uplift.dot(self.dataset["probability"])
        return uplift.to_series().rename("uplift")

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each unit and snapshot: component, name, unit, snapshot, on, output.

        In a cycle, `next_unit` says whose rows the unit runs in the next pass.
        """
        data = self.dataset
        length, count = data["unit_on"].shape
        snapshots = snapshots_in(data, self.network)
        assert snapshots is not None
        keys = {"scenario": "scenario", "component": "component", "name": "name", "unit": "number"}
        table = {
            column: np.repeat(data[f"unit_{key}"].to_numpy(), length)
            for column, key in keys.items()
            if f"unit_{key}" in data.coords
        }
        table["snapshot"] = np.tile(snapshots.to_numpy(), count)
        for column in ("on", "output", "maintenance"):
            if f"unit_{column}" in data:
                table[column] = data[f"unit_{column}"].to_numpy().T.ravel()
        if "next_unit" in data:
            table["next_unit"] = data["next_unit"].sel(cycle=data["in_cycle"]).to_numpy().T.ravel()
        return pd.DataFrame(table)

    @cached_property
    def plot(self) -> "Plots":
        """Pictures of the result, each a Matplotlib figure."""
        from pypsa_uc.results.plots import Plots  # Matplotlib is slow to import

        return Plots(self.network, self.dataset)

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Write one file that both `read_result` and `pypsa.Network` open."""
        write_result(self.network, self.dataset, Path(path).expanduser())

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the report: one page of pictures and tables that works offline.

        Parameters
        ----------
        path : str or path
            A file that ends in `.html`.
        """
        from pypsa_uc.results.report import write_report

        write_report(self, Path(path).expanduser())

    def export(self, path: str | PathLike[str]) -> None:
        """Write the whole result as tidy tables.

        Parameters
        ----------
        path : str or path
            A `.xlsx` workbook, with a sheet for each table; or else a folder for CSV files.
        """
        from pypsa_uc.results.export import write_tables

        write_tables(self, Path(path).expanduser())


def read_result(path: str | PathLike[str]) -> Result:
    """Read a file that `Result.to_netcdf` wrote.

    Examples
    --------
    >>> uc.read_result("day.nc").objective
    1465810.0
    """
    file = Path(path).expanduser()
    dataset = load_dataset(file, "result", FORMAT_VERSION, GROUP)
    return Result(read_network(file), dataset)
