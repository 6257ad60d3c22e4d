"""`verify`: finds the unit schedule of a solved network, and has it checked."""

from os import PathLike

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_uc.api.extra_functionality import solved_rules
from pypsa_uc.api.read_result import read_result
from pypsa_uc.errors import InputError
from pypsa_uc.milp.clock import Clock
from pypsa_uc.pypsa_internals import get_record, has_model, is_multi_invest, model_snapshots, quiet
from pypsa_uc.readers.case import read_case
from pypsa_uc.readers.pypsa_files import content_of
from pypsa_uc.results.dataset import (
    make_dataset,
    recorded_schedule,
    snapshots_in,
)
from pypsa_uc.results.relaxation import NO_SCHEDULE, is_relaxation
from pypsa_uc.results.result import Result
from pypsa_uc.rolling.history import continued_study, recorded_past
from pypsa_uc.schedule.schedule import Schedule
from pypsa_uc.solve.disaggregation.from_solution import disaggregate
from pypsa_uc.solve.disaggregation.from_totals import matches_network, reconstruct
from pypsa_uc.study.assets import COMMITTABLE
from pypsa_uc.study.columns import unit_count
from pypsa_uc.study.settings import read_settings
from pypsa_uc.study.study import Study
from pypsa_uc.study.validation.network import check_network
from pypsa_uc.study.validation.size import check_size
from pypsa_uc.threads import restores_filters
from pypsa_uc.verification import (
    Claim,
    Report,
    check_all,
    check_recorded_levels,
    check_unserved,
    flag,
)


@restores_filters
def verify(solved: pypsa.Network | Result | str | PathLike[str]) -> Report:
    """Recheck the rules and the cost, unit by unit, with code that reads the network for itself.

    It never checks the prices or the bound.

    Parameters
    ----------
    solved : pypsa.Network, Result or path
        A network may have been solved in any way. If it comes without a unit schedule, the best
        one with its totals is looked for, and checked.

    Returns
    -------
    Report
        `ok`, and `violations`, each with `rule`, `name`, `snapshot` and `size`.
        `not_checked` names what else in this network it could not check.

    Examples
    --------
    >>> uc.verify("day.nc").ok
    True
    """
    if isinstance(solved, str | PathLike):
        is_result = content_of(solved) == "result"
        solved = read_result(solved) if is_result else read_case(solved)
    n = solved.network if isinstance(solved, Result) else solved
    if not isinstance(n, pypsa.Network):
        raise InputError(f"verify takes a network, a Result or a file, not {type(n).__name__}")
    plants = [n.components[name] for name in (*COMMITTABLE, "StorageUnit", "Store")]
    if not n.is_solved or all(c.dynamic["p"].empty for c in plants):
        raise InputError("the network is not solved, so there is nothing to verify")
    with quiet():
        record = solved.dataset if isinstance(solved, Result) else get_record(n)
        if is_relaxation(record) and record.attrs["objective"] == n.objective:
            report, why = Report([]), f"it is {NO_SCHEDULE}"
            flag(report, "unit_schedule", ["result"], np.array([np.nan]), "", why)
            return report
        return _audit(
            n, record if isinstance(record, xr.Dataset) else None, isinstance(solved, Result)
        )


def _audit(n: pypsa.Network, record: xr.Dataset | None, strict: bool) -> Report:
    """A network's record may be of an earlier solve; that of a `Result` must be right."""
    snapshots = None if record is None else snapshots_in(record, n)
    if snapshots is None or not (
        strict or record is None or record.attrs["objective"] == n.objective
    ):
        record, snapshots = None, _solved_snapshots(n)
    settings = read_settings(n)
    check_size(n, len(snapshots))
    check_network(n, settings, snapshots)
    multi_invest = is_multi_invest(n)
    study = Study.read(
        n, settings, snapshots, multi_invest, past=recorded_past(n, snapshots, record)
    )
    recorded = None if record is None else recorded_schedule(study, record)
    facts = {} if record is None else record.attrs
    own_rules, user_cost = facts.get("own_rules"), facts.get("user_cost", 0.0)

    def check(study: Study, schedule: Schedule, stated: bool, continues: bool) -> Report:
        before = len(study.timeline.past.snapshots) if study.timeline.past else 0
        claim = Claim(
            snapshots,
            schedule,
            settings,
            multi_invest,
            stated,
            before,
            continues,
            own_rules,
            user_cost,
            record if strict and stated else None,
        )
        return check_all(n, claim)

    continued = bool(facts.get("continues"))
    if recorded is not None and matches_network(recorded, study.assets):
        report = check(study, recorded, True, continued)
        if strict and record is not None:
            _check_tables(report, study, recorded, record)
        if strict or report.ok:
            return report
    found, continues = continued_study(n, settings, snapshots, multi_invest)
    schedule = _from_model(found) or reconstruct(found)
    report = check(found, schedule, False, continues)
    if strict and recorded is None:
        flag(report, "unit_schedule", ["result"], np.ones(1), "", "its units are not the network's")
    elif strict and recorded is not None:
        own = check(study, recorded, True, continued).violations
        report.violations += [broken for broken in own if broken not in report.violations]
    return report


def _solved_snapshots(n: pypsa.Network) -> pd.Index:
    return model_snapshots(n) if has_model(n) else n.snapshots


def _from_model(study: Study) -> Schedule | None:
    """Give the schedule that the model holds, if `extra_functionality` made it."""
    if (found := solved_rules(study.n)) is None:
        return None
    schedule = disaggregate(*found, Clock(), keep_starts=True).schedule
    same_shape = schedule.on.shape == (
        len(study.timeline),
        unit_count(study.assets, "p_nom_opt").sum(),
    )
    return schedule if same_shape and matches_network(schedule, study.assets) else None


def _check_tables(report: Report, study: Study, schedule: Schedule, record: xr.Dataset) -> None:
    """See that the dataset's totals are those of the schedule that was checked."""
    again = make_dataset(study, schedule, priced="price" in record)
    for name, expected in again.data_vars.items():
        found = record.get(name)
        off = np.inf
        if found is not None and found.shape == expected.shape:
            a, b = (np.nan_to_num(array.to_numpy() * 1.0) for array in (found, expected))
            off = np.where(np.isclose(a, b, 1e-7, 0.0), 0.0, np.abs(a - b)).max(initial=0.0)
        flag(report, "dataset", [str(name)], np.array([off]), "", "it differs from the schedule")
    check_unserved(report, study.n, record)
    check_recorded_levels(report, study.n, study.timeline.snapshots, record)
    off = abs(record.attrs["objective"] - study.n.objective)
    flag(report, "cost", ["dataset"], np.array([off]), "", "its objective is not the network's")
