"""Time series and phase portraits of a simulation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxid.mapping.phase_plane import PhasePlane
from jaxid.plotting.keys.legends import legend
from jaxid.plotting.style import INK, LINE_COLOURS, drawable, line_style
from jaxid.plotting.typography.boxes import clear_box
from jaxid.plotting.typography.notation import label, literal, symbol

_FILLS = {"stable": INK, "unstable": "white", "saddle": "#B5B5B5", "non": "#56B4E9"}


def draw_series(ax: Axes, result: xr.Dataset, states: Sequence[str], log: bool = False) -> None:
    time = result["time"].values
    entries: dict[str, Artist] = {}
    for i, state in enumerate(states):
        values = drawable(result[state].values, log)
        marker = "." if np.isfinite(values).sum() == 1 else ""
        (line,) = ax.plot(time, values, linewidth=0.8, marker=marker, **line_style(i))
        entries[label(result[state], 24)] = line
        if log and np.isfinite(values).any():
            ax.set_yscale("log")
    if len(time) > 1:  # all of it, so that an orbit that broke down visibly stops short
        ax.set_xlim(time.min(), time.max())
    unit = result.attrs.get("time_unit")
    ax.set_xlabel(literal(f"time ({unit})" if unit else "time"))
    ax.set_ylabel(label(result[states[0]], 16) if len(states) == 1 else "state")
    if len(states) > 1:
        legend(ax, entries, beside=True)


def draw_phase(
    ax: Axes,
    result: xr.Dataset,
    states: Sequence[str],
    log: bool = False,
    plane: PhasePlane | None = None,
) -> None:
    """The orbit of two states, or of three on a 3-D Axes, from an open dot to a filled one.

    The flow, nullclines and equilibria of a `plane` lie under the orbit.
    """
    orbit = np.array([drawable(result[state].values, log) for state in states])
    names = [label(result[state], 32) for state in states]
    known = np.flatnonzero(np.isfinite(orbit).all(axis=0))
    if len(states) == 3:
        clear_box(ax)
        if log:  # older Matplotlib has no logarithmic 3-D axes
            orbit, names = np.log10(orbit), [rf"$\log_{{10}}$ {name}" for name in names]
    elif log and len(known):
        ax.set(xscale="log", yscale="log")
    ax.plot(*orbit, color=LINE_COLOURS[0], linewidth=0.5)
    ax.set(**{f"{side}label": name for side, name in zip("xyz", names, strict=False)})
    entries: dict[str, Artist] = {}
    for name, at, fill in (("start", known[:1], "white"), ("end", known[-1:], INK)):
        (entries[name],) = ax.plot(*orbit[:, at], "o", color=INK, mfc=fill, mew=0.7, markersize=4)
    if plane is not None:
        entries |= _draw_plane(ax, plane, states)
    legend(ax, entries)


def _draw_plane(ax: Axes, plane: PhasePlane, states: Sequence[str]) -> dict[str, Artist]:
    """Gives the legend's entries."""
    # Arrows of one length, in the coordinates of the panel.
    feet = np.meshgrid(*[np.linspace(0, 1, plane.x.shape[1])[6::12]] * 2)
    flow = plane.direction[:, 6::12, 6::12]
    ax.quiver(
        *feet, *flow, transform=ax.transAxes, color="#B5B5B5", pivot="middle", scale=28, width=0.004
    )
    entries: dict[str, Artist] = {}
    for name, rate, colour in zip(states, plane.rates, LINE_COLOURS[1:], strict=False):
        if (rate > 0).any() and (rate < 0).any():
            ax.contour(*plane.x, np.ma.masked_invalid(rate), [0], colors=colour, linewidths=1.1)
            entries[f"{symbol(name)}′ = 0"] = Line2D([], [], color=colour)
    for kind, fill in _FILLS.items():
        if len(points := plane.equilibria[[name.split("_")[0] == kind for name in plane.classes]]):
            (dots,) = ax.plot(*points.T, "D", color=INK, mfc=fill, mew=0.7, ms=4, zorder=5)
            entries["non-hyperbolic" if kind == "non" else kind] = dots
    ax.set(xlim=plane.x[0, 0, [0, -1]], ylim=plane.x[1, [0, -1], 0])
    return entries
