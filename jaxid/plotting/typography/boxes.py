"""The frame of a 3-D panel. Matplotlib's layout engine does not measure its text."""

from itertools import combinations

import numpy as np
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d import Axes3D

from jaxid.plotting.typography.collisions import outline, tick_labels, touching
from jaxid.plotting.typography.notation import length, wrapped

SHAPE = (4, 4, 3.4)
_ZOOM = 0.9
# Characters of a label along an inch of the panel's width.
_PITCH = 7.8
_LEAST = 12


def clear_box(ax: Axes3D) -> None:
    """White walls, with the upright axis on the left, away from any colour bar."""
    ax.view_init(elev=28, azim=-52)
    ax.set_proj_type("ortho")
    ax.set_box_aspect(SHAPE, zoom=_ZOOM)
    ax.set_top_view()
    # All the labels are under the box, so it stands a little above the middle of its panel.
    ax.viewLim.set_points(ax.viewLim.translated(0, -0.07 * ax.viewLim.height).get_points())
    ax.patch.set_visible(False)
    ax.zaxis.set_ticks_position("lower")
    ax.zaxis.set_label_position("lower")
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.tick_params(pad=-1.5)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.labelpad = -3
        # Numbers lean away from the corner at which two axes meet. New ticks copy the first.
        for tick in axis.majorTicks:
            tick.label1.set_horizontalalignment("left" if axis is ax.yaxis else "right")
            tick.label1.set_verticalalignment("center" if axis is ax.zaxis else "top")


def fit_box(ax: Axes3D) -> bool:
    """Move each label clear of its numbers, and shrink the box until all are within the panel."""
    width = max(int(_PITCH * ax.bbox.width / ax.figure.dpi), _LEAST)
    changed = sum(_rewrap(axis.label, width) for axis in (ax.xaxis, ax.yaxis, ax.zaxis)) > 0
    for _ in range(20):
        if not (_part(ax) or _shrink(ax)):
            break
        changed = True
    return changed


def _part(ax: Axes3D) -> bool:
    axes, changed = (ax.xaxis, ax.yaxis, ax.zaxis), False
    renderer = ax.figure._get_renderer()
    ax.M = ax.get_proj()
    ax.invM = np.linalg.inv(ax.M)
    for axis in axes:
        with renderer._draw_disabled():  # only drawing puts the text of a 3-D axis in its place
            axis.draw(renderer)
        numbers = [outline(text, 0) for text in tick_labels(axis)]
        if any(touching(*pair) for pair in combinations(numbers, 2)) and len(numbers) > 2:
            axis.get_major_locator().set_params(nbins=len(numbers) - 2)
            changed = True
        elif axis.get_label_text() and any(touching(outline(axis.label, 2), n) for n in numbers):
            axis.labelpad += 2.5
            changed = True
    front = [axis.label for axis in axes[:2] if axis.get_label_text()]
    if not changed and len(front) == 2 and touching(*(outline(text, 2) for text in front)):
        longer = max(front, key=lambda text: _columns(text.get_text()))
        return _rewrap(longer, max(_columns(longer.get_text()) - 1, _LEAST))
    return changed


def _columns(text: str) -> int:
    return max(map(length, text.split("\n")))


def _rewrap(label: Text, width: int) -> bool:
    """On the fewest lines of at most `width` characters, and those about equally long."""
    before = label.get_text()
    if _columns(before) > width:
        options = [wrapped(before, most) for most in range(width, _LEAST - 1, -1)]
        label.set_text(min(options, key=lambda text: (text.count("\n"), _columns(text))))
    return label.get_text() != before


def _shrink(ax: Axes3D) -> bool:
    words = [t for a in (ax.xaxis, ax.yaxis, ax.zaxis) for t in (a.label, *tick_labels(a))]
    reach = Bbox.union([outline(text).get_extents() for text in words if text.get_text()])
    cell = ax.get_position(original=True).transformed(ax.figure.transFigure)
    over = max(cell.x0 - reach.x0, reach.x1 - cell.x1, cell.y0 - reach.y0)
    if over <= 0:
        return False
    before = ax.get_box_aspect()[0]
    ax.set_box_aspect(SHAPE)
    zoom = before / ax.get_box_aspect()[0]
    ax.set_box_aspect(SHAPE, zoom=max(zoom * (0.99 - 2 * over / ax.bbox.width), 0.55))
    return bool(ax.get_box_aspect()[0] < 0.999 * before)
