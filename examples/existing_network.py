"""Add generator types and a reserve to a meshed PyPSA network with wind and a battery."""

import pandas as pd
import pypsa

import pypsa_uc as uc

# Any network will do, such as pypsa.Network("yours.nc").
n = pypsa.Network()
n.set_snapshots(pd.date_range("2030-01-07", periods=6, freq="4h"))
n.snapshot_weightings.loc[:, :] = 4
n.add("Carrier", ["AC", "wind", "battery"])
n.add("Bus", ["north", "east", "south"], carrier="AC")
for bus0, bus1 in [("north", "east"), ("east", "south"), ("north", "south")]:
    n.add("Line", f"{bus0}-{bus1}", bus0=bus0, bus1=bus1, x=0.1, r=0.01, s_nom=350)
n.add("Load", "city", bus="south", p_set=[400, 550, 900, 850, 1000, 500])
wind = [0.9, 0.7, 0.2, 0.4, 0.1, 0.6]
n.add("Generator", "wind", bus="east", carrier="wind", p_nom=300, p_max_pu=wind)
n.add("StorageUnit", "battery", bus="south", carrier="battery", p_nom=100, max_hours=4)

types = pd.DataFrame(
    {
        "name": ["coal", "gas"],
        "bus": ["north", "south"],
        "count": [4, 6],
        "p_min": [80, 30],
        "p_max": [200, 100],
        "fixed_cost": [2800, 2400],
        "marginal_cost": [25, 60],
        "start_up_cost": [6000, 800],
        "min_up_hours": [8, 0],
    }
)
uc.add_generator_types(n, types)
uc.add_capacity_reserve(n, margin=0.15)
result = uc.optimize(n)

print(result)
print(result.dataset["units_online"].to_pandas())
print(n.buses_t.marginal_price.round(2))  # the network is solved in place, prices included
