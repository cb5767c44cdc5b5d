"""Legends, placed where they hide no data."""

from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from jaxid.plotting.style import INK
from jaxid.plotting.typography.notation import length


def swatch(colour: str, hatch: str | None = None) -> Patch:
    return Patch(facecolor=colour, edgecolor=INK, linewidth=0.4, hatch=hatch)


def legend(ax: Axes, entries: Mapping[str, Artist], beside: bool = False) -> Legend | None:
    """A legend above the axes or beside them, where it hides no data."""
    if not entries:
        return None
    longest = max(length(line) for text in entries for line in text.splitlines())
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
    longest = max(length(line) for text in entries for line in text.splitlines())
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
