"""Pictures of sweeps that are no plain grid: samples, and a sweep up and down."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxid.plotting.keys.legends import swatch
from jaxid.plotting.keys.palette import REGIME_COLOURS
from jaxid.plotting.style import INK, LINE_COLOURS, MOST_VECTOR_MARKS
from jaxid.plotting.sweeps.attractors import DOT_COLOURS
from jaxid.plotting.sweeps.cells import along_axis, decided
from jaxid.plotting.sweeps.exponent_scale import floored
from jaxid.plotting.sweeps.maps import Classes, present, regime_layers
from jaxid.plotting.sweeps.profiles import mark_gaps
from jaxid.plotting.sweeps.variables import known_values
from jaxid.plotting.typography.notation import label, symbol

SAMPLES_IN_A_BIN, MOST_BINS = 25, 24


def sampled(result: xr.Dataset) -> list[str]:
    """The names of the parameters and states that the samples vary."""
    along = [name for name, values in result.coords.items() if values.dims == ("sample",)]
    return [str(name) for name in along if name != "sample" and result[name].dtype.kind == "f"]


def _groups(result: xr.Dataset) -> Classes:
    if "regime" in result:
        return regime_layers(result)
    count = np.minimum(result["stable_equilibria"].values, 2)
    kinds = {"none stable": "periodic", "one stable": "equilibrium", "several stable": "chaotic"}
    found = {
        name: (count == n, REGIME_COLOURS[like]) for n, (name, like) in enumerate(kinds.items())
    }
    return present(found)


def draw_samples(
    ax: Axes, result: xr.Dataset, name: str, values: xr.DataArray | None
) -> dict[str, Artist]:
    """Against one parameter: the share of each regime, or else some `values` as dots."""
    x, groups = result[name].values, _groups(result)
    log = bool(x.min() > 0 and x.max() > 30 * x.min() and np.median(x) < 0.25 * x.max())
    ax.set(xscale="log" if log else "linear", xlabel=label(result[name], 26))
    ax.tick_params(which="minor", labelbottom=False)
    if values is not None:
        groups = {k: (mask, DOT_COLOURS.get(k, colour)) for k, (mask, colour) in groups.items()}
        y, size = floored(known_values(result, values)), np.clip(60 / np.sqrt(len(x)), 0.8, 4)
        for mask, colour in groups.values():
            (dots,) = ax.plot(x[mask], y[mask], "o", color=colour, markersize=size, mec=INK)
            dots.set(mew=0.2 * (size > 2), rasterized=len(x) > MOST_VECTOR_MARKS)
    else:
        bins = int(np.clip(len(x) // SAMPLES_IN_A_BIN, 2, MOST_BINS))
        places, below = np.log(x) if log else x, np.zeros(bins)
        counts, edges = np.histogram(places, bins)
        whole, drawn = np.maximum(counts, 1), np.exp(edges) if log else edges
        for mask, colour in groups.values():
            above = below + np.histogram(places[mask], edges)[0] / whole
            ax.stairs(above, drawn, baseline=below, fill=True, color=colour, linewidth=0)
            below = above
        ax.set(xlim=drawn[[0, -1]], ylim=(0, 1))
    return {words: swatch(colour) for words, (_, colour) in groups.items()}


def draw_hysteresis(
    ax: Axes, ways: Sequence[xr.Dataset], name: str, log: bool
) -> dict[str, Artist]:
    """The mean and range of a state or an observed quantity, on the way up and the way down."""
    entries: dict[str, Artist] = {}
    for way, colour, marker, words in zip(ways, LINE_COLOURS, "><", ("up", "down"), strict=False):
        x = along_axis(ax, way)
        prefix, dim = ("", "state") if name in way["state"] else ("observed_", "observable")
        one = way.sel({dim: name})
        low, mean, high = (decided(one, prefix + kind) for kind in ("minimum", "mean", "maximum"))
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": 3,
            "linewidth": 0.9,
        }
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        every = max(len(mean) // 12, 2)
        ax.plot(x, mean, markevery=((words == "down") * every // 2, every), **style)
        entries |= {words: Line2D([], [], **style)} | mark_gaps(ax, way)
    ax.set(ylabel=symbol(name, 16), yscale="log" if log else "linear")
    return entries
