"""Cutting a grid into rectangular tiles, which are the chunks of a store."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

Index = tuple[int, ...]


@dataclass(frozen=True)
class Tiling:
    shape: Index
    chunk: Index

    @classmethod
    def of(cls, shape: Index, cells: int) -> Tiling:
        """Tiles of at most so many cells, as square as they can be and evenly filling each axis."""
        chunk = list(shape)
        for rank, axis in enumerate(np.argsort(shape, kind="stable")):
            longest = max(int(cells ** (1 / (len(shape) - rank)) + 1e-9), 1)
            chunk[axis] = -(-shape[axis] // -(-shape[axis] // longest))
            cells //= chunk[axis]
        return cls(shape, tuple(chunk))

    @property
    def counts(self) -> Index:
        """Of tiles, along each axis."""
        return tuple(-(-size // side) for size, side in zip(self.shape, self.chunk, strict=True))

    def __iter__(self) -> Iterator[Index]:
        return iter(np.ndindex(*self.counts))

    def holds(self, index: Index) -> bool:
        return len(index) == len(self.shape) and all(map(operator.lt, index, self.counts))

    def ranks(self, cells: np.ndarray) -> np.ndarray:
        """The number, in C order, of each cell's tile."""
        places = np.unravel_index(cells, self.shape)
        index = [place // side for place, side in zip(places, self.chunk, strict=True)]
        return np.asarray(np.ravel_multi_index(index, self.counts))

    def region(self, index: Index) -> tuple[slice, ...]:
        sides = zip(index, self.chunk, self.shape, strict=True)
        return tuple(slice(i * side, min((i + 1) * side, size)) for i, side, size in sides)

    def extent(self, index: Index) -> Index:
        return tuple(side.stop - side.start for side in self.region(index))

    def size(self, index: Index) -> int:
        return math.prod(self.extent(index))

    def numbers(self, index: Index) -> np.ndarray:
        """A tile's cells, in C order."""
        numbers = np.zeros((), np.int64)
        for side, size in zip(self.region(index), self.shape, strict=True):
            numbers = numbers[..., None] * size + np.arange(side.start, side.stop)
        return numbers.ravel()

    def index(self, numbers: np.ndarray) -> Index:
        """The tile that holds these cells."""
        first = np.unravel_index(numbers[0], self.shape)
        return tuple(int(place) // side for place, side in zip(first, self.chunk, strict=True))
