"""Bifurcation curves in a plane of parameters, alone or over a map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from jaxid.plotting.style import INK, LINE_COLOURS, literal
from jaxid.plotting.sweeps.cells import axes_of, swept

# Each kind of curve: its name, its dashes, and its colour where there is no map under it.
CURVES = {
    "hopf": ("Hopf", "-", LINE_COLOURS[0]),
    "fold": ("fold", (0, (5, 1.2, 1, 1.2)), LINE_COLOURS[1]),
    "cycle_fold": ("fold of cycles", (0, (1, 1.2)), LINE_COLOURS[2]),
    "transcritical": ("extinction", (0, (4, 2)), INK),
    "cycle_transcritical": ("extinction", (0, (4, 2)), INK),
}
# On a map, so that it is not taken for an extinction.
TRAIT_CURVE: tuple[str, Any] = "a trait reaches its limit", (0, (4, 1.2, 1, 1.2, 1, 1.2))
# Each kind of point: its name and its marker.
MARKS = {
    "hopf": ("Hopf", "o"),
    "fold": ("fold", "s"),
    "transcritical": ("transcritical", "D"),
    "branch": ("branch point", "P"),
    "cycle_fold": ("fold of cycles", "^"),
    "period_doubling": ("period doubling", "v"),
    "torus": ("torus", "*"),
    "cycle_transcritical": ("invasion of a cycle", "d"),
    "cycle_branch": ("branch point of cycles", "X"),
    "cusp": ("cusp", "^"),
    "bogdanov_takens": ("Bogdanov–Takens", "s"),
    "bautin": ("Bautin", "o"),
}
_FAINT: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.4}


def draw_curves(ax: Axes, result: xr.Dataset, height: float | None = None) -> list[Line2D]:
    """Draw the curves that a map holds, on the plane `height` of 3-D axes; give legend handles.

    Only the stretches where an attractor changes are drawn, since a map shows nothing else.
    """
    names = swept(result)
    if "curve_position" not in result or set(names) != set(result["curve_axis"].values):
        return []
    position = result["curve_position"].sel(curve_axis=names).transpose("curve_point", ...).values
    position = position.copy()
    for i, axis in enumerate(axes_of(result)):
        slack = 1e-9 * np.ptp(axis.values)
        outside = np.abs(position[:, i] - np.clip(position[:, i], *axis.values[[0, -1]])) > slack
        position[outside, i] = np.nan
        if height is not None and axis.log:  # 3-D axes have no logarithmic scale of their own
            position[:, i] = np.log10(position[:, i])
    return list(plot_curves(ax, result, position, height, on_map=True).values())


def plot_curves(
    ax: Axes, curves: xr.Dataset, position: np.ndarray, height: float | None, on_map: bool
) -> dict[str, Line2D]:
    number, kinds, own, species, stable = (
        curves[f"curve_{name}"].values
        for name in ("number", "kind", "point_kind", "species", "stable")
    )
    stable, handles = stable.astype(bool), {}
    plane: dict[str, Any] = {"scalex": False, "scaley": False} if height is None else {"zs": height}
    halo = [withStroke(linewidth=2, foreground="white", alpha=0.7)] if on_map else []
    invaders = list(dict.fromkeys(species[species != ""]))
    for curve in np.unique(number):
        members = np.flatnonzero(number == curve)
        if not on_map and np.isnan(position[members]).all():
            continue
        name, dashes, colour = CURVES[kinds[members[0]]]
        state = species[members[0]]
        if on_map and is_trait(curves, state):
            name, dashes = TRAIT_CURVE
        elif state and not on_map:
            name = literal(
                f"{state} reaches its limit" if is_trait(curves, state) else f"{name} of {state}"
            )
            colour = (INK, *LINE_COLOURS[3:])[invaders.index(state) % 4]
        style: dict[str, Any] = {"color": INK if on_map else colour, "linestyle": dashes}
        bold = stable[members[1:]] | stable[members[:-1]]
        if bold.any() or not on_map:
            handles[name] = Line2D([], [], label=name, **style)
            shown = stretches(position[members], bold).T
            ax.plot(*shown, path_effects=halo, zorder=4, **style, **plane)
        if not bold.all() and not on_map:
            ax.plot(*stretches(position[members], ~bold).T, **style, **_FAINT, **plane)
    marked = (own != kinds) & (stable | (not on_map))
    handles |= plot_marks(ax, own[marked], position[marked], plane)
    if not (on_map or stable.all()):
        handles["faint: no attractor changes"] = Line2D([], [], color=INK, **_FAINT)
    return handles


def is_trait(curves: xr.Dataset, state: str) -> bool:
    if "trait" in curves.coords:
        return state in curves["state"].values[curves["trait"].values.astype(bool)]
    return state in curves.attrs.get("traits", ())


def plot_marks(
    ax: Axes, kinds: Sequence[str] | np.ndarray, position: np.ndarray, options: Mapping[str, Any]
) -> dict[str, Line2D]:
    handles = {}
    for kind, (name, marker) in MARKS.items():
        if (chosen := (np.asarray(kinds) == kind) & ~np.isnan(position).all(axis=1)).any():
            style: dict[str, Any] = {"marker": marker, "markersize": 4, "linestyle": "none"}
            style |= {"color": INK, "markerfacecolor": "white", "markeredgewidth": 0.7}
            ax.plot(*position[chosen].T, zorder=5, **style, **options)
            handles[name] = Line2D([], [], label=name, **style)
    return handles


def stretches(points: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """A line through `points` with gaps where the step between two of them is not `kept`."""
    return np.insert(points, np.flatnonzero(~kept) + 1, np.nan, axis=0)
