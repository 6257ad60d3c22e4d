"""The finished windows of a rolling run, one NetCDF file each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pypsa_uc.errors import InputError, warn
from pypsa_uc.files import check_folder, replacing
from pypsa_uc.results.netcdf import load_dataset, save_dataset
from pypsa_uc.schedule.schedule import BY_SNAPSHOT, Schedule
from pypsa_uc.study.state import State

FORMAT_VERSION = 1
_PATTERN = "window-[0-9]*.nc"


@dataclass(frozen=True, eq=False)
class Window:
    """What a window adds to the answer: its snapshots without the overlap."""

    schedule: Schedule
    series: dict[str, np.ndarray]  # PyPSA's results as `Component-attribute`, for all assets
    facts: dict[str, Any]


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    fingerprint: str

    def _path(self, number: int) -> Path:
        return self.folder / f"window-{number + 1:05d}.nc"

    def open(self, resume: bool) -> int:
        """Make the folder ready, and give the number of windows that need no solving."""
        check_folder(self.folder, "the windows")
        saved = 0
        while self._path(saved).exists():
            saved += 1
        if resume and not saved:
            warn(f"{self.folder} holds no windows, so the run starts from the beginning")
        if not resume:
            if saved:
                warn(f"the {saved} saved windows in {self.folder} are replaced, not resumed")
            clear_checkpoint(self.folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        return saved if resume else 0

    def save(self, number: int, window: Window) -> None:
        arrays = {name: getattr(window.schedule, name) for name in BY_SNAPSHOT} | window.series
        variables = {
            name: (("snapshot", *(f"{name}_{axis}" for axis in range(1, values.ndim))), values)
            for name, values in arrays.items()
        }
        marks = {
            "content": "checkpoint",
            "format_version": FORMAT_VERSION,
            "input": self.fingerprint,
        }
        facts = {f"window_{name}": value for name, value in window.facts.items()}
        try:
            with replacing(self._path(number)) as draft:
                save_dataset(xr.Dataset(variables, attrs=marks | facts), draft)
        except (OSError, InputError):  # the run still has the window, and can go on
            warn(f"{self.folder} cannot be written, so a stopped run will lose its windows")

    def load(self, number: int, state: State) -> Window:
        data = load_dataset(self._path(number), "checkpoint", FORMAT_VERSION)
        if data.attrs["input"] != self.fingerprint:
            raise InputError(
                f"cannot resume: the input or the options have changed since the windows in "
                f"{self.folder} were saved. Solve without resuming to start afresh"
            )
        arrays = {str(name): array.to_numpy() for name, array in data.data_vars.items()}
        own = {name: arrays.pop(name) for name in BY_SNAPSHOT}
        facts = {
            k.removeprefix("window_"): v for k, v in data.attrs.items() if k.startswith("window_")
        }
        return Window(
            Schedule(state, successor=np.empty((0, len(state)), dtype=int), **own), arrays, facts
        )


def clear_checkpoint(folder: Path) -> None:
    """Remove the saved windows, and the folder unless it holds something else."""
    if folder.is_dir():
        for path in (*folder.glob(_PATTERN), *folder.glob(f".{_PATTERN}")):
            path.unlink()
        if not any(folder.iterdir()):
            folder.rmdir()
