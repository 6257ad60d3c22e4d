"""Probing cuts raise the relaxation's bound on a congested grid, and never above the optimum."""

import numpy as np
import pypsa
import pytest
from cases import add_type, one_bus, study_of
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_uc.milp.clock import Clock
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.solve.compile import build
from pypsa_uc.solve.options import read_options
from pypsa_uc.solve.progress import Scoreboard
from pypsa_uc.solve.search import Search, Structure
from pypsa_uc.solve.search.from_relaxation import Relaxation
from pypsa_uc.solve.search.root import Root


def relaxation_of(n, **arguments):
    study, options = study_of(n), read_options(gap=0.0, **arguments)
    compiled = build(study, Clustering.first(study, "count", group=False), options)
    problem = compiled.matrices.problem
    search = Search(problem, options, Clock(), Scoreboard())
    return Relaxation.solve(search, Root.presolving(problem, Structure.of(compiled)))


def bounds_of(n, **arguments):
    """Give the problem, and its relaxation's bound without and with the cuts."""
    plain = relaxation_of(n, **arguments)
    return plain.search.problem, plain.solved.cost, plain.probed().solved.cost


def bottleneck(sheds):
    """100 MW arrive from coal, for 1,000 + 1,000. Gas gives the other 50, for 2,500 + 400."""
    n = one_bus([150])
    n.add("Bus", "a", carrier="AC")
    n.add("Line", ["l1", "l2"], bus0="a", bus1="bus", x=1, r=0.1, s_nom=50)
    add_type(n, "coal", 1, 400, bus="a", p_min_pu=0.1, marginal_cost=10, stand_by_cost=1_000)
    add_type(n, "gas", 2, 200, p_min_pu=0.1, marginal_cost=50, stand_by_cost=400)
    if sheds:
        n.add("Generator", "shed", bus="bus", p_nom=150, marginal_cost=3_000)
    return n


@pytest.mark.parametrize("sheds", [True, False])
def test_a_unit_behind_a_bottleneck_and_one_that_is_needed(sheds):
    _, plain, probed = bounds_of(bottleneck(sheds))
    assert plain < 4_400 and probed == pytest.approx(4_900, abs=0.1)


@pytest.mark.parametrize("sheds", [True, False])
def test_the_tree_of_lps_comes_to_the_same_optimum_without_cuts(sheds):
    (relaxed := relaxation_of(bottleneck(sheds))).branch_and_round()
    assert relaxed.search.bound_by == "congested_tree"
    assert (relaxed.search.bound, relaxed.search.cost) == pytest.approx((4_900, 4_900), abs=0.1)


def test_no_cuts_where_a_hook_allows_fractions_of_units():
    """A quarter of the coal unit sends 100 MW, for 1,000 + 250. Gas gives 50, for 2,500."""
    n = one_bus([150], backup=50)
    n.add("Bus", "a", carrier="AC")
    n.add("Line", ["l1", "l2"], bus0="a", bus1="bus", x=1, r=0.1, s_nom=50)
    add_type(n, "coal", 1, 400, bus="a", p_min_pu=0.1, stand_by_cost=1_000)
    _, *bounds = bounds_of(n, extra_functionality=lambda n, _: n.model["Generator-status"].relax())
    assert bounds == pytest.approx([3_750, 3_750])


def congested(seed, buses=5, hours=3):
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(hours))
    names = [f"bus{k}" for k in range(buses)]
    n.add("Carrier", "AC")
    n.add("Bus", names, carrier="AC")
    ends = {"bus0": names, "bus1": [*names[1:], names[0]]}
    n.add("Line", names, **ends, x=rng.uniform(0.1, 0.5, buses), r=0.01, s_nom=rng.uniform(10, 60))
    n.add("StorageUnit", "battery", bus=names[0], p_nom=20, max_hours=2)
    for bus in names:
        n.add("Load", bus, bus=bus, p_set=rng.uniform(10, 150, hours))
        n.add("Generator", f"shed {bus}", bus=bus, p_nom=500, marginal_cost=rng.choice([300, 900]))
        rules = {"p_min_pu": rng.uniform(0.1, 0.5), "min_up_time": 2, "start_up_cost": 700}
        costs = {"marginal_cost": rng.uniform(10, 60), "stand_by_cost": rng.uniform(100, 2_000)}
        add_type(n, bus, rng.integers(1, 4), rng.uniform(50, 400), bus=bus, **rules, **costs)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_random_congested_rings(seed):
    problem, plain, probed = bounds_of(congested(seed))
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    columns = {"integrality": problem.integer, "bounds": Bounds(problem.lower, problem.upper)}
    best = milp(problem.cost, constraints=rows, **columns, options={"mip_rel_gap": 0.0})
    assert plain + 1 < probed <= best.fun + problem.offset + 1e-4
