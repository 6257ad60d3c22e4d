"""Storage as a provider, rolling runs, result files and case folders read such inputs too."""

import numpy as np
import pytest
from cases import add_type, exact, one_bus

import pypsa_uc as uc


@pytest.mark.slow
def test_storage_provides_reserve_for_no_time_and_of_any_depth():
    """For no time, even empty storage holds its rating."""
    n = add_type(one_bus([100, 100], hours=[0, 1]), "gas", 1)
    n.add("StorageUnit", "cave", bus="bus", p_nom=10, max_hours=np.inf)
    n.add("Store", "air", bus="bus", e_nom=np.inf)
    uc.add_spinning_reserve(n, [10, 0], providers=["cave"], only_named=True)
    uc.add_spinning_reserve(n, 5, "down", "down", providers=["air"], only_named=True)
    assert exact(n).objective == pytest.approx(1_000)
    assert n.storage_units_t.state_of_charge["cave"].iloc[0] == pytest.approx(0)


@pytest.fixture(scope="module")
def rolled():
    n = add_type(one_bus([50, 90]), "gas", 1, ramp_limit_up=0.1)
    n.generators_t.ramp_limit_up["gas"] = np.nan
    n.add("Bus", "far", carrier="AC")
    n.loads["bus"] = "far"
    n.add("Transformer", "t", bus0="bus", bus1="far", x=0.1, r=0.01, s_nom=100)
    return uc.optimize(n, horizon=1, transmission_losses={"mode": "tangents", "segments": 1})


def test_a_rolled_answer_keeps_a_transformers_loss(rolled):
    """The one tangent gives a loss of 0.02 × flow - 1 MW, and half of it is added to the flow."""
    loss = (0.02 * np.array([50, 90]) - 1) / 0.99
    flows = rolled.network.transformers_t
    assert (flows.p0 + flows.p1)["t"].tolist() == pytest.approx(loss, abs=1e-6)
    assert uc.verify(rolled).ok


def test_a_file_keeps_a_series_that_is_all_gaps(rolled, tmp_path):
    rolled.to_netcdf(tmp_path / "result.nc")
    assert uc.verify(tmp_path / "result.nc").ok


@pytest.mark.parametrize("margin", ["[0.1, 0.25]", '"spare"'])
def test_a_case_takes_a_margin_for_each_period(margin, tmp_path):
    columns = ("spare", "0.1", "0.25") if "spare" in margin else ("repeats", "1", "1")
    files = {
        "generator_types.csv": "name,count,p_min,p_max,fixed_cost,marginal_cost,start_up_cost\n"
        "gas,2,0,100,0,10,0\n",
        "periods.csv": "name,hours,load,{}\nnight,12,50,{}\nday,12,90,{}\n".format(*columns),
        "settings.toml": f"reserve_margin = {margin}\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    [reserve] = uc.read_case(tmp_path).meta["pypsa_uc"]["reserves"]
    assert reserve["margin"] == {"night": 0.1, "day": 0.25}
