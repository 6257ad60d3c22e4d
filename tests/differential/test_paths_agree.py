"""A sample of the random networks, on every solution path. `run_seeds.py` takes any others."""

from functools import cache

import pytest
from random_networks import FEATURES, draw
from solution_paths import END_TO_END, ON_SHARED_MODEL, Trial

# The quick seeds have caught wrong bounds and flows; the slow ones add the rarer steps.
QUICK = (7, 85, 402)
SLOW = (1, 2, 4, 9, 10, 16, 228, 20, 237)
THROUGH_OPTIMIZE = {
    "one_piece": (3,),
    "hook": (7,),
    "linearized": (3,),
    "model_reuse": (24,),
    "simulated": (1, 5433, 5709),
    "whole_guide": (4,),
    "segments": (22,),
    "horizon_blocks": (6,),
    "coarse_guide": (0,),
    "resumed": (2,),
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@cache
def steps_taken(seed):
    trial = Trial(seed)
    return set().union(*(trial.take(name) or () for name in ON_SHARED_MODEL))


@pytest.mark.parametrize("seed", [*QUICK, *map(slow, SLOW)])
def test_all_paths_agree(seed):
    assert {"plain", "direct", "relaxation", "decomposition"} <= steps_taken(seed)


@pytest.mark.slow
def test_the_sample_reaches_every_step_of_the_search():
    """A forced path may end early on one network, as when the relaxation is whole."""
    steps = """
        aggregates branch_and_bound crossover dive flow_covers flows grouping huge_fleet hull_prices
        intervals intervals_add_units intervals_round_pool lagrangian lagrangian_dive large_fleet
        large_grid lazy_outages lns ptdf residual_counts sparse_kirchhoff time_blocks
        block_lns relax_and_fix window_duals long_rows fallback rounding_in_time
        probing rins maintenance_plan block_cuts shifting congested_tree
    """
    assert set(steps.split()) <= set().union(*map(steps_taken, (*QUICK, *SLOW)))


@pytest.mark.parametrize(
    ("path", "seed"),
    [
        (path, seed) if path == "coarse_guide" else slow(path, seed)
        for path in END_TO_END
        for seed in THROUGH_OPTIMIZE[path]
    ],
)
def test_a_path_through_optimize(path, seed):
    assert (path if path != "one_piece" else "build") in Trial(seed).take(path)


def test_each_feature_is_drawn_and_a_seed_draws_the_same_again():
    assert {name for seed in range(200) for name in draw(seed).features} == set(FEATURES)
    assert repr(draw(5).assets) == repr(draw(5).assets) != repr(draw(6).assets)
