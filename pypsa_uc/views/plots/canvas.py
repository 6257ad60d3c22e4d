"""Figures, legends and labels, made without pyplot and so without its global state."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

WIDTH, DPI = 10.0, 110
INK, GREY = "#222222", "#b0b0b0"


class Picture(Figure):
    """A figure that a notebook shows whether or not a Matplotlib backend has been loaded."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI)
    return buffer.getvalue()


def new_axes(height: float = 4.2) -> Axes:
    ax = Picture((WIDTH, height), DPI, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any, longest: int = 30) -> str:
    """Fit a user's name on one line, keeping its end, and keep it from being read as maths."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > longest:
        text = f"{text[: longest - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], inside: bool = False) -> None:
    if not entries:
        return
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["name"] * len(entries),
        loc="upper left",
        bbox_to_anchor=None if inside else (1.0, 1.0),
        frameon=False,
        fontsize=9 if len(entries) <= 16 else 8,
        labelspacing=0.4 if len(entries) <= 16 else 0.25,
    )
    # Set afterwards, since a legend may drop labels that open with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def add_scale(ax: Axes, along: str, label: str) -> None:
    """Label the axis of values, and write its numbers in full."""
    axis = ax.xaxis if along == "x" else ax.yaxis
    axis.set_label_text(label)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 6) + 0.0:,.12g}"))
    axis.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)


def say_nothing_to_show(ax: Axes, why: str) -> None:
    ax.text(0.5, 0.5, why, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
