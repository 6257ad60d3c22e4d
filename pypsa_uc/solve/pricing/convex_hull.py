"""Convex-hull prices (Gribik, Hogan and Pope, 2007): the maximiser of the Lagrangian dual.

Dantzig-Wolfe column generation (Andrianesis, Bertsimas, Caramanis and Hogan, 2022), stabilised by
a box step (Marsten, Hogan and Blankenship, 1975). The subproblems are solved as MILPs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_uc.arrays import Floats, Index
from pypsa_uc.errors import doubt, raise_faults, some, warn
from pypsa_uc.milp.checks import Defect, check_bound
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.milp.problem import Problem
from pypsa_uc.model.core.builder import PREFIX
from pypsa_uc.model.price_takers import assumed_to_repeat, is_beyond_prices, taking_prices
from pypsa_uc.model.system.atmosphere import level_cap_labels
from pypsa_uc.model.system.reserves import Product
from pypsa_uc.solve.compile import CompiledModel, build
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.pricing.duals import pricing_lp
from pypsa_uc.solve.pricing.self_schedule import SelfSchedules, part_of
from pypsa_uc.solve.progress import log
from pypsa_uc.study.assets import COMMITTABLE, Assets
from pypsa_uc.study.atmosphere import LevelCaps
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.faults import faults_where

_ACCURACY = 1e-8  # of the cost
_FIRST_BOX = 0.03  # of the prices
_SLACK = 1e-7


@dataclass(frozen=True, eq=False)
class Hull:
    duals: Floats
    bound: float  # the Lagrangian at these prices
    error: float  # by how much other prices could raise that, and so lower the units' loss

    @property
    def is_exact(self) -> bool:
        return self.error <= 10 * _tolerance(self.bound)


def check_hull(study: Study) -> None:
    assets = study.assets
    everything = Assets.of(study.n, study.timeline.snapshots, *COMMITTABLE, "StorageUnit", "Store")
    end = 'has no prices="hull"; "fixed" and "relaxed" work'
    squares = everything.series("marginal_cost_quadratic", 0.0).any(axis=0)
    text = f"with a delay, a piecewise efficiency or a curve that is not convex, it {end}"
    unbuilt = assets.flag("p_nom_extendable")
    faults = list(faults_where(assets, unbuilt, f"a unit still to be built {end}"))
    faults += faults_where(everything, squares, f"marginal_cost_quadratic {end}")
    raise_faults(faults or list(faults_where(assets, is_beyond_prices(assets), text)))


def hull_prices(solved: CompiledModel, cost: float, options: Options, clock: Clock) -> Hull | None:
    """Give duals for the rows of `solved`, whose best schedule has this cost."""
    study = solved.parts.study
    compiled = build(study, taking_prices(study), options)
    relaxation = pricing_lp(compiled, options, None)
    relaxed = None if compiled.matrices.has_special else relaxation.run(clock.finishing()).values
    if relaxed is None:
        return None
    own = compiled.matrices.problem.without(compiled.rows("cover"))
    subproblems = SelfSchedules(compiled.parts, compiled.matrices, options.threads)
    duals, hull = relaxation.duals(), None
    while True:
        as_of, problem = compiled.lazy.rounds, compiled.lazy.with_grid(own)
        duals = np.r_[duals, np.zeros(len(problem.row_lower) - len(duals))]
        found, point = _Master(problem, subproblems, duals).solve(cost, clock)
        if found is None:
            break
        # The master's solution may break a row for an outage that nothing has broken before.
        compiled.lazy.separate(own, point, as_of)
        is_secure = len(compiled.lazy.with_grid(own).row_lower) == len(duals)
        hull, duals = found if is_secure else replace(found, error=cost - found.bound), found.duals
        if is_secure or clock.left <= 0:
            break
    if hull is None:
        return None
    log.debug("the hull's bound is %.10g, within %.3g of the best", hull.bound, hull.error)
    if names := assumed_to_repeat(study):
        warn(
            "hull_bound is an estimate and no proved bound: the hull prices assume that each unit "
            f"of {some(names)} repeats itself in a cycle, though taking turns may earn more"
        )
    try:
        check_bound(hull.bound, "hull", cost, float(np.abs(own.cost) @ np.abs(relaxed)))
    except Defect as defect:
        doubt(f"{defect}, so do not trust the hull prices or the attribute hull_bound")
    return replace(hull, duals=_for_rows_of(solved, compiled, hull.duals))


def _tolerance(cost: float) -> float:
    return _ACCURACY * abs(cost) + 1e-7


class _Master:
    """The restricted master LP: linking rows, slacks that box their duals, and convexity rows."""

    def __init__(self, problem: Problem, subproblems: SelfSchedules, duals: Floats) -> None:
        self.problem, self.subproblems = problem, subproblems
        self.count = subproblems.block.max(initial=-1) + 1
        binds = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        self.rows = np.setdiff1d(np.flatnonzero(binds), subproblems.rows)
        self.others = np.flatnonzero(~subproblems.is_own)
        self.links = problem.matrix[self.rows][:, subproblems.columns]
        self.priced = np.flatnonzero(np.diff(self.links.indptr))
        self.centre = duals[self.rows]
        master = part_of(problem, self.rows, self.others)
        taken = problem.matrix[self.rows] @ subproblems.settled
        master = replace(
            master.relaxed(),
            row_lower=master.row_lower - taken,
            row_upper=master.row_upper - taken,
            offset=problem.cost_of(subproblems.settled),
        )
        signs, ones = np.repeat([1.0, -1.0], len(self.priced)), np.ones(self.count)
        master = master.with_slack(np.tile(self.priced, 2), signs, 0.0, np.inf)
        self.slacks = np.arange(len(self.others), len(master.cost))
        convexity = sparse.csr_array((self.count, len(master.cost)))
        self.lp = Highs(master.with_rows(convexity, ones, ones), {"simplex_strategy": 4})
        self.schedules: list[sparse.csr_array] = []

    def _price(self, prices: Floats, convexity_duals: Floats, clock: Clock) -> float | None:
        """Add the columns of negative reduced cost; give `−Σ` each block's least reduced cost."""
        subproblems, own_cost = self.subproblems, self.problem.cost[self.subproblems.columns]
        cost = own_cost - prices @ self.links
        if (values := subproblems.best(cost, clock)) is None:
            return None
        schedules = sparse.csr_array(
            (values, (np.arange(len(values)), subproblems.block)), (len(values), self.count)
        )
        gains = convexity_duals - cost @ schedules
        new = np.flatnonzero(gains > 1e-9)
        convexity = sparse.eye_array(self.count, format="csr")[:, new]
        self.schedules.append(schedules[:, new])
        self.lp.add_columns(
            own_cost @ self.schedules[-1],
            sparse.vstack([self.links @ self.schedules[-1], convexity]),
        )
        return float(gains.sum())

    def solve(self, ceiling: float, clock: Clock) -> tuple[Hull | None, Floats]:
        """Give the best duals, and the last primal point. `ceiling` bounds the Lagrangian above.

        The Lagrangian at the master's duals is its cost plus each block's least reduced cost.
        """
        first, best, box, duals, values = clock.finishing(), -np.inf, _FIRST_BOX, None, None
        for factor in (1.0, 1 + box, 1 - box):
            self._price(factor * self.centre, np.full(self.count, np.inf), first)
        scale = np.abs(self.centre[self.priced]).sum() / max(len(self.priced), 1) + 1e-3
        while ceiling - best > _tolerance(ceiling):
            centre, now = self.centre[self.priced], first if duals is None else clock
            reach = box * (np.abs(centre) + scale)
            self.lp.set_costs(np.r_[centre + reach, reach - centre], self.slacks)
            if (solved := self.lp.run(now)).values is None:
                break
            prices, convexity_duals = np.split(self.lp.duals(), [len(self.rows)])
            values, is_boxed = solved.values, solved.values[self.slacks].max(initial=0.0) > _SLACK
            if (gain := self._price(prices, convexity_duals, now)) is None:
                break
            is_settled, promised = gain <= _tolerance(ceiling), solved.cost - best
            if is_boxed and (is_settled or gain < 0.5 * promised < np.inf):
                box *= 2.0
            if solved.cost - gain > best or is_settled:
                best, duals, self.centre = solved.cost - gain, prices, prices
            ceiling = ceiling if is_boxed else min(ceiling, solved.cost)
        if duals is None or values is None:
            return None, np.zeros(0)
        full = np.zeros(len(self.problem.row_lower))
        full[self.rows] = duals
        return Hull(full, best, max(ceiling - best, 0.0)), self._point(values)

    def _point(self, values: Floats) -> Floats:
        point = self.subproblems.settled.copy()
        weights = values[len(self.others) + len(self.slacks) :]
        point[self.others] = values[: len(self.others)]
        columns = sparse.hstack(self.schedules, format="csc")[:, : len(weights)]
        point[self.subproblems.columns] = columns @ weights
        return point


def _for_rows_of(target: CompiledModel, source: CompiledModel, duals: Floats) -> Floats:
    """Move the duals of PyPSA's rows, level caps and reserves to another model of the study.

    Rows are paired by what they are about, never by their place: the two models may have been
    written in different ways.
    """
    moved, duals = np.zeros(len(target.matrices.problem.row_lower) + 1), np.append(duals, 0.0)

    def move(to: Index, labels: Index) -> None:
        moved[target.matrices.rows(to)] = duals[source.matrices.rows(labels)]

    ours, theirs = target.parts.model.constraints, source.parts.model.constraints
    for name in ours:
        if name in theirs and not name.startswith(PREFIX):
            to = ours[name].labels
            labels = theirs[name].labels.reindex_like(to, fill_value=-1).transpose(*to.dims)
            move(to.to_numpy(), labels.to_numpy())
    caps = LevelCaps.of(target.parts.study.n, target.parts.study.timeline.snapshots)
    move(*(level_cap_labels(compiled.parts.builder, caps) for compiled in (target, source)))
    for product in target.parts.products:
        move(_reserve_rows(target, product), _reserve_rows(source, product))
    return moved[:-1]


def _reserve_rows(compiled: CompiledModel, product: Product) -> Index:
    """Give the labels of a reserve's requirement by (snapshot, scenario); -1 where it has none."""
    labels = np.full(product.required.shape, -1)
    for rows in compiled.parts.builder.rows_of(product.rule):
        labels[rows.snapshot, rows.item] = rows.labels
    return labels
