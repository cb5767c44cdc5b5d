"""Ticks along curves, on the side where the equilibrium or a map's cycle is stable."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import TickedStroke, withTickedStroke

from jaxid.plotting.keys.marks import CURVES
from jaxid.plotting.style import INK

NAME = "ticks on the stable side"
_SPACING, _LENGTH = 5.0, 0.5  # points, and a share of that


def plot_stable_sides(
    ax: Axes, curves: xr.Dataset, side: np.ndarray, in_ink: bool
) -> dict[str, Line2D]:
    """`side` is 1 to the left of a curve as its points run, -1 to the right, and else 0."""
    number, kinds, position = (curves[f"curve_{n}"].values for n in ("number", "kind", "position"))
    ticks: dict[str, Any] = {"spacing": _SPACING, "length": _LENGTH, "linewidth": 0.5}
    drawn = False
    for curve in np.unique(number[side != 0]):
        members = np.flatnonzero(number == curve)
        colour = INK if in_ink else CURVES[kinds[members[0]]].colour
        steps = np.sign(side[members[1:]] + side[members[:-1]])
        steps[~np.isfinite(np.diff(position[members], axis=0)).all(axis=1)] = 0
        # Matplotlib's ticks cannot cross a gap in a line, so each unbroken run is a line.
        for run in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps)) + 1):
            if len(run) and steps[run[0]]:
                line = position[members[run[0] : run[-1] + 2]].T
                effects = [TickedStroke(angle=90 * steps[run[0]], **ticks)]
                ax.plot(*line, color=colour, path_effects=effects, scalex=False, scaley=False)
                drawn = True
    sample = Line2D([], [], color=INK, path_effects=[withTickedStroke(angle=90, **ticks)])
    return {NAME: sample} if drawn else {}
