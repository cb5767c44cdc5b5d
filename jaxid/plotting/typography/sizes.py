"""The width at which a picture is printed. Type keeps its size, and the panels give way."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

from matplotlib.figure import Figure

from jaxid.errors import InputError

Size = str | float | None
MILLIMETRES = {"one-column": 89.0, "two-column": 183.0}
NARROWEST, WIDEST = 75, 500
# Inches: the height of a journal's page, and what of a picture's height is text.
TALLEST, _TEXT = 9.4, 1.1
_ROOMY = 4.5

_width: ContextVar[float | None] = ContextVar("width", default=None)


def inches(size: object) -> float | None:
    """The width that a `size` stands for. None leaves each picture its own."""
    if size is None:
        return None
    width = size
    if isinstance(size, str):  # a command line gives its numbers as text
        width = float(size) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", size) else MILLIMETRES.get(size)
    if not isinstance(width, Real) or not NARROWEST <= float(width) <= WIDEST:
        raise InputError(
            f"The size must be 'one-column', 'two-column', or a width of {NARROWEST} to {WIDEST} "
            f"millimetres, not {size!r}."
        )
    return float(width) / 25.4


@contextmanager
def printed(size: Size, width: float | None = None) -> Iterator[None]:
    """Pictures in this block have this size, or `width` in inches, or else an enclosing block's."""
    token = _width.set(inches(size) or width or _width.get())
    try:
        yield
    finally:
        _width.reset(token)


def chosen_width() -> float | None:
    return _width.get()


def narrow() -> bool:
    """Whether the chosen width leaves no room beside a panel for a legend or a colour bar."""
    return (_width.get() or WIDEST) < _ROOMY


def bar_below(figure: Figure) -> dict[str, Any]:
    """The options for a colour bar under the panels. The figure grows to hold it, within a page."""
    width, height = figure.get_size_inches()
    figure.set_figheight(max(height, min(height + 0.7, TALLEST - 0.6)))
    return {"location": "bottom", "pad": 0.02, "aspect": 32, "shrink": min(3.4 / width, 1)}


def resize(figure: Figure, width: float, height: float, flat: bool = False) -> None:
    """Give the figure this size in inches, or this shape at the width that the user chose.

    A map keeps its proportions. A `flat` picture, such as a stack of curves, keeps its height.
    """
    if (chosen := _width.get()) is not None:
        scaled = _TEXT + (height - _TEXT) * chosen / width
        height = height if flat or height < 2 else min(scaled, max(height, TALLEST - 1))
    figure.set_size_inches(chosen or width, height)


def columns_that_fit(columns: int) -> int:
    """How many of a row's panels stay side by side. It divides `columns`, so rows stay whole."""
    room, least = _width.get(), 2.2 if columns == 2 else 1.4
    fitting = (n for n in range(2, columns + 1) if columns % n == 0)
    return max((n for n in fitting if room is None or room / n >= least), default=1)
