"""A kernel's arguments and results as flat lists of array types, and its jaxpr for one cell."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import is_dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxid import shortcuts

# The shape for one cell, and the name of the dtype.
ArrayType = tuple[tuple[int, ...], str]
# By the kind of a dtype. Every other kind is an int64.
_NAMES = {"f": "float64", "b": "bool"}
# An iterated function's last result says where the cell goes next. Higher numbers are phases.
DONE, AGAIN = 0, 1
_FLOAT, _ZERO = np.dtype(np.float64), np.zeros(1, np.int64)


class Signature(NamedTuple):
    """The arguments are `(*cells, shared)`. The first `carried` arrays are also the results."""

    structure: Any
    cells: tuple[ArrayType, ...]
    shared: tuple[ArrayType, ...]
    carried: int

    def flat(self, function: Callable[..., Any]) -> Callable[..., list[Any]]:
        return lambda *leaves: jax.tree.leaves(function(*self.structure.unflatten(leaves)))

    def trace(self, function: Callable[..., Any]) -> Any:
        """The latest are remembered, since a kernel for a card is compiled for the CPU as well."""
        frozen = is_dataclass(function) and isinstance(function, Hashable)
        return _remembered(self, function) if frozen else self._trace(function)

    def _trace(self, function: Callable[..., Any]) -> Any:
        jaxpr = shortcuts.jaxpr_of(self.flat(function), (*self.cells, *self.shared))
        if self.carried and types_of(jaxpr.out_avals)[:-1] != self.cells[: self.carried]:
            raise TypeError("An iterated function must give its first argument's types and a flag.")
        return jaxpr


_remembered = lru_cache(maxsize=16)(Signature._trace)


def types_of(arrays: Sequence[Any], cells: bool = False) -> tuple[ArrayType, ...]:
    return tuple(
        (x.shape[:-1] if cells else x.shape, _NAMES.get(x.dtype.kind, "int64")) for x in arrays
    )


def rows(types: Sequence[ArrayType]) -> int:
    return sum(math.prod(shape) for shape, _ in types)


def packed(x: Any) -> np.ndarray:
    """Contiguous, and of one of the three types that kernels take. It is `x` itself if that is."""
    x = np.asarray(x)
    if x.dtype is _FLOAT and x.flags.c_contiguous:
        return x
    return np.asarray(x, _NAMES.get(x.dtype.kind, "int64"), order="C")


def _words(x: np.ndarray) -> np.ndarray:
    return x.view(np.int64) if x.dtype.kind == "f" else x


def shared_words(shared: Sequence[np.ndarray]) -> np.ndarray:
    """As a kernel reads them: every number in 64 bits, after a zero."""
    return np.concatenate([_ZERO, *map(_words, shared)], axis=None)


def to_words(cells: Sequence[np.ndarray], chosen: np.ndarray) -> np.ndarray:
    """The `chosen` cells of contiguous arrays, as one (row, cell) block of 64-bit words."""
    return np.concatenate([_flat(x).take(chosen, axis=1) for x in cells], dtype=np.int64)


def from_words(
    cells: Sequence[np.ndarray], chosen: np.ndarray, numbers: np.ndarray, block: np.ndarray
) -> None:
    """Put back the rows with these `numbers`."""
    every = [row for x in cells for row in _flat(x)]
    for number, words in zip(numbers, block, strict=True):
        every[number][chosen] = words


def _flat(x: np.ndarray) -> np.ndarray:
    return _words(x).reshape(math.prod(x.shape[:-1]), x.shape[-1])
