"""Random networks: a type of N units costs what stock PyPSA finds for N generators."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import add_type, exact, stock_optimum, unit_by_unit


def random_rules(rng):
    least = rng.choice([0.2, 0.4, 0.5])
    rules = {
        "p_min_pu": least,
        "marginal_cost": float(rng.integers(5, 40)),
        "stand_by_cost": float(rng.integers(0, 200)),
        "start_up_cost": float(rng.choice([0, 100, 600])),
        "shut_down_cost": float(rng.choice([0, 50])),
        "min_up_time": int(rng.integers(0, 4)),
        "min_down_time": int(rng.integers(0, 4)),
    }
    if rng.random() < 0.5:
        rules |= {"up_time_before": int(rng.integers(1, 4))}
        rules |= {"p_init": 100 * rng.uniform(least, 1)} if rng.random() < 0.6 else {}
    else:
        rules |= {"down_time_before": int(rng.integers(0, 3))}
    if rng.random() < 0.7:
        # PyPSA judges fairly only while these limits lie within one ramp of the minimum.
        up, down = rng.choice([0.1, 0.2, 0.3], 2)
        rules |= {"ramp_limit_up": up, "ramp_limit_down": down}
        rules["ramp_limit_start_up"] = least + rng.choice([0, 1]) * min(up, down)
        rules["ramp_limit_shut_down"] = least + rng.choice([0, 1]) * min(up, down)
    return rules


def random_network(seed):
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(range(int(rng.integers(5, 8))))

    def series(low, high):
        return pd.Series(rng.uniform(low, high, len(n.snapshots)).round(1), n.snapshots)

    buses = ["a", "b", "c"]
    n.add("Carrier", ["AC", "gas"])
    n.add("Bus", buses, carrier="AC")
    n.add("Bus", "gas", carrier="gas")
    n.add(
        "Line",
        ["ab", "bc", "ca"],
        bus0=buses,
        bus1=["b", "c", "a"],
        x=0.1,
        r=0.01,
        s_nom=rng.integers(60, 200, 3),
    )
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=series(20, 220))
        n.add("Generator", f"shed {bus}", bus=bus, p_nom=1000, marginal_cost=500)
        n.add("Generator", f"dump {bus}", bus=bus, p_nom=1000, marginal_cost=100, sign=-1)
    n.add("Generator", "wind", bus="a", p_nom=150, p_max_pu=series(0, 1))
    n.add("Generator", "well", bus="gas", p_nom=1000, marginal_cost=series(3, 9))
    n.add(
        "StorageUnit",
        "battery",
        bus="b",
        p_nom=40,
        max_hours=2,
        efficiency_store=0.9,
        cyclic_state_of_charge=bool(seed % 2),
    )
    for name in ("coal", "oil"):
        add_type(n, name, int(rng.integers(2, 4)), bus=rng.choice(buses), **random_rules(rng))
    if seed % 3:
        add_type(
            n,
            "ccgt",
            2,
            component="Link",
            bus0="gas",
            bus1="c",
            efficiency=0.6,
            **random_rules(rng),
        )
    else:
        add_type(
            n, "ccgt", 2, component="Process", bus0="gas", bus1="c", rate0=-1.7, **random_rules(rng)
        )
    return n


def held_to(units):
    """Give an `extra_functionality` that holds each single unit to its schedule."""

    def hold(n, snapshots):
        for component, rows in units.groupby("component"):
            rows = rows.assign(name=rows["name"] + "#" + rows["unit"].astype(str))
            table = rows.set_index(["snapshot", "name"])[["on", "output"]].astype(float).to_xarray()
            names = list(table.indexes["name"])
            status, power = (n.model[f"{component}-{v}"].sel(name=names) for v in ("status", "p"))
            n.model.add_constraints(status == table["on"])
            n.model.add_constraints(power <= table["output"] + 1e-6)
            n.model.add_constraints(power >= table["output"] - 1e-6)

    return hold


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_types_cost_what_their_units_cost(seed):
    n = random_network(seed)
    spelled = unit_by_unit(n)
    result = exact(n)
    assert result.objective == pytest.approx(stock_optimum(spelled.copy()), rel=1e-6)
    held = stock_optimum(spelled, extra_functionality=held_to(result.units))
    assert held == pytest.approx(result.objective, rel=1e-6)
    if n.processes.empty:  # PyPSA's statistics count a Process once for each port
        assert n.statistics.opex().sum() == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100])
def test_grouping_named_units_keeps_the_optimum(seed):
    n = unit_by_unit(random_network(seed))
    assert exact(n.copy()).objective == pytest.approx(stock_optimum(n), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [200])
def test_convex_curves_belong_to_one_unit(seed):
    n = random_network(seed)
    rules = random_rules(np.random.default_rng(seed)) | {
        "marginal_cost": {0: 0, 0.6: 4, 0.8: 15, 1: 45}
    }
    add_type(n, "steam", 3, bus="b", **rules)
    assert exact(n.copy()).objective == pytest.approx(stock_optimum(unit_by_unit(n)), rel=1e-6)
