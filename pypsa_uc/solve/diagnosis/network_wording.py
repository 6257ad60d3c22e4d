"""Words the slack of the network's rows: balances, branches, storage and the user's own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_uc.errors import Finding, figure
from pypsa_uc.solve.diagnosis.wording import Violated, rounded, when, words
from pypsa_uc.study.assets import BRANCHES, Assets
from pypsa_uc.study.atmosphere import LevelCaps
from pypsa_uc.study.study import Study
from pypsa_uc.study.zones import STORAGE


def of_constraint(study: Study, constraint: str, slack: xr.DataArray) -> Iterator[Finding]:
    """Word one constraint's slack, which is positive where it added to the left-hand side."""
    dims = [str(dim) for dim in slack.dims]
    places = np.argwhere(np.atleast_1d(slack.to_numpy()) != 0)
    rows = pd.DataFrame(places[:, : len(dims)], columns=dims)
    rows["slack"] = np.atleast_1d(slack.to_numpy())[tuple(places.T)]
    rows["label"] = slack.indexes["name"][rows["name"]] if "name" in dims else ""
    rows["when"] = None
    if "snapshot" in dims and slack.sizes["snapshot"] == len(study.timeline):
        scenario = rows.get("scenario", 0 * rows["snapshot"])
        rows["when"] = [when(study, t, s) for t, s in zip(rows["snapshot"], scenario, strict=True)]
    component, _, suffix = constraint.partition("-")
    if suffix.endswith("nodal_balance"):
        yield from (_of_balance(study, row.label, row.when, row.slack) for row in rows.itertuples())
        return
    worst = rows.loc[rows["slack"].abs().groupby(rows["label"]).idxmax()]
    for row in worst.itertuples():
        own = rows[rows["label"] == row.label]
        if component in (*BRANCHES, "Link") and suffix.startswith(("fix-", "ext-")):
            yield _of_line(study, component, row, own, suffix)
        elif component in BRANCHES and suffix.startswith("v_ang-"):
            yield _of_angle(study, component, row.label, own)
        else:
            yield _of_other(constraint, row.label, row.when, abs(row.slack))


def _of_balance(study: Study, bus: str, at: str, slack: float) -> Finding:
    size = figure(rounded(abs(slack), up=True))
    where = f" at {bus}" if len(study.n.c.buses.static) > 1 else ""
    if slack > 0:
        message = f"there is too little capacity for the load{where}: {size} MW short"
        remedy = f"add {size} MW of capacity or of load shedding{where}, or lower the load by that"
        return Finding("capacity", bus, at, slack, "MW", message, remedy)
    message = f"the load{where} is {size} MW below the minimum output of the units that must run"
    remedy = f"lower a minimum output by {size} MW, or add that much load, storage or export{where}"
    return Finding("minimum_output", bus, at, -slack, "MW", message, remedy)


def _of_line(study: Study, component: str, worst: Any, rows: pd.DataFrame, suffix: str) -> Finding:
    name, size = worst.label, abs(worst.slack)
    assets = Assets.of(study.n, study.timeline.snapshots, component)
    asset = assets[assets.name == name]
    letter = "p" if component == "Link" else "s"
    setting = f"{letter}_nom" + "_max" * suffix.startswith("ext-")
    share = np.abs(
        asset.series("p_min_pu" if letter == "p" and "lower" in suffix else f"{letter}_max_pu")
    )
    share = share[rows["snapshot"], rows.get("scenario", 0)]
    message = f"{component} {name} is congested: it would have to carry {figure(size)} MW more"
    remedy, value = f"let it carry {figure(size)} MW more", None
    if share.all():
        value = rounded(asset.static(setting).max() + (rows["slack"].abs() / share).max(), up=True)
        remedy = f"raise its {setting} to {figure(value)}"
    named = None if value is None else setting
    return Finding("line", name, worst.when, size, "MW", message, remedy, named, value)


def _of_angle(study: Study, component: str, name: str, rows: pd.DataFrame) -> Finding:
    """PyPSA's rows for `v_ang_max` are in MW."""
    assets = Assets.of(study.n, study.timeline.snapshots, component)
    asset = assets[assets.name == name]
    scenario, mw = rows.get("scenario", 0 * rows["snapshot"]), rows["slack"].abs().to_numpy()
    limit, reactance = (asset.static(attr)[scenario] for attr in ("v_ang_max", "x_pu_eff"))
    needed = (limit + np.degrees(reactance * mw)).max()
    message = (
        f"{component} {name} is at its angle limit: it would have to carry "
        f"{figure(mw.max())} MW more than its v_ang_max allows"
    )
    at, value = rows["when"].iloc[mw.argmax()], None
    remedy = "give it a finite reactance, or lift its v_ang_max"
    if np.isfinite(needed):
        value = rounded(needed, up=True)
        remedy = f"raise its v_ang_max to {figure(value)} degrees"
    setting = None if value is None else "v_ang_max"
    return Finding("line", name, at, mw.max(), "MW", message, remedy, setting, value)


@words("line_outage")
def of_line_outage(violated: Violated) -> Iterator[Finding]:
    """Name each branch that an outage overloads, in its worst snapshot."""
    security, study = violated.parts.security, violated.parts.study
    assert security is not None
    branches, assets = security.branches, security.branches.assets
    flow, limit = (terms.value(violated.solution) for terms in (security.flow, security.limit))
    allowed = np.full(flow.shape, np.inf)
    allowed[violated.snapshot, violated.item] = 0.0
    cases, needed = branches.worst_contingencies(flow, limit, allowed), limit.copy()
    # At a higher limit the worst outage may be another, as that of a circuit takes a share of it.
    for _ in range(2):
        worst = branches.worst_contingencies(flow, needed, allowed)
        needed[worst["t"], worst["branch"]] = np.abs(worst["flow"]) / branches.share_left(worst)
    for branch in np.unique(cases["branch"]):
        own = cases[cases["branch"] == branch]
        excess = np.abs(own["flow"]) - branches.share_left(own) * limit[own["t"], branch]
        t, _, outage, _, mw = own[excess.argmax()].item()
        size, value = excess.max(), rounded(needed[own["t"], branch].max(), up=True)
        lost, loaded = (f"{assets.component[k]} {assets.name[k]}" for k in (outage, branch))
        lost = f"a circuit of {lost}" if branches.lost_share[outage] < 1 else lost
        loaded = "the rest of it" if outage == branch else loaded
        message = (
            f"after the loss of {lost}, {loaded} would carry {figure(round(abs(mw), 6))} MW: "
            f"{figure(round(size, 6))} MW too much"
        )
        remedy = f"raise its s_nom_emergency to {figure(value)}, or give an overload_cost"
        at, name = when(study, t, assets.scenario[branch]), assets.label[branch]
        yield Finding(
            "line_outage", name, at, size, "MW", message, remedy, "s_nom_emergency", value
        )


@words("leftover")
def of_level_target(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    assert study.terminal_value is not None
    for _, k, short in violated.rows():
        storage = study.terminal_value.coupling.storage
        name, at = storage.label[k], when(study, len(study.timeline) - 1, storage.scenario[k])
        message = f"{name} falls {figure(short)} MWh short of its level_target"
        yield Finding(
            "constraint", name, at, short, "MWh", message, "lower it, or give it a level_value"
        )


@words("atmosphere")
def of_level_cap(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    caps = LevelCaps.of(study.n, study.timeline.snapshots)
    for t, k, size in violated.rows():
        name, at = caps.limits.name[k], when(study, t, caps.limits.scenario[k])
        message = (
            f"the last level of {caps.stores.name[k]} misses the global constraint {name!r} "
            f"by {figure(size)}"
        )
        remedy = f"ease it by {figure(rounded(size, up=True))}"
        yield Finding("constraint", name, at, size, "", message, remedy)


@words("pass_level_min", "pass_level_max")
def of_pass_level(violated: Violated) -> Iterator[Finding]:
    """Name each storage that leaves its limits in some pass of a sequence, where it does most."""
    study = violated.parts.study
    storage, timeline = study.others(*STORAGE), study.timeline
    side = "below its least" if violated.rule == "pass_level_min" else "above its greatest"
    for k in np.unique(violated.item):
        worst = np.where(violated.item == k, violated.slack, 0.0).argmax()
        t, size, name = violated.snapshot[worst], float(violated.slack[worst]), storage.label[k]
        cycle = timeline.cycles[timeline.span_of[t]].label
        message = f"in a pass of cycle {cycle!r}, {name} must be {figure(size)} MWh {side} level"
        remedy = "give it more room, or use more cycles: all passes of one have the same flows"
        at = when(study, t, storage.scenario[k])
        yield Finding("storage_level", name, at, size, "MWh", message, remedy)


@words("one_way", "dispatch_min", "store_min")
def of_one_way(violated: Violated) -> Iterator[Finding]:
    study = violated.parts.study
    storage = study.others("StorageUnit")
    for k in np.unique(violated.item):
        t, size = violated.first(violated.item == k)
        name, setting = storage.label[k], f"{violated.rule}_pu"
        message, remedy = f"{name} must run {figure(size)} MW below its {setting}", "lower that"
        if violated.rule == "one_way":
            message = f"{name} must charge and discharge at once, or below its minimum"
            remedy = "let the surplus go elsewhere, or set its committable to False"
        yield Finding(
            "one_way", name, when(study, t, storage.scenario[k]), size, "MW", message, remedy
        )


def _of_other(constraint: str, label: str, at: str | None, size: float) -> Finding:
    rule = "ramp" if "ramp_limit" in constraint else "constraint"
    message = (
        f"the constraint {constraint}{f' of {label}' if label else ''} is missed by {figure(size)}"
    )
    remedy = f"ease it by {figure(rounded(size, up=True))}"
    return Finding(rule, label or constraint, at, size, "", message, remedy)
