"""Where searches start: points that fill a cube evenly, and the faces of the state space."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, islice, product

import numpy as np

from jaxid.integration.field import Field
from jaxid.integration.system import find_faces, lower_limits
from jaxid.models.structure.kinks import Kinks


@lru_cache(maxsize=256)
def latin_hypercube(count: int, dimensions: int, seed: int = 0) -> np.ndarray:
    """(dimension, point) in the unit cube, with one point in each slice of every dimension.

    Of some Latin hypercubes, it is the one whose closest two points are farthest apart.
    """
    random = np.random.default_rng([seed, count, dimensions])
    tries = 32 if count <= 128 else 1
    slices = random.permuted(np.tile(np.arange(count), (tries, dimensions, 1)), axis=2)
    cubes = (slices + random.uniform(0.25, 0.75, slices.shape)) / count
    cubes.flags.writeable = False  # since callers share it
    if tries == 1:
        return cubes[0]
    apart = ((cubes[..., None] - cubes[..., None, :]) ** 2).sum(axis=1) + dimensions * np.eye(count)
    return cubes[apart.min(axis=(1, 2)).argmax()]


def faces_of(field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The (lower or upper, state, cell) faces, infinite where there is none."""
    inside = np.where((field.low < 0) & (field.high > 0), np.minimum(np.abs(x), field.high), x)
    return find_faces(field, inside, params).reshape(len(x), 2, -1).swapaxes(0, 1)


def stays_positive(
    field: Field, x: np.ndarray, params: np.ndarray, faces: np.ndarray | None = None
) -> np.ndarray:
    """The cells in which no state can fall below zero, and no bound says that one may.

    `faces` are those of `faces_of`, if they are at hand.
    """
    faces = faces_of(field, x, params) if faces is None else faces
    if field.dynamics.discrete:  # a map can jump across a face
        return (lower_limits(field, faces, x, params) >= 0).all(axis=0)
    low = np.where(x >= faces[0], faces[0], -np.inf)
    proved = lower_limits(field, np.stack([low, faces[1]], 1).reshape(-1, x.shape[1]), x, params)
    return (np.where(np.isfinite(proved), proved, low) >= 0).all(axis=0)


def sizes(field: Field, x: np.ndarray) -> np.ndarray:
    """How large each state is, as far as its bounds and the initial values tell."""
    size = np.abs(x - np.where(np.isfinite(field.low) & (field.low > 0), field.low, 0))
    largest = size.max(axis=0)
    size = np.where(size > 0, size, np.where(largest > 0, largest, 1))
    width = field.high - field.low
    return np.where(np.isfinite(width), np.minimum(width, np.maximum(size, 1e-3 * width)), size)


def pinnings(faces: np.ndarray, most: int) -> tuple[np.ndarray, bool]:
    """Ways to put states on their (2, state) `faces`, and whether these are all.

    Each is a column, NaN for a free state. Beyond `most`, those with the fewest states free or
    the fewest pinned are kept.
    """
    ends = {i: pair[np.isfinite(pair)] for i, pair in enumerate(faces.T) if np.isfinite(pair).any()}

    def every() -> Iterator[np.ndarray]:
        for count in sorted(range(len(ends) + 1), key=lambda k: min(k, len(ends) - k)):
            for states in combinations(ends, count):
                for values in product(*(ends[i] for i in states)):
                    column = np.full(faces.shape[1], np.nan)
                    column[list(states)] = values
                    yield column

    found = list(islice(every(), most + 1))
    return np.array(found[:most]).T, len(found) <= most


def smooth_pieces(
    kinks: Kinks | None, pins: np.ndarray, held: np.ndarray, most: int
) -> tuple[list[np.ndarray], bool]:
    """For each column of `pins` the (kink, piece) sides of its pieces, and whether these are all.

    There are at most `most` in all. A face on which no kink has any effect has none.
    """
    found, whole = [], not (kinks is not None and kinks.hidden)
    for pin in pins.T:
        own: list[np.ndarray] = []
        if kinks and most >= 0:
            rows, zeros = (np.flatnonzero(m).tolist() for m in (np.isnan(pin) & ~held, pin == 0))
            own = list(islice(filter(np.any, kinks.pieces(rows, zeros)), most + 1))
            most -= len(own)
        found.append(np.reshape(own, (len(own), len(kinks or ()))).T)
    return found, whole and most >= 0
