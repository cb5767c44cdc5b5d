"""The dominant exponent as a surface over two axes, cut by the zero plane."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from jaxid.plotting.curves import draw_curves
from jaxid.plotting.keys.legends import legend, plot_dots
from jaxid.plotting.style import INK
from jaxid.plotting.sweeps.cells import Axis, axes_of
from jaxid.plotting.sweeps.exponent_scale import (
    ROUNDING,
    ExponentScale,
    exponent_heights,
    exponent_label,
    floored,
    mapped_exponent,
)
from jaxid.plotting.sweeps.maps import without_exponent
from jaxid.plotting.sweeps.relief import Relief, interpolated, lit, refined, walled
from jaxid.plotting.typography.boxes import clear_box
from jaxid.plotting.typography.sizes import bar_below, narrow


def draw_surface(
    ax: Axes3D, result: xr.Dataset, scale: ExponentScale | None = None, bar: bool = True
) -> None:
    """Draw an `arranged` result. On a logarithmic axis the coordinate is log10 of the value."""
    z = exponent_heights(result)
    scale = scale or ExponentScale.of_surfaces(result).as_chosen(mapped_exponent(result))
    first, second = axes_of(result)
    clear_box(ax)
    sides = _side(ax.xaxis, first), _side(ax.yaxis, second)
    x, y = np.meshgrid(*sides, indexing="ij")
    low, high = np.nan_to_num(z).min(initial=0), np.nan_to_num(z).max(initial=0)
    low = min(low, -0.05 * scale.below)  # noise around zero must look flat
    high = max(high, -0.1 * low)

    # Matplotlib has no depth buffer. Seen from above, this order is right at every pixel.
    ax.computed_zorder = False
    points, known = refined(*sides, z)
    shades = heights = _of_facets(points[..., 2])
    if scale.floquet:  # cycles lie on the zero plane, and only their colour tells them apart
        flat = _of_facets(interpolated(floored(mapped_exponent(result))))
        shades = np.where(np.abs(heights) <= ROUNDING, flat, heights)
    colours = scale.colours(np.asarray(scale.norm(shades.ravel()))).reshape(*heights.shape, 4)
    colours[..., :3] = lit(colours[..., :3], heights / (high - low), len(points) / len(z))
    for part, order, raised in ((heights <= 0, 1, False), (heights > 0, 3, True)):
        if (shown := part & known[1:, 1:] & known[:-1, :-1]).any():
            colours[..., 3] = shown
            mesh = walled(points, colours) if raised else (points, colours)
            ax.add_collection(_cropped(*mesh, order), autolim=False)
    rim = [(x[i, j], y[i, j], 0) for i, j in ((0, 0), (-1, 0), (-1, -1), (0, -1), (0, 0))]
    ax.add_collection3d(Poly3DCollection([rim], facecolors=INK, alpha=0.03, zorder=2))
    ax.plot(*np.transpose(rim), color=INK, linewidth=0.4, zorder=2.5)
    plane = Patch(facecolor=(INK, 0.03), edgecolor=INK, linewidth=0.4)

    entries: dict[str, Artist] = {"zero plane": plane} | draw_curves(ax, result, 0.0)
    # Dots shrink with the cells, or on a fine grid a few would hide all their neighbours.
    size = np.clip(150 / max(z.shape), 0.5, 4)
    for name, (mask, colour) in without_exponent(result, scale).items():
        entries[name] = plot_dots(ax, colour, size, x[mask], y[mask], 0, zorder=4, rasterized=True)
    # A little more depth keeps the lowest number of the upright axis out of the corner.
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), zlim=(1.03 * low, high))
    ax.set_zlabel(exponent_label(result, "exponent"))
    if bar and known.any():
        surface_bar([ax], scale, result)
    legend(ax, entries)


def surface_bar(axes: list[Axes3D], scale: ExponentScale, result: xr.Dataset) -> None:
    """Beside one surface, and under several, which have no width to spare."""
    beside = {"shrink": 0.65, "pad": 0.04}
    several = len(axes) > 1 and not narrow()  # in a narrow figure it goes under in any case
    scale.colorbar(axes, result, **(bar_below(axes[0].figure) if several else beside))


def _of_facets(corners: np.ndarray) -> np.ndarray:
    return (corners[1:, 1:] + corners[:-1, :-1]) / 2


def _side(side: Axes3D, axis: Axis) -> np.ndarray:
    side.set_label_text(axis.label)
    if not axis.log:
        return axis.values
    side.set_major_locator(MaxNLocator(5, integer=True))
    side.set_major_formatter(lambda power, _: f"{10**power:.3g}")
    return np.log10(axis.values)


def _cropped(points: np.ndarray, colours: np.ndarray, zorder: float) -> Relief:
    """Without the rows and columns at the edges that are wholly transparent."""
    (top, bottom), (left, right) = (
        np.flatnonzero(colours[..., 3].any(axis=other))[[0, -1]] for other in (1, 0)
    )
    kept = colours[top : bottom + 1, left : right + 1].copy()
    return Relief(points[top : bottom + 2, left : right + 2], kept, zorder)
