"""The user's `extra_functionality` in a rolling run. It is called for each window."""

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_uc.errors import some, warn
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.core.changes import terms_of
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.pypsa_internals import label_counts
from pypsa_uc.rolling.checkpoint import Window
from pypsa_uc.rolling.window_network import cut
from pypsa_uc.solve.compile import write_rules
from pypsa_uc.solve.hooks import Hooked, expect, run_on_demand, with_hook
from pypsa_uc.solve.options import Options
from pypsa_uc.study.study import Study


@dataclass(eq=False)
class WindowHook:
    """Until a hook uses `n.model`, no window needs a linopy model of its own."""

    horizon: Study
    options: Options
    uses_model: bool = False
    marks: np.ndarray | None = None  # of the window before

    @cached_property
    def _network(self) -> pypsa.Network:
        """Give the horizon with what `create_model` would have added, such as sub-networks."""
        n = cut(self.horizon.n, self.horizon.timeline.snapshots)
        n.determine_network_topology()
        return n

    def prepared(
        self,
        snapshots: pd.Index,
        may_share: bool,
        opened: Callable[[pypsa.Network], pypsa.Network],
        own_study: Callable[[], Study],
    ) -> tuple[Study | None, Options]:
        """Give a window's study, or None if the shared model serves it, and its options."""
        options, hook = self.options, self.options.hook
        if hook is None:
            return None if may_share else own_study(), options

        def write() -> ModelParts:
            study = own_study()
            first = Clustering.first(study, options.formulation, options.group)
            return write_rules(study, first, options)

        if may_share and not self.uses_model:
            study = run_on_demand(hook, opened(cut(self._network, snapshots)), write)
            self.uses_model = study is not None
            return study, options if self.uses_model else replace(options, hook=None)
        expect(study := own_study(), hook, self.marks)
        return study, options

    def facts(self, hooked: Hooked | None) -> dict[str, Any]:
        """Note what the hook did in a window, and give what the run must keep of that."""
        self.marks = None if hooked is None else hooked.marks
        if hooked is None or hooked.changes.is_empty:
            return {}
        return {
            "hook_loosens": int(not hooked.changes.restricts),
            "hook_limits": json.dumps(list(_limits_on_sums(hooked).items())),
        }


def warn_of_horizon_limits(
    horizon: Study, options: Options, windows: list[Window], length: int
) -> None:
    """Warn of limits on sums that are the same in each window of this length, and in a longer one.

    Only that further call of the hook tells them from limits that follow the window's length.
    """
    stated = [set(map(tuple, json.loads(w.facts.get("hook_limits", "[]")))) for w in windows]
    if options.hook is None or len(windows) < 2 or not (same := set.intersection(*stated)):
        return
    snapshots = horizon.timeline.snapshots[: length + 1]
    study = Study.read(cut(horizon.n, snapshots), horizon.settings, snapshots)
    apart = Clustering.first(study, "count", group=False)
    try:
        hooked = with_hook(study, apart, options.hook, partial(write_rules, options=options))
    except Exception:  # the hook may know only the run's own windows, and the run is done
        return
    if same := same & set(_limits_on_sums(hooked).items()):
        warn(
            f"extra_functionality limits a sum over all snapshots in {some(sorted(dict(same)))}, "
            f"whatever their number, so each of the {len(windows):,} windows got the whole limit. "
            "If it is meant for the whole horizon, state it as a GlobalConstraint or as e_sum_max, "
            "or scale it by the window's share of the hours"
        )


def _limits_on_sums(hooked: Hooked) -> dict[str, int]:
    """Give, by constraint, a checksum of the limits other than 0 on sums over all snapshots."""
    model, length = hooked.parts.model, len(hooked.parts.study.timeline)
    snapshot = np.full(label_counts(model)[0] + 1, -1)
    for _, variable in model.variables.items():
        if variable.labels.sizes.get("snapshot") == length:
            labels = variable.labels.transpose("snapshot", ...).to_numpy()
            snapshot[labels.reshape(length, -1)] = np.arange(length)[:, None]
    found = {}
    for name, (_, data) in hooked.changes.constraints.items():
        if "snapshot" in data["labels"].dims:
            continue
        row, column, _ = terms_of(data)
        pairs = np.unique((row.astype(int) * length + snapshot[column])[snapshot[column] >= 0])
        rows, spanned = np.unique(pairs // length, return_counts=True)
        limit = data["rhs"].broadcast_like(data["labels"]).to_numpy()
        limit = limit[np.isin(data["labels"], rows[spanned == length])] * 1.0
        if len(limit := limit[np.isfinite(limit) & (limit != 0)]):
            found[name] = zlib.crc32(limit.data)
    return found
