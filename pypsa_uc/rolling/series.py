"""A window's results as PyPSA's time series, under the names `Component-attribute`."""

import numpy as np

from pypsa_uc.arrays import Floats
from pypsa_uc.model.core import pypsa_model
from pypsa_uc.model.core.sparse_model import SparseModel
from pypsa_uc.solve.answer import Answer
from pypsa_uc.solve.options import Options
from pypsa_uc.solve.write_back import result_series, solution_of, write_answer
from pypsa_uc.study.assets import BRANCHES, Assets, scenario_weights
from pypsa_uc.study.zones import other_providers

# These follow from the others, and are worked out once for the whole horizon.
DERIVED = ("Load-p", "Bus-p", "Bus-v_ang")


def series_of(answer: Answer, options: Options) -> dict[str, Floats]:
    """Give the (snapshot, asset) results, from the `SparseModel`'s solution or through PyPSA."""
    if isinstance(answer.compiled.parts.model, SparseModel):
        return _from_solution(answer)
    write_answer(answer, options)
    part = answer.compiled.parts.study.n
    if "Transformer-loss" in answer.compiled.parts.model.variables:
        # A window keeps no `loss` series, so it goes to the ends, as PyPSA does for lines.
        flows = part.c.transformers.dynamic
        for end in ("p0", "p1"):
            flows[end] = flows[end].add(flows["loss"] / 2, fill_value=0.0)
    return {
        f"{c.name}-{attr}": c.dynamic[attr].reindex(columns=c.static.index).to_numpy(float)
        for c in part.components
        for attr in result_series(c)
        if attr in c.defaults.index
        and not c.dynamic[attr].empty
        and f"{c.name}-{attr}" not in DERIVED
    }


def _from_solution(answer: Answer) -> dict[str, Floats]:
    compiled, solution, series = answer.compiled, solution_of(answer), dict[str, Floats]()
    study, model = compiled.parts.study, compiled.parts.model
    n, snapshots = study.n, study.timeline.snapshots
    for name in (name for name in model.variables if not name.startswith("uc-")):
        component, attr = name.split("-")
        assets = Assets.all(n, snapshots, component)
        values = pypsa_model.variable(model, assets, attr).value(solution)
        if component in BRANCHES:
            series |= {f"{component}-p0": values, f"{component}-p1": -values}
            continue
        series[name] = values
        for bus, gain, port in assets.ports() if attr == "p" else ():
            if port:
                series[f"{component}-p{port}"] = -values * gain * (bus != "")
    if "StorageUnit-p_store" in series:
        series["StorageUnit-p"] = series["StorageUnit-p_dispatch"] - series["StorageUnit-p_store"]
    if len(shifters := Assets.all(n, snapshots, "Transformer")):
        series["Transformer-phase_shift_opt"] = shifters.series("phase_shift")
    if answer.duals is not None:
        buses, duals = Assets.all(n, snapshots, "Bus"), np.append(answer.duals, 0.0)
        balances = [model.constraints[k].labels for k in model.constraints if "nodal_balance" in k]
        price = sum(duals[compiled.matrices.rows(pypsa_model.pick(b, buses))] for b in balances)
        weight = np.outer(study.timeline.weight, scenario_weights(n)[buses.scenario])
        series["Bus-marginal_price"] = price / np.where(weight > 0, weight, np.nan)
    if any(reserve.within_ramps for reserve in study.reserves):  # the seam reads these
        for component in {*other_providers(n, snapshots, study.reserves).component, "Store"}:
            for name in (name for name in series if name.startswith(f"{component}-")):
                Assets.all(n, snapshots, component).write(name.split("-")[1], series[name])
    return series
