"""Numbers as people write them: either decimal mark, thousands separators, a unit beside."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pypsa_uc.tabular.grid import Unreadable, as_text

NOT_SET = frozenset(["na", "n/a", "n.a.", "nan", "none", "null", "-", "–", "—"])
_SWITCHES = {
    **dict.fromkeys(["true", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui"], True),
    **dict.fromkeys(["false", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"], False),
}
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>[€$£¥₹]|[A-Z]{3}(?= ))? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<exponent>[eE][-+]?\d+)? ?(?P<after>\D*)"
)
_DURATION = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_SHAPES = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])\d{{3}}((?P=gap)\d{{3}})*"
        rf"|[1-9]\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Written:
    """A number's value under each decimal mark that its spelling allows."""

    values: dict[str, float]
    unit: str | None = None

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def read_number(cell: Any) -> Written:
    """Read a cell that is not blank; a `ValueError` says why it is no number."""
    if isinstance(cell, Unreadable):
        raise ValueError(cell.reason)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            return _either(float(cell))
        except OverflowError:
            return _either(np.inf)
    if isinstance(cell, timedelta):
        return _either(cell.total_seconds() / 3600, "h")
    if isinstance(cell, time):
        return _either(cell.hour + cell.minute / 60 + cell.second / 3600, "h")
    if isinstance(cell, str) and len(cell) < 100 and (written := _read_text(cell)):
        return written
    raise ValueError(f"{as_text(cell)[:60]!r} is not a number")


def _either(value: float, unit: str | None = None) -> Written:
    return Written({".": value, ",": value}, unit)


def _read_text(text: str) -> Written | None:
    if text.isdecimal():
        return _either(float(text))
    if re.search("[²³¹⁰-⁹]", text):  # a footnote mark, which would become a digit
        return None
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = text.replace("’", "'").removeprefix("'")
    if clock := _DURATION.fullmatch(text):
        return _either(int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600, "h")
    parts = _PARTS.fullmatch(text)
    if parts is None or (parts["sign"] and parts["late_sign"]):
        return None
    if parts["after"] and not re.match(r"[^\W\d]|[€$£¥₹%/]", parts["after"]):
        return None
    values = {}
    for mark, shape in _SHAPES.items():
        if match := shape.fullmatch(parts["digits"]):
            if parts["exponent"] and not match[1].isdecimal() and match[1]:
                continue
            whole, fraction = match[1], parts["digits"][len(match[1]) + 1 :]
            if mark not in whole:
                digits = re.sub(r"\D", "", whole) + "." + fraction + (parts["exponent"] or "")
                values[mark] = float(parts["sign"] + parts["late_sign"] + digits)
    unit = ((parts["before"] or "") + parts["after"]) or None
    return Written(values, unit) if values else None


def decimal_marks(numbers: Iterable[Written]) -> list[str]:
    """List the decimal marks that these numbers show beyond doubt, the commonest first."""
    shown = [next(iter(number.values)) for number in numbers if len(number.values) == 1]
    return sorted(set(shown), key=lambda mark: (-shown.count(mark), mark != "."))


def settle(number: Written, text: str, mark: str | None, point_by_default: bool) -> float:
    """Give the value under the table's decimal mark, or a `ValueError` if that leaves doubt."""
    if mark is not None and mark not in number.values:
        names = {".": "point", ",": "comma"}
        raise ValueError(
            f"{text!r} does not fit the decimal {names[mark]} of the table's other numbers; "
            "use one decimal mark throughout"
        )
    if mark is None and number.is_ambiguous and not (point_by_default and "." in text):
        raise ValueError(ambiguity(number, text))
    return number.values[mark or "."]


def ambiguity(number: Written, text: str) -> str:
    small, large = sorted(number.values.values(), key=abs)
    return (
        f"{text!r} may mean {large:.0f} or {small:g}, as its mark may separate thousands or "
        "decimals; write it without a thousands separator, or with other than three decimals"
    )


def read_switch(cell: Any) -> bool:
    if (word := as_text(cell).casefold()) not in _SWITCHES:
        raise ValueError(f"{as_text(cell)!r} is neither true nor false")
    return _SWITCHES[word]
