"""The look that all pictures share: type, colours, labels and legends."""

import textwrap
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

# Inches: one and two columns of a journal page.
COLUMN, PAGE = 3.6, 7.2
DPI = 300
INK = "#222222"

# Okabe and Ito's colours, with a paler sky blue. Their green and pink are left out of maps, because
# with red-green colour blindness they turn grey, and grey means that a cell has no answer.
DECIDED = {
    "equilibrium": "#89CAF0",
    "periodic": "#F0E442",
    "quasiperiodic": "#0072B2",
    "chaotic": "#D55E00",
}
UNANSWERED = {"undecided": "#858585", "diverged": "#484848", "failed": "#000000"}
UNANSWERED["unfinished"] = "#DCDCDC"
REGIME_COLOURS = DECIDED | UNANSWERED
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", ":", "-.")

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.labelsize": 8,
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
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "svg.hashsalt": "jaxid",  # the same picture gives the same bytes
}


def house_style() -> AbstractContextManager[None]:
    """jaxid's settings for the length of a `with` block."""
    return mpl.rc_context(_STYLE)


def literal(text: object, width: int = 48) -> str:
    """The user's words, wrapped, and safe from being read as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def label(variable: xr.DataArray, width: int = 44) -> str:
    """The description, name and unit of a parameter or a state."""
    name, meaning = str(variable.name), variable.attrs.get("long_name")
    if meaning:
        name = meaning if meaning in (name, f"initial {name}") else f"{meaning}, {name}"
    unit = variable.attrs.get("units")
    return literal(f"{name} ({unit})" if unit else name, width)


def line_style(index: int) -> dict[str, Any]:
    """Colours first and then dashes, so that 24 lines can be told apart."""
    dash, colour = divmod(index, len(LINE_COLOURS))
    return {"color": LINE_COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def swatch(colour: str, hatch: str | None = None) -> Patch:
    return Patch(facecolor=colour, edgecolor=INK, linewidth=0.4, hatch=hatch)


def legend(ax: Axes, entries: Mapping[str, Artist], beside: bool = False) -> Legend | None:
    """A legend above the axes or beside them, where it hides no data."""
    if not entries:
        return None
    longest = max(len(line) for text in entries for line in text.splitlines())
    room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    place: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": -(-len(entries) // 16)}
        if beside
        else {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "bbox_transform": ax.transAxes + ScaledTranslation(0, 0.05, ax.figure.dpi_scale_trans),
            "ncols": max(1, int(room / (0.3 + 0.05 * longest))),
        }
    )
    return _legend(ax, entries, place)


def figure_legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """One legend under all the panels. The figure grows to hold it."""
    if not entries:
        return
    longest = max(len(line) for text in entries for line in text.splitlines())
    rows = -(-len(entries) // max(1, int(figure.get_figwidth() / (0.35 + 0.052 * longest))))
    place = {"loc": "outside lower center", "ncols": -(-len(entries) // rows)}
    height = _legend(figure, entries, place).get_window_extent().height
    figure.set_figheight(figure.get_figheight() + height / figure.dpi)


def _legend(owner: Axes | Figure, entries: Mapping[str, Artist], place: dict[str, Any]) -> Legend:
    made = owner.legend(
        list(entries.values()),
        ["-"] * len(entries),
        frameon=False,
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.1,
        handleheight=1.2,
        handlelength=1.8,
        handletextpad=0.5,
        labelspacing=0.3,
        **place,
    )
    # Set afterwards, as some Matplotlib versions drop a label that starts with `_`.
    for text, words in zip(made.get_texts(), entries, strict=True):
        text.set_text(words)
    return made
