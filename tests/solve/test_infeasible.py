"""Each cause of infeasibility is named, and the mend that is suggested works."""

import pytest
from cases import add_type, day, one_bus

import pypsa_uc as uc


def why(n, rule, **arguments):
    with pytest.raises(uc.InfeasibleError) as caught:
        uc.optimize(n, **arguments)
    findings = [finding for finding in caught.value.findings if finding.rule == rule]
    assert findings, caught.value
    assert all(str(finding) in str(caught.value) for finding in findings)
    return findings


def solves(n):
    return uc.optimize(n, prices=None).status == "optimal"


def mended(n, findings):
    for finding in findings:
        n.generators.loc[finding.name, finding.setting] = finding.value
    return n


@pytest.mark.slow
def test_reserve_beyond_the_fleet_is_found_by_arithmetic():
    n = day()
    n.loads_t.p_set.loc["18-22"] = 45_000
    (finding,) = why(n, "reserve")
    assert str(finding).startswith(
        "18-22: the reserve needs 54,000 MW online and the fleet has 50,000: 4,000 MW short"
    )
    assert (finding.setting, finding.value) == ("margin", 0.111)
    uc.add_capacity_reserve(n, finding.value)
    assert solves(n)


def test_too_little_capacity():
    n = add_type(one_bus([100, 250]), "gas", 2)
    (finding,) = why(n, "capacity")
    assert (finding.snapshot, finding.size) == ("1", 50)
    n.add("Generator", "more", bus="bus", p_nom=finding.size)
    assert solves(n)


@pytest.mark.slow
def test_too_little_stored_energy_counts_as_capacity():
    n = add_type(one_bus([100, 150]), "gas", 1)
    n.add("StorageUnit", "battery", bus="bus", p_nom=100, state_of_charge_initial=20)
    findings = why(n, "capacity")
    assert sum(finding.size for finding in findings) == pytest.approx(30)
    for finding in findings:
        n.loads_t.p_set.loc[int(finding.snapshot)] -= finding.size
    assert solves(n)


@pytest.mark.slow
def test_load_under_every_minimum_output():
    n = add_type(one_bus([80, 30]), "gas", 2, p_min_pu=0.5)
    (finding,) = why(n, "minimum_output")
    assert (finding.snapshot, finding.size) == ("1", 20)
    assert "below the minimum output" in finding.message
    n.generators.loc["gas", "p_min_pu"] = (50 - finding.size) / 100
    assert solves(n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "load", "attribute", "value"),
    [
        ("min_up_time", [0, 80, 80, 0], {"min_up_hours": 9.0}, 5),
        ("min_up_time", [0, 80, 80, 0], {"min_up_time": 3}, 2),
        ("min_down_time", [80, 0, 80, 80], {"min_down_hours": 4.0}, 2),
    ],
)
def test_minimum_times(rule, load, attribute, value):
    n = add_type(one_bus(load, hours=[1, 2, 3, 1]), "gas", 1, p_min_pu=0.5, **attribute)
    (finding,) = why(n, rule)
    assert (finding.name, finding.setting, finding.value) == ("gas", *attribute, value)
    assert f"minimum {rule.split('_')[1]} time" in finding.message
    assert solves(mended(n, [finding]))


@pytest.mark.slow
def test_minimum_time_across_the_wrap():
    n = add_type(one_bus([160, 0, 0, 160]), "gas", 2, p_min_pu=0.5, min_up_hours=3.0)
    uc.set_cyclic(n)
    findings = why(n, "min_up_time")
    assert findings[0].value == 2
    assert solves(mended(n, findings))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "attributes", "setting", "value"),
    [
        ([80, 0, 0], {"up_time_before": 1, "min_up_time": 4}, "up_time_before", 3),
        ([0, 80, 80], {"down_hours_before": 1.0, "min_down_hours": 5.0}, "down_hours_before", 4),
    ],
)
def test_initial_state(load, attributes, setting, value):
    n = add_type(one_bus(load), "gas", 1, p_min_pu=0.5, **attributes)
    (finding,) = why(n, "initial_state")
    assert (finding.snapshot, finding.setting, finding.value) == ("1", setting, value)
    assert "initial state" in finding.message
    assert solves(mended(n, [finding]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "attributes", "setting", "value"),
    [
        ([120, 200], {"ramp_up": 10.0, "units_min": 2.0}, "ramp_up", 40),
        ([200, 120], {"ramp_limit_down": 0.1}, "ramp_limit_down", 0.4),
        ([0, 200], {"ramp_limit_start_up": 0.7}, "ramp_limit_start_up", 1),
        ([200, 0], {"ramp_limit_shut_down": 0.7}, "ramp_limit_shut_down", 1),
        (
            [0, 0],
            {"ramp_limit_shut_down": 0.7, "up_time_before": 1, "p_init": 90},
            "ramp_limit_shut_down",
            0.9,
        ),
    ],
)
def test_ramps(load, attributes, setting, value):
    n = add_type(one_bus(load), "gas", 2, p_min_pu=0.6, **attributes)
    (finding,) = why(n, "ramp")
    assert (finding.setting, finding.value) == (setting, value)
    assert solves(mended(n, [finding]))


@pytest.mark.slow
def test_unit_limits():
    n = add_type(one_bus([80, 250]), "gas", 3, p_min_pu=0.5, units_max=2.0)
    (finding,) = why(n, "unit_limit")
    assert (finding.snapshot, finding.setting, finding.value) == ("1", "units_max", 3)
    uc.add_unit_limit(mended(n, [finding]), "inertia", ["gas"], min=2)
    (finding,) = why(n, "unit_limit")
    assert (finding.name, finding.snapshot, finding.value) == ("inertia", "0", 1)
    uc.add_unit_limit(n, "inertia", ["gas"], min=finding.value, overwrite=True)
    assert solves(n)


@pytest.mark.slow
def test_reserve_that_the_ramp_cannot_deliver():
    n = add_type(one_bus([100]), "gas", 2, ramp_up=60.0)
    uc.add_spinning_reserve(n, 50, minutes=10)
    (finding,) = why(n, "reserve")
    assert (finding.size, finding.setting, finding.value) == (30, "requirement", 20)
    uc.add_spinning_reserve(n, finding.value, minutes=10, overwrite=True)
    assert solves(n)


def test_congested_line():
    n = one_bus([50, 120])
    n.add("Bus", "far", carrier="AC")
    n.add("Line", "corridor", bus0="far", bus1="bus", x=0.1, s_nom=100, s_max_pu=0.8)
    add_type(n, "gas", 2, bus="far")
    (finding,) = why(n, "line")
    assert (finding.name, finding.snapshot, finding.size, finding.value) == (
        "corridor",
        "1",
        40,
        150,
    )
    assert "congested" in finding.message
    n.lines.loc["corridor", finding.setting] = finding.value
    assert solves(n)


@pytest.mark.slow
def test_maintenance_that_does_not_fit():
    plan = {"maintainable": True, "maintenance_duration": 1.0, "maintenance_events": 1}
    (finding,) = why(add_type(one_bus([150, 150]), "gas", 2, **plan), "maintenance")
    assert (finding.name, finding.size) == ("gas", 2)


@pytest.mark.slow
def test_global_and_own_constraints_are_named():
    n = add_type(one_bus([100, 100]), "gas", 2, carrier="gas")
    n.add("Carrier", "gas", co2_emissions=1.0)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=150)
    (finding,) = why(n, "constraint")
    assert (finding.name, finding.size) == ("GlobalConstraint-co2", 50)

    def cap(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"] <= 70, name="my cap")

    n.remove("GlobalConstraint", "co2")
    (finding,) = why(n, "constraint", extra_functionality=cap)
    assert "my cap" in finding.message
    assert finding.size == 30


@pytest.mark.slow
def test_two_causes_at_once_are_both_named():
    n = add_type(one_bus([30, 250]), "gas", 3, p_min_pu=0.5, units_max=2.0)
    with pytest.raises(uc.InfeasibleError) as caught:
        uc.optimize(n)
    assert {(f.rule, f.snapshot) for f in caught.value.findings} == {
        ("minimum_output", "0"),
        ("unit_limit", "1"),
    }


@pytest.mark.slow
def test_a_failed_solve_leaves_no_earlier_answer():
    n = add_type(one_bus([80, 80]), "gas", 1, p_min_pu=0.5)
    uc.optimize(n)
    n.loads_t.p_set.loc[1] = 30
    why(n, "minimum_output")
    assert not n.is_solved
    assert n.generators_t.p.empty and n.generators_t.status.empty and n.buses_t.marginal_price.empty
    with pytest.raises(uc.InputError, match="not solved"):
        uc.verify(n)


def test_a_load_that_nothing_is_connected_to():
    n = add_type(one_bus([80, 80]), "gas", 2)
    n.add("Bus", "island", carrier="AC")
    n.add("Load", "village", bus="island", p_set=[0, 5])
    (finding,) = why(n, "capacity")
    assert (finding.name, finding.snapshot, finding.size) == ("island", "1", 5)


def test_every_finding_gives_the_margin_that_mends_all():
    n = add_type(one_bus([160, 125]), "gas", 2)
    uc.add_capacity_reserve(n, 0.9)
    assert [finding.value for finding in why(n, "reserve")] == [0.25, 0.25]
