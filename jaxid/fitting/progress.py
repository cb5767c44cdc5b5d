"""Saying on standard error what a long fit is doing."""

import sys
import time
from typing import Any

from jaxid.errors import InputError
from jaxid.mapping.execution.progress import LOG_INTERVAL, span_text

# Seconds that a fit stays silent by default, and between redrawings on a terminal.
PATIENCE, REDRAW = 5.0, 0.25


class Progress:
    def __init__(self, name: str, shown: Any) -> None:
        if not isinstance(shown, bool | None):
            raise InputError(f"progress must be True, False or None, not {shown!r}.")
        self._name, self._stage, self._trials, self._began = name, "starting", 0, time.monotonic()
        self._due = self._began + {True: 0, None: PATIENCE, False: float("inf")}[shown]
        self._width = 0  # of the line that is on the terminal

    def begin(self, stage: str, starts: int) -> None:
        self._stage = stage if starts == 1 else f"{stage} from {starts} starts"

    def advance(self) -> None:
        self._trials += 1
        if (now := time.monotonic()) < self._due:
            return
        line = f"{self._name}: {self._stage}, step {self._trials:,}, {span_text(now - self._began)}"
        if sys.stderr.isatty():
            self._due, self._width = now + REDRAW, max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            self._due = now + LOG_INTERVAL
            print(line, file=sys.stderr)

    def close(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
