"""Curves along the one axis of an `arranged` sweep, and the picture of a single cell."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from jaxid.plotting.keys.legends import legend, plot_dots, swatch
from jaxid.plotting.keys.palette import DECIDED, REGIME_COLOURS
from jaxid.plotting.style import INK, LINE_COLOURS, MOST_VECTOR_MARKS, drawable, line_style
from jaxid.plotting.sweeps.cells import along_axis, axes_of, decided, regimes
from jaxid.plotting.sweeps.exponent_scale import exponent_heights, exponent_label
from jaxid.plotting.sweeps.maps import unanswered
from jaxid.plotting.typography.notation import symbol


def draw_exponent_curve(ax: Axes, result: xr.Dataset) -> dict[str, Artist]:
    """The dominant exponent with its standard error, each point in its regime's colour."""
    x = along_axis(ax, result)
    y, error = exponent_heights(result), decided(result, "lyapunov_error")
    dense = len(x) > MOST_VECTOR_MARKS
    ax.axhline(0, color=INK, linewidth=0.5, linestyle=":")
    ax.plot(x, y, color=INK, linewidth=0.5)
    ax.vlines(x, y - error, y + error, color=INK, linewidth=0.5, rasterized=dense)
    entries: dict[str, Artist] = {}
    for name, mask in regimes(result).items():
        if name in DECIDED:
            (dots,) = ax.plot(x[mask], y[mask], "o", color=REGIME_COLOURS[name], rasterized=dense)
            dots.set(markersize=3, mec=INK, mew=0.25 if len(x) <= 150 else 0)
            entries[name] = dots
    entries |= mark_cut(ax, x, y, decided(result, "lyapunov"))
    ax.set_ylabel(exponent_label(result, "dominant\nexponent"))
    return entries | mark_gaps(ax, result)


def mark_cut(ax: Axes, x: np.ndarray, drawn: np.ndarray, true: np.ndarray) -> dict[str, Artist]:
    """An arrowhead at each value that is lower than it is drawn."""
    if not (cut := true < drawn).any():
        return {}
    return {"below the scale": plot_dots(ax, INK, 4.5, x[cut], drawn[cut], marker="v")}


def draw_ranges(ax: Axes, result: xr.Dataset, states: Sequence[str], log: bool = False) -> None:
    """Each state's mean as a line, in a band from its minimum to its maximum."""
    x = along_axis(ax, result)
    entries: dict[str, Artist] = {}
    low, mean, high = _ranges(result, states, log)
    alpha = 0.25 / np.sqrt(len(states))  # overlapping bands must not bury the lines
    for i, state in enumerate(states):
        style = line_style(i)
        band = ax.fill_between(x, low[:, i], high[:, i], color=style["color"], alpha=alpha, lw=0)
        band.set_rasterized(len(x) > MOST_VECTOR_MARKS)
        (entries[symbol(state)],) = ax.plot(x, mean[:, i], **style)
        # A line through a single point draws nothing.
        known = np.pad(np.isfinite(mean[:, i]), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        ax.plot(x[alone], mean[alone, i], ".", color=style["color"], markersize=3)
        ax.vlines(x[alone], low[alone, i], high[alone, i], color=style["color"], alpha=0.4)
    mark_gaps(ax, result)
    if log and np.isfinite(mean).any():
        ax.set_yscale("log")
    ax.set_ylabel(symbol(states[0], 16) if len(states) == 1 else "state")
    if len(states) > 1:
        legend(ax, entries, beside=True)


def draw_cell(ax: Axes, result: xr.Dataset, states: Sequence[str], log: bool = False) -> None:
    """The verdict on one cell, over the range of each state."""
    low, mean, high = _ranges(result, states, log)
    rows = np.arange(len(states))
    ax.hlines(rows, low, high, color=LINE_COLOURS[0], alpha=0.35, linewidth=6)
    ax.plot(mean, rows, "o", color=LINE_COLOURS[0], markersize=4)
    lost = decided(result.sel(state=list(states)), "alive") == 0
    names = [symbol(s) + " (extinct)" * int(gone) for s, gone in zip(states, lost, strict=True)]
    ax.set_yticks(rows, names)
    ax.set(ylim=(len(states) - 0.5, -0.5), xlabel="mean and range over the attractor")
    if not np.isfinite(mean).any():
        ax.set_xticks([])
    elif log:
        ax.set_xscale("log")
    verdict = list(regimes(result))
    for name, variable in (("exponent", "lyapunov"), ("period", "period")):
        if variable in result and not np.isnan(value := decided(result, variable)):
            verdict.append(f"{name} {value:.4g}".replace("-", "−").replace("inf", "∞"))
    ax.set_title(", ".join(verdict))


def _ranges(result: xr.Dataset, states: Sequence[str], log: bool) -> list[np.ndarray]:
    chosen = result.sel(state=list(states))
    return [drawable(decided(chosen, name), log) for name in ("minimum", "mean", "maximum")]


def mark_gaps(ax: Axes, result: xr.Dataset) -> dict[str, Artist]:
    """A bar along the foot of the axes under the cells with no answer."""
    edges = axes_of(result)[0].edges
    entries: dict[str, Artist] = {}
    for name, (mask, colour) in unanswered(result).items():
        ends = edges[np.flatnonzero(np.diff(np.pad(mask, 1)))].reshape(-1, 2)
        boxes = [[(a, 0), (b, 0), (b, 0.04), (a, 0.04)] for a, b in ends]
        bars = PolyCollection(boxes, color=colour, linewidth=0.3)
        bars.set_transform(ax.get_xaxis_transform())
        ax.add_collection(bars, autolim=False)
        entries[name] = swatch(colour)
    return entries
