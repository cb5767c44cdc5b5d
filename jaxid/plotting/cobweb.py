"""The cobweb of a map of one state: its graph, the diagonal, and an orbit's steps between them."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxid.errors import InputError
from jaxid.mapping.phase_plane import MapGraph
from jaxid.plotting.keys.legends import legend, plot_dots
from jaxid.plotting.orbits import draw_equilibria, iterate_size, mark_ends, states_of
from jaxid.plotting.style import LINE_COLOURS, drawable, is_discrete
from jaxid.plotting.typography.notation import label, symbol

DIAGONAL_COLOUR, GRAPH_COLOUR, STEP_COLOUR = "#858585", LINE_COLOURS[1], LINE_COLOURS[0]
# More steps than this would paint the square over. Later iterates are drawn as dots alone.
MOST_STEPS = 100


def staircase(orbit: xr.Dataset, log: bool) -> np.ndarray:
    """(x or y, corner): from the diagonal to the graph and back, and NaN where times skip."""
    x = drawable(orbit[states_of(orbit)[0]].values, log)
    steps = np.array([[x[:-1], x[:-1], x[1:]], [x[:-1], x[1:], x[1:]]])
    return np.where(np.diff(orbit["time"].values) == 1, steps, np.nan).swapaxes(1, 2).reshape(2, -1)


def draw_cobweb(ax: Axes, result: xr.Dataset, log: bool, graph: MapGraph | None) -> None:
    """Without the `graph`, the orbit's own points trace it."""
    _check(result)
    (state,), corners = states_of(result), staircase(result, log)
    known = corners[np.isfinite(corners)]
    if log and len(known):
        ax.set(xscale="log", yscale="log")
    entries: dict[str, Artist] = {}
    if graph is not None:
        (entries["the map"],) = ax.plot(graph.x, graph.image, color=GRAPH_COLOUR, linewidth=1.3)
    first, points = corners[:, : 3 * MOST_STEPS], corners[:, 1::3]
    (entries["orbit"],) = ax.plot(*first, color=STEP_COLOUR, linewidth=0.5)
    plot_dots(ax, STEP_COLOUR, min(iterate_size(points.shape[1]), 2.5), *points, rasterized=True)
    entries |= mark_ends(ax, np.delete(corners, np.s_[1::3], axis=1))
    if graph is not None:
        entries |= draw_equilibria(ax, graph.equilibria.repeat(2, axis=1), graph.classes)
    ends = ax.get_xlim() if graph is None else graph.x[[0, -1]]
    ax.plot(ends, ends, color=DIAGONAL_COLOUR, linewidth=0.6, zorder=1)
    ax.set(xlim=ends, ylim=ends, xlabel=label(result[state], 32), ylabel=f"next {symbol(state)}")
    legend(ax, entries)


def _check(result: xr.Dataset) -> None:
    if not is_discrete(result) or len(states_of(result)) != 1:
        raise InputError(
            "A cobweb needs a discrete model of one state. Draw the kind 'series' or 'phase'."
        )
    if not (np.diff(result["time"].values) == 1).any():
        raise InputError("A cobweb needs successive iterates. Simulate times such as range(50).")
