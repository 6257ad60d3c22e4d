"""The benchmark's results as Markdown tables and a picture."""

from pathlib import Path
from statistics import geometric_mean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = dict[str, Any]
_HEADER = ("Work", "Tool", "Gap asked", "Seconds", "Peak MB", "Cost", "Bound", "Gap")
_FAMILY_HEADER = (
    *("Family", "Tool", "Gap asked", "Solved", "Seconds, geometric mean", "Longest"),
    *("Worst gap", "Peak MB"),
)
_COLOURS = {"PyPSA": "tab:gray", "Egret": "tab:orange", "pypsa-uc": "tab:blue"}


def gap_of(row: Row) -> float | None:
    return (row["cost"] - row["bound"]) / row["cost"] if {"cost", "bound"} <= set(row) else None


def fell_short(row: Row) -> bool:
    gap = gap_of(row)
    return gap is None or gap > row["gap"] * 1.001 or not row.get("verified", True)


def tables(rows: list[Row]) -> str:
    lines = []
    for group in dict.fromkeys(row["group"] for row in rows):
        lines += [f"\n## {group}\n", _line(*_HEADER), "|---|---|" + "--:|" * (len(_HEADER) - 2)]
        lines += [_line(*_cells(row)) for row in rows if row["group"] == group]
    if families := _families(rows):
        lines += ["\n## families\n", _line(*_FAMILY_HEADER), "|---|---|" + "--:|" * 6]
        lines += [_line(*_family_cells(members)) for members in families.values()]
    return "\n".join(lines)


def _families(rows: list[Row]) -> dict[tuple[str, float, str], list[Row]]:
    families: dict[tuple[str, float, str], list[Row]] = {}
    for row in (row for row in rows if row.get("family")):
        families.setdefault((row["family"], -row["gap"], row["tool"]), []).append(row)
    return dict(sorted(families.items()))


def _family_cells(rows: list[Row]) -> list[str]:
    """A run that fell short counts with at least its time limit."""
    seconds = [max(row.get("seconds", 0), row["limit"] * fell_short(row)) for row in rows]
    gaps = [gap for row in rows if (gap := gap_of(row)) is not None]
    return [
        *(rows[0]["family"], rows[0]["tool"], f"{rows[0]['gap']:.1%}"),
        f"{sum(not fell_short(row) for row in rows)} of {len(rows)}",
        *(f"{geometric_mean(seconds):.1f}", f"{max(seconds):.1f}"),
        f"{max(gaps):.2%}" if len(gaps) == len(rows) else "no schedule",
        f"{max(row.get('megabytes', 0) for row in rows):,.0f}",
    ]


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _cells(row: Row) -> list[str]:
    def shown(value: float | None, form: str) -> str:
        return "none" if value is None else format(value, form)

    tool = row["tool"] + ("" if row.get("verified", True) else " (FAILS VERIFICATION)")
    forms = {"seconds": ",.1f", "megabytes": ",.0f", "cost": ",.1f", "bound": ",.1f"}
    figures = [shown(row.get(key), form) for key, form in forms.items()]
    return [row["work"], tool, f"{row['gap']:.1%}", *figures, shown(gap_of(row), ".2%")]


def draw(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    timed = [row for row in rows if "seconds" in row]
    _draw_peers(left, [row for row in timed if row["group"] == "peers"])
    _draw_formulations(right, [row for row in timed if row["group"] == "formulations"])
    figure.savefig(path, dpi=90)


def _draw_peers(axes: Axes, rows: list[Row]) -> None:
    rows = sorted(rows, key=lambda row: row["work"])
    bars = axes.barh(
        [f"{row['work']}: {row['tool']}" for row in rows],
        [row["seconds"] for row in rows],
        color=[_COLOURS[row["tool"].split(",")[0]] for row in rows],
    )
    axes.bar_label(bars, [_bar_text(row) for row in rows], padding=3, fontsize=9)
    axes.set(xscale="log", xlim=(1, 20_000), xlabel="seconds", title="Time to the gap asked for")
    axes.invert_yaxis()


def _bar_text(row: Row) -> str:
    gap = gap_of(row)
    ending = ", no schedule" if gap is None else f", stopped at {gap:.1%}"
    return f"{row['seconds']:.0f} s" + ending * fell_short(row)


def _draw_formulations(axes: Axes, rows: list[Row]) -> None:
    for tool in dict.fromkeys(row["tool"] for row in rows):
        own = [row for row in rows if row["tool"] == tool]
        points = [(int(row["work"].split()[0]), row["seconds"]) for row in own]
        axes.semilogx(*zip(*points, strict=True), "o-", label=tool)
        for point in (p for p, row in zip(points, own, strict=True) if fell_short(row)):
            axes.annotate("time limit", point, (0, 6), textcoords="offset points", ha="right")
    axes.set(xlabel="units", ylabel="seconds", title="The formulations, over 24 hours")
    axes.set_ylim(bottom=0)
    if rows:
        axes.legend()
