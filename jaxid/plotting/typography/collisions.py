"""Finding text that overlaps other text, lies on a colour bar, or runs off the figure."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox

# Points. A text's box has blank margins of about this much, which may overlap unseen.
_BLANK = 0.6


def tick_labels(axis: Axis) -> list[Text]:
    """Those that are drawn. An axis also keeps labels for ticks beyond its ends."""
    low, high = np.sort(axis.get_transform().transform(axis.get_view_interval()))
    slack = 1e-9 * (high - low)
    return [
        text
        for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks())
        for text in (tick.label1, tick.label2)
        if text.get_visible() and text.get_text() and tick.get_visible()
        if low - slack <= axis.get_transform().transform([tick.get_loc()])[0] <= high + slack
    ]


def texts(figure: Figure) -> list[Text]:
    """All that a reader sees, once the figure has been drawn."""
    found, legends = [*figure.texts], [*figure.legends]
    for ax in (one for parent in figure.axes for one in (parent, *parent.child_axes)):
        if not ax.get_visible():
            continue
        found += [child for child in ax.get_children() if isinstance(child, Text)]
        legends += filter(None, [ax.get_legend()])
        solid = ax.name == "3d"
        for axis in (getattr(ax, f"{side}axis") for side in ("xyz" if solid else "xy")):
            if (ax.axison or solid) and axis.get_visible():
                found += [axis.label, axis.get_offset_text(), *tick_labels(axis)]
    found += [text for key in legends for text in (*key.get_texts(), key.get_title())]
    return [text for text in found if text.get_visible() and text.get_text().strip()]


def outline(text: Text, margin: float = -_BLANK) -> Path:
    """The rectangle around a text and a `margin` in points, in pixels, slanted as the text is."""
    box, angle = text.get_window_extent(), text.get_rotation()
    upright = box
    if angle % 90:
        text.set_rotation(0)
        upright = text.get_window_extent()
        text.set_rotation(angle)
    width, height = np.add(upright.size, 2 * margin * text.figure.dpi / 72)
    shape = Affine2D().translate(-0.5, -0.5).scale(width, height)
    shape.rotate_deg(angle if angle % 90 else 0).translate(*box.get_points().mean(axis=0))
    return Path.unit_rectangle().transformed(shape)


def touching(one: Path, other: Path) -> bool:
    (a, b), (c, d) = (np.sort(path.vertices, axis=0)[[0, -1]] for path in (one, other))
    return bool((a < d).all() and (c < b).all()) and one.intersects_path(other)


def collisions(figure: Figure) -> Iterator[str]:
    """Each fault of a figure that has been drawn, in words."""
    shapes = [(text.get_text(), outline(text)) for text in texts(figure)]
    bars = [ax.bbox for ax in figure.axes if ax.get_label() == "<colorbar>"]
    for words, shape in shapes:
        box = Bbox.union([shape.get_extents(), figure.bbox])
        if np.subtract(box.size, figure.bbox.size).max() > 0.5:
            yield f"{words!r} runs off the figure"
        if any(shape.intersects_bbox(bar) for bar in bars):
            yield f"{words!r} lies on a colour bar"
    for (first, one), (second, other) in combinations(shapes, 2):
        if touching(one, other):
            yield f"{first!r} overlaps {second!r}"
