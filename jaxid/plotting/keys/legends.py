"""Legends, placed where they hide no data."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerPatch
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from jaxid.plotting.keys.palette import DECIDED, SEVERAL, UNANSWERED
from jaxid.plotting.style import INK

Entries = Mapping[str, Artist]
# A handle's label is the one tag that Matplotlib copies into a legend.
_SPECK = "_speck"
_SPECK_SIDE = 3.6  # points


def swatch(colour: str, hatch: str | None = None, speck: bool = False) -> Patch:
    """A `speck` is drawn small, as its few cells are on the map."""
    tag = _SPECK if speck else ""
    return Patch(facecolor=colour, edgecolor=INK, linewidth=0.4, hatch=hatch, label=tag)


def plot_dots(
    ax: Axes, colour: str, size: float, *position: ArrayLike, marker: str = "o", **options: Any
) -> Line2D:
    """Draw dots that may be tiny, and give a legend's entry that is not."""
    style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": "", "mew": 0}
    ax.plot(*position, markersize=size, **style, **options)
    return Line2D([], [], markersize=4, **style)


def legend(ax: Axes, entries: Entries, beside: bool = False) -> Legend | None:
    """A legend above the axes or beside them, where it hides no data."""
    if not entries:
        return None
    if beside:
        columns = -(-len(entries) // 16)
        return _legend(ax, entries, loc="upper left", bbox_to_anchor=(1.02, 1), ncols=columns)
    lifted = ax.transAxes + ScaledTranslation(0, 0.05, ax.figure.dpi_scale_trans)
    room = ax.get_position().width * ax.figure.bbox.width
    return _lowest(
        ax, entries, room, loc="lower left", bbox_to_anchor=(0, 1), bbox_transform=lifted
    )


def figure_legend(figure: Figure, entries: Entries) -> None:
    """One legend under all the panels. The figure grows to hold it."""
    if entries:
        made = _lowest(figure, entries, 0.97 * figure.bbox.width, loc="outside lower center")
        figure.set_figheight(figure.get_figheight() + made.get_window_extent().height / figure.dpi)


def take_legend(ax: Axes) -> dict[str, Artist]:
    """Remove a panel's legend, and give its entries."""
    if (own := ax.get_legend()) is None:
        return {}
    own.remove()
    pairs = zip(own.get_texts(), own.legend_handles, strict=True)
    return {text.get_text(): handle for text, handle in pairs if handle is not None}


def merged(legends: Iterable[Entries]) -> dict[str, Artist]:
    """Each entry once: colours, then hatching, then lines, then points."""
    found: dict[str, Artist] = {}
    for entries in legends:
        found |= {
            name: handle
            for name, handle in entries.items()
            if name not in found or found[name].get_label() == _SPECK
        }
    return dict(sorted(found.items(), key=lambda entry: _rank(*entry)))


def gather_legends(figure: Figure, own_colours: bool = False) -> None:
    """Move the panels' legends into one under the figure.

    With `own_colours` a colour means something else in each panel, and so stays above it.
    """
    titles = {ax: key.get_title().get_text() for ax in figure.axes if (key := ax.get_legend())}
    shared = []
    for ax, title in titles.items():
        entries = take_legend(ax)
        kept = {
            name: entries.pop(name)
            for name, handle in list(entries.items())
            if own_colours and isinstance(handle, Patch) and name not in UNANSWERED
        }
        titled(legend(ax, kept), title)
        shared.append(entries)
    figure_legend(figure, merged(shared))


def title_pad(ax: Axes) -> float:
    """The points by which a title must be lifted to clear a legend above the axes."""
    top = key.get_window_extent().y1 if (key := ax.get_legend()) else 0
    return 6 + max(top - ax.bbox.y1, 0) * 72 / ax.figure.dpi


def titled(key: Legend | None, title: str) -> None:
    if key and title:
        key.set_title(title)
        key.set_alignment("left")


def _rank(name: str, handle: Artist) -> tuple[int, int]:
    if isinstance(handle, Line2D):
        return 4 + (handle.get_linestyle() == "None"), 0
    if isinstance(handle, Patch) and handle.get_hatch():
        return 3, 0
    for group, names in ((0, [*DECIDED, *SEVERAL]), (2, [*UNANSWERED])):
        if name in names:
            return group, names.index(name)
    period = re.fullmatch(r"period (\d+)T?|(\d+) peaks?|other periods", name)
    return 1, int(period[1] or period[2] or 2**62) if period else 0


def _lowest(owner: Axes | Figure, entries: Entries, room: float, **place: Any) -> Legend:
    """The legend with the fewest rows that is at most `room` pixels wide."""
    for columns in sorted({-(-len(entries) // rows) for rows in range(1, len(entries))})[::-1]:
        made = _legend(owner, entries, ncols=columns, **place)
        if made.get_window_extent().width <= room:
            return made
        made.remove()
    return _legend(owner, entries, **place)


def _speck(width: float, height: float, xdescent: float, ydescent: float, **_: object) -> Rectangle:
    corner = (width - _SPECK_SIDE) / 2 - xdescent, (height - _SPECK_SIDE) / 2 - ydescent
    return Rectangle(corner, _SPECK_SIDE, _SPECK_SIDE)


def _legend(owner: Axes | Figure, entries: Entries, **place: Any) -> Legend:
    specks = [handle for handle in entries.values() if handle.get_label() == _SPECK]
    made = owner.legend(
        list(entries.values()),
        ["-"] * len(entries),
        handler_map=dict.fromkeys(specks, HandlerPatch(_speck)),
        frameon=False,
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.0,
        handleheight=1.0,
        handlelength=1.8,
        handletextpad=0.4,
        labelspacing=0.25,
        **place,
    )
    # Set afterwards, as some Matplotlib versions drop a label that starts with `_`.
    for text, words in zip(made.get_texts(), entries, strict=True):
        text.set_text(words)
    return made
