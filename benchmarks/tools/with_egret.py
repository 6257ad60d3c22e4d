"""Solves one pglib-uc file with Egret's tight model. It runs in Egret's own environment."""

import json
import sys
import time

from answer import say
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.appsi.solvers import Highs


def solve(path: str, gap: float, time_limit: float) -> None:
    began = time.monotonic()
    data = create_ModelData(path)
    model = create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")
    solver = Highs()
    solver.config.mip_gap, solver.config.load_solution = gap, False
    solver.set_instance(model)
    solver.config.time_limit = time_limit - (time.monotonic() - began)
    outcome = solver.solve(model)
    say(began, cost=outcome.best_feasible_objective, bound=outcome.best_objective_bound)


if __name__ == "__main__":
    solve(sys.argv[1], **json.loads(sys.argv[2]))
