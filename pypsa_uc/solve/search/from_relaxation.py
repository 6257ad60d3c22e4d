"""A bound and a first incumbent from the linear relaxation of the entire model."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.lazy import LazyLP
from pypsa_uc.milp.problem import Outcome
from pypsa_uc.solve.decomposition.time_index import time_blocks
from pypsa_uc.solve.search.congested_tree import CongestedTree
from pypsa_uc.solve.search.dive import dive
from pypsa_uc.solve.search.maintenance import rounded_plan
from pypsa_uc.solve.search.neighbourhoods import rens, round_down
from pypsa_uc.solve.search.probing import with_probing_cuts
from pypsa_uc.solve.search.relax_and_fix import RelaxAndFix
from pypsa_uc.solve.search.root import Root
from pypsa_uc.solve.search.state import Search

_FIRST_ROUNDS = 4  # of branching on a congested grid, before the dive
_BEFORE_THE_DIVE, _AFTER_THE_DIVE = 0.2, 0.8  # its shares of the time left; LNS has the rest


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solved linear relaxation of the presolved model."""

    search: Search
    root: Root
    lp: LazyLP | Highs
    solved: Outcome
    duals: Floats

    @classmethod
    def solve(cls, search: Search, root: Root) -> "Relaxation | None":
        """Note its bound. Give None if it is infeasible, or time ran out."""
        with search.board.phase("relaxation"):
            if root.long_rows.any():
                search.board.choose("long_rows", "minimum times span many snapshots")
            options = root.structure.lp_options | search.options.highs_options
            lp = LazyLP(root.problem.relaxed(), root.long_rows, options, search.options.verbose)
            if (solved := lp.run(search.clock)).values is None:
                return None
            search.note(bound=solved.bound)
        return cls(search, root, lp, solved, lp.duals())

    def probed(self) -> "Relaxation":
        """Solve it again with the cuts that probing finds, if any."""
        search = self.search
        assert self.solved.values is not None
        with search.board.phase("probing"):
            root = with_probing_cuts(search, self.root, self.solved.values, self.duals)
        return self if root is self.root else self.solve(search, root) or self

    def branch_and_round(self) -> None:
        """On a congested grid, branch on the units that a dive would get wrong, dive, and go on."""
        search, root, solved = self.search, self.root, self.solved
        if solved.values is None or root.long_rows.any():  # the nodes' LPs have all rows
            return self.round()
        basis, start = self.lp.basis(), self
        tree = CongestedTree.at(search, root, solved.bound, solved.values, self.duals, basis)
        tree.grow(search.clock.part(_BEFORE_THE_DIVE), _FIRST_ROUNDS)
        if (node := tree.best_node()) and (found := node[1].run(search.clock)).values is not None:
            start = replace(self, root=node[0], lp=node[1], solved=found)
        start.round()
        return tree.grow(search.clock.part(_AFTER_THE_DIVE))

    def round(self) -> None:
        """Find a first incumbent. At fine steps there are too many fractions for a dive."""
        structure = self.root.structure
        if structure.study.fleet.maintained.any():
            self._plan_maintenance()
        if self.search.incumbent is None and structure.is_fine:
            self._round_in_time()
        if self.search.incumbent is None:
            self._dive()

    def rins(self) -> None:
        """Solve for the counts in which the incumbent and the relaxation differ (RINS)."""
        search = self.search
        if search.incumbent is not None and self.solved.values is not None:
            with search.board.phase("rins"):
                rens(
                    search,
                    self.root.structure,
                    self.root.expand(self.solved.values),
                    search.incumbent,
                )

    def _plan_maintenance(self) -> None:
        """Round the events first: counts that are rounded without them seldom leave them room."""
        search, structure = self.search, self.root.structure
        assert self.solved.values is not None
        events = np.append(self.root.expand(self.solved.values), 0.0)[structure.maintenance]
        part = structure.planned(search.problem, rounded_plan(events))
        inner = search.of_restriction(part, search.clock.part(0.6))
        with search.board.phase("maintenance_plan"):
            if (planned := self.solve(inner, Root.presolving(part, structure))) is not None:
                planned._dive()
            search.note(inner.incumbent)

    def _round_in_time(self) -> None:
        """Relax and fix, a third of a day at a time, with each count next to the relaxation's."""
        search, structure = self.search, self.root.structure
        block_of = time_blocks(structure.timeline, structure.tuning.block_hours / 3)
        firsts = np.unique(block_of, return_index=True)[1]
        look_ahead = max(len(block_of) // (2 * len(firsts)), 1)
        gap = max(search.options.gap / 3, 1e-4)
        rolling = RelaxAndFix(self.root, look_ahead, gap, self.duals, self.solved.values)
        with search.board.phase("rounding_in_time"):
            search.note(rolling.solve(firsts, search.clock))

    def _dive(self) -> None:
        """Dive, and solve for what that leaves fractional by RENS."""
        search, structure = self.search, self.root.structure
        with search.board.phase("dive"):
            dived = dive(search, structure, self.root, self.lp, self.solved)
            if structure.large_grid:  # fixing units leaves it as large, and so any MILP too slow
                round_down(search, structure, dived)
            else:
                accuracy = max(search.options.gap / 4, 1e-4)
                rens(search, structure, dived, mip_max_nodes=1, mip_rel_gap=accuracy)
            for reach in (2, len(structure.online)):
                if search.incumbent is None:
                    rens(search, structure, dived, reach=reach, mip_max_improving_sols=1)
