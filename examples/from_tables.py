"""Commit a fleet that is given as two tables: a day that repeats, with 120% of the load online."""

import pandas as pd

import pypsa_uc as uc

types = pd.DataFrame(
    {
        "name": ["type1", "type2", "type3", "type4"],
        "count": [10, 4, 8, 3],
        "p_min": [750, 1000, 1200, 1800],  # MW, for one unit
        "p_max": [1750, 1500, 2000, 3500],
        "fixed_cost": [2250, 1800, 3750, 4800],  # an hour at p_min
        "marginal_cost": [2.7, 2.2, 1.8, 3.8],  # a MWh above p_min
        "start_up_cost": [5000, 1600, 2400, 1200],
    }
)
periods = pd.DataFrame(
    {
        "name": ["00-06", "06-09", "09-12", "12-14", "14-18", "18-22", "22-24"],
        "hours": [6, 3, 3, 2, 4, 4, 2],
        "load": [12_000, 32_000, 25_000, 36_000, 25_000, 30_000, 18_000],
    }
)

n = uc.build_network(types, periods, reserve_margin=0.2, cyclic=True)
result = uc.optimize(n)

print(result)
print(result.dataset["units_online"].to_pandas().T)
result.to_netcdf("day.nc")
