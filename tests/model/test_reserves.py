"""Each option of the reserves, on cases small enough for hand arithmetic."""

import shutil
from contextlib import nullcontext

import pandas as pd
import pytest
from cases import NETWORKS, add_type, day, exact, one_bus, online, with_fuel

import pypsa_uc as uc


def fleet(load=(100,), count=4, hours=None, backup=None, **attributes):
    """Give units of 100 MW that cost 7 an hour to keep online."""
    return add_type(one_bus(list(load), hours, backup), "gas", count, stand_by_cost=7, **attributes)


def values(result, variable, **place):
    return result.dataset[variable].sel(place).to_numpy().ravel().tolist()


@pytest.mark.slow
def test_a_spinning_reserve_of_a_fifth_of_the_load_is_the_capacity_reserve():
    n = day()
    uc.add_capacity_reserve(n, 0.0)
    uc.add_spinning_reserve(n, 0.2 * n.loads_t.p_set.sum(axis=1))
    assert exact(n).objective == pytest.approx(1_465_810)


@pytest.mark.slow
def test_products_share_the_headroom_and_the_capacity_reserve_does_not():
    n = fleet([100, 100])
    uc.add_capacity_reserve(n, 0.9)
    uc.add_spinning_reserve(n, 60, name="quick")
    uc.add_spinning_reserve(n, [40, 41], name="slow")
    result = exact(n)
    assert online(result, "gas") == [2, 3]
    assert values(result, "reserve_required", snapshot=1) == pytest.approx([90, 60, 41])
    assert values(result, "reserve_provided", snapshot=0) == pytest.approx([100, 60, 40])


@pytest.mark.slow
def test_downward_reserve_is_output_above_the_minimum():
    n = fleet([150], backup=100, p_min_pu=0.6)
    uc.add_spinning_reserve(n, 35, direction="down")
    assert exact(n).objective == pytest.approx(1_007 + 5_000)


@pytest.mark.slow
def test_largest_unit_is_the_largest_that_is_online():
    n = add_type(one_bus([40, 260]), "small", 6, 50.0, marginal_cost=20, stand_by_cost=100)
    add_type(n, "large", 2, 200.0, p_min_pu=0.5, stand_by_cost=1_000)
    uc.add_spinning_reserve(n, "largest_unit")
    uc.add_spinning_reserve(n, 1, name="other")
    result = exact(n)
    assert (online(result, "small"), online(result, "large")) == ([2, 2], [0, 2])
    assert values(result, "reserve_required", reserve="spinning") == pytest.approx([50, 200])


def test_largest_unit_is_reported_as_it_is_however_much_is_held():
    n = fleet([10, 10], units_min=4.0, p_max_pu=0.9)
    add_type(n, "idle", 1, 300.0, stand_by_cost=1)
    uc.add_spinning_reserve(n, "largest_unit")
    assert values(exact(n), "reserve_required") == pytest.approx([90, 90])


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [{"ramp_up": 120.0}, {"ramp_limit_up": 2.4}])
def test_minutes_hold_each_unit_to_its_ramp(ramp):
    n = fleet(hours=[2], **ramp)
    uc.add_spinning_reserve(n, 50, minutes=10)
    assert online(exact(n), "gas") == [3]


def test_a_slower_product_gets_what_the_quicker_leaves_of_the_ramp():
    n = fleet([10], ramp_up=60.0)
    uc.add_spinning_reserve(n, 15, name="quick", minutes=10)
    uc.add_spinning_reserve(n, 50, name="slow", minutes=30)
    assert online(exact(n), "gas") == [3]


@pytest.mark.slow
def test_within_ramps_holds_output_and_reserve_to_the_start_limit():
    n = fleet([80], ramp_limit_start_up=0.5)
    uc.add_spinning_reserve(n, 60)
    assert online(exact(n), "gas") == [2]
    uc.add_spinning_reserve(n, 60, within_ramps=True, overwrite=True)
    assert online(exact(n), "gas") == [3]


def two_zones():
    n = fleet([50])
    n.add("Bus", "south", carrier="AC")
    n.add("Load", "south", bus="south", p_set=40)
    n.add("Link", "cable", bus0="bus", bus1="south", p_nom=100, efficiency=0.8)
    return add_type(n, "oil", 2, bus="south", marginal_cost=50, stand_by_cost=9)


@pytest.mark.slow
def test_a_zone_counts_its_own_units_and_imports_only_when_named():
    n = two_zones()
    uc.add_spinning_reserve(n, 40, buses="south")
    assert exact(n).objective == pytest.approx(1_007 + 9)
    uc.add_spinning_reserve(n, 40, buses="south", providers=["cable"], overwrite=True)
    result = exact(n)
    assert result.objective == pytest.approx(1_007)
    assert values(result, "reserve_provided", provider="cable") == pytest.approx([40])


@pytest.mark.slow
def test_a_committable_link_counts_for_what_arrives():
    n = with_fuel(one_bus([90]), price=1)
    ports = {"bus0": "fuel", "bus1": "bus", "efficiency": 0.5}
    add_type(n, "ccgt", 4, component="Link", stand_by_cost=7, **ports)
    uc.add_capacity_reserve(n, 0.2)
    result = exact(n)
    assert (online(result, "ccgt"), values(result, "reserve_held")) == ([3], [pytest.approx(60)])


@pytest.mark.slow
def test_wind_and_load_shedding_count_only_when_named():
    n = fleet(backup=1000)
    n.add("Generator", "wind", bus="bus", p_nom=300, p_max_pu=0.5)
    uc.add_capacity_reserve(n, 0.2)
    assert exact(n).objective == pytest.approx(7)
    uc.add_capacity_reserve(n, 0.2, providers="wind")
    assert exact(n).objective == pytest.approx(0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["StorageUnit", "Store", "Link"])
def test_storage_must_hold_the_energy_to_deliver(kind):
    """Each can give 15 MW for the two hours."""
    n = fleet([100], hours=[2], count=1)
    if kind == "StorageUnit":
        energy = {"state_of_charge_initial": 60, "efficiency_dispatch": 0.5, "max_hours": 2}
        n.add(kind, "battery", bus="bus", p_nom=50, marginal_cost=99, **energy)
    elif kind == "Store":
        n.add(kind, "battery", bus="bus", e_nom=100, e_initial=40, e_min_pu=0.1, marginal_cost=99)
    else:
        n.add("Carrier", "cells")
        n.add("Bus", "cells", carrier="cells")
        n.add("Store", "cells", bus="cells", e_nom=100, e_initial=60)
        n.add(kind, "battery", bus0="cells", bus1="bus", p_nom=99, efficiency=0.5, marginal_cost=99)
    uc.add_spinning_reserve(n, 40, providers="battery", only_named=True, shortfall_cost=3)
    result = exact(n)
    assert values(result, "reserve_provided", provider="battery") == pytest.approx([15])
    assert result.objective == pytest.approx(2 * (1_007 + 25 * 3))


@pytest.mark.slow
def test_storage_needs_room_to_take_downward_reserve():
    n = fleet([0], count=1)
    energy = {"state_of_charge_initial": 90, "efficiency_store": 0.5, "max_hours": 2}
    n.add("StorageUnit", "battery", bus="bus", p_nom=50, marginal_cost=99, **energy)
    uc.add_spinning_reserve(n, 40, direction="down", providers="battery", shortfall_cost=3)
    assert values(exact(n), "reserve_shortfall") == pytest.approx([20])


@pytest.mark.slow
def test_a_consumer_gives_upward_reserve_by_running_less():
    n = with_fuel(fleet([60]), price=100)
    n.add("Load", "fuel", bus="fuel", p_set=20)
    n.add("Link", "electrolyser", bus0="bus", bus1="fuel", p_nom=50, efficiency=0.5)
    uc.add_spinning_reserve(n, 40, providers="electrolyser")
    assert exact(n).objective == pytest.approx(1_007)


@pytest.mark.slow
@pytest.mark.parametrize("active", [True, False])
def test_naming_committable_units_leaves_the_others_out(active):
    n = add_type(fleet([10]), "oil", 1, marginal_cost=50, stand_by_cost=9, active=active)
    uc.add_spinning_reserve(n, 40, providers="oil", shortfall_cost=1)
    said = "no providers, as none that it names is active"
    with nullcontext() if active else pytest.warns(uc.InputWarning, match=said):
        assert exact(n).objective == pytest.approx(107 + (9 if active else 40))


@pytest.mark.slow
def test_a_shortfall_is_priced_by_the_hour_and_reported():
    n = fleet([95, 100], hours=[2, 3])
    uc.add_capacity_reserve(n, 0.2, shortfall_cost=0.4)
    uc.set_cyclic(n, repeats=5)
    result = exact(n)
    # 14 MW short cost 5.6 an hour, less than a second unit; 20 MW would cost more.
    assert values(result, "reserve_shortfall") == pytest.approx([14, 0])
    assert result.objective == pytest.approx(5 * (2 * (957 + 5.6) + 3 * 1_014))


@pytest.mark.slow
def test_reserves_in_the_settings_file(tmp_path):
    case = shutil.copytree(NETWORKS / "day", tmp_path / "case")
    periods = pd.read_csv(case / "periods.csv")
    periods.assign(spare=0.2 * periods["load"]).to_csv(case / "periods.csv", index=False)
    (case / "settings.toml").write_text(
        """
        reserve_margin = 0.05
        [capacity_reserve]
        shortfall_cost = 900
        [[spinning_reserve]]
        requirement = "spare"
        [[spinning_reserve]]
        name = "foot room"
        direction = "down"
        requirement = 100
        providers = ["type2"]
        shortfall_cost = 50
        """
    )
    result = exact(uc.read_case(case))
    assert result.objective == pytest.approx(1_465_810)
    assert values(result, "reserve_required", snapshot="00-06") == pytest.approx([600, 2_400, 100])
    foot_room = result.dataset["reserve_provided"].sel(reserve="foot room").sum("snapshot")
    assert foot_room.to_series().loc[lambda mw: mw > 0].index.tolist() == ["type2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"requirement": -5}, "requirement must not be negative"),
        ({"requirement": [5, -5]}, "requirement in 1 must not be negative"),
        ({"requirement": [5]}, "1 values for 2 snapshots"),
        ({"requirement": pd.Series({0: 5})}, "misses the snapshots 1"),
        ({"requirement": "biggest"}, "must be MW or 'largest_unit'"),
        ({"requirement": "largest_unit", "direction": "down"}, "must be 'up'"),
        ({"direction": "sideways"}, "direction must be"),
        ({"buses": ["buss"]}, "unknown bus 'buss'; did you mean 'bus'"),
        ({"providers": ["gass"]}, "'gass' is not in the network; did you mean 'gas'"),
        ({"minutes": 0}, "minutes must be above 0"),
        ({"shortfall_cost": -1}, "shortfall_cost must be above 0"),
        ({"only_named": True}, "only_named needs providers"),
        ({"name": "taken"}, "'taken' exists"),
    ],
)
def test_bad_reserves_are_refused(options, message):
    n = fleet([100, 100])
    uc.add_spinning_reserve(n, 1, name="taken")
    with pytest.raises(uc.InputError, match=message):
        uc.add_spinning_reserve(n, **({"requirement": 5} | options))
    assert len(n.meta["pypsa_uc"]["reserves"]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buses": "south", "providers": "gas"}, "'gas': it is not in the zone"),
        ({"providers": "cable"}, "'cable': it only moves power within the zone"),
    ],
)
def test_a_provider_that_cannot_provide_is_refused(options, message):
    n = two_zones()
    uc.add_spinning_reserve(n, 5, **options)
    with pytest.raises(uc.InputError, match=message):
        uc.optimize(n)


def test_a_default_zone_without_load_lists_the_carriers():
    n = fleet()
    n.buses["carrier"] = "heat"
    with pytest.raises(uc.InputError, match="carriers are 'heat'"):
        uc.add_capacity_reserve(n)


def test_minutes_without_a_ramp_warn():
    n = fleet(ramp_down=5.0)
    uc.add_spinning_reserve(n, 50, minutes=10)
    with pytest.warns(uc.InputWarning, match="minutes has no effect"):
        assert online(exact(n), "gas") == [2]


def test_a_requirement_that_looks_like_a_share_gets_a_warning():
    n = add_type(one_bus([80]), "gas", 2)
    uc.add_spinning_reserve(n, 0.2)
    with pytest.warns(uc.InputWarning, match="0.2 MW; a requirement is not a share"):
        uc.optimize(n, prices=None)
