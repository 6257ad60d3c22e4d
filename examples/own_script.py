"""Keep your own n.optimize() script and constraints, and add the plugin's rules to its model."""

import pypsa

import pypsa_uc as uc

n = pypsa.Network()
n.set_snapshots(range(4))
n.add("Carrier", "AC")
n.add("Bus", "bus", carrier="AC")
n.add("Load", "load", bus="bus", p_set=[300, 300, 100, 300])
n.add("Generator", "import", bus="bus", p_nom=500, marginal_cost=90)
n.add(
    "Generator",
    "coal",
    bus="bus",
    committable=True,
    p_nom=400,
    p_nom_mod=100,  # four units; the attributes below describe one of them
    p_min_pu=0.5,
    marginal_cost=30,
    stand_by_cost=200,
    min_down_time=2,
)
uc.add_capacity_reserve(n, margin=0.1)


def extra_functionality(n, snapshots):
    uc.extra_functionality(n, snapshots)
    coal = n.model["Generator-p"].sel(name="coal")
    n.model.add_constraints(coal.sum() <= 900, name="coal-stock")


n.optimize(extra_functionality=extra_functionality, log_to_console=False)

print(n.generators_t.status["coal"].rename("units online"))
print(uc.verify(n))  # says whether real units can run these counts
