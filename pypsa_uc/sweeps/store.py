"""The finished points of a sweep, one NetCDF file each, named by the point's digest."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pypsa_uc.errors import InputError
from pypsa_uc.files import check_folder, replacing, user_path
from pypsa_uc.results.netcdf import load_dataset, save_dataset
from pypsa_uc.sweeps.point import Outcome

FORMAT_VERSION = 1
_CONTENT = "sweep point"
_PATTERN = "point-*.nc"


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def beside(cls, out: Path) -> "Store":
        folder = user_path(out.with_name(f"{out.name}.points"))
        check_folder(folder, "the finished points")
        return cls(folder)

    def _path(self, key: str) -> Path:
        return self.folder / _PATTERN.replace("*", key)

    def save(self, key: str, outcome: Outcome) -> list[str]:
        """Give a warning if that fails: the sweep still has the point, and can go on."""
        facts = {name: value for name, value in vars(outcome).items() if name != "data"}
        marks = {"content": _CONTENT, "format_version": FORMAT_VERSION, "facts": json.dumps(facts)}
        try:
            self.folder.mkdir(exist_ok=True)
            with replacing(self._path(key)) as draft:
                save_dataset(outcome.data.assign_attrs(marks), draft)
        except (OSError, InputError):
            return [f"{self.folder} cannot be written, so a stopped sweep will lose its points"]
        return []

    def load(self, key: str) -> Outcome | None:
        """Give None for a point that is missing or damaged, so that it is solved again."""
        try:
            data = load_dataset(self._path(key), _CONTENT, FORMAT_VERSION)
        except InputError:
            return None
        facts, data.attrs = json.loads(data.attrs["facts"]), {}
        return Outcome(**facts, data=data)

    def keep_only(self, keys: Collection[str]) -> None:
        """Remove the points of earlier sweeps, and the drafts that a kill left."""
        kept = {self._path(key) for key in keys}
        for path in {*self.folder.glob(_PATTERN), *self.folder.glob(f".{_PATTERN}")} - kept:
            path.unlink(missing_ok=True)
