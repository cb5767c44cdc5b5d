"""Saying on standard error what a search is doing, when nothing tells how long it will take."""

import math
import sys
import time
from collections.abc import Callable

from jaxid.errors import InputError
from jaxid.mapping.execution.progress import LOG_INTERVAL, span_text

# Seconds that a search stays silent by default, and between redrawings on a terminal.
PATIENCE, REDRAW = 5.0, 0.25


Shown = Callable[[int], None] | bool | None


class Steps:
    """Counts steps of some `unit`. A function is called with each count, and nothing is printed."""

    def __init__(self, name: str, shown: Shown, unit: str = "step") -> None:
        if not isinstance(shown, bool | None) and not callable(shown):
            raise InputError(f"progress must be True, False, None or a function, not {shown!r}.")
        self._name, self._stage, self._trials, self._began = name, "starting", 0, time.monotonic()
        self._unit, self._listener = unit, shown if callable(shown) else None
        self._due = self._began + (0 if shown is True else PATIENCE if shown is None else math.inf)
        self._width = 0  # of the line that is on the terminal

    def begin(self, stage: str, starts: int = 1) -> None:
        self._stage = stage if starts == 1 else f"{stage} from {starts} starts"

    def advance(self) -> None:
        self._trials += 1
        if self._listener is not None:
            self._listener(1)
        if (now := time.monotonic()) < self._due:
            return
        count, span = f"{self._unit} {self._trials:,}", span_text(now - self._began)
        line = f"{self._name}: {self._stage}, {count}, {span}"
        if sys.stderr.isatty():
            self._due, self._width = now + REDRAW, max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            self._due = now + LOG_INTERVAL
            print(line, file=sys.stderr)

    def close(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
