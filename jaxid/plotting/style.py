"""The look that all pictures share: type, lines and labels."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr

# Inches: one and two columns of a journal page.
COLUMN, PAGE = 3.6, 7.2
DPI = 300
INK = "#222222"
# Above this many, marks are stored as an image to keep vector files small.
MOST_VECTOR_MARKS = 2000

LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^"
STYLES = len(LINE_COLOURS) * len(_DASHES)

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    # Subscripts are 0.7 of this, and so 6 points.
    "axes.titlesize": 8.6,
    "axes.labelsize": 8.6,
    "figure.titlesize": 9,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.linewidth": 0.3,
    "lines.linewidth": 1.0,
    "hatch.linewidth": 0.45,
    "savefig.dpi": DPI,
    # `literal` relies on these two: TeX would choke on the `_` in a name.
    "text.usetex": False,
    "text.parse_math": True,
    "mathtext.fontset": "dejavusans",
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "svg.hashsalt": "jaxid",  # the same picture gives the same bytes
}


def house_style() -> AbstractContextManager[None]:
    """jaxid's settings for the length of a `with` block."""
    return mpl.rc_context(_STYLE)


def line_style(index: int) -> dict[str, Any]:
    """Colours first and then dashes, so that 24 lines can be told apart."""
    dash, colour = divmod(index, len(LINE_COLOURS))
    return {"color": LINE_COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def point_style(index: int) -> dict[str, Any]:
    """Like `line_style`, for the iterates of a map, between which there is nothing to draw."""
    shape, colour = divmod(index, len(LINE_COLOURS))
    marker = _MARKERS[shape % len(_MARKERS)]
    return {"color": LINE_COLOURS[colour], "linestyle": "", "marker": marker, "mew": 0}


def is_discrete(result: xr.Dataset) -> bool:
    return bool(result.attrs.get("discrete"))


def drawable(values: np.ndarray, log: bool) -> np.ndarray:
    """With NaN for what has no place on the scale, which leaves a gap in a line."""
    return np.where(np.isfinite(values) & ((values > 0) | (not log)), values, np.nan)
