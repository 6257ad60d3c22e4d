"""The least cost of one type and a backup, by a search of every on/off pattern of its units."""

from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog

LOW, HIGH, FUEL, BACKUP = 40, 100, 10, 100


def event_costs(on, out, hours, rules, cyclic):
    """Give one unit's start costs; inf if it breaks a time. Before the first entry, it was so."""
    if (on & out).any():
        return np.inf
    changes = np.flatnonzero(on != np.roll(on, 1))
    if not cyclic:
        changes = changes[changes > 0]
    cost = 0.0
    for k, change in enumerate(changes):
        held = np.roll(hours, -changes[k - 1])[: (change - changes[k - 1]) % len(on)].sum()
        held = held if cyclic or k else np.inf
        if held < rules["min_down_hours" if on[change] else "min_up_hours"] and not out[change]:
            return np.inf
        if on[change]:
            cost += rules["start_up_cost_after_3h" if held >= 3 else "start_up_cost"]
    return cost


def ceilings(on, out, rules, cyclic):
    stops_next = (on > np.roll(on, -1)) & ~np.roll(out, -1)
    stops_next[-1] &= cyclic
    top = np.where(on > np.roll(on, 1), HIGH * rules["ramp_limit_start_up"], HIGH * on)
    return np.where(stops_next, np.minimum(top, HIGH * rules["ramp_limit_shut_down"]), top)


def rounds(hours, count, out, rules):
    """Give the ways in which k units can take each other's roles in turn, each way once."""
    length = len(hours)
    for units in range(1, count + 1):
        for roles in product(range(2**length), repeat=units):
            # A round that repeats itself is several shorter ones, whose mean does as well.
            if all(roles < roles[k:] + roles[:k] for k in range(1, units)):
                on = (np.array(roles)[:, None] >> np.arange(length) & 1).ravel()
                gone = np.tile(out, units)
                if (cost := event_costs(on, gone, np.tile(hours, units), rules, True)) < np.inf:
                    yield units, on, ceilings(on, gone, rules, True), cost


def histories(hours, was_on, out, rules):
    """Give the patterns of one unit without cycles."""
    for pattern in product((0, 1), repeat=len(hours)):
        on, gone = np.r_[was_on, pattern], np.r_[False, out]
        cost = event_costs(on, gone, np.r_[0, hours], rules, False)
        top = ceilings(on, gone, rules, False)
        if cost < np.inf and (not was_on or top[0] >= rules["p_init"]):
            yield 1, on[1:], top[1:], cost


def fleets(ways, count):
    """Give every choice of ways, with repeats, that takes so many units, as rows of indexes."""
    sizes, complete = np.array([way[0] for way in ways]), []
    chosen, taken = np.zeros((1, 1), dtype=int), np.zeros(1, dtype=int)
    for depth in range(count + 1):
        complete.append(
            np.pad(chosen[taken == count, 1:], ((0, 0), (0, count - depth)), constant_values=-1)
        )
        more = [
            (row, way)
            for row in np.flatnonzero(taken < count)
            for way in range(chosen[row, -1], np.searchsorted(sizes, count - taken[row], "right"))
        ]
        row, way = np.reshape(more, (-1, 2)).astype(int).T
        chosen, taken = np.c_[chosen[row], way], taken[row] + sizes[way]
    return np.concatenate(complete)


def dispatch_cost(ways, first_outputs, load, hours, rules):
    on, top = (np.concatenate([way[k] for way in ways]) for k in (1, 2))
    ends = np.cumsum([len(way[1]) for way in ways])
    t, low, before = np.arange(len(on)) % len(load), LOW * on * 1.0, np.arange(len(on)) - 1
    firsts = np.r_[0, ends[:-1]]
    before[firsts] = ends - 1
    step, stays = (hours[t] + hours[t[before]]) / 2, (on & on[before]) > 0
    if first_outputs is not None:
        stays[firsts] = False
        low[firsts] = on[firsts] * np.fmax(LOW, first_outputs - rules["ramp_down"] * hours[0])
        top[firsts] = np.fmin(top[firsts], first_outputs + rules["ramp_up"] * hours[0])
    if (low > top).any():
        return np.inf
    rise = (np.eye(len(on)) - np.eye(len(on))[before])[stays]
    limits = [rules[ramp] * step[stays] for ramp in ("ramp_up", "ramp_down")]
    rows = np.r_[rise, -rise, np.arange(len(load))[:, None] == t]
    saving = (FUEL - BACKUP) * hours[t]
    found = linprog(saving, rows, np.r_[*limits, load], bounds=np.c_[low, top])
    return found.fun + BACKUP * load @ hours if found.success else np.inf


def brute_force(load, hours, count, rules, cyclic, out):
    was_on = np.arange(count) < rules.get("units_on_before", 0)
    first_outputs = None if cyclic else np.where(was_on, rules["p_init"], np.nan)
    ways, table = [], np.zeros((1, 0), dtype=int)
    kinds = [(on, tuple(unit >= count - out)) for unit, on in enumerate(was_on)]
    for (on, gone), alike in groupby(kinds):
        units, gone = len(list(alike)), np.array(gone)
        own = list(
            rounds(hours, units, gone, rules) if cyclic else histories(hours, on, gone, rules)
        )
        chosen = fleets(own, units)
        chosen = np.where(chosen < 0, -1, chosen + len(ways))
        table = np.c_[np.repeat(table, len(chosen), axis=0), np.tile(chosen, (len(table), 1))]
        ways += own

    def summed(part):
        each = [way[part].reshape(-1, len(load)).sum(axis=0) for way in ways]
        return np.array([*each, 0 * load])[table].sum(axis=1)

    online, events = summed(1), np.array([*(way[3] for way in ways), 0])[table].sum(axis=1)
    fixed = events + rules["stand_by_cost"] * online @ hours
    # Without its ramps a pattern costs no more, so the dearer ones need no dispatch.
    least = fixed + (BACKUP * load - (BACKUP - FUEL) * np.minimum(load, summed(2))) @ hours
    least[(LOW * online > load).any(axis=1)] = best = np.inf
    for k in np.argsort(least):
        if least[k] >= best - 1e-6:
            break
        chosen = [ways[way] for way in table[k] if way >= 0]
        best = min(best, fixed[k] + dispatch_cost(chosen, first_outputs, load, hours, rules))
    return best
