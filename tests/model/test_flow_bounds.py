"""One type with maintenance that sells at random prices: its models against single units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import add_type, one_bus, study_of, with_periods

import pypsa_uc as uc
from pypsa_uc.milp.clock import Clock
from pypsa_uc.milp.highs import Highs
from pypsa_uc.model.assembly import define_units
from pypsa_uc.model.base_model import BaseModel
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.clustering import Clustering
from pypsa_uc.model.core.matrices import Matrices
from pypsa_uc.model.intervals.event_classes import define_event_classes
from pypsa_uc.model.price_takers import _bare_model
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.timeline import Past


def drawn(kind, rng):
    def pick(*values):
        return values[rng.integers(len(values))]

    length, count, cyclic = pick(6, 7), pick(2, 3), rng.random() < 0.25
    cyclic &= "continued" not in kind and "later" not in kind
    rules = {"maintenance_duration": pick(1, 2, 3), "maintenance_events": pick(1, 1, 2)}
    rules |= {"stand_by_cost": pick(-50, 20, 300), "start_up_cost": pick(0, 100, 900)}
    rules |= {"min_up_time": pick(0, 2, 3), "min_down_time": pick(0, 2, 3), "p_min_pu": 0.4}
    if not cyclic:
        rules |= {"units_on_before": rng.integers(count + 1), "down_hours_before": pick(0.5, 9)}
    ramps = {f"ramp_limit_{way}": pick(0.4, 0.6) for way in ("up", "down", "start_up", "shut_down")}
    rules |= {
        "ramps": ramps | {"maintenance_pu": pick(1.0, 0.5)},
        "run-up": {"start_up_hours": pick(0.5, 1.5)},
        "run-down": {"shut_down_hours": pick(0.5, 1.5)},
        "offline": {"start_minutes": 5, "min_down_time": pick(2, 3)},
        "outages": {"units_min": count, "stand_by_cost": 2_000, "min_down_time": 3},
        "offline, run-up": {"start_minutes": 5, "start_up_hours": 1.5},
        "offline, built later": {"start_minutes": 5, "build_year": 2040},
        "continued, run-up": {"start_up_hours": 3},
        "continued, outages": {"units_min": 4, "stand_by_cost": 2_000, "min_down_time": 4},
    }[kind]
    count = 4 if "continued" in kind else count
    n = with_periods([[0] * 4] * 2) if "later" in kind else one_bus([0] * length)
    add_type(n, "steam", count, maintainable=True, **rules)
    if "offline" in kind:
        uc.add_spinning_reserve(n, 50, minutes=90, offline=True)
    if kind == "outages":
        out = count * (np.arange(length) == pick(0, 1, 2))
        n.generators_t["units_out"] = pd.DataFrame({"steam": out}, n.snapshots, dtype=float)
    if cyclic:
        uc.set_cyclic(n)
    if "continued" in kind:
        study = continued(n)
    else:
        study = Study.read(n, read_settings(n), n.snapshots, multi_invest="later" in kind)
    choices = ([0, 5, 15, 60], [30, 80, 130, 300], [0, 5, 30])
    return study, [rng.choice(values, (len(study.timeline), 1)) for values in choices]


def continued(n):
    """Go on after one snapshot, with two units running up, or else one stopped by an outage."""
    state = study_of(n).fleet.state.long_ago()
    state = replace(state, on=np.zeros(4, dtype=bool), output=np.zeros(4))
    if state.due_in is None:  # the last two units are a band, and both have just stopped
        out = np.r_[1, np.zeros(len(n.snapshots) - 2), 2]
        n.generators_t["units_out"] = pd.DataFrame({"steam": out}, n.snapshots)
        ago = np.array([9.0, 9, 1, 1])
        state = replace(state, hours=ago, snapshots=ago)
    else:
        state = replace(state, due_in=np.array([np.inf, 2, 1, np.inf]))
    return Study.read(n, read_settings(n), n.snapshots[1:], False, state, Past(n, n.snapshots[:1]))


def least_cost(study, market, clustering, by_classes=False):
    """Sales are capped, so that the units must act differently."""
    price, most, reserve_price = market
    base = BaseModel(_bare_model(study.assets), charges_commitment=False)
    parts = define_units(base, study, clustering)
    builder, power = parts.builder, pypsa_model.variable(parts.model, study.assets, "p")
    offers = [(offer.sum(1)[:, None], reserve_price) for offer in parts.offline]
    for amount, paid in [(power, price), *offers]:
        sold = builder.variables("sold", most > 0, upper=most)
        builder.constrain("total", sold, "<=", amount)
        builder.charge(-paid * sold)
    builder.charge(10 * power)
    for column in range(len(parts.unit_vars.fleet)) if by_classes else ():
        define_event_classes(builder, parts.unit_vars, column)
    builder.add_costs()
    problem = Matrices.of_sparse(parts.model).problem
    return Highs(problem, {"mip_rel_gap": 0.0, "threads": 1}).run(Clock.allowing(60)).cost


def costs(kind, seed):
    study, market = drawn(kind, np.random.default_rng(seed))
    flows = Clustering.first(study, "count", group=False, most_split=1)
    counts = replace(flows, flows=None)
    return {
        "units": least_cost(study, market, Clustering.first(study, "per_unit", group=False)),
        "flow": least_cost(study, market, flows),
        "steady": least_cost(study, market, replace(flows, steady_events=True)),
        "classes": least_cost(study, market, counts, by_classes=True),
        "counts": least_cost(study, market, counts),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("ramps", 5),
        ("ramps", 9),
        ("ramps", 16),
        ("run-up", 6),
        ("run-up", 7),
        ("run-down", 5),
        ("run-down", 19),
        ("offline", 7),
        ("offline", 10),
        ("outages", 13),
        ("offline, run-up", 2),
        ("offline, built later", 1),
        ("continued, run-up", 1),
        ("continued, outages", 7),
    ],
)
def test_flows_are_exact_where_counts_are_not(kind, seed):
    cost = costs(kind, seed)
    assert cost["counts"] + 1 < cost["flow"] <= min(cost["units"], cost["steady"]) + 1e-3
    assert cost["classes"] <= cost["units"] + 1e-3
    assert kind == "ramps" or cost["flow"] == pytest.approx(cost["units"])
