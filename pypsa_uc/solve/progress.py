"""What a long solve shows while it runs."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.text import Text

from pypsa_uc.milp.problem import relative_gap

log = logging.getLogger("pypsa_uc")
_QUIET_SECONDS = 3.0
_SECONDS_A_LINE = 10.0
_STALLED_SECONDS = 20.0  # in which the gap has not shrunk
_SHRUNK = 0.8  # to this share


class Scoreboard:
    """The best cost and bound so far, and the methods that have been used."""

    def __init__(self, console: Console | None = None) -> None:
        self.began = time.monotonic()
        self.cost, self.bound = np.inf, -np.inf
        self._console, self._next_line = console, _QUIET_SECONDS
        self.paths: dict[str, None] = {}  # in the order of their first use
        self.current = ""
        self._takes_bounds = True
        self._gap, self._gap_since = np.inf, self.began  # when it last shrank by much

    def _level(self, path: str) -> int:
        """PyPSA turns INFO on for every logger, so it counts only if this one was set itself."""
        return logging.INFO if log.level and path not in self.paths else logging.DEBUG

    def choose(self, path: str, why: str) -> None:
        if path not in self.paths:
            seconds = time.monotonic() - self.began
            log.log(self._level(path), "%.2f s: chose %s, as %s", seconds, path, why)
        self.paths[path] = None

    @contextmanager
    def phase(self, path: str) -> Iterator[None]:
        """Credit what is found meanwhile to this method, and log its time. Repeats log as DEBUG."""
        level = self._level(path)
        outer, self.current, self.paths[path], began = self.current, path, None, time.monotonic()
        try:
            yield
        finally:
            self.current, now = outer, time.monotonic()
            figures = (now - self.began, path, now - began, self.cost, self.bound)
            log.log(level, "%.2f s: %s took %.2f s; cost %.10g, bound %.10g", *figures)

    @contextmanager
    def ignoring_bounds(self) -> Iterator[None]:
        """Solve a restriction in this block: its costs are real, but its bounds do not hold."""
        self._takes_bounds = False
        try:
            yield
        finally:
            self._takes_bounds = True

    def note(self, cost: float = np.inf, bound: float = -np.inf) -> None:
        self.cost = min(self.cost, cost)
        self.bound = max(self.bound, bound) if self._takes_bounds else self.bound
        if (gap := relative_gap(self.cost, self.bound)) < _SHRUNK * self._gap:
            self._gap, self._gap_since = gap, time.monotonic()
        if self._console is not None and (now := time.monotonic() - self.began) >= self._next_line:
            self._next_line = now + _SECONDS_A_LINE
            self._console.print(self)

    def __rich__(self) -> Text:
        seconds = time.monotonic() - self.began
        if seconds < _QUIET_SECONDS:
            return Text()
        gap = relative_gap(self.cost, self.bound)
        cost = f"best cost {self.cost:,.2f}" if np.isfinite(self.cost) else "no schedule yet"
        line = f"{seconds:,.0f} s, {cost}" + (f", gap {gap:.3%}" if np.isfinite(gap) else "")
        if 0 < gap < 1 and time.monotonic() - self._gap_since >= _STALLED_SECONDS:
            step = 10.0 ** (np.floor(np.log10(gap)) - 1)  # of the second digit
            enough = np.format_float_positional(np.ceil(gap / step) * step, 10, trim="-")
            line += f". Progress is slow: Ctrl-C keeps this schedule; --gap {enough} would end here"
        return Text(line)


def _console(show: bool | None) -> Console | None:
    """By default only a terminal shows progress."""
    console = Console(stderr=True)
    return console if show or (show is None and console.is_terminal) else None


@contextmanager
def scoreboard(show: bool | None) -> Iterator[Scoreboard]:
    console = _console(show)
    if console is None or not console.is_terminal:
        yield Scoreboard(console)
        return
    board = Scoreboard()
    with Live(board, console=console, transient=True, redirect_stdout=False, refresh_per_second=2):
        yield board


@contextmanager
def counter(show: bool | None, title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number done: a bar on a terminal, else a line at times."""
    console = _console(show)
    if console is not None and console.is_terminal:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    began, next_line = time.monotonic(), _SECONDS_A_LINE

    def print_line(done: int) -> None:
        nonlocal next_line
        now = time.monotonic() - began
        if console is not None and (now >= next_line or done == total):
            next_line = now + _SECONDS_A_LINE
            console.print(f"{title} {done}/{total}, {now:,.0f} s")

    yield print_line
