"""Arc-flow formulation: a type's units as an integer flow through the state graph of one unit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_uc.arrays import Floats, Index, Mask
from pypsa_uc.model.core.builder import Builder
from pypsa_uc.model.core.clustering import MOST_STATES
from pypsa_uc.model.core.terms import Terms
from pypsa_uc.model.intervals.on_intervals import OnIntervals
from pypsa_uc.model.intervals.pool import IntervalPool
from pypsa_uc.model.intervals.unit_graph import UnitGraph
from pypsa_uc.model.units.maintenance import Edges, define_full_deratings
from pypsa_uc.model.units.variables import UnitVariables
from pypsa_uc.schedule.intervals import snapshot_after, unrolled
from pypsa_uc.schedule.roster import Roster
from pypsa_uc.study.fleet import Fleet


@dataclass(frozen=True, eq=False)
class UnitFlow:
    graph: UnitGraph
    units: Terms  # by arc
    pool: IntervalPool | None

    def paths(self, units: Fleet, solution: Floats) -> tuple[Roster, Mask, Index]:
        """Decompose the flow into a path for each unit. Of those that may stop, the latest does.

        Also gives, by (snapshot, unit), who is in maintenance, and the pool's step or else -1.
        """
        graph, timeline, pool = self.graph, units.timeline, self.pool
        flow = self.units.value(solution).round().astype(int)
        used = flow[graph.arc] > 0
        first, interval, steps, on, away = graph.moves[used, :5].T
        lengths = np.append([] if pool is None else pool.length, 1).astype(int)
        # Cut the arcs into edges of one snapshot.
        move, age = unrolled(lengths[interval] * steps)
        arc, interval = graph.arc[used][move], interval[move]
        snapshot = snapshot_after(timeline, first[move], age)
        step = np.where(interval < 0, -1, (np.cumsum(lengths) - lengths)[interval] + age)
        on = (on[move] > 0) | (interval >= 0)
        away = (away[move] > 0) | np.append([] if pool is None else pool.derated, 0)[step].astype(
            bool
        )
        inner, is_cut = len(graph.snapshot) + np.arange(len(arc)), np.diff(arc) > 0
        tail = np.where(np.r_[True, is_cut][: len(arc)], graph.tail[arc], inner)
        head = np.where(np.r_[is_cut, True][: len(arc)], graph.head[arc], inner + 1)
        order = np.lexsort((~on, tail, snapshot))
        by_snapshot = np.split(order, np.searchsorted(snapshot[order], range(1, len(timeline))))

        count = len(units.state)
        taken = np.full((len(timeline), count), -1)
        successor = np.tile(np.arange(count), (len(timeline.cycles), 1))
        for cycle, span in enumerate(timeline.spans):
            opening = by_snapshot[span.start]
            if not len(opening):  # the units do not exist in this cycle
                continue
            at, since = np.repeat(tail[opening], flow[arc[opening]]), np.zeros(count)
            if not timeline.cycles:  # the last entry stands for all units that were built
                at = graph.source.take(np.arange(count), mode="clip")
            for t in range(span.start, span.stop):
                edges = by_snapshot[t]
                taken[t, np.lexsort((since, at))] = np.repeat(edges, flow[arc[edges]])
                at, since = head[taken[t]], np.where(on[taken[t]], since, t + 1)
            if timeline.cycles:
                successor[cycle, np.lexsort((since, at))] = np.arange(count)
        roster = Roster(timeline, units.state, np.append(on, False)[taken], successor)
        return roster, np.append(away, False)[taken], np.append(step, -1)[taken]


def define_flows(
    builder: Builder,
    unit_vars: UnitVariables,
    clusters: Index,
    intervals: OnIntervals | None = None,
    free: bool = True,
    steady_events: bool = False,
) -> dict[int, UnitFlow]:
    """Add a flow for each of these clusters, unless its graph is too large.

    The rows are `Σ out − Σ in = units that begin here` for each node, and `count = Σ flows` for
    the cluster's counts and the pool's intervals. Units keep to those intervals unless `free`.

    Scenarios that share a commitment share one flow. With maintenance that is a restriction, as
    each may have its own plan; so a model whose bound must hold keeps their flows apart.
    """
    fleet, pool = unit_vars.fleet, None if intervals is None else intervals.pool
    flows: dict[int, UnitFlow] = {}
    for k in clusters.tolist():
        is_steady = steady_events and fleet.maintained[k]
        most = np.inf if fleet.maintained[k] and not free else MOST_STATES
        if (graph := UnitGraph.of(fleet, k, pool, free, is_steady, most)) is None:
            continue
        may_share = not free or (pool is None and (is_steady or not fleet.maintained[k]))
        first = flows.get(fleet.shares_with[k])
        if may_share and first is not None and graph.has_paths_of(first.graph):
            flows[k] = UnitFlow(graph, first.units, pool)
        else:
            # With one start a day, integer intervals suffice: they form an interval graph.
            is_implied = pool is not None and free and fleet.max_starts[k] <= 1
            integer = not is_implied or bool(fleet.stands_by_on_its_path[k])
            arcs = np.ones(len(graph.tail), dtype=bool)
            units = builder.variables("flow", arcs, upper=fleet.count[k], integer=integer)
            flows[k] = UnitFlow(graph, units, pool)
            _define_balance(builder, unit_vars, k, flows[k])
        _define_links(builder, unit_vars, k, flows[k], intervals, free)
    return flows


def _summed(terms: Terms, target: Index, size: int) -> Terms:
    return terms[None].sum_into(target, size)[0]


def _define_balance(
    builder: Builder, unit_vars: UnitVariables, cluster: int, flow: UnitFlow
) -> None:
    graph, state, nodes = flow.graph, unit_vars.fleet.state, len(flow.graph.snapshot)
    inner, is_rest = graph.head >= 0, state.rest[state.owner == cluster][: len(graph.source)]
    net = _summed(flow.units, graph.tail, nodes)
    net -= _summed(flow.units[inner], graph.head[inner], nodes)
    listed, rest = (np.bincount(graph.source, w, nodes) for w in (~is_rest, is_rest))
    supply = unit_vars.sum_entries(state.rest[None])[:, cluster] * rest + listed
    builder.constrain("flow", net, "=", supply, at=(graph.snapshot, np.full(nodes, cluster)))


def _define_links(
    builder: Builder,
    unit_vars: UnitVariables,
    cluster: int,
    flow: UnitFlow,
    intervals: OnIntervals | None,
    free: bool,
) -> None:
    fleet, graph, now = unit_vars.fleet, flow.graph, np.arange(len(unit_vars.fleet.timeline))
    t, interval, steps = graph.moves[:, :3].T
    on, away, start, full_stop, stands_by, resting, resume, pause = graph.moves[:, 3:].T > 0
    at, active = (now, np.full(len(now), cluster)), fleet.active[:, cluster]
    opens = np.diff(fleet.timeline.span_of, prepend=-1) > 0

    def total(which: Mask) -> Terms:
        return _summed(flow.units[graph.arc[which]], t[which], len(now))

    def changes(which: Mask) -> Terms:
        """Give the rise in the units on these moves, and as a run opens all of them."""
        begin, end, arc = t[which], (t + steps)[which], graph.arc[which]
        inside = ~np.append(opens, True)[end]
        signs = np.r_[np.ones(len(arc)), -np.ones(inside.sum())]
        cells = np.r_[begin, end[inside]], np.r_[arc, arc[inside]]
        rise = sparse.coo_array((signs, cells), (len(now), len(graph.tail))).tocsr()
        rise.eliminate_zeros()
        entries = rise.tocoo()
        return _summed(flow.units[entries.col] * entries.data, entries.row, len(now))

    def link(count: Terms, which: Mask, in_pool: str = "", is_level: bool = True) -> None:
        rest = count[:, cluster]
        if intervals is not None and in_pool:
            rest -= getattr(intervals, in_pool)[:, np.searchsorted(intervals.pool.pooled, cluster)]
        if is_level:  # an arc spans many snapshots, so the rows of a level's changes are sparser
            rest -= rest[now - 1] * ~opens + changes(which)
        builder.constrain("flow", rest, "=", 0.0 if is_level else total(which), active, at=at)

    if free:
        link(unit_vars.online, on, "online")
        link(unit_vars.starts, start, "starts", is_level=False)
    if fleet.maintained[cluster]:
        link(unit_vars.in_maintenance, away, "derated")
        link(unit_vars.derated, on & away, "derated")
    if fleet.may_be_excused_twice[cluster]:
        link(unit_vars.resting_in_maintenance, resting & away)
    if fleet.stands_by_on_its_path[cluster]:
        link(unit_vars.standing_by, stands_by)
    if fleet.timeline.cycles:
        off = (unit_vars.units - unit_vars.online)[:, cluster]
        builder.constrain("flow", off, "=", total(~on & (interval < 0)), opens & active, at=at)
    if intervals is not None:
        pool = intervals.pool
        taken = _summed(flow.units[graph.arc[interval >= 0]], interval[interval >= 0], len(pool))
        own = (pool.cluster == cluster) & (pool.length > 0)
        builder.constrain("flow", taken, "=", intervals.units, own, at=(pool.first, pool.cluster))
    elif fleet.maintained[cluster]:
        begins, ends = (total(start & ~away), total(resume)), (total(full_stop), total(pause))
        edges = Edges(*begins, *ends, may_pause_at_once=fleet.may_run_once[:, cluster])
        define_full_deratings(builder, unit_vars, cluster, edges)
