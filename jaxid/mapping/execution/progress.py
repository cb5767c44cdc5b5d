"""Showing on standard error how far a sweep is, and how long it may still take."""

import html
import sys
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from jaxid.errors import InputError

# Seconds of finishing cells before a rate is believed, and between lines in a log file.
WARM_UP = 2.0
LOG_INTERVAL = 10.0
# The share of the time so far that counts as recent.
RECENT = 0.3


class ProgressMeter:
    """Cells finished over time.

    The time left is the sweep's own forecast, once it has one. Until then it follows from the
    rate of finishing, which leaves out the compiling. Cheap cells finish first, so the average rate
    flatters what remains: the estimate takes the recent rate whenever that is slower.
    """

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.done = total, 0
        self._clock, self._start = clock, clock()
        self._history: list[tuple[float, int]] = []
        self._expected: float | None = None
        self._lock = threading.Lock()

    def advance(self, cells: int) -> None:
        with self._lock:
            self.done += cells
            self._history.append((self._clock(), self.done))

    __call__ = advance

    def expect(self, seconds: float) -> None:
        self._expected = seconds

    def remaining(self) -> float | None:
        """Seconds, or None when there is no rate to go by."""
        if self._expected is not None:
            return self._expected
        with self._lock:
            now = self._clock()
            if not self._history or (span := now - self._history[0][0]) < WARM_UP:
                return None
            window = max(RECENT * span, WARM_UP)
            before = max(bisect_right(self._history, (now - window, self.total)) - 1, 0)
            recent = (self.done - self._history[before][1]) / window
            rate = min(recent, (self.done - self._history[0][1]) / span)
            return (self.total - self.done) / rate if rate else None

    def status(self, ended: bool = False) -> str:
        if not self.done:
            outlook = "compiling and starting"
        elif self.done >= self.total:
            # Cells may yet try the attractors of their neighbours.
            outlook = "done" if ended else "finishing"
        elif (left := self.remaining()) is None:
            outlook = "time left unknown"
        else:
            outlook = f"about {span_text(max(left, 1))} left"
        elapsed = span_text(self._clock() - self._start)
        return f"{self.done:,}/{self.total:,} cells, {elapsed}, {outlook}"


def span_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(name: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give the `progress` callback for a sweep: a bar on a terminal, plain lines elsewhere."""
    meter, console = ProgressMeter(total), Console(stderr=True)

    def bar() -> Table:
        row = Table.grid(padding=(0, 1))
        row.add_row(Text(name), ProgressBar(total, meter.done, width=16), Text(meter.status()))
        return row

    if console.is_jupyter:
        with _in_notebook(name, meter):
            yield meter
        return
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(get_renderable=bar, console=console, transient=True, refresh_per_second=4):
            yield meter
        return

    with repeating(lambda: print(f"{name}: {meter.status()}", file=sys.stderr), LOG_INTERVAL):
        yield meter


@contextmanager
def repeating(act: Callable[[], object], seconds: float) -> Iterator[None]:
    """Act now, and then at these intervals for the length of the block."""

    def again() -> None:
        while not finished.wait(seconds):
            act()

    finished = threading.Event()
    act()
    threading.Thread(target=again, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


@contextmanager
def _in_notebook(name: str, meter: ProgressMeter) -> Iterator[None]:
    def contents(ended: bool = False) -> dict[str, str]:
        words = f"{name}: {meter.status(ended)}"
        bar = f'<progress value="{meter.done}" max="{meter.total}"></progress> {html.escape(words)}'
        return {"text/html": bar, "text/plain": words}

    shown = sys.modules["IPython"].display.display(contents(), raw=True, display_id=True)
    with repeating(lambda: shown.update(contents(), raw=True), 0.5):
        yield
    shown.update(contents(ended=True), raw=True)


@contextmanager
def reporter(
    given: Callable[[int], None] | bool | None, name: str, total: int
) -> Iterator[Callable[[int], None]]:
    """The callback for a `progress` argument: a function, True for a bar, or nothing."""
    if given is True:
        with progress(name, total) as meter:
            yield meter
    elif given and not callable(given):
        raise InputError(f"progress must be True or a function, not {given!r}.")
    else:
        yield given or (lambda cells: None)
