"""A result as a planner reads it in the terminal, and as JSON."""

import json
from typing import Any

import xarray as xr

from pypsa_uc.cli.terminal import print_table, say
from pypsa_uc.errors import InputError, figure, suggest
from pypsa_uc.results.result import Result
from pypsa_uc.views import headline, overview, simulation
from pypsa_uc.views.tables import LOOSE_BOUND, has_loose_bound


def as_json(result: Result) -> dict[str, Any]:
    online = result.dataset["units_online"]
    lists: Any = online.transpose("name", ..., "snapshot").to_numpy().tolist()
    if "scenario" in online.dims:
        lists = [dict(zip(online.indexes["scenario"], rows, strict=True)) for rows in lists]
    facts = {
        key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")
    }
    is_open = headline.has_unenforced_limit(result.dataset)
    facts["verified"] = not (result.dataset.attrs["violations"] or is_open)
    facts["not_checked"] = headline.not_checked(result.dataset)
    facts["unserved"] = float(headline.weighted_energy(result.dataset, "unserved").sum())
    facts["costs"] = result.costs.reset_index().to_dict("records")
    facts["units_online"] = dict(zip(online.indexes["name"], lists, strict=True))
    if simulation.is_simulated(result.dataset):
        facts |= {name: float(result.dataset.attrs[name]) for name in simulation.FACTS}
        facts["spilled"] = float(headline.weighted_energy(result.dataset, "spilled").sum())
        for name in ("limits_missed", "levels_off_plan"):
            facts[name] = json.loads(result.dataset.attrs[name])
    if result.windows is not None:
        facts["windows"] = result.windows.to_dict("records")
        facts["bound_from"] = result.dataset.attrs.get("bound_from")
        if has_loose_bound(result.dataset):
            facts["bound_note"] = LOOSE_BOUND
    return facts


def print_result(result: Result) -> None:
    data, alarms = result.dataset, headline.alarms(result.dataset)
    for line in alarms:
        say(line, style="bold red")
    for line in headline.verdict(data):
        say(line)
    _print_tables([*overview.system_tables(data), *overview.congestion_tables(data)])
    is_large = overview.is_large(data)
    for part in overview.likeliest(data)[: overview.MOST_SCENARIOS]:
        tables = [overview.period_table(part)]
        if part.sizes["name"]:
            costs = overview.cost_table(part, by_carrier=is_large)
            tables = [*overview.commitment_tables(part, is_large), *tables, costs]
        _print_tables(tables)
        if data.sizes["snapshot"] > overview.MOST_PERIODS:
            for line in overview.reserve_lines(part):
                say(f"\n{line}")
    _say_what_is_left_out(data)
    if data.sizes["name"] > overview.MOST_NAMES:
        say("For each unit: solve with --out FILE, then pypsa-uc show FILE --carrier NAME.")
    if alarms:  # the first lines may have scrolled away
        missed = "; ".join(line.partition(", ")[0] for line in alarms)
        say(f"{missed}. The total cost is {figure(result.objective)}.", style="bold red")


def print_carrier(result: Result, carrier: str) -> None:
    if carrier not in (carriers := overview.carriers_of(result.dataset)):
        raise InputError(
            f"no committable unit has the carrier {carrier!r}{suggest(carrier, carriers)}"
        )
    for part in overview.likeliest(carriers[carrier])[: overview.MOST_SCENARIOS]:
        most = part.sizes["name"]
        _print_tables(
            [overview.type_table(part, most), *overview.commitment_tables(part, most=most)]
        )
    _say_what_is_left_out(result.dataset)


def _print_tables(tables: list[overview.Table]) -> None:
    for table in tables:
        print_table(table.title, table.header, table.rows)


def _say_what_is_left_out(data: xr.Dataset) -> None:
    say()
    for dim, most, shown in (
        ("snapshot", overview.MOST_PERIODS, "The first {} of {:,} periods"),
        ("scenario", overview.MOST_SCENARIOS, "The {} most probable of {:,} scenarios"),
    ):
        if (whole := data.sizes.get(dim, 1)) > most:
            say(f"{shown.format(most, whole)} are shown; --out keeps all.")
