"""From a solved network to a verified `Result`."""

import json
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.arrays import Mask
from pypsa_uc.errors import doubt
from pypsa_uc.pypsa_internals import (
    copy_without_model,
    get_record,
    get_solved,
    has_model,
    model_snapshots,
    set_record,
    set_solved,
)
from pypsa_uc.results.dataset import make_dataset, snapshots_in
from pypsa_uc.results.result import Result
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.options import Options
from pypsa_uc.study.fingerprint import is_input
from pypsa_uc.study.settings import version_needed
from pypsa_uc.study.study import Study
from pypsa_uc.verification import Claim, check_all
from pypsa_uc.version import __version__


def conclude(
    study: Study,
    schedule: Schedule,
    options: Options,
    priced: bool,
    facts: dict[str, Any],
    windows: xr.Dataset | None = None,
) -> Result:
    """Verify the answer that the network holds, and make a `Result` of it.

    A violation raises nothing: it gives a `SolverWarning`, and is counted in the result.
    """
    n = study.n
    assert n.objective is not None
    pad_results(n)
    note_solved(n, study.timeline.snapshots)
    claim = Claim(
        study.timeline.snapshots,
        schedule,
        study.settings,
        study.multi_invest,
        solved_before=facts["solved_before"],
        continues=bool(facts["continues"]),
        own_rules=options.hook is not None,
        user_cost=facts.get("user_cost", 0.0),
    )
    report = check_all(n, claim)
    if not report.ok:
        cause = (
            "if extra_functionality changes these rules, that is why"
            if options.hook
            else "do not trust it"
        )
        doubt(f"the answer fails its own check; {cause}. {report}")
    dataset = make_dataset(study, schedule, priced)
    if windows is not None:
        dataset = dataset.merge(windows)
    dataset.attrs = {
        "content": "result",
        "format_version": version_needed(study.n),
        "pypsa_uc_version": __version__,
        "objective": float(n.objective),
        "formulation": options.formulation,
        "prices": options.prices if priced else "none",
        "violations": len(report.violations),
        "not_checked": json.dumps(report.not_checked),
        "own_rules": int(options.hook is not None),
        **facts,
    }
    set_record(n, None)
    result = Result(copy_without_model(n), dataset)
    set_record(n, dataset.copy(deep=True))
    return result


def note_solved(n: pypsa.Network, snapshots: pd.Index) -> None:
    known = n.snapshots.isin(snapshots)
    if (earlier := known_solved(n)) is not None:
        known |= earlier
    set_solved(n, n.snapshots[known])


def known_solved(n: pypsa.Network) -> Mask | None:
    """Say which snapshots are known to be solved; None if the results came from elsewhere."""
    record, solved = get_record(n), get_solved(n)
    if solved is None and isinstance(record, xr.Dataset) and not record.attrs.get("continues"):
        solved = snapshots_in(record, n)
    if solved is None or solved.nlevels != n.snapshots.nlevels:
        return None
    by_pypsa = has_model(n) and n.model.status == "ok" and n.snapshots.isin(model_snapshots(n))
    return n.snapshots.isin(solved) | by_pypsa


def pad_results(n: pypsa.Network) -> None:
    """After solving some snapshots, PyPSA leaves the angles with only their rows.

    Its files would then put them at the first snapshots, and a slice would fail.
    """
    for c in n.components:
        for attr, frame in list(c.dynamic.items()):
            if len(frame) != len(n.snapshots) and not is_input(c, attr):
                c.dynamic[attr] = frame.reindex(n.snapshots, fill_value=0.0)
