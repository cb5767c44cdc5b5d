"""The dominant exponent as a surface over two axes, cut by the zero plane."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from jaxid.plotting.keys.legends import legend
from jaxid.plotting.keys.palette import UNANSWERED
from jaxid.plotting.style import INK
from jaxid.plotting.sweeps.cells import Axis, axes_of, decided, regimes
from jaxid.plotting.sweeps.exponent_scale import COLOURS, ExponentScale, exponent_label
from jaxid.plotting.sweeps.maps import curves

# More facets along an axis than this are too small to see, and slow to sort.
MOST_POINTS = 256


def draw_surface(
    ax: Axes3D, result: xr.Dataset, scale: ExponentScale | None = None, bar: bool = True
) -> None:
    """Draw an `arranged` result. On a logarithmic axis the coordinate is log10 of the value."""
    scale = scale or ExponentScale.of(result)
    first, second = axes_of(result)
    x, y = np.meshgrid(_side(ax.xaxis, first), _side(ax.yaxis, second), indexing="ij")
    z = decided(result, "lyapunov")
    facets = _facets(np.stack([x, y, z], axis=-1))
    heights = facets[..., 2].mean(axis=1)

    # Matplotlib has no depth buffer. Seen from above, this order is right at every pixel.
    ax.computed_zorder = False
    for part, order in ((heights < 0, 1), (heights >= 0, 3)):
        if part.any():
            colours = COLOURS(scale.norm(heights[part]))
            skin = Poly3DCollection(facets[part], facecolors=colours, edgecolors=colours)
            skin.set(linewidth=0.2, zorder=order, rasterized=True)
            ax.add_collection3d(skin)
    rim = [(x[i, j], y[i, j], 0) for i, j in ((0, 0), (-1, 0), (-1, -1), (0, -1), (0, 0))]
    ax.add_collection3d(Poly3DCollection([rim], facecolors=INK, alpha=0.07, zorder=2))
    (plane,) = ax.plot(*np.transpose(rim), color=INK, linewidth=0.6, zorder=2.5)

    entries: dict[str, Artist] = {"zero plane": plane} | curves(ax, result, 0.0)
    for name, mask in regimes(result).items():
        if name in UNANSWERED:
            dots = {"color": UNANSWERED[name], "marker": "o", "linestyle": "", "mew": 0}
            size = np.clip(150 / max(z.shape), 1.5, 4)
            ax.plot(x[mask], y[mask], 0, markersize=size, zorder=4, rasterized=True, **dots)
            entries[name] = Line2D([], [], markersize=4, **dots)  # type: ignore[arg-type]
    low, high = np.nan_to_num(z).min(initial=0), np.nan_to_num(z).max(initial=0)
    low = min(low, -0.05 * scale.below)  # noise around zero must look flat
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), zlim=(low, max(high, -0.1 * low)))
    ax.set_zlabel(exponent_label(result, "exponent"))
    ax.zaxis.set_major_locator(MaxNLocator(5))
    clear_box(ax)
    if bar and len(facets):
        scale.colorbar(ax, result, shrink=0.65, pad=0.06)
    legend(ax, entries)


def clear_box(ax: Axes3D) -> None:
    """White walls, and room for labels, which the layout engine does not measure in 3-D."""
    ax.view_init(elev=26, azim=-56)
    ax.set_box_aspect((4, 4, 3), zoom=0.88)
    ax.tick_params(pad=1)
    for side in (ax.xaxis, ax.yaxis, ax.zaxis):
        side.set_pane_color((1, 1, 1, 0))


def _side(side: Axes3D, axis: Axis) -> np.ndarray:
    side.set_label_text(axis.label)
    if not axis.log:
        side.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        return axis.values
    side.set_major_locator(MaxNLocator(5, integer=True))
    side.set_major_formatter(lambda power, _: f"{10**power:.3g}")
    return np.log10(axis.values)


def _facets(points: np.ndarray) -> np.ndarray:
    """The (facet, corner, xyz) quadrilaterals whose four corners all have a value."""
    kept = (
        np.linspace(0, n - 1, min(n, MOST_POINTS)).round().astype(int) for n in points.shape[:2]
    )
    p = points[np.ix_(*kept)]
    facets = np.stack([p[:-1, :-1], p[1:, :-1], p[1:, 1:], p[:-1, 1:]], axis=2).reshape(-1, 4, 3)
    return facets[np.isfinite(facets).all(axis=(1, 2))]
