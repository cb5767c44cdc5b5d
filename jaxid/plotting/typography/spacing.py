"""The last step of every picture: measure its text, and make room where there is too little."""

import re
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from jaxid.plotting.typography.boxes import fit_box
from jaxid.plotting.typography.collisions import outline, tick_labels, touching
from jaxid.plotting.typography.notation import length, wrapped

_ROUNDS = 5
# Inches that a label may be longer than the side of its panel.
_OVERHANG = 0.2


def space_out(figure: Figure) -> None:
    """Each change moves the panels, so the figure is measured again until nothing changes."""
    for title in figure.texts:
        before = title.get_window_extent().height
        _wrap(title, figure.bbox.width - 0.1 * figure.dpi)
        grown = title.get_window_extent().height - before
        figure.set_figheight(figure.get_figheight() + grown / figure.dpi)
    for _ in range(_ROUNDS):
        figure.draw_without_rendering()
        panels = [ax for ax in figure.axes if ax.get_visible()]
        if not sum(fit_box(ax) if ax.name == "3d" else _fit_panel(ax) for ax in panels):
            return
    figure.draw_without_rendering()


def _fit_panel(ax: Axes) -> bool:
    spare = _OVERHANG * ax.figure.dpi
    titles = [child for child in ax.get_children() if isinstance(child, Text)]
    changes = [_wrap(title, ax.bbox.width + spare) for title in titles if title not in ax.texts]
    if ax.axison:
        # A colour bar is shorter than the panels beside it, and its label may be as long as they.
        bar = ax.get_label() == "<colorbar>"
        width, height = 0.8 * np.array(ax.figure.bbox.size) if bar else np.add(ax.bbox.size, spare)
        changes += [_wrap(ax.xaxis.label, width), _wrap(ax.yaxis.label, height)]
        changes += [_thin(ax.xaxis), _thin(ax.yaxis)]
    return any(changes)


def _wrap(text: Text, room: float) -> bool:
    """Break a text anew if it is longer than `room` pixels. A capital starts a new paragraph."""

    def extent() -> float:
        return text.get_window_extent().size[int(text.get_rotation() == 90)]

    before = text.get_text()
    if not before or extent() <= room:
        return False
    paragraphs = re.split(r"\n(?=[A-Z])", before)
    for width in range(max(map(length, before.splitlines())) - 1, 7, -1):
        text.set_text("\n".join(wrapped(paragraph, width) for paragraph in paragraphs))
        if extent() <= room:
            break
    return text.get_text() != before


def _thin(axis: Axis) -> bool:
    """Fewer tick labels where they run together, or upright ones if each is a name."""
    labels = tick_labels(axis) if axis.get_visible() else []
    shapes = [outline(text, 1 if axis is axis.axes.xaxis else -0.6) for text in labels]
    if not any(touching(*pair) for pair in combinations(shapes, 2)):
        return False
    locator = axis.get_major_locator()
    minor = [text for text in axis.get_minorticklabels() if text in labels]
    if len(minor) > 2:
        for text in minor[1::2]:
            text.set_visible(False)
    elif minor:
        axis.set_tick_params(which="minor", label1On=False)
    elif isinstance(locator, MaxNLocator) and len(labels) > 2:
        locator.set_params(nbins=len(labels) - 2)
    elif axis is axis.axes.xaxis and not labels[0].get_rotation():
        axis.set_tick_params(labelrotation=90)
    else:
        return False
    return True
