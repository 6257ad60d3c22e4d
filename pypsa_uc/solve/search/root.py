"""The presolved model from which all heuristics and the tree start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_uc.arrays import Mask
from pypsa_uc.milp.presolve import Presolve
from pypsa_uc.milp.problem import Problem
from pypsa_uc.solve.decomposition.time_index import TimeIndex
from pypsa_uc.solve.structure import Structure


@dataclass(frozen=True, eq=False)
class Root(Presolve):
    structure: Structure  # of the original

    @classmethod
    def presolving(cls, problem: Problem, structure: Structure) -> "Root":
        return cls(**vars(Presolve.of(problem)), structure=structure)

    @cached_property
    def time(self) -> TimeIndex:
        structure = self.structure
        return TimeIndex.of(self.problem.matrix, structure.snapshot[self.kept], structure.timeline)

    @cached_property
    def long_rows(self) -> Mask:
        """Give the rows that an LP should add lazily: minimum times that span many snapshots."""
        tuning, terms = self.structure.tuning, np.diff(self.problem.matrix.indptr)
        is_long = (terms > tuning.long_row_terms) & np.isin(self.rows, self.structure.over_time)
        is_long &= self.problem.row_lower != self.problem.row_upper
        return is_long & (terms[is_long].sum() > tuning.long_row_share * terms.sum())
