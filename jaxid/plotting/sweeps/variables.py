"""Any variable of an `arranged` result, the user's own included, on a colour scale that fits it."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Colormap, LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from jaxid.errors import InputError
from jaxid.plotting.curves import draw_curves
from jaxid.plotting.keys.legends import legend, plot_dots, swatch, titled
from jaxid.plotting.keys.palette import AT_REST, DECIDED
from jaxid.plotting.options import chosen, overflow
from jaxid.plotting.style import INK, LINE_COLOURS, is_discrete
from jaxid.plotting.sweeps.cells import along_axis, among, decided, swept
from jaxid.plotting.sweeps.exponent_scale import floored
from jaxid.plotting.sweeps.maps import Classes, fill, present, shade, unanswered
from jaxid.plotting.sweeps.profiles import mark_cut, mark_gaps
from jaxid.plotting.typography.notation import literal, prose

# Positive values that span this ratio, all but their extremes, get a logarithmic scale.
WIDE_RATIO = 1e3
# So do periods from this ratio, or the few long ones beside chaos would hide every doubling.
WIDE_PERIODS = 10
# These say something of undecided cells too.
_OF_EVERY_CELL = ("regime", "reason", "rule")
MOST_CLASSES = 10
# Unlocked cells show their rotation number through this much white, so that tongues stand out.
VEIL = "#FFFFFFA0"


def fields(result: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """A variable as one value for each cell, for each label along its other dimensions."""
    values, cells = result[name], swept(result)
    others = [dim for dim in values.dims if dim not in cells]
    values = values.broadcast_like(result["regime" if "regime" in result else "equilibria"])
    words, found = name.removeprefix("observed_").replace("_", " "), {}
    for index in np.ndindex(*(values.sizes[dim] for dim in others)):
        one = values.isel(dict(zip(others, index, strict=True))).transpose(*cells)
        labels = [
            str(one[dim].values) if dim in one.coords else f"{dim} {i + 1}"
            for dim, i in zip(others, index, strict=True)
        ]
        if not others and "observable" in one.coords and name.startswith("observed_"):
            labels = [str(one["observable"].values)]
        found[f"{words} of {', '.join(labels)}" if labels else name] = one
    return found


def known_values(result: xr.Dataset, values: xr.DataArray) -> np.ndarray:
    """As floats, with NaN where a cell has no answer."""
    if "regime" not in result or values.name in (*_OF_EVERY_CELL, "elapsed"):
        return values.values.astype(float)
    name = f"{values.name} as shown"
    return decided(result.assign({name: values.variable.astype(float)}), name)


def _whole(result: xr.Dataset, values: xr.DataArray) -> bool:
    return is_discrete(result) and values.name in ("period", "attractor_period")


def whole_ticks(norm: Normalize) -> np.ndarray:
    """For a map's periods: powers of two on a logarithmic scale, since periods double."""
    low, high = norm.vmin or 0, norm.vmax or 0
    if isinstance(norm, LogNorm):
        ticks = 2.0 ** np.arange(np.log2(high) + 1)
    else:
        ticks = np.array(MaxNLocator(8, integer=True, min_n_ticks=1).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high) & (ticks % 1 == 0)]


def classes(result: xr.Dataset, values: xr.DataArray) -> Classes | None:
    """The cells and the colour of each class, if the values are words, flags or a few counts."""
    if values.dtype.kind in "OUST":
        names, codes = np.unique(values.values.astype(str), return_inverse=True)
        known, words = codes.reshape(values.shape).astype(float), dict(enumerate(names.tolist()))
    else:
        known, words = known_values(result, values), {}
    present = np.unique(known[np.isfinite(known)])
    counted = values.dtype.kind in "biu" or "peaks" in str(values.name) or _whole(result, values)
    if not words and (chosen().limited or not counted or len(present) > MOST_CLASSES):
        return None
    if values.dtype.kind == "b":
        words = {0: "false", 1: "true"}
    words = words or dict(enumerate(values.attrs.get("flag_meanings", "").split()))
    colours = chosen().class_colours(len(present))
    return {
        literal(words.get(int(code), f"{code:g}"), 24): (known == code, colour)
        for code, colour in zip(present, colours, strict=True)
    }


def colour_scale(values: np.ndarray, log: bool = False) -> tuple[Normalize, Colormap]:
    """Centred on zero if both signs matter, and logarithmic if the values span decades."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if high > 0 and (log or (low > 0 and _spans_decades(known))):
        return LogNorm(known[known > 0].min(), high), colormaps["viridis"]
    if min(-low, high) > 0.02 * (high - low):
        return CenteredNorm(0, max(-low, high)), colormaps["RdBu_r"]
    # Differences of rounding alone are not spread over the whole scale.
    margin = max(1e-6 * max(abs(low), abs(high)) - (high - low), 0) or float(high == low)
    return Normalize(low - margin, high + margin), colormaps["viridis"]


def _as_chosen(norm: Normalize, demanded: bool) -> Normalize:
    """With the user's ends. A logarithmic scale that was not `demanded` gives way to reach zero."""
    if not chosen().limited:
        return norm
    low, high = chosen().limits(norm.vmin or 0, norm.vmax or 0)
    if demanded and low <= 0:
        raise InputError(f"With `log`, vmin must be above zero, not {low:g}.")
    return LogNorm(low, high) if isinstance(norm, LogNorm) and low > 0 else Normalize(low, high)


def _spans_decades(positive: np.ndarray) -> bool:
    low, high = np.quantile(positive, [0.1, 0.98])
    return bool(high > WIDE_RATIO * low)


def blanks(result: xr.Dataset, known: np.ndarray) -> Classes:
    """The decided cells that have no value, as an equilibrium has no period."""
    if "regime" not in result:
        return {}
    blank, resting = np.isnan(known) & among(result, *DECIDED), among(result, "equilibrium")
    layers = {"at rest": (blank & resting, AT_REST), "no value": (blank & ~resting, "white")}
    return present(layers)


def draw_variable(
    ax: Axes, result: xr.Dataset, title: str, values: xr.DataArray, log: bool
) -> None:
    """A map over two axes, or a curve along one."""
    gaps = unanswered(result) if "regime" in result else {}
    if title == "rotation_number":
        title = "rotation number"
    if len(swept(result)) == 1 and values.dtype.kind in "biuf":
        entries = _draw_curve(ax, result, values, log)
        ax.set_ylabel(prose(title, 22))
        legend(ax, entries | (mark_gaps(ax, result) if gaps else {}))
    elif (kinds := classes(result, values)) is not None:
        kinds |= blanks(result, known_values(result, values)) if _whole(result, values) else {}
        entries = fill(ax, result, kinds | ({} if values.name in _OF_EVERY_CELL else gaps))
        titled(legend(ax, entries | draw_curves(ax, result)), prose(title))
    else:
        known = known_values(result, values)
        periods = known[known > 0] if values.name == "period" else np.zeros(0)
        doubled = bool(periods.size and periods.max() > WIDE_PERIODS * periods.min())
        norm, colours = colour_scale(known, log or doubled)
        norm, colours = _as_chosen(norm, log), chosen().colours(colours)
        beyond = bool((known < norm.vmin).any()), bool((known > norm.vmax).any())
        bar = ax.figure.colorbar(
            shade(ax, result, known, norm, colours),
            cax=ax.inset_axes((1.03, 0, 0.04, 1)),
            label=prose(title, 40),
            extend=overflow(*beyond) if chosen().limited or np.isneginf(known).any() else "neither",
        )
        bar.outline.set(edgecolor=INK)
        if _whole(result, values):
            bar.set_ticks(ticks := whole_ticks(norm).tolist(), labels=[f"{t:.0f}" for t in ticks])
            bar.minorticks_off()
        entries = fill(ax, result, blanks(result, known) | gaps)
        if values.name == "rotation_number":
            entries |= _veil_unlocked(ax, result, known)
        legend(ax, entries | draw_curves(ax, result))


def _unlocked(result: xr.Dataset, known: np.ndarray) -> np.ndarray:
    return among(result, "quasiperiodic", "chaotic") & np.isfinite(known)


def _veil_unlocked(ax: Axes, result: xr.Dataset, known: np.ndarray) -> dict[str, Artist]:
    shown = fill(ax, result, present({"pale: not locked": (_unlocked(result, known), VEIL)}))
    return dict.fromkeys(shown, swatch("#ADD7D5"))


def _draw_curve(ax: Axes, result: xr.Dataset, values: xr.DataArray, log: bool) -> dict[str, Artist]:
    x, known = along_axis(ax, result), known_values(result, values)
    y = floored(known)
    ax.set_yscale("log" if log and (known > 0).any() else "linear")
    if values.name == "rotation_number":
        free = _unlocked(result, known)
        parts = {"not locked": (free, LINE_COLOURS[5]), "locked": (~free & np.isfinite(y), INK)}
        return {
            name: plot_dots(ax, colour, np.clip(300 / len(x), 1.2, 3), x[mask], y[mask])
            for name, (mask, colour) in present(parts).items()
        }
    whole = _whole(result, values)
    ax.plot(x, y, "." if whole else ".-", color=LINE_COLOURS[0], markersize=2, linewidth=0.7)
    if whole and np.isfinite(y).any():
        if log or np.nanmax(y) > WIDE_PERIODS * np.nanmin(y):
            ax.set_yscale("log")
        ticks = whole_ticks((LogNorm if ax.get_yscale() == "log" else Normalize)(*ax.get_ylim()))
        ax.set_yticks(ticks, [f"{tick:.0f}" for tick in ticks])
        ax.yaxis.minorticks_off()
    return mark_cut(ax, x, y, known)
