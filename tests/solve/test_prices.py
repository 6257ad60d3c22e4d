"""Prices against published figures and finite differences, and what follows from them."""

import numpy as np
import pandas as pd
import pytest
from cases import NETWORKS, add_type, exact, one_bus, stock_optimum, unit_by_unit, with_periods

import pypsa_uc as uc


def prices(n, bus="bus"):
    return n.buses_t.marginal_price[bus].tolist()


def flat(result, variable, **place):
    return result.dataset[variable].sel(place).to_numpy().ravel()


def test_fixed_prices_and_uplift_of_the_tariff_case():
    n = uc.read_case(NETWORKS / "tariff")
    result = uc.optimize(n, gap=0.0)
    assert flat(result, "price") == pytest.approx([1.3, 2, 2, 2, 2])
    assert flat(result, "reserve_price") == pytest.approx(0)
    # Three units of type2 lose 975 an hour at night, and earn 250 in each of the other hours.
    night = 3 * (6 * 975 - 18 * 250)
    assert result.uplift.to_dict() == pytest.approx({"type1": 0, "type2": night, "type3": 1_000})
    paid = 6 * 15_000 * 1.3 + 2 * (3 * 30_000 + 6 * 25_000 + 3 * 40_000 + 6 * 27_000)
    assert result.dataset["revenue"].sum() == pytest.approx(paid)
    assert n.statistics.revenue(components="Generator").sum() == pytest.approx(paid)
    assert result.dataset["profit"].sum() == pytest.approx(paid - 988_540)


def test_relaxed_prices_of_the_tariff_case_keep_the_whole_schedule():
    result = exact(uc.read_case(NETWORKS / "tariff"), prices="relaxed")
    assert flat(result, "price") == pytest.approx([1.7619, 2, 1.7857, 2.0417, 1.8601], abs=5e-5)
    assert flat(result, "reserve_price") == pytest.approx([0, 0, 0, 0.0417, 0], abs=5e-5)
    assert result.objective == pytest.approx(988_540)


@pytest.mark.slow
def test_prices_are_finite_differences_on_a_congested_network():
    n = one_bus([140, 250], hours=[2, 3], backup=90)
    n.add("Bus", ["west", "east"], carrier="AC")
    ends = {"bus0": ["west", "west", "east"], "bus1": ["bus", "east", "bus"]}
    n.add("Line", ["direct", "across", "round"], x=0.1, s_nom=[110, 500, 500], **ends)
    for bus in ("west", "east"):
        n.add("Load", bus, bus=bus, p_set=pd.Series(10.0, n.snapshots))
    add_type(n, "coal", 3, bus="west", p_min_pu=0.2, start_up_cost=50)
    add_type(n, "gas", 3, bus="east", p_min_pu=0.2, start_up_cost=50, marginal_cost=30)
    spelled = unit_by_unit(n)
    cost = exact(n).objective
    # Two thirds of the coal, and one of the gas, take the direct line: 2 × 30 − 10 at its end.
    assert n.buses_t.marginal_price.to_numpy().ravel() == pytest.approx([10, 10, 10, 50, 10, 30])

    more = pd.DataFrame([[0.1, 0.2, 0.3], [0.4, 0.5, 0.7]], n.snapshots, ["load", "west", "east"])
    spelled.loads_t.p_set += more
    expected = [2, 3] @ (n.buses_t.marginal_price.to_numpy() * more.to_numpy()).sum(axis=1)
    assert stock_optimum(spelled) - cost == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fixed", "relaxed"])
def test_prices_are_per_mwh_whatever_the_weights_and_repeats(kind):
    n = add_type(one_bus([50, 150, 50, 90], hours=[0.5, 2, 3, 4], backup=70), "gas", 1)
    uc.set_cyclic(n, list("aabb"), repeats=[5, 2])
    uc.add_spinning_reserve(n, 20)
    result = exact(n, prices=kind)
    assert prices(n) == pytest.approx([10, 70, 10, 70])
    # A further MW of reserve moves a MW from gas to the backup.
    assert flat(result, "reserve_price") == pytest.approx([0, 60, 0, 60])
    assert flat(result, "reserve_revenue") == pytest.approx([0, 10 * 20 * 60, 0, 8 * 20 * 60])
    assert flat(result, "profit") == pytest.approx([0, 10 * 100 * 60, 0, 8 * 100 * 60])


def test_prices_are_per_mwh_in_investment_periods():
    n = add_type(with_periods([[50], [150]], years=(10.0, 5.0), backup=70), "gas", 1)
    uc.add_spinning_reserve(n, 20)
    result = exact(n, multi_investment_periods=True)
    assert prices(n) == pytest.approx([10, 70])
    assert flat(result, "reserve_price") == pytest.approx([0, 60])


def test_the_energy_price_holds_the_capacity_reserve_fixed_in_mw():
    n = add_type(one_bus([100], backup=70), "gas", 1)
    uc.add_capacity_reserve(n, 0.2)
    result = exact(n)
    assert (*prices(n), *flat(result, "reserve_price")) == pytest.approx((70, 60))


def test_a_shortfall_sets_the_reserve_price_and_raises_the_energy_price():
    n = add_type(one_bus([90], hours=[3]), "gas", 1)
    uc.add_spinning_reserve(n, 30, shortfall_cost=4)
    result = exact(n)
    assert (*prices(n), *flat(result, "reserve_price")) == pytest.approx((14, 4))


def test_at_a_kink_the_price_is_that_of_the_next_mwh_or_else_of_the_last():
    n = add_type(one_bus([50, 100, 130]), "gas", 1, p_min_pu=0.5, units_min=1.0)
    n.add("Generator", "oil", bus="bus", p_nom=30, marginal_cost=40)
    exact(n)
    assert prices(n) == pytest.approx([10, 40, 40])


def test_uplift_is_by_unit_so_that_one_units_profit_hides_no_loss():
    n = add_type(one_bus([150, 210], backup=30), "gas", 2, start_up_cost=2_500, units_on_before=1.0)
    result = exact(n)
    assert prices(n) == pytest.approx([10, 30])
    # Each unit clears 2,000 in the second hour, and one of them pays for a start.
    assert result.dataset["profit"].sum() == pytest.approx(1_500)
    assert result.uplift.to_dict() == pytest.approx({"gas": 500})


@pytest.mark.slow
def test_without_prices_none_are_left_from_an_earlier_solve():
    n = add_type(one_bus([50]), "gas", 1)
    exact(n)
    result = exact(n, prices=None)
    assert np.isnan(n.buses_t.marginal_price.to_numpy()).all()
    with pytest.raises(uc.InputError, match="uplift needs prices"):
        _ = result.uplift
