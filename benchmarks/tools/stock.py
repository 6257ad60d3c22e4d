"""Solves one network with PyPSA alone, and a capacity reserve if `margin` is given."""

import json
import sys
import time

import pypsa
from answer import say


def solve(path: str, gap: float, time_limit: float, margin: float | None = None) -> None:
    began = time.monotonic()
    n = pypsa.Network(path)
    model = n.optimize.create_model()
    if margin is not None:
        online = (model["Generator-status"] * n.generators["p_nom"].to_xarray()).sum("name")
        model.add_constraints(online >= (1 + margin) * n.loads_t.p_set.sum(axis=1).to_xarray())
    left = time_limit - (time.monotonic() - began)
    n.optimize.solve_model(
        solver_name="highs", io_api="direct", mip_rel_gap=gap, time_limit=left, log_to_console=False
    )
    info = model.solver_model.getInfo()
    say(began, cost=info.objective_function_value, bound=info.mip_dual_bound)


if __name__ == "__main__":
    solve(sys.argv[1], **json.loads(sys.argv[2]))
