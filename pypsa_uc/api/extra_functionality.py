"""`extra_functionality`: the plugin's model inside a user's own `n.optimize()`."""

from typing import Any

import numpy as np
import pypsa

from pypsa_uc import pypsa_internals
from pypsa_uc.compatibility import check_commitment_rows
from pypsa_uc.errors import InputError, some, warn
from pypsa_uc.model.assembly import ModelParts, define_rules, has_rules
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.matrices import solution_by_label
from pypsa_uc.model.core.rule import (
    BEYOND_INTERVALS,
    Inexact,
    inexact,
)
from pypsa_uc.model.refusals import check_clustering, check_study
from pypsa_uc.model.system.line_outages import define_all_outages
from pypsa_uc.rolling.history import continued_study
from pypsa_uc.solve.verified_result import note_solved
from pypsa_uc.study.assets import BRANCHES
from pypsa_uc.study.atmosphere import warn_of_unenforced
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.network import check_network
from pypsa_uc.study.validation.size import check_size


def extra_functionality(n: pypsa.Network, snapshots: Any = None) -> None:
    """Add the plugin's rules to the model that PyPSA has just built.

    This cannot go on from counts to runs, as `optimize` does where ramps keep a count from being
    run by real units. It warns where that may matter, and `verify` tells whether it did.

    Parameters
    ----------
    n : pypsa.Network
    snapshots : optional
        As PyPSA passes them. The rules always cover the model's snapshots.

    Examples
    --------
    >>> n.optimize(extra_functionality=uc.extra_functionality)
    """
    if not pypsa_internals.has_model(n):
        raise InputError("the network has no model yet; call n.optimize.create_model() first")
    if has_rules(n.model):
        return
    if not pypsa_internals.is_linearized(n):  # which is refused below
        check_commitment_rows(n.model, has_users_rows=True)
    solved, multi_invest = pypsa_internals.model_snapshots(n), pypsa_internals.is_multi_invest(n)
    settings = read_settings(n)
    check_size(n, len(solved))
    check_network(n, settings, solved)
    study, _ = continued_study(n, settings, solved, multi_invest)
    has_losses = any(f"{component}-loss" in n.model.variables for component in BRANCHES)
    check_study(study, pypsa_internals.is_linearized(n), has_losses)
    warn_of_unenforced(n, solved, set(n.model.constraints))
    clustering = Clustering.first(study, "count", group=False)
    check_clustering(study, clustering)
    parts = define_rules(BaseModel(n.model), study, clustering)
    if parts.security is not None:
        define_all_outages(parts.builder, parts.security)
    if pypsa_internals.get_solved(n) is not None:
        note_solved(n, solved)
    pypsa_internals.set_record(n, _Pending(parts))
    if (doubtful := _may_not_split(study) & ~clustering.split).any():
        warn(
            "ramps, start and stop limits or start costs by time off may keep the units of "
            f"{some(study.assets.label[doubtful])} from running this model's answer at its cost; "
            "uc.verify(n) tells, and uc.optimize(n) is exact"
        )


def _may_not_split(study: Study) -> np.ndarray:
    """Say for which assets the counts only relax the rules of their units."""
    fleet = study.fleet
    unequal = inexact(fleet, Inexact.ASSIGNMENT) & inexact(fleet, *BEYOND_INTERVALS)
    return (fleet.count > 1) & (unequal | inexact(fleet, Inexact.DISPATCH, Inexact.COST))


class _Pending:
    """Keeps the rules for `verify`, but stays behind when the network is copied or pickled."""

    def __init__(self, parts: ModelParts | None = None) -> None:
        self.parts = parts

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Pending, ()


def solved_rules(n: pypsa.Network) -> tuple[ModelParts, np.ndarray] | None:
    """Give the rules that `extra_functionality` added and their solution, if that is at hand."""
    parts = getattr(pypsa_internals.get_record(n), "parts", None)
    if (
        parts is None
        or not pypsa_internals.has_model(n)
        or parts.model is not n.model
        or n.model.status != "ok"
    ):
        return None
    return parts, solution_by_label(n.model)
