"""Small random cases against a search of every schedule."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from cases import add_type, exact, one_bus
from scipy.optimize import linprog

import pypsa_uc as uc


def dispatch_cost(types, online, load, margin):
    """Give the hourly cost of the units online, loaded in merit order; inf if they will not do."""
    rest = load - online @ types.p_min
    if rest < 0 or online @ types.p_max < (1 + margin) * load - 1e-9:
        return np.inf
    cost = online @ types.fixed_cost
    for k in np.argsort(types.marginal_cost.to_numpy()):
        taken = min(rest, online[k] * (types.p_max[k] - types.p_min[k]))
        cost, rest = cost + taken * types.marginal_cost[k], rest - taken
    return cost


def best_counts(types, periods, margin, cyclic):
    choices = [np.array(c) for c in product(*(range(count + 1) for count in types["count"]))]
    hourly = [[dispatch_cost(types, c, load, margin) for c in choices] for load in periods.load]
    best, start_cost = np.inf, types.start_up_cost.to_numpy()
    for path in product(*(np.flatnonzero(np.isfinite(costs)) for costs in hourly)):
        online = np.array([choices[k] for k in path])
        before = online[-1] if cyclic else types.units_on_before.to_numpy()
        cost = sum(
            hours * hourly[t][k]
            for t, (hours, k) in enumerate(zip(periods.hours, path, strict=True))
        )
        best = min(best, cost + np.diff([before, *online], axis=0).clip(0).sum(axis=0) @ start_cost)
    return best


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_all_formulations_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    types = pd.DataFrame(
        {"name": ["a", "b"], "count": rng.integers(2, 4, 2), "p_min": rng.integers(10, 60, 2)}
    )
    types["p_max"] = types.p_min + rng.integers(20, 80, 2)
    for column, most in (("fixed_cost", 400), ("marginal_cost", 20), ("start_up_cost", 900)):
        types[column] = rng.integers(0, most, 2)
    cyclic, margin = bool(seed % 2), rng.choice([0.0, 0.2])
    if not cyclic:
        types["units_on_before"] = rng.integers(0, 3, 2)
    load = (rng.uniform(0.25, 0.8, 4) * (types["count"] @ types.p_max)).round()
    periods = pd.DataFrame({"name": list("wxyz"), "hours": rng.integers(1, 6, 4), "load": load})
    expected = best_counts(types, periods, margin, cyclic)
    for formulation in ("count", "carry_start", "per_unit"):
        n = uc.build_network(types, periods, margin, cyclic)
        assert exact(n, formulation=formulation).objective == pytest.approx(expected)


def spell_costs(orbit, hours, rules):
    """Give the start costs of one unit's endless round of roles; inf if it breaks a time."""
    changes = np.flatnonzero(orbit != np.roll(orbit, 1))
    cost = 0.0
    for begin, end in zip(changes, np.roll(changes, -1), strict=True):
        length = np.roll(hours, -begin)[: (end - begin) % len(orbit)].sum()
        if length < rules["min_up_hours" if orbit[begin] else "min_down_hours"]:
            return np.inf
        if not orbit[begin]:
            cost += rules["start_up_cost_after_5h" if length >= 5 else "start_up_cost"]
    return cost


def best_cycle(load, hours, count, rules):
    """Try every on/off table with every hand-over of roles, and dispatch each by an LP."""
    length, best, seen = len(load), np.inf, set()
    for table in product((0, 1), repeat=length * count):
        on = np.reshape(table, (count, length))
        if (on.sum(axis=0) * 40 > load).any():
            continue
        for successor in permutations(range(count)):
            orbits, left = [], set(range(count))
            while left:
                orbits.append([left.pop()])
                while (role := successor[orbits[-1][-1]]) in left:
                    left.remove(role)
                    orbits[-1].append(role)
            rounds = [on[orbit].ravel() for orbit in orbits]
            if (key := tuple(sorted(map(tuple, rounds)))) in seen:
                continue
            seen.add(key)
            cost = sum(spell_costs(r, np.tile(hours, len(r) // length), rules) for r in rounds)
            cost += rules["stand_by_cost"] * on.sum(axis=0) @ hours
            if cost + 10 * load @ hours < best:
                best = min(best, cost + dispatch_cycle(rounds, load, hours, rules))
    return best


def dispatch_cycle(rounds, load, hours, rules):
    on = np.concatenate(rounds)
    ends = np.cumsum([len(r) for r in rounds])
    before = np.concatenate(
        [np.roll(np.arange(end - len(r), end), 1) for r, end in zip(rounds, ends, strict=True)]
    )
    t = np.arange(len(on)) % len(load)
    top = np.where(on > on[before], 100 * rules["ramp_limit_start_up"], 100.0)
    top[before[on < on[before]]] = np.minimum(
        top[before[on < on[before]]], 100 * rules["ramp_limit_shut_down"]
    )
    stays = np.flatnonzero(on & on[before])
    rise = (np.eye(len(on)) - np.eye(len(on))[before])[stays]
    step = rules["ramp_up"] * (hours[t] + hours[t[before]])[stays] / 2
    balance = np.arange(len(load))[:, None] == t
    # The backup, at 100 a MWh, serves the rest of the load.
    found = linprog(
        -90 * hours[t],
        np.r_[rise, -rise, balance],
        np.r_[step, step, load],
        bounds=np.c_[40 * on, top * on],
    )
    return found.fun + 100 * load @ hours if found.success else np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_cycles_with_plant_rules_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    count, length = (3, 3) if seed % 2 else (2, 4)
    hours, load = rng.integers(1, 4, length), rng.integers(35, 100 * count, length)
    ramp = float(rng.choice([8, 15, 100]))
    rules = {
        "min_up_hours": float(rng.choice([0, 3, 5, 11])),
        "min_down_hours": float(rng.choice([0, 2, 4])),
        "stand_by_cost": 150.0,
        "start_up_cost": 100.0,
        "start_up_cost_after_5h": float(rng.choice([100, 900])),
        "ramp_up": ramp,
        "ramp_down": ramp,
        "ramp_limit_start_up": rng.choice([0.6, 1.0]),
        "ramp_limit_shut_down": rng.choice([0.7, 1.0]),
    }
    n = add_type(one_bus(load, hours, backup=100), "steam", count, p_min_pu=0.4, **rules)
    uc.set_cyclic(n)
    expected = best_cycle(load, hours, count, rules)
    for formulation in ("count", "per_unit"):
        assert exact(n.copy(), formulation=formulation).objective == pytest.approx(expected)
