"""Runs the user's `extra_functionality`, and keeps grouped the assets that it treats alike.

A group's totals stand in its leader's variables, and the other members' are 0. That is exact for
the hook's rows and costs if the members have equal columns in them: then a·x₁ + a·x₂ is a times
the total. Members with other columns, or with a bound of their own, leave the group, and the model
is built again. The hook may have side effects, so its changes are then repeated without a call.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pypsa

from pypsa_uc import pypsa_internals
from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.compatibility import linear_costs
from pypsa_uc.model.assembly import ModelParts
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.changes import Changes, Watch, add_costs, mixed
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.rule import memoryless
from pypsa_uc.model.system.atmosphere import drop_repeated_caps
from pypsa_uc.solve.options import Hook
from pypsa_uc.study.columns import scenario_twins
from pypsa_uc.study.study import Study

_COMMITMENT = ("status", "start_up", "shut_down")


@dataclass(frozen=True, eq=False)
class Hooked:
    """A model on which the hook has run."""

    parts: ModelParts
    changes: Changes
    own_costs: tuple[Index, Floats] | None  # labels and costs before it, if they are linear
    marks: np.ndarray  # by asset: equal for those that it treats alike


@dataclass
class _Known:
    """What a hook does to one study, for the later models of that study."""

    hook: Hook
    marks: np.ndarray | None = None
    changes: Changes | None = None
    tables: pypsa_internals.Tables | None = None  # the network's, before the first call
    unused: Hooked | None = None


_KNOWN: WeakKeyDictionary[Study, _Known] = WeakKeyDictionary()


def _known(study: Study, hook: Hook) -> _Known:
    if study not in _KNOWN or _KNOWN[study].hook is not hook:
        _KNOWN[study] = _Known(hook)
    return _KNOWN[study]


def expect(study: Study, hook: Hook, marks: np.ndarray | None) -> None:
    """Start with these assets apart, as the window before had them, which spares a build."""
    if marks is not None and len(marks) == len(study.assets):
        _known(study, hook).marks = marks


def with_hook(
    study: Study,
    clustering: Clustering,
    hook: Hook,
    write: Callable[[Study, Clustering], ModelParts],
) -> Hooked:
    """Write the model and run the hook, until it tells no group's members apart."""
    known = _known(study, hook)
    hooked, known.unused = known.unused, None
    while True:
        clustering = _divided(clustering, known.marks)
        if hooked is None:
            # As in PyPSA, what the hook did to the network's tables must not reach the model.
            with pypsa_internals.tables_lent(study.n, known.tables):
                parts = write(study, clustering)
            changes = _watched(parts)
            if known.changes is None or known.changes.is_opaque:
                known.tables = known.tables or pypsa_internals.copy_tables(study.n)
                hook(study.n, pypsa_internals.model_index(study.n))
            else:
                known.changes.repeat(parts.model)
            hooked = changes()
        known.changes, known.marks = known.changes or hooked.changes, hooked.marks
        leader = hooked.parts.clustering.leader
        if (swapping := _wrongly_ordered(hooked)).any():
            # The model has this flag for a start that may be worth more than it costs.
            fleet = replace(study.fleet, fuel_may_pay=study.fleet.fuel_may_pay | swapping)
            _KNOWN[study := replace(study, fleet=fleet)] = known
        elif (hooked.marks == hooked.marks[leader]).all():
            return hooked
        hooked = None


def _wrongly_ordered(hooked: Hooked) -> Mask:
    """Say whose single units run in a fixed order, though the hook may want them to swap."""
    parts, changes, fleet = hooked.parts, hooked.changes, hooked.parts.study.fleet
    if not (ordered := parts.clustering.is_divided(fleet) & memoryless(fleet)).any():
        return ordered
    events = _own_labels(parts)[2 * len(fleet.timeline) :]
    touched = (changes.column_hashes() != 0) | changes.rebounded
    return ordered & (touched[events].any(axis=0) | changes.is_opaque)


def run_on_demand(hook: Hook, n: pypsa.Network, write: Callable[[], ModelParts]) -> Study | None:
    """Call the hook with a model that is written only when it is first used.

    Returns None if it never was. Otherwise the model waits for the solve of the study returned.
    """
    begun: list[tuple[ModelParts, Callable[[], Hooked]]] = []

    def modelled() -> pypsa.Network:
        if not begun:
            begun.append((parts := write(), _watched(parts)))
        return begun[0][0].study.n

    pypsa_internals.defer_model(n, modelled)
    hook(n, n.snapshots)
    for parts, changes in begun:
        _known(parts.study, hook).unused = changes()
        return parts.study
    return None


def _watched(parts: ModelParts) -> Callable[[], Hooked]:
    """Note the model, and give the function that later says what has changed.

    Meanwhile each asset shows its own bounds: setting a member's to 0 would not show otherwise.
    """
    study, model, leader = parts.study, parts.model, parts.clustering.leader
    members = np.bincount(leader, minlength=len(leader))[leader] > 1
    _bound_counts(parts, members, study.fleet.count)
    _charge_members(parts)
    watch = Watch(model)

    def changes() -> Hooked:
        drop_repeated_caps(model, study)
        found = watch.changes()
        marks = _marks(parts, found)
        if (marks == marks[leader]).all():
            totals = np.bincount(leader, study.fleet.count, len(leader)).astype(float)
            _bound_counts(parts, members, totals)
        return Hooked(parts, found, watch.costs, marks)

    return changes


def _bound_counts(parts: ModelParts, members: np.ndarray, most: Floats) -> None:
    assets, repeats = parts.study.assets[members], parts.study.timeline.repeats[:, None]
    for attr in _COMMITMENT if members.any() else ():
        upper = most[members] * (1 if attr == "status" else repeats)
        pypsa_model.set_upper(parts.model, assets, attr, upper)


def _charge_members(parts: ModelParts) -> None:
    """Give a group's members, whose variables stay 0, the costs that only their leader has.

    A hook may scale, replace or bound the objective, and that is repeated with the members apart.
    """
    model, leader = parts.model, parts.clustering.leader
    if model.objective.is_linear and (leader != np.arange(len(leader))).any():
        labels, size = _own_labels(parts), pypsa_internals.label_counts(model)[0] + 1
        cost = np.bincount(*linear_costs(model), size).astype(float)
        add_costs(model, labels.ravel(), (cost[labels[:, leader]] - cost[labels]).ravel())


def _own_labels(parts: ModelParts) -> Index:
    """Stack the (snapshot, asset) labels of output, status, starts and stops."""
    variables, assets = parts.model.variables, parts.study.assets
    return np.vstack([pypsa_model.labels_in(variables, assets, a) for a in ("p", *_COMMITMENT)])


def _marks(parts: ModelParts, changes: Changes) -> np.ndarray:
    """Hash the columns of each asset's output, status, starts and stops in the hook's changes."""
    assets = parts.study.assets
    own = np.arange(1, len(assets) + 1, dtype=np.uint64)
    if changes.is_empty or changes.is_opaque:
        return own * np.uint64(changes.is_opaque)
    labels = _own_labels(parts)
    place = np.arange(len(labels), dtype=np.uint64)[:, None]
    marks = mixed(changes.column_hashes()[labels] + place).sum(axis=0)
    marks += mixed(own * changes.rebounded[labels].any(axis=0))
    # A shared commitment needs the same groups in every scenario.
    twins, joint = scenario_twins(assets), np.zeros_like(marks)
    np.add.at(joint, twins, mixed(marks + assets.scenario.astype(np.uint64)))
    return joint[twins]


def _divided(clustering: Clustering, marks: np.ndarray | None) -> Clustering:
    if marks is None or not len(marks):
        return clustering
    keys = np.c_[clustering.leader.astype(np.uint64), marks]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return replace(clustering, leader=first[group.ravel()])
