"""Builds a study's whole model: PyPSA's part, ours, and the user's own."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pypsa.consistency import ConsistencyError

from pypsa_uc import pypsa_internals
from pypsa_uc.compatibility import STRICT_CHECKS
from pypsa_uc.errors import InputError
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.assembly import ModelParts, define_rules
from pypsa_uc.model.base_model import BaseModel, create_base_model
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.core.sparse_model import SparseModel
from pypsa_uc.model.intervals.event_classes import define_event_classes
from pypsa_uc.model.intervals.linking import IntervalLinks, define_interval_links
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.refusals import check_clustering
from pypsa_uc.model.system.reserves import define_cover
from pypsa_uc.solve.hooks import Hooked, with_hook
from pypsa_uc.solve.network.lazy_constraints import LazyConstraints
from pypsa_uc.solve.options import Options
from pypsa_uc.study.atmosphere import warn_of_unenforced
from pypsa_uc.study.study import Study
from pypsa_uc.tuning import Tuning

_OF_THE_COMMITMENT = re.compile(r"uc-.*|(Generator|Link|Process)-(status|start_up|shut_down)")


@dataclass(frozen=True, eq=False)
class CompiledModel:
    parts: ModelParts
    matrices: Matrices
    lazy: LazyConstraints
    tuning: Tuning
    hooked: Hooked | None = None  # what the user's own function did
    links: IntervalLinks | None = None
    counts: "CompiledModel | None" = None  # the same without its on-intervals

    @property
    def users_rows(self) -> list[str]:
        return [] if self.hooked is None else list(self.hooked.changes.constraints)

    @property
    def has_edited_unit_rules(self) -> bool:
        """Say whether a hook has changed or removed any of our rows that concern one unit."""
        if self.hooked is None:
            return False
        ours, changes = self.parts.builder.rows, self.hooked.changes
        names = (name for name in (*changes.edited_constraints, *changes.removed) if name in ours)
        return any(not ours[name].record.links_units for name in names)

    def rows(self, *rules: str) -> np.ndarray:
        """Give the positions of our rows for these rules."""
        labels = [rows.labels for rows in self.parts.builder.rows_of(*rules)]
        found = self.matrices.rows(np.concatenate([np.empty(0, dtype=int), *labels]))
        return found[found >= 0]

    def with_event_classes(self) -> Problem:
        """Give an LP with classes in place of the flows, which relaxes any of those."""
        builder = Builder(SparseModel.after(self.matrices.label_count))
        for column in self.parts.flows:
            define_event_classes(builder, self.parts.unit_vars, column)
        return self.matrices.extended(builder.model, self.rows("flow")).problem.relaxed()

    def with_intervals(
        self, pool: IntervalPool, passes: np.ndarray | None = None
    ) -> "CompiledModel":
        """Append the pool's on-intervals: a restriction, or with `passes` a relaxation.

        The relaxation has all other on-intervals as residual counts. Rows that on-intervals imply
        are dropped for the pool's clusters.
        """
        parts, extension = self.parts, SparseModel.after(self.matrices.label_count)
        links = define_interval_links(
            Builder(extension),
            parts.unit_vars,
            parts.dispatch,
            pool,
            passes,
            parts.clustering.steady_events,
        )
        implied = [
            rows.labels[np.isin(rows.item, pool.pooled)]
            for rows in parts.builder.rows.values()
            if rows.record.implied_by_intervals or (rows.rule == "flow" and passes is None)
        ]
        dropped = self.matrices.rows(np.concatenate([np.empty(0, dtype=int), *implied]))
        matrices = self.matrices.extended(extension, dropped[dropped >= 0])
        return replace(self, matrices=matrices, links=links, counts=self)


def base_model_of(study: Study, options: Options) -> BaseModel:
    # PyPSA does not linearise types. `write_rules` relaxes our rows instead.
    arguments = options.with_whole_units().for_model
    try:
        return create_base_model(study, options.tuning, **arguments)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"PyPSA cannot build this network's model: {error}") from error


def build(
    study: Study,
    clustering: Clustering,
    options: Options,
    tight: bool = True,
    base: BaseModel | None = None,
) -> CompiledModel:
    """Write the model. With a hook, its clustering may be finer than the one given."""
    write = partial(write_rules, options=options, tight=tight, base=base)
    hooked = None if options.hook is None else with_hook(study, clustering, options.hook, write)
    parts = write(study, clustering) if hooked is None else hooked.parts
    model = parts.model
    if hooked is not None and tight and study.capped_stores is None:
        warn_of_unenforced(study.n, study.timeline.snapshots, set(model.constraints))
    if tight and not options.is_plain and (hooked is None or not hooked.changes.loosens):
        for product in parts.products:
            define_cover(parts.builder, study, parts.unit_vars, product)
    matrices = Matrices.of_sparse(model) if isinstance(model, SparseModel) else Matrices(model)
    lazy = LazyConstraints(parts, matrices, options)
    return CompiledModel(parts, matrices, lazy, options.tuning, hooked)


def write_rules(
    study: Study,
    clustering: Clustering,
    options: Options,
    tight: bool = True,
    base: BaseModel | None = None,
) -> ModelParts:
    check_clustering(study, clustering)
    parts = define_rules(base or base_model_of(study, options), study, clustering, tight)
    if options.is_linearized:
        for name, variable in parts.model.variables.items():
            if _OF_THE_COMMITMENT.fullmatch(name):
                pypsa_internals.set_integrality(variable, False)
    return parts


def check_consistency(study: Study) -> None:
    """Make the checks that `n.optimize()` makes."""
    for c in study.n.components:
        if odd := [name for name in c.static.columns if not isinstance(name, str)]:
            raise InputError(f"n.{c.list_name}: PyPSA needs text to name the column {odd[0]!r}")
    pypsa_internals.set_multi_invest(study.n, study.multi_invest)
    try:
        with pypsa_internals.storage_flags_hidden(study.n):
            study.n.consistency_check(strict=STRICT_CHECKS)
    except (ConsistencyError, ValueError) as error:
        raise InputError(str(error)) from error
