"""How much of a class of cells a reader can see, which decides its place in the legend."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from jaxid.plotting.curves import map_steps

# Lengths are in points, and areas in square points. A patch of colour shows from 0.3 mm across.
# Hatching needs room for a stroke, and beside a curve it reads as part of the curve.
LEAST_COLOUR, LEAST_HATCHING = 0.7, 4.0
CURVE_WIDTH, CURVE_WIDTH_FOR_HATCHING = 1.0, 3.0
# A class that covers less than this in all shows only as specks.
SPECKS = 25.0
_SPACING = 0.25  # of the samples along a curve
_MOST_CELLS = 4096  # of a larger class, this many are measured


class VisibleArea:
    """The cells of a map as they fall on the page, under its curves and its frame."""

    def __init__(self, ax: Axes, result: xr.Dataset, x: np.ndarray, y: np.ndarray) -> None:
        """`x` and `y` are the edges of the cells. The limits of `ax` must be set."""

        def on_page(points: np.ndarray) -> np.ndarray:
            return ax.transData.transform(points) * 72 / ax.figure.dpi

        x, y = x.clip(*ax.get_xbound()), y.clip(*ax.get_ybound())
        self._x = on_page(np.column_stack([x, np.full_like(x, y[0])]))[:, 0]
        self._y = on_page(np.column_stack([np.full_like(y, x[0]), y]))[:, 1]
        corners = np.column_stack([x[[0, -1, -1, 0, 0]], y[[0, 0, -1, -1, 0]]])
        steps = np.concatenate([map_steps(result), [corners[:-1], corners[1:]]], axis=1)
        self._lines = KDTree(_samples(*map(on_page, steps)))

    def area(self, mask: np.ndarray, curve_width: float) -> float:
        """The area of these cells that curves of this width leave open."""
        i, j = np.nonzero(mask.reshape(len(mask), -1))
        stride = 1 + len(i) // _MOST_CELLS
        i, j = i[::stride], j[::stride]
        width, height = np.diff(self._x)[i], np.diff(self._y)[j]
        centres = np.column_stack([self._x[i] + width / 2, self._y[j] + height / 2])
        side, length = np.sort(np.abs([width, height]), axis=0)
        covered = (side + curve_width) / 2 - self._lines.query(centres)[0]
        return float(stride * length @ (side - np.clip(covered, 0, np.minimum(side, curve_width))))


def _samples(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    counts = 1 + (np.linalg.norm(ends - starts, axis=1) / _SPACING).astype(int)
    step = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(step)) - (counts.cumsum() - counts)[step]) / counts[step]
    return starts[step] + share[:, None] * (ends - starts)[step]
