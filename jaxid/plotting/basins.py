"""Basins of attraction with their attractors, and their shares along a parameter."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from jaxid.attractors.outcome import Regime
from jaxid.errors import InputError
from jaxid.mapping.multistability.basins import Basins
from jaxid.plotting.keys.legends import Entries, legend, plot_dots, swatch
from jaxid.plotting.keys.palette import BASIN_COLOURS, UNANSWERED
from jaxid.plotting.options import chosen
from jaxid.plotting.style import INK
from jaxid.plotting.sweeps.cells import Axis, swept
from jaxid.plotting.sweeps.designs import sampled
from jaxid.plotting.sweeps.maps import Classes, fill, frame, unanswered
from jaxid.plotting.typography.notation import label, symbol, wrapped

# Characters in a line of the legend, and the most states that it names.
LINE, MOST_NAMED = 52, 3
# An attractor with no more distinct points than this is drawn with large markers.
FEW_POINTS = 64
# The share of an axis by which such a marker may lie beyond its end.
MARGIN = 0.02
# Pooled basins take turns at these tints of the last colour, so that their borders show.
OTHER_SHADES = ("#B08A66", "#8C5527", "#C9AE96", "#9E7046")


def _words(regime: str, period: float, states: np.ndarray, *values: np.ndarray) -> str:
    """Of one attractor. The `values` are its states' means, ranges and rates of turning."""
    mean, extent, turning = values
    mean = np.where(np.abs(mean) < 1e-4 * extent + 1e-12 * np.fmax.reduce(np.abs(mean)), 0, mean)
    place = ", ".join(
        f"{symbol(name)} = {value:.3g}"
        if np.isfinite(value)
        else f"{symbol(name)} turns at {rate:.3g}"
        for name, value, rate in zip(states[:MOST_NAMED], mean, turning, strict=False)
    )
    what = f"period {period:.4g}" if regime == "periodic" else regime
    return f"{what}{' at' if regime == 'equilibrium' else ', mean'} {place}"


def _neutral_words(regime: str) -> str:
    return "neutral equilibria" if regime == "equilibrium" else "neutral cycles"


def _basin_layers(basin: np.ndarray, names: dict[int, str]) -> Classes:
    """`names` are by index, in order. Beyond the colours that there are, the last are pooled."""
    shown = list(names)[: len(BASIN_COLOURS) - (len(names) > len(BASIN_COLOURS))]
    layers = {
        wrapped(names[k], LINE): (basin == k, colour)
        for k, colour in zip(shown, BASIN_COLOURS, strict=False)
    }
    if others := list(names)[len(shown) :]:
        layers[f"{len(others)} others"] = (basin >= 0) & ~np.isin(basin, shown), BASIN_COLOURS[-1]
    for k, shade in enumerate(OTHER_SHADES if chosen().cmap is None else (), 1):
        if (cells := np.isin(basin, others[k :: len(OTHER_SHADES) + 1])).any():
            layers[shade] = cells, shade
    return layers


def _named(entries: Entries) -> Entries:
    return {name: handle for name, handle in entries.items() if name not in OTHER_SHADES}


def _pooled(entries: dict[str, Artist], count: int) -> dict[str, Artist]:
    """The first `count` entries are attractors. Those that share the last colour become one."""
    listed, own = list(entries.items()), len(BASIN_COLOURS) - 1
    if count > len(BASIN_COLOURS):
        listed[own:count] = [(f"{count - own} others", listed[own][1])]
    return dict(listed)


def _parameters(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result["attractor_share"].dims if dim != "attractor"]


def _names(result: xr.Dataset) -> dict[int, str]:
    """Numbered as in `basin`. Along a parameter, only the regimes are told."""
    found = {}
    for k in result["attractor"].values.tolist():
        one = result.sel(attractor=k)
        kinds = [Regime(code).name.lower() for code in np.unique(one["attractor_regime"]) if code]
        if _parameters(result) or not kinds:
            text = " or ".join(kinds) or "absent here"
        elif one["attractor_neutral"]:
            text = _neutral_words(kinds[0])
        else:
            mean = one["attractor_mean"]
            rates = one.get("attractor_turning_rate", one.get("attractor_accumulation_rate", mean))
            values = mean, one["attractor_maximum"] - one["attractor_minimum"], rates
            period, states = float(one["attractor_period"]), result["state"].values
            text = _words(kinds[0], period, states, *(own.values for own in values))
        found[k] = f"{k}: {text}"
    return found


def _places(result: xr.Dataset, names: list[str]) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Each attractor's coordinates along these axes, of which some may be parameters."""
    orbit, states = result["attractor_orbit"], result["state"].values.tolist()
    own = [name if name in states else name.removesuffix("_") for name in names]
    for k in result["attractor"].values.tolist():
        points = orbit.sel(attractor=k)
        along = [
            result[name] if name in points.dims else points.sel(state=state, drop=True)
            for name, state in zip(names, own, strict=True)
        ]
        yield k, [values.values.ravel() for values in xr.broadcast(*along)]


def _draw_attractors(ax: Axes, result: xr.Dataset, names: list[str]) -> None:
    limits = ax.get_xlim(), ax.get_ylim()
    for place, (_, along) in enumerate(_places(result, names)):
        x, y = along if len(along) == 2 else (along[0], np.full(len(along[0]), 0.5))
        colour = BASIN_COLOURS[min(place, len(BASIN_COLOURS) - 1)]
        if len(np.unique(np.round((x + 1j * y), 4))) <= FEW_POINTS and not _parameters(result):
            # A point on the edge, as where a species has died out, is drawn whole.
            places = ax.transLimits.transform(ax.transScale.transform(np.c_[x, y]))
            shown = (np.abs(places - 0.5) < 0.5 + MARGIN).all(axis=1)
            dots = x[shown], y[shown], "o"
            ax.plot(*dots, markersize=6, color=colour, mec=INK, mew=1.0, zorder=4, clip_on=False)
            ax.plot(*dots, markersize=8, color="white", zorder=3, clip_on=False)
        else:
            dark = tuple(0.45 * part for part in to_rgb(colour))
            ax.plot(x, y, ".", markersize=4.5, color="white", mew=0, zorder=3, rasterized=True)
            ax.plot(x, y, ".", markersize=2.2, color=dark, mew=0, zorder=4, rasterized=True)
    ax.set(xlim=limits[0], ylim=limits[1])


def draw_basins(ax: Axes, result: xr.Dataset) -> None:
    """Of an `arranged` result, or of samples of two states."""
    layers = _basin_layers(result["basin"].values, _names(result)) | unanswered(result)
    if (names := swept(result)) == ["sample"]:
        names = _sampled_states(result)
        x, y = (result[name].values for name in names)
        size = float(np.clip(120 / np.sqrt(len(x)), 1, 5))
        entries: dict[str, Artist] = {
            name: plot_dots(ax, colour, size, x[mask], y[mask], rasterized=True)
            for name, (mask, colour) in layers.items()
            if mask.any()
        }
        ax.set(xlabel=label(result[names[0]]), ylabel=label(result[names[1]]))
    else:
        frame(ax, result)
        entries = fill(ax, result, layers)
    _draw_attractors(ax, result, names)
    legend(ax, _named(entries))


def draw_swept_basins(ax: Axes, result: xr.Dataset, basins: Basins) -> None:
    """Of an `arranged` sweep over initial values, which has no points of its attractors."""
    basin, features = basins
    known = basin >= 0
    firsts, areas = np.unique(basin[known], return_counts=True)
    firsts = firsts[np.argsort(-areas, kind="stable")]
    names, extent = {}, features.maximum - features.minimum
    for number, first in enumerate(firsts.tolist()):
        regime = Regime(result["regime"].values[known][first]).name.lower()
        values = (own[:, first] for own in (features.mean, extent, features.turning_rate))
        text = _words(regime, features.period[first], result["state"].values, *values)
        names[first] = f"{number}: {_neutral_words(regime) if features.neutral[first] else text}"
    legend(ax, _named(fill(ax, result, _basin_layers(basin, names) | unanswered(result))))


def _sampled_states(result: xr.Dataset) -> list[str]:
    columns = sampled(result)
    if len(columns) != 2 or any(name.startswith("sample_") for name in columns):
        raise InputError("Samples are drawn as basins only if they vary two states. Draw 'shares'.")
    return columns


def draw_shares(ax: Axes, result: xr.Dataset) -> None:
    """Bars, or lines along one parameter. Errors reach two standard errors."""
    names, share = _names(result), result["attractor_share"]
    error = 2 * result.get("attractor_share_error", 0 * share)
    colours = [BASIN_COLOURS[min(k, len(BASIN_COLOURS) - 1)] for k in range(len(names))]
    rest, entries = 1 - share.sum("attractor"), dict[str, Artist]()
    if len(along := _parameters(result)) > 1:
        raise InputError(
            f"Shares are drawn along one parameter, and there are {len(along)}. Fix the others, "
            f"as in result.sel({{{along[-1]!r}: VALUE}}, method='nearest')."
        )
    if not along:
        places = result["attractor"].values
        ax.bar(places, share, color=colours, edgecolor=INK, linewidth=0.4)
        ax.vlines(places, share - error, share + error, color=INK)
        ax.set(xticks=places, xlabel="attractor")
        entries = {
            wrapped(name, LINE): swatch(c) for name, c in zip(names.values(), colours, strict=True)
        }
    else:
        share, error, rest, regime = (
            own.sortby(along[0]) for own in (share, error, rest, result["attractor_regime"])
        )
        Axis(x := share[along[0]].values, label(result[along[0]])).apply(ax, "x")
        edge = [withStroke(linewidth=2.6, foreground=(INK, 0.5))]
        for (k, name), colour in zip(names.items(), colours, strict=True):
            y = share.sel(attractor=k).where(regime.sel(attractor=k) > 0)
            margin = error.sel(attractor=k)
            ax.fill_between(x, y - margin, y + margin, color=colour, alpha=0.3, lw=0)
            ax.plot(x, y, ".-", color=colour, lw=1.8, markersize=3, path_effects=edge)
            entries[name] = Line2D([], [], color=colour, lw=1.8)
        if (rest > 1e-9).any():
            (entries["no attractor"],) = ax.plot(x, rest, "--", color=UNANSWERED["undecided"])
    ax.set(ylim=(-0.02 * bool(along), 1.02), ylabel="share of the initial states")
    legend(ax, _pooled(entries, len(names)))
