"""Ramps and reserves of plant that is not committable."""

import pytest
from cases import add_island, add_type, broken, exact, island_costs, one_bus

import pypsa_uc as uc


@pytest.fixture(scope="module")
def solved():
    n = one_bus([50] * 3, hours=2.0, backup=100)
    n.add("Generator", "up", bus="bus", p_nom=100, marginal_cost=10, p_max_pu=[0, 1, 1], ramp_up=10)
    bus = add_island(n, "down", [50, 50, 0])
    n.add("Generator", bus, bus=bus, p_nom=100, marginal_cost=10, ramp_down=10)
    bus = add_island(n, "battery", [50] * 3)
    full = {"max_hours": 9, "state_of_charge_initial": 900, "p_max_pu": [0, 1, 1]}
    n.add("StorageUnit", bus, bus=bus, p_nom=100, ramp_up=10, **full)
    for name, ramp, settings in (
        ("share", {"ramp_limit_up": 0.1}, {"within_ramps": True}),
        ("hourly", {"ramp_up": 5}, {"within_ramps": True}),
        ("minutes", {"ramp_up": 20}, {"within_ramps": True, "minutes": 30}),
    ):
        bus = add_island(n, name, [50] * 3, backup=None)
        n.add("Generator", name, bus=bus, p_nom=100, marginal_cost=1, p_init=50, **ramp)
        uc.add_spinning_reserve(
            n, 30, name, "up", [bus], providers=[name], shortfall_cost=9, **settings
        )
    return exact(n)


def test_a_ramp_per_hour(solved):
    """On steps of two hours they give 0, 20 and 40 MW, or 40, 20 and 0."""
    expected = {"bus": 1_200 + 18_000, "down": 1_200 + 8_000, "battery": 18_000}
    assert island_costs(solved, expected) == pytest.approx(expected)


def test_a_named_provider_holds_only_what_its_ramp_allows(solved):
    assert solved.dataset["reserve_held"].to_numpy() == pytest.approx(10)


def test_the_verifier_sees_each_kind(solved):
    wrong = uc.Result(solved.network.copy(), solved.dataset)
    wrong.network.generators[["ramp_up", "ramp_down", "ramp_limit_up"]] *= 0.5
    wrong.network.storage_units["ramp_up"] *= 0.5
    ramps = {("ramp_up", "up"), ("ramp_down", "down"), ("ramp_up", "battery")}
    assert broken(wrong) == ramps | {("headroom", name) for name in ("share", "hourly", "minutes")}


def test_a_ramp_that_stands_in_the_way_is_named():
    n = one_bus([10, 50])
    n.add("Generator", "hydro", bus="bus", p_nom=100, marginal_cost=1, ramp_up=10)
    with pytest.raises(uc.InfeasibleError, match=r"hydro must change by 30 MW.*raise its ramp_up"):
        uc.optimize(n)


def test_a_start_limit_in_reverse_is_refused():
    n = one_bus([50], backup=100)
    ends = {"bus0": "bus", "bus1": add_island(n, "far", [0], backup=1)}
    add_type(n, "cable", 1, component="Link", **ends, p_min_pu=-1, ramp_limit_start_up=0.2)
    with pytest.raises(uc.InputError, match=r"Link 'cable'.* runs in reverse"):
        uc.optimize(n)


def cable_to_build(**attributes):
    n = one_bus([50], backup=100)
    ends = {"bus0": "bus", "bus1": add_island(n, "far", [0], backup=1)}
    size = {"p_nom_extendable": True, "p_nom_max": 100, "capital_cost": 2}
    n.add("Link", "cable", committable=True, **ends, **size, **attributes)
    return n


@pytest.mark.slow
def test_a_link_of_optimised_size_must_be_built_to_run_in_reverse():
    assert exact(cable_to_build(p_min_pu=-1)).objective == pytest.approx(50 + 100)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"p_min_pu": -1}, "runs in reverse"),
        ({"ramp_from_minimum": 1}, "ramp_from_minimum"),
        ({"down_hours_before": 5}, "down_hours_before"),
    ],
)
def test_limits_that_would_not_bind_on_an_optimised_size_are_refused(attributes, message):
    with pytest.raises(uc.InputError, match=message):
        uc.optimize(cable_to_build(ramp_limit_start_up=0.2, **attributes))


def test_a_reserve_without_providers_says_so():
    n = one_bus([90], backup=100)
    uc.add_spinning_reserve(n, 20)
    with pytest.raises(uc.InfeasibleError, match=r"has no providers.*providers=\["):
        uc.optimize(n)
    uc.add_spinning_reserve(n, 20, shortfall_cost=5, overwrite=True)
    with pytest.warns(uc.InputWarning, match="has no providers"):
        assert uc.optimize(n).objective == pytest.approx(9_100)
