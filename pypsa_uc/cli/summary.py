"""A result as a planner reads it in the terminal, and as JSON."""

from typing import Any

from pypsa_uc.cli.terminal import print_table, say
from pypsa_uc.results.result import Result
from pypsa_uc.views import overview


def as_json(result: Result) -> dict[str, Any]:
    online = result.dataset["units_online"]
    lists: Any = online.transpose("name", ..., "snapshot").to_numpy().tolist()
    if "scenario" in online.dims:
        lists = [dict(zip(online.indexes["scenario"], rows, strict=True)) for rows in lists]
    facts = {
        key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds")
    }
    facts["verified"] = not result.dataset.attrs["violations"]
    facts["units_online"] = dict(zip(online.indexes["name"], lists, strict=True))
    if result.windows is not None:
        facts["windows"] = result.windows.to_dict("records")
    return facts


def print_result(result: Result) -> None:
    data = result.dataset
    parts, length = overview.likeliest(data), data.sizes["snapshot"]
    for part in parts[: overview.MOST_SCENARIOS]:
        tables = [overview.period_table(part)]
        if part.sizes["name"]:
            tables = [*overview.commitment_tables(part), *tables, overview.cost_table(part)]
        for table in tables:
            print_table(table.title, table.header, table.rows)
        if length > overview.MOST_PERIODS:
            for line in overview.reserve_lines(part):
                say(f"\n{line}")
    say()
    for whole, most, shown in (
        (length, overview.MOST_PERIODS, "The first {} of {:,} periods"),
        (len(parts), overview.MOST_SCENARIOS, "The {} most probable of {:,} scenarios"),
    ):
        if whole > most:
            say(f"{shown.format(most, whole)} are shown; --out keeps all.")
    for line in overview.verdict(data):
        say(line)
