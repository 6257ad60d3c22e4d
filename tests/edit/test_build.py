"""From DataFrames to generators and networks."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_uc as uc
from pypsa_uc.study import columns
from pypsa_uc.study.settings import read_settings
from pypsa_uc.tabular import schema


@pytest.fixture
def types():
    return pd.DataFrame(
        {
            "name": ["coal", "gas"],
            "count": [4, 0],
            "p_min": [100, 10],
            "p_max": [200, 50],
            "fixed_cost": [900, 300],
            "marginal_cost": [10, -2],
            "start_up_cost": [500, 20],
        }
    )


@pytest.fixture
def periods():
    return pd.DataFrame({"name": ["007", "day"], "hours": [8, 16], "load": [300, 600]})


@pytest.fixture
def grid():
    n = pypsa.Network()
    n.add("Bus", ["north", "south"])
    n.add("Generator", "wind", bus="north", p_nom=50)
    return n


def test_types_become_generators(types, periods):
    nan = np.nan
    n = uc.build_network(
        types.assign(
            shut_down_cost=[7, nan],
            must_run=[True, False],
            units_on_before=[3, nan],
            up_hours_before=[5, nan],
            output_before=[150, nan],
            min_up_hours=[8, nan],
            ramp_up=[nan, 30],
            start_up_limit=[120, nan],
            shut_down_limit=[nan, 25],
            start_up_cost_after_12h=[800, nan],
            carrier=["coal", None],
        ),
        periods,
    )
    expected = {
        "committable": [True, True],
        "p_nom": [800, 0],
        "p_nom_mod": [200, 50],
        "p_min_pu": [0.5, 0.2],
        "marginal_cost": [10, -2],
        "stand_by_cost": [-100, 320],
        "start_up_cost": [500, 20],
        "shut_down_cost": [7, 0],
        "units_min": [4, nan],
        "units_on_before": [3, nan],
        "up_hours_before": [5, nan],
        "up_time_before": [columns.LONG_AGO, 0],
        "down_time_before": [0, 0],
        "p_init": [150, nan],
        "min_up_hours": [8, nan],
        "ramp_up": [nan, 30],
        "ramp_limit_start_up": [0.6, nan],
        "ramp_limit_shut_down": [nan, 0.5],
        "start_up_cost_after_12h": [800, nan],
    }
    np.testing.assert_equal(n.generators[list(expected)].to_dict("list"), expected)
    assert list(n.generators.carrier) == ["coal", ""]
    assert list(n.carriers.index) == ["AC", "coal"]


def test_schema_and_model_agree_on_cold_start_columns():
    assert columns.cold_start_hours([schema.cold_start(1.5).name]) == {
        "start_up_cost_after_1.5h": 1.5
    }


def test_periods_become_snapshots(types, periods):
    n = uc.build_network(types, periods.assign(repeats=7), reserve_margin=0)
    assert n.loads_t.p_set["load"].to_dict() == {"007": 300, "day": 600}
    assert n.snapshot_weightings.to_dict("list") == {
        "objective": [56, 112],
        "stores": [8, 16],
        "generators": [56, 112],
    }
    assert (n.snapshot_weightings.dtypes == "float64").all()
    settings = read_settings(n)
    assert ([r.margin for r in settings.reserves], settings.cycles[0].repeats) == ([0], 7)


def test_no_reserve_and_no_cycle(types, periods):
    settings = read_settings(uc.build_network(types, periods, reserve_margin=None, cyclic=False))
    assert settings.reserves == settings.cycles == []


def test_names_in_the_index_and_frames_unchanged(types):
    indexed = types.set_index("name").rename_axis(None).rename(columns=str.upper)
    periods = pd.DataFrame({"load": [1, 2]}, pd.date_range("2030-01-07", periods=2, freq="30min"))
    before = indexed.copy(), periods.copy()
    n = uc.build_network(indexed, periods)
    assert list(n.generators.index) == ["coal", "gas"]
    assert list(n.snapshots) == list(periods.index)
    assert list(n.snapshot_weightings.stores) == [0.5, 0.5]
    pd.testing.assert_frame_equal(indexed, before[0])
    pd.testing.assert_frame_equal(periods, before[1])


def test_faults_of_tables_and_arguments_come_together(types, periods):
    with pytest.raises(uc.InputError) as caught:
        uc.build_network(
            types.assign(count=[4.5, 1], bus=["north", "south"]),
            periods.assign(load=[300, None], repeats=7),
            reserve_margin=20,
            cyclic=False,
        )
    starts = [
        "types, row 1 (coal), column count: must be a whole number",
        "types, row 2 (gas), column bus: the types are on several buses",
        "periods, row 2 (day), column load: the cell is empty",
        "periods, column repeats: only cyclic periods",
        "reserve_margin is 20",
    ]
    assert [f[: len(s)] for f, s in zip(caught.value.faults, starts, strict=True)] == starts


@pytest.mark.parametrize(
    "bad",
    [None, "types.csv", pd.DataFrame(), pd.DataFrame({"a": [1]}), pd.DataFrame({"name": [1]})],
)
def test_what_is_no_table(types, periods, bad):
    for tables in ((bad, periods), (types, bad)):
        with pytest.raises(uc.InputError):
            uc.build_network(*tables)


def test_one_named_bus_is_used(types, periods):
    n = uc.build_network(types.assign(bus="north"), periods)
    assert {*n.buses.index, *n.generators.bus, *n.loads.bus} == {"north"}


def test_extra_columns_are_kept_without_effect(types, periods, tmp_path):
    extras = {"efficiency": [38, 55], "CO2 (t/MWh)": [0.9, None], "owner": ["us", None], "i": 1}
    with pytest.warns(uc.InputWarning, match="extra columns are kept") as caught:
        n = uc.build_network(types.assign(**extras), periods.assign(wind=[5, None]))
    assert "'efficiency' (as 'table_efficiency')" in str(caught[0].message)
    n.add("Generator", "later", bus="bus")
    n.export_to_netcdf(tmp_path / "case.nc")
    n = uc.read_case(tmp_path / "case.nc")
    coal = n.generators.loc["coal"]
    assert (coal.efficiency, coal.table_efficiency, coal.owner) == (1, 38, "us")
    assert coal["CO2 (t per MWh)"] == 0.9
    assert n.meta["extra_period_columns"] == {"wind": [5, None]}


@pytest.mark.parametrize("column", ["p_nom", "P nom (MW)", "committable", "active", "p_max_pu"])
def test_extra_columns_cannot_steer_the_model(types, periods, column):
    with pytest.raises(uc.InputError, match="generator attribute"):
        uc.build_network(types.assign(**{column: 1}), periods)


def test_types_join_a_network(grid, types):
    uc.add_generator_types(grid, types.assign(bus=["south", "north"], units_min=0))
    uc.add_generator_types(grid, types[:1].assign(name="oil"), bus="south")
    assert list(grid.generators.bus) == ["north", "south", "north", "south"]
    np.testing.assert_equal(list(grid.generators.units_min), [np.nan, 0, 0, np.nan])


@pytest.mark.parametrize(
    ("changes", "bus", "message"),
    [
        ({}, None, "one of north, south"),
        ({}, "nort", "unknown bus 'nort'; did you mean 'north'"),
        ({"bus": ["north", "east"]}, None, r"row 2 \(gas\), column bus: unknown bus 'east'"),
        ({"bus": ["north", None]}, None, "the cell is empty"),
        ({"bus": "south"}, "north", "bus='north' was passed"),
        ({"name": ["coal", "wind"]}, "north", "already has a generator"),
    ],
)
def test_a_fault_leaves_the_network_unchanged(grid, types, changes, bus, message):
    before = grid.generators.copy()
    with pytest.raises(uc.InputError, match=message):
        uc.add_generator_types(grid, types.assign(carrier="coal", **changes), bus=bus)
    pd.testing.assert_frame_equal(grid.generators, before)
    assert grid.carriers.empty


def test_scenarios_and_investment_periods(grid, types):
    grid.set_snapshots(pd.MultiIndex.from_product([[2030, 2040], [0, 1]]))
    grid.set_investment_periods([2030, 2040])
    grid.set_scenarios({"low": 0.5, "high": 0.5})
    uc.add_generator_types(grid, types.assign(carrier="coal", min_up_hours=[8, 2]), bus="south")
    for scenario in ("low", "high"):
        generators = grid.generators.loc[scenario]
        assert generators.p_nom.to_dict() == {"wind": 50, "coal": 800, "gas": 0}
        assert generators.min_up_hours["gas"] == 2
    with pytest.raises(uc.InputError, match="already has a generator"):
        uc.add_generator_types(grid, types, bus="south")
