"""The Lines and Transformers under `add_line_outages`: their limits, and their worst outages."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_uc.study.assets import BRANCHES, Assets, bus_places, times
from pypsa_uc.study.lookup import find_assets, is_named
from pypsa_uc.study.outage_factors import OutageFactors, chunks, find_bridges
from pypsa_uc.study.settings import LineOutages

# A branch in a snapshot, an outage, the share of its flow that the branch takes, and the MW then.
CASE = np.dtype([("t", int), ("branch", int), ("outage", int), ("factor", float), ("flow", float)])
_TIE = 1e-5  # MW


@dataclass(frozen=True, eq=False)
class Branches:
    assets: Assets
    setting: LineOutages

    @cached_property
    def ends(self) -> np.ndarray:
        return np.array([bus_places(self.assets, self.assets.text(f"bus{k}")) for k in "01"])

    @cached_property
    def may_fail(self) -> np.ndarray:
        if (names := self.setting.outages) is None:
            return np.ones(len(self.assets), dtype=bool)
        return is_named(self.assets, find_assets(self.assets.n, names, BRANCHES, "line outages:"))

    @cached_property
    def meshed(self) -> np.ndarray:
        """Say which (snapshot, branch) lie on a loop. The loss of any other splits the grid."""
        meshed = np.zeros(self.assets.active.shape, dtype=bool)
        for when, active in _patterns(self.assets.active):
            meshed[np.ix_(when, active)] = ~find_bridges(self.ends[:, active])
        return meshed & (self.ends[0] != self.ends[1])

    @cached_property
    def factors(self) -> list[tuple[np.ndarray, OutageFactors]]:
        """Give each grid that has outages, and its snapshots: investment periods may differ."""
        return [
            (when, OutageFactors(self.ends, impedances(self.assets), meshed, self.may_fail))
            for when, meshed in _patterns(self.meshed)
            if (meshed & self.may_fail).any()
        ]

    @cached_property
    def price(self) -> np.ndarray:
        """Give the (snapshot, branch) cost of a MW of overload for an hour; 0 if it is barred."""
        return self.assets.series("overload_cost", self.setting.overload_cost or 0.0)

    def limits(self, built: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Give the (snapshot, branch) MW allowed before and after an outage at these sizes."""
        assets = self.assets
        size = np.where(assets.flag("s_nom_extendable"), built, assets.static("s_nom"))
        normal = np.nan_to_num(times(assets.series("s_max_pu"), size), nan=np.inf, posinf=np.inf)
        own = assets.series("s_nom_emergency")
        return normal, np.where(np.isnan(own), self.setting.rating * normal, own)

    def worst_cases(self, flow: np.ndarray, least: np.ndarray, ties: bool = False) -> np.ndarray:
        """Give the worst outage of each (snapshot, branch) that one loads with at `least` MW."""
        found, scenario = [np.empty(0, CASE)], self.assets.scenario
        for when, factors in self.factors:
            reach = np.abs(flow[when]) + factors.most_added(flow[when])
            branch, t = np.nonzero(((reach >= least[when]) & self.assets.active[when]).T)
            for part in chunks(len(t), len(self.assets)):
                now, at = when[t[part]], branch[part]
                distinct, place = np.unique(at, return_inverse=True)
                shares = factors.onto(distinct)[place]
                moved = shares * flow[:, factors.outages][now]
                after = flow[now, at, None] + moved
                load = np.where(scenario[at, None] == scenario[factors.outages], np.abs(after), -1)
                is_worst = np.arange(len(factors.outages)) == load.argmax(axis=1)[:, None]
                if ties:
                    is_worst |= (load >= load.max(axis=1)[:, None] - _TIE) & (np.abs(moved) > _TIE)
                row, k = np.nonzero(is_worst & (load >= np.maximum(least[now, at, None], 0.0)))
                columns = (now[row], at[row], factors.outages[k], shares[row, k], after[row, k])
                found.append(np.rec.fromarrays(columns, dtype=CASE))
        return np.sort(np.concatenate(found), order=["t", "branch", "outage"])


def impedances(assets: Assets) -> np.ndarray:
    """Give what a branch's flow follows: its reactance, or between DC buses its resistance."""
    assets.n.calculate_dependent_values()
    carrier = assets.n.c.buses.static["carrier"].to_numpy()[bus_places(assets, assets.text("bus0"))]
    return np.where(carrier == "AC", assets.static("x_pu_eff"), assets.static("r_pu_eff"))


def _patterns(table: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each run of snapshots whose rows are alike, and that row."""
    changes = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    return ((when, table[when[0]]) for when in np.split(np.arange(len(table)), changes))
