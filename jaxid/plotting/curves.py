"""Bifurcation curves in a plane of parameters, alone or over a map."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from jaxid.grouping import leaders
from jaxid.plotting.keys.marks import CURVES, TRAIT_CURVE, CurveStyle, plot_marks
from jaxid.plotting.style import INK, is_discrete
from jaxid.plotting.sweeps.cells import axes_of, swept
from jaxid.plotting.typography.notation import prose, symbol

_NEIGHBOURS = 8
_SHORTEST = 4.0  # points: a kind of curve that is shorter in all hides under one marker
_LABELLED = 100.0  # points: a label would hide too much of the map beside a shorter curve
_APART = 9.0  # points, between two marks of one kind on a map
_PERIODS = "period of the cycle"
_FAINT: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4}


def draw_curves(ax: Axes, result: xr.Dataset, height: float | None = None) -> dict[str, Artist]:
    """Draw any curves that a map holds, on the plane `height` of 3-D axes; give legend entries.

    Only the stretches where an attractor changes are drawn, since a map shows nothing else.
    """
    if (position := _on_map(result)) is None:
        return {}
    for i, axis in enumerate(axes_of(result)):
        if height is not None and axis.log:  # 3-D axes have no logarithmic scale of their own
            position[:, i] = np.log10(position[:, i])
    return dict(plot_curves(ax, result, position, height, on_map=True))


def map_steps(result: xr.Dataset) -> np.ndarray:
    """The (end, step, axis) positions of the steps that `draw_curves` draws."""
    if (position := _on_map(result)) is None:
        return np.zeros((2, 0, 2))
    stable = result["curve_stable"].values.astype(bool)
    steps = np.stack([position[:-1], position[1:]])
    drawn = (np.diff(result["curve_number"].values) == 0) & (stable[1:] | stable[:-1])
    return steps[:, drawn & np.isfinite(steps).all(axis=(0, 2))]


def _on_map(result: xr.Dataset) -> np.ndarray | None:
    """The (point, axis) positions of a map's curves, with NaN outside the map."""
    names = swept(result)
    if "curve_position" not in result or set(names) != set(result["curve_axis"].values):
        return None
    position = result["curve_position"].sel(curve_axis=names).transpose("curve_point", ...).values
    position = position.copy()
    for i, axis in enumerate(axes_of(result)):
        slack = 1e-9 * np.ptp(axis.values)
        outside = np.abs(position[:, i] - np.clip(position[:, i], *axis.values[[0, -1]])) > slack
        position[outside] = np.nan
    return position


def plot_curves(
    ax: Axes, curves: xr.Dataset, position: np.ndarray, height: float | None, on_map: bool
) -> dict[str, Line2D]:
    number, kinds, own, species, stable = (
        curves[f"curve_{name}"].values
        for name in ("number", "kind", "point_kind", "species", "stable")
    )
    stable, handles = stable.astype(bool), {}
    plane: dict[str, Any] = {"scalex": False, "scaley": False} if height is None else {"zs": height}
    over_cells = on_map and bool(ax.collections)
    width = _width(ax) if over_cells else 1.0
    halo = [withStroke(linewidth=width + 0.5, foreground="white", alpha=0.5)] if over_cells else []
    named: dict[CurveStyle, list[str]] = {}
    lengths: defaultdict[str, float] = defaultdict(float)
    repeated = _repeated(
        position, number, np.char.add(kinds.astype(str), species.astype(str)), stable
    )
    for curve in np.unique(number):
        members = np.flatnonzero(number == curve)
        if not on_map and np.isnan(position[members]).all():
            continue
        kind, state = kinds[members[0]], species[members[0]]
        look = curve_style(curves, kind, state)
        style: dict[str, Any] = {"color": INK if on_map else look.colour}
        style |= {"linestyle": look.linestyle, "linewidth": width}
        if state and kind.endswith("transcritical") and not on_map:
            named.setdefault(look, []).append(state)
            if len(set(species) - {""}) > 1:
                _name_curve(ax, position[members], symbol(state), look.colour)
        bold = stable[members[1:]] | stable[members[:-1]]
        new = ~repeated[members[:-1]]
        if bold.any() or not on_map:
            handles[look.name] = Line2D([], [], label=look.name, **style)
            shown = stretches(position[members], bold & new).T
            ax.plot(*shown, path_effects=halo, zorder=4, **style, **plane)
            lengths[look.name] += _length(ax, shown.T)
        if not bold.all() and not on_map:
            ax.plot(*stretches(position[members], ~bold & new).T, **style | _FAINT, **plane)
    numbered = False
    if "curve_period" in curves and height is None and (over_cells or not on_map):
        bounding = np.where((stable & ~repeated)[:, None], position, np.nan)
        numbered = _name_periods(ax, curves, bounding, on_map)
    if on_map:
        handles = {name: line for name, line in handles.items() if lengths[name] >= _SHORTEST}
    for look, states in named.items():
        name = _with_states(look, ", ".join(dict.fromkeys(states)))
        handles[name] = handles.pop(look.name)
        handles[name].set_label(name)
    marked = np.flatnonzero((own != kinds) & (stable | (not on_map)))
    if over_cells and height is None:
        marked = marked[_uncrowded(ax, own[marked], position[marked])]
    for name, mark in plot_marks(ax, own[marked], position[marked], plane, width**0.5).items():
        mark.set_label(key := f"{name}, a point" if name in handles else name)
        handles[key] = mark
    if not (on_map or stable.all()):
        handles["faint: no attractor changes"] = Line2D([], [], color=INK, **_FAINT)
    if numbered:
        handles[_PERIODS] = Line2D([], [], color=INK, linestyle="none", marker="$n$", mew=0)
    return handles


def _uncrowded(ax: Axes, kinds: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Which marks lie clear of the earlier ones of their kind. A heap would blot out the cells."""
    places = ax.transData.transform(position) * 72 / ax.figure.dpi
    first = leaders(
        np.unique(kinds, return_inverse=True)[1],
        lambda one, other: np.hypot(*(places[one] - places[other]).T) < _APART,
    )
    return first == np.arange(len(kinds))


def _width(ax: Axes) -> float:
    """Over a map, curves are thinner in a smaller panel, so that narrow zones show between them."""
    return float(np.clip(0.3 * ax.bbox.width / ax.figure.dpi, 0.5, 0.75))


def _length(ax: Axes, line: np.ndarray) -> float:
    """Of a line with gaps, in points on the page."""
    if ax.name == "3d":  # the view is not settled yet
        return np.inf if np.isfinite(np.diff(line, axis=0)).all(axis=1).any() else 0.0
    steps = np.diff(ax.transData.transform(line), axis=0)
    return float(np.nansum(np.linalg.norm(steps, axis=1)) * 72 / ax.figure.dpi)


def _repeated(
    position: np.ndarray, number: np.ndarray, labels: np.ndarray, stable: np.ndarray
) -> np.ndarray:
    """Which steps run along an earlier one like them, whose gaps they would fill with dashes.

    The curves of two mirrored solutions do.
    """
    found = np.zeros(len(number), bool)
    steps = np.flatnonzero((np.diff(number) == 0) & np.isfinite(np.diff(position, axis=0)).all(1))
    if len(steps) <= _NEIGHBOURS:
        return found
    first, chord = position[steps], position[steps + 1] - position[steps]
    unit = np.ptp(first, axis=0) + 1e-300
    first, chord, bold = first / unit, chord / unit, stable[steps] | stable[steps + 1]
    middle = first + chord / 2
    near = KDTree(middle).query(middle, _NEIGHBOURS)[1]
    offset, length = middle[:, None] - first[near], np.linalg.norm(chord, axis=1)[near] + 1e-100
    share = (offset * chord[near]).sum(axis=2) / length**2
    gap = np.linalg.norm(offset - share[..., None] * chord[near], axis=2)
    alike = (labels[steps][near] == labels[steps, None]) & (bold[near] == bold[:, None])
    along = (share > 0) & (share < 1) & (gap < 0.03 * length)
    found[steps] = (alike & along & (near < np.arange(len(steps))[:, None])).any(axis=1)
    return found


def curve_style(curves: xr.Dataset, kind: str, state: str) -> CurveStyle:
    limited = kind.endswith("transcritical") and is_trait(curves, state)
    return TRAIT_CURVE if limited else CURVES[kind]


def _with_states(look: CurveStyle, states: str) -> str:
    name = look.name.replace("extinction", f"extinction of {states}")
    return prose(f"{states} reaches its limit" if look == TRAIT_CURVE else name)


def _name_periods(ax: Axes, curves: xr.Dataset, position: np.ndarray, on_map: bool) -> bool:
    """Each curve of cycles gets its period at one point, clear of the other labels and the frame.

    The longest curves come first. One with no such point, or too short for its label, gets none.
    Returns whether any got one.
    """
    number, kinds, periods = (curves[f"curve_{key}"].values for key in ("number", "kind", "period"))
    whole, unit = is_discrete(curves), 72 / ax.figure.dpi
    cyclic = np.isfinite(periods) & ~np.isin(kinds, ("homoclinic", "snic"))
    position = np.where((cyclic & (periods > whole))[:, None], position, np.nan)
    places = (ax.transData.transform(position) - ax.bbox.p0) * unit
    half, size = np.array([5, 5] if whole else [10, 5]), np.multiply(ax.bbox.size, unit)
    taken = [(ax.transData.transform(text.get_position()) - ax.bbox.p0) * unit for text in ax.texts]
    before, drawn = len(taken), np.isfinite(places).all(axis=1)
    lengths = {curve: _length(ax, position[number == curve]) for curve in np.unique(number)}
    for curve in sorted(lengths, key=lengths.__getitem__, reverse=True):
        if not lengths[curve] > (_LABELLED if on_map else 0):
            break
        own = np.flatnonzero((number == curve) & drawn)
        clear = ((places[own] > half) & (places[own] < size - half)).all(axis=1)
        for place in taken:
            clear &= (np.abs(places[own] - place) > 2.4 * half).any(axis=1)
        # Among other curves it would be unclear which one a label means.
        others = KDTree(places[drawn & (number != curve)] / half)
        apart = clear & (others.query(places[own] / half, p=np.inf)[0] > 1.2)
        clear = apart if apart.any() or on_map else clear
        if clear.any():
            along = np.r_[0, np.linalg.norm(np.diff(places[own], axis=0), axis=1).cumsum()]
            k = own[clear][np.abs(along[clear] - along[-1] / 2).argmin()]
            words = f"{periods[k]:g}" if whole else f"{periods[k]:.{3 if periods[k] < 999 else 6}g}"
            _name_curve(ax, position[[k]], words, INK if on_map else CURVES[kinds[k]].colour)
            taken.append(places[k])
    return len(taken) > before


def _name_curve(ax: Axes, points: np.ndarray, name: str, colour: str) -> None:
    """Curves of one kind look alike, so each says whose it is: a species', or a period's."""
    if not len(points := points[~np.isnan(points).any(axis=1)]):
        return
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    style: dict[str, Any] = {"color": colour, "ha": "center", "va": "center", "bbox": box}
    x, y = points[len(points) // 2]
    ax.text(x, y, name, fontsize=7, zorder=4.5, clip_on=True, **style)


def is_trait(curves: xr.Dataset, state: str) -> bool:
    if "trait" in curves.coords:
        return state in curves["state"].values[curves["trait"].values.astype(bool)]
    return state in curves.attrs.get("traits", ())


def stretches(points: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A line through `points` with gaps where the step between two of them is not `kept`."""
    return np.insert(points, np.flatnonzero(~kept) + 1, np.nan, axis=0)
