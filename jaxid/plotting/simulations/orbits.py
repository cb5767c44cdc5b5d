"""Time series and phase portraits of a simulation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxid.models.definition import Model
from jaxid.plotting.keys.legends import legend
from jaxid.plotting.simulations.phase_plane import draw_phase_plane
from jaxid.plotting.style import INK, LINE_COLOURS, label, line_style, literal
from jaxid.plotting.typography.boxes import clear_box


def draw_series(ax: Axes, result: xr.Dataset, states: Sequence[str], log: bool = False) -> None:
    time = result["time"].values
    entries: dict[str, Artist] = {}
    for i, state in enumerate(states):
        values = _drawable(result[state], log)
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
    model: Model | None = None,
) -> None:
    """The orbit of two states, or of three on a 3-D Axes, from an open dot to a filled one.

    If they are all the states of the `model`, its flow lies under the orbit.
    """
    orbit = np.array([_drawable(result[state], log) for state in states])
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
    if model is not None and len(model.state) == 2:
        entries |= draw_phase_plane(ax, model, states, orbit, log)
    legend(ax, entries)


def _drawable(state: xr.DataArray, log: bool) -> np.ndarray:
    values = state.values
    return np.where(np.isfinite(values) & ((values > 0) | (not log)), values, np.nan)
