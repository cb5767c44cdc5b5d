"""Coexisting attractors of an `arranged` sweep: their zones, their basins, the orbit diagram."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxid.attractors.matching import Features
from jaxid.mapping.multistability.basins import Basins
from jaxid.plotting.categories import undecided_starts
from jaxid.plotting.curves import draw_curves
from jaxid.plotting.keys.legends import legend, plot_dots
from jaxid.plotting.keys.palette import BASIN_COLOURS, COUNT_COLOURS, DECIDED, UNANSWERED
from jaxid.plotting.orbits import iterate_size
from jaxid.plotting.style import INK, is_discrete
from jaxid.plotting.sweeps.cells import along_axis, among, flag_codes
from jaxid.plotting.sweeps.maps import Classes, fill, hatched, present, unanswered
from jaxid.plotting.sweeps.profiles import mark_gaps
from jaxid.plotting.typography.notation import symbol, wrapped

ZONES = {"no attractor found": UNANSWERED["undecided"], **COUNT_COLOURS}
# Dots need darker colours than areas do.
DOT_COLOURS = dict(zip(DECIDED, ("#56B4E9", INK, "#0072B2", "#D55E00"), strict=True))


def count_layers(result: xr.Dataset, gaps: Classes) -> Classes:
    """By the number of attractors. Where there is none, `gaps` say why."""
    count = np.minimum(result["attractors"].values, len(ZONES) - 1)
    layers = {name: (count == n, colour) for n, (name, colour) in enumerate(ZONES.items())}
    return layers | {name: (mask & (count == 0), colour) for name, (mask, colour) in gaps.items()}


def draw_attractor_map(ax: Axes, result: xr.Dataset) -> None:
    """Colour for the number of attractors, and dots where there may be more."""
    gaps = {name: layer for name, layer in unanswered(result).items() if name != "undecided"}
    entries = fill(ax, result, present(count_layers(result, gaps)))
    if "undecided_starts" in result and (doubt := undecided_starts(result) > 0).any():
        entries["a start undecided"] = hatched(ax, result, doubt, "....")
    legend(ax, entries | draw_curves(ax, result))


def draw_basin_map(ax: Axes, result: xr.Dataset, basins: Basins) -> None:
    """Colour for the attractor that each initial value leads to."""
    basin, features = basins
    known = basin >= 0
    firsts, areas = np.unique(basin[known], return_counts=True)
    firsts = firsts[np.argsort(-areas, kind="stable")]
    shown = firsts[: len(BASIN_COLOURS) - (len(firsts) > len(BASIN_COLOURS))]
    layers = {}
    for number, (first, colour) in enumerate(zip(shown, BASIN_COLOURS, strict=False), 1):
        regime = next(name for name in DECIDED if among(result, name)[known][first])
        words = _attractor(regime, features, first, result["state"].values)
        layers[wrapped(f"{number}: {words}", 60)] = basin == first, colour
    if others := len(firsts) - len(shown):
        layers[f"{others} others"] = known & ~np.isin(basin, shown), BASIN_COLOURS[-1]
    legend(ax, fill(ax, result, layers | unanswered(result)))


def _attractor(regime: str, features: Features, i: int, states: np.ndarray) -> str:
    if features.neutral[i]:
        return "neutral equilibria" if regime == "equilibrium" else "neutral cycles"
    mean = features.mean[:, i]
    mean = np.where(np.abs(mean) < 1e-4 * (features.maximum - features.minimum)[:, i], 0, mean)
    place = ", ".join(
        f"{symbol(name)} = {value:.3g}"
        if np.isfinite(value)
        else f"{symbol(name)} turns at {rate:.3g}"
        for name, value, rate in zip(states[:4], mean, features.turning_rate[:, i], strict=False)
    )
    what = f"period {features.period[i]:.4g}" if regime == "periodic" else regime
    return f"{what}{' at' if regime == 'equilibrium' else ', mean'} {place}"


def draw_orbit_diagram(ax: Axes, result: xr.Dataset, state: str, log: bool) -> dict[str, Artist]:
    """A dot for each local maximum or minimum of a state, on every attractor that was found.

    The result of a map holds every iterate there.
    """
    along = along_axis(ax, result)
    prefix = "attractor_" if "attractor_regime" in result else ""
    kinds = [kind for kind in ("maxima", "minima") if f"{prefix}local_{kind}" in result]
    parts = [result[f"{prefix}local_{kind}"].sel(state=state).values for kind in kinds]
    maxima, regime = np.concatenate(parts, axis=-1), result[f"{prefix}regime"]
    x = np.broadcast_to(along.reshape(-1, *[1] * (maxima.ndim - 1)), maxima.shape)
    drawable = maxima > 0 if log else np.isfinite(maxima)
    codes = flag_codes(regime)
    size = np.clip(300 / len(along), 0.6, 3)
    entries: dict[str, Artist] = {}
    for name, colour in DOT_COLOURS.items():
        if (mask := (regime.values == codes[name])[..., None] & drawable).any():
            dot = size * (1.4 if name in ("equilibrium", "periodic") else 0.8)
            # Hundreds of iterates in each cell would merge, and hide where they gather.
            if is_discrete(result) and name not in ("equilibrium", "periodic"):
                dot = min(dot, iterate_size(mask.sum() // 2))
            entries[name] = plot_dots(ax, colour, dot, x[mask], maxima[mask], rasterized=True)
    if log and entries:
        ax.set_yscale("log")
    extremes = "" if is_discrete(result) else f"{' and '.join(kinds)} of "
    ax.set_ylabel(wrapped(extremes + symbol(state), 22))
    return entries | mark_gaps(ax, result)
