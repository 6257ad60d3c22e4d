"""What a check found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_uc.errors import figure

# Solvers keep rows to about 1e-6 of their size.
_ABSOLUTE, _RELATIVE = 1e-4, 2e-6
_MOST_SHOWN = 25


@dataclass(frozen=True)
class Violation:
    """`rule` is broken by `size` `unit` for `name`, in `snapshot` unless that is None."""

    rule: str
    name: str
    snapshot: str | None
    size: float
    unit: str
    message: str

    def __str__(self) -> str:
        when = "" if self.snapshot is None else f", {self.snapshot}"
        amount = f"{figure(self.size)} {self.unit}".strip()
        return f"{self.rule}: {self.name}{when}: {self.message} by {amount}"


@dataclass(repr=False)
class Report:
    """The outcome of `verify`: `ok`, the `violations`, and the `cost` as recomputed."""

    _snapshots: list[str]
    violations: list[Violation] = field(default_factory=list)
    cost: float = np.nan

    @property
    def ok(self) -> bool:
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def to_frame(self) -> pd.DataFrame:
        rows = [asdict(violation) for violation in self.violations]
        return pd.DataFrame(rows, columns=list(Violation.__dataclass_fields__))

    def __repr__(self) -> str:
        if self.ok:
            return f"Every rule holds, and the cost is {self.cost:,.2f}."
        count = len(self.violations)
        lines = [f"{count:,} violation{'s' * (count > 1)}:"]
        lines += [f"- {violation}" for violation in self.violations[:_MOST_SHOWN]]
        return "\n".join(lines + [f"- and {count - _MOST_SHOWN:,} more"] * (count > _MOST_SHOWN))


def flag(
    report: Report,
    rule: str,
    names: Sequence[str] | np.ndarray,
    excess: np.ndarray,
    unit: str,
    message: str,
    where: Any = True,
    scale: Any = 0.0,
    prefix: np.ndarray | None = None,
) -> None:
    """Note each (snapshot, column), or column, whose excess is beyond tolerance, or is NaN."""
    wrong = ~(excess <= _ABSOLUTE + _RELATIVE * np.abs(scale)) & where
    for *t, column in np.argwhere(wrong):
        snapshot = report._snapshots[t[0]] if t else None
        size = float(np.broadcast_to(excess, wrong.shape)[(*t, column)])
        text = message if prefix is None else prefix[column] + message
        report.violations.append(Violation(rule, str(names[column]), snapshot, size, unit, text))
