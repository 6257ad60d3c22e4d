"""The report: one HTML page that needs no network and no scripts."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from pathlib import Path

import pandas as pd
import xarray as xr

from pypsa_uc.errors import InputError, figure
from pypsa_uc.files import check_target, replacing
from pypsa_uc.views import headline, overview
from pypsa_uc.views.overview import MOST_PERIODS, MOST_SCENARIOS, Table, amount, percent
from pypsa_uc.views.plots import Plots
from pypsa_uc.views.plots.canvas import png
from pypsa_uc.views.tables import window_table

_MOST_ROWS = 60
_MOST_CARRIERS = 20
_PICTURES = {
    "costs": "Each part of the cost",
    "dispatch": "Output by type against load and online capacity",
    "units_online": "Units online by type",
    "schedule": "When each unit is on",
    "storage": "Storage levels",
    "prices": "Prices",
    "price_duration": "The hours for which each price is exceeded",
    "map": "Mean prices and line loading",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 1100px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
img { display: block; max-width: 100%; margin: 1.5rem 0; }
summary { cursor: pointer; color: #33567d; }
.verdict { background: #f2f5f8; border-left: 4px solid #33567d; padding: .7rem 1rem; }
.verdict.broken, .verdict.alarm { background: #fcefec; border-color: #b5452f; }
.note { color: #666; }
.table { overflow-x: auto; margin: 1.5rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
caption { text-align: left; font-weight: bold; font-size: 16px; white-space: nowrap; }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap;
  max-width: 16rem; overflow: hidden; text-overflow: ellipsis; }
th:first-child, td:first-child { text-align: left; }
th { border-bottom: 1px solid #888; white-space: normal; overflow-wrap: normal;
  vertical-align: bottom; }
tbody tr:nth-child(even) { background: #f5f5f5; }
@media print { img, tr { break-inside: avoid; } }
"""


def write_report(data: xr.Dataset, plots: Plots, path: Path, title: str | None = None) -> None:
    check_target(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report's name must end in .html")
    page = "\n".join(_page(data, plots, escape(title or path.stem)))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _page(data: xr.Dataset, plots: Plots, title: str) -> Iterator[str]:
    yield '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}: unit commitment</title><style>{_STYLE}</style></head><body>"
    yield f"<h1>{title}</h1>"
    yield _note(f"Unit commitment of {overview.extent(data)}")
    for line in headline.alarms(data):
        yield f'<p class="verdict alarm"><strong>{escape(line)}</strong></p>'
    lines = "<br>".join(map(escape, headline.verdict(data)))
    yield f'<p class="verdict{" broken" if data.attrs["violations"] else ""}">{lines}</p>'
    yield from map(_table, overview.system_tables(data, _MOST_CARRIERS))
    yield from map(_table, overview.congestion_tables(data))
    parts = overview.likeliest(data)
    if len(parts) > MOST_SCENARIOS:
        yield _cut(f"The {MOST_SCENARIOS} most probable of {len(parts):,} scenarios")
    for part in parts[:MOST_SCENARIOS]:
        yield from _section(plots, part)
    if (windows := window_table(data)) is not None:
        yield _table(_window_rows(windows.head(_MOST_ROWS)))
        if len(windows) > _MOST_ROWS:
            yield _cut(f"The first {_MOST_ROWS} of {len(windows):,} windows")
    yield _note(f"Solved with pypsa-uc {data.attrs['pypsa_uc_version']}.")
    yield "</body></html>\n"


def _section(plots: Plots, data: xr.Dataset) -> Iterator[str]:
    scenario = str(data["scenario"].item()) if "scenario" in data.coords else None
    if scenario is not None:
        yield f"<h2>Scenario {escape(scenario)}, probability {float(data['probability']):.3g}</h2>"
    has_units, is_large = bool(data.sizes["name"]), overview.is_large(data)
    has = {"units_online": has_units, "schedule": has_units, "storage": "storage" in data.dims}
    has |= dict.fromkeys(("prices", "price_duration"), "price" in data) | {"map": plots.has_map}
    for name, description in _PICTURES.items():
        if has.get(name, True):
            image = b64encode(png(getattr(plots, name)(scenario=scenario))).decode()
            yield f'<img alt="{escape(description)}" src="data:image/png;base64,{image}">'
    if has_units:
        yield _table(overview.cost_table(data, _MOST_ROWS, is_large))
        yield _table(overview.type_table(data, _MOST_ROWS, is_large))
    carriers = overview.carriers_of(data) if is_large else {}
    for carrier, own in list(carriers.items())[:_MOST_CARRIERS]:
        tables = [
            overview.type_table(own, _MOST_ROWS),
            next(overview.commitment_tables(own, most=30)),
        ]
        yield _folded(f"Each type of {carrier}", tables)
    tables = [*overview.commitment_tables(data, is_large)] * has_units + [
        overview.period_table(data)
    ]
    if (length := data.sizes["snapshot"]) > MOST_PERIODS:
        yield _cut(f"The first {MOST_PERIODS} of {length:,} periods")
    yield from map(_table, tables)


def _folded(title: str, tables: list[Table]) -> str:
    return f"<details><summary>{escape(title)}</summary>{''.join(map(_table, tables))}</details>"


def _window_rows(windows: pd.DataFrame) -> Table:
    rows = [
        [str(row.start), row.status, figure(row.objective), amount(row.bound), percent(row.gap)]
        for row in windows.itertuples()
    ]
    return Table(
        "Windows (their costs count the overlaps twice)",
        ["start", "status", "cost", "bound", "gap"],
        rows,
    )


def _table(table: Table) -> str:
    return f'<div class="table">{table.html()}</div>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _cut(shown: str) -> str:
    return _note(f"{shown} are shown; pypsa-uc export writes all.")
