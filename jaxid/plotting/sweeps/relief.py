"""A field of heights as a lit mesh that is quick to draw with a million cells."""

import math

import numpy as np
from matplotlib.collections import QuadMesh
from mpl_toolkits.mplot3d import proj3d
from scipy import ndimage

# A coarser grid is interpolated to at least this many points a side, so that no facet shows.
FINE = 384
# Heights are averaged over at most this many cells each way, and this share of the shorter side.
REACH, REACH_SHARE = 10, 0.12
# Before that they are blurred by this share of the reach, which rounds the floor of a sharp valley.
# The blur fades out where it would change the heights around a cell by more than the second share.
BLUR, MOST_CHANGE = 0.2, 0.5
# Unit vectors: towards the light, and the normal of the slopes that mirror it to the viewer.
LIGHT, GLINT = np.array([-0.36, -0.48, 0.8]), np.array([0.48, -0.64, 0.6])
SHADOW, DEEPENING, GLOSS = 0.16, 6, 0.3
# The brightness of a wall, beside that of the rim above it.
WALL = 0.8


class Relief(QuadMesh):
    """Facets painted from back to front, which over a grid needs no sorting."""

    def __init__(self, points: np.ndarray, colours: np.ndarray, zorder: float) -> None:
        super().__init__(points[..., :2], antialiased=False, edgecolors="none", zorder=zorder)
        self.set(rasterized=True, in_layout=False, snap=False)
        self._points, self._colours, self._view = points, colours, np.zeros((4, 4))

    def do_3d_projection(self) -> float:
        view = self.axes.M  # type: ignore[union-attr]
        if not np.array_equal(view, self._view):
            x, y, _ = proj3d.proj_transform(*self._points.reshape(-1, 3).T, view)
            corners = self._points[[0, -1, 0], [0, 0, -1]] * [1, 1, 0]
            first, *others = proj3d.proj_transform(*corners.T, view)[2]
            order = tuple(slice(None, None, 1 if other < first else -1) for other in others)
            self._coordinates = np.stack([x, y], -1).reshape(*self._points.shape[:2], 2)[order]
            self.set(facecolor=self._colours[order].reshape(-1, 4))
            self._view = view.copy()
        return 0.0


def refined(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(row, column, xyz) points at the cells and between them, and which of them have a value."""
    places = _places(z.shape)
    known = _at(np.isfinite(z).astype(float), places) > 0.5
    sides = (np.interp(p, np.arange(len(v)), v) for p, v in zip(places, (x, y), strict=True))
    return np.stack([*sides, _along_contours(_filled(z), places)], axis=-1), known


def interpolated(values: np.ndarray) -> np.ndarray:
    """At the points that `refined` gives."""
    return _at(_filled(values), _places(values.shape))


def _places(shape: tuple[int, ...]) -> np.ndarray:
    at = [np.linspace(0, n - 1, (n - 1) * math.ceil(FINE / n) + 1) for n in shape]
    return np.array(np.meshgrid(*at, indexing="ij"))


def _along_contours(z: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Heights averaged mostly along their own contours, and never to another sign.

    A ridge narrower than a cell is hit by some cells and missed by others, and so looks like a
    comb. This evens its crest, and leaves slopes where they are.
    """
    reach, own = min(REACH, int(REACH_SHARE * min(z.shape))), _at(z, places)
    if not reach:
        return own
    z = _rounded(z, BLUR * reach)
    across, up = np.gradient(ndimage.gaussian_filter(z, 0.7))
    # Squaring makes the two flanks of a ridge agree on its direction.
    squared = (across + 1j * up) ** 2
    agreed, steepness = (
        _at(ndimage.gaussian_filter(one, reach / 2), places) for one in (squared, np.abs(squared))
    )
    angle = np.angle(agreed) / 2
    inside = np.minimum(places, np.reshape(z.shape, (2, 1, 1)) - 1 - places).min(axis=0)
    # Steps shrink where there is no one direction, as on a peak, and so as to stay on the grid.
    stride = np.minimum((np.abs(agreed) / (steepness + 1e-300)) ** 2, inside / reach)
    step = np.array([-np.sin(angle), np.cos(angle)]) * stride
    weights = {k: np.exp(-((k / reach) ** 2)) for k in range(-reach, reach + 1)}
    total = sum(weight * _at(z, places + k * step) for k, weight in weights.items())
    return np.where(total * own > 0, total / sum(weights.values()), own)


def _rounded(z: np.ndarray, width: float) -> np.ndarray:
    """Blurred, except where that would wash out a narrow ridge or lift the zero plane."""
    change = ndimage.gaussian_filter(z, width) - z
    moved, size = (ndimage.gaussian_filter(np.abs(one), width) for one in (change, z))
    share = moved / np.maximum(size, 0.1 * moved + 1e-300) / MOST_CHANGE
    blurred = z + change * np.exp(-(share**4))
    return np.where(blurred * z > 0, blurred, z)


def _at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(values, places, order=1, mode="nearest")


def lit(colours: np.ndarray, z: np.ndarray, blur: float) -> np.ndarray:
    """Matt shading and a soft gloss, for heights in shares of their span. Level ground keeps its
    colour, so that it can be read off the colour bar."""
    slopes = np.gradient(ndimage.gaussian_filter(z, blur), *(1 / np.array(z.shape)))
    normal = np.stack([-slopes[0], -slopes[1], np.ones(z.shape)], axis=-1)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    shadow = SHADOW * np.clip(LIGHT[2] - normal @ LIGHT, 0, 1)[..., None]
    gloss = GLOSS * np.clip((normal @ GLINT).clip(0) ** 6 - GLINT[2] ** 6, 0, 1)[..., None]
    # A shadow deepens the colour, which merely darkened would turn grey.
    return colours ** (1 + DEEPENING * shadow) * (1 - shadow) * (1 - gloss) + gloss


def walled(points: np.ndarray, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With a wall from the rim down to zero. It hides the underside of every narrow trench."""
    ring = ((1, 1), (1, 1), (0, 0))
    wide, shades = np.pad(points, ring, "edge"), np.pad(colours, ring, "edge")
    wide[..., 2] = np.pad(points[..., 2], 1)
    shades[..., :3] *= np.pad(np.ones(colours.shape[:2]), 1, constant_values=WALL)[..., None]
    return wide, shades


def _filled(z: np.ndarray) -> np.ndarray:
    """With the nearest value in each gap."""
    if not (gaps := np.isnan(z)).any() or gaps.all():
        return np.nan_to_num(z)
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return z[tuple(nearest)]
