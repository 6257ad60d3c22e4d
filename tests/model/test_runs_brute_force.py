"""Types that ramp or go out of service, against a search of every pattern of their units."""

import numpy as np
import pandas as pd
import pytest
from brute_force import BACKUP, HIGH, LOW, brute_force
from cases import add_island, add_type, exact, island_costs, one_bus

import pypsa_uc as uc


def island(rng, count, length, cyclic):
    rules = {
        "min_up_hours": float(rng.choice([0, 2, 3, 5])),
        "min_down_hours": float(rng.choice([0, 2, 3])),
        "stand_by_cost": 150.0,
        "start_up_cost": 100.0,
        "start_up_cost_after_3h": float(rng.choice([100, 900])),
        "ramp_up": float(rng.choice([8, 15, 30])),
        "ramp_down": float(rng.choice([8, 15, 30])),
        "ramp_limit_start_up": rng.choice([0.4, 0.6, 1.0]),
        "ramp_limit_shut_down": rng.choice([0.4, 0.7, 1.0]),
    }
    load = rng.integers(30 * count, 100 * count, length)
    if not cyclic:
        rules |= {"units_on_before": float(rng.integers(1, count)), "p_init": 45.0}
        rules |= {"up_hours_before": 99.0, "down_hours_before": 99.0}
        load = np.maximum(load, 45 * rules["units_on_before"])
    return load, rules


def check(seed, cyclic, counts, length, outages=False):
    rng = np.random.default_rng(seed)
    hours = rng.integers(1, 3, length)
    n, expected = one_bus([0] * length, hours), {}
    for k, count in enumerate(counts):
        load, rules = island(rng, count, length, cyclic)
        out = rng.choice([0, 0, 1, 1, 2], length) * outages
        name = add_island(n, f"island {k}", load, backup=BACKUP)
        add_type(n, name, count, bus=name, p_min_pu=LOW / HIGH, **rules)
        n.generators_t.setdefault("units_out", pd.DataFrame(index=n.snapshots))[name] = out * 1.0
        expected[name] = brute_force(load, hours, count, rules, cyclic, out)
    if cyclic:
        uc.set_cyclic(n)
    assert island_costs(exact(n), expected) == pytest.approx(expected)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("seed", "cyclic", "counts", "length"),
    [
        (0, False, (4, 5, 6), 3),
        (1, False, (2, 3, 4, 3), 4),
        (2, True, (2, 3, 4, 3), 3),
        slow(1, True, (2, 3, 3), 4),
        slow(3, True, (5, 6), 3),
    ],
    ids=str,
)
def test_runs_equal_brute_force(seed, cyclic, counts, length):
    check(seed, cyclic, counts, length)


@pytest.mark.slow
@pytest.mark.parametrize("cyclic", [False, True], ids=["open", "cyclic"])
def test_outages_equal_brute_force(cyclic):
    check(4, cyclic, (2, 3, 3, 3, 4), 4, outages=True)
