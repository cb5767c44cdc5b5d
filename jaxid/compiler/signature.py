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
    parts: tuple[int, int] = (0, 0)  # of a phase: how many arrays are given, and are the result

    @property
    def part_types(self) -> list[tuple[ArrayType, ...]]:
        """Of what a cell is given, of its result, and of its working memory."""
        given, both = self.parts[0], sum(self.parts)
        return [self.cells[:given], self.cells[given:both], self.cells[both:]]

    def flat(self, function: Callable[..., Any]) -> Callable[..., list[Any]]:
        return lambda *leaves: jax.tree.leaves(function(*self.structure.unflatten(leaves)))

    def trace(self, function: Callable[..., Any]) -> Any:
        """The latest are remembered, since a kernel for a card is compiled for the CPU as well."""
        frozen = is_dataclass(function) and isinstance(function, Hashable)
        return _remembered(self, function) if frozen else self._trace(function)

    def changed(self, function: Callable[..., Any]) -> list[int]:
        """The places of the carried arrays that the function does not simply hand back."""
        if not self.carried:
            return []
        jaxpr = getattr(traced := self.trace(function), "jaxpr", traced)
        return [k for k in range(self.carried) if jaxpr.outvars[k] is not jaxpr.invars[k]]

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


def arrays_in(block: np.ndarray, types: Sequence[ArrayType]) -> list[np.ndarray]:
    """Views of a (cell, row) block of 64-bit words, each with cells on its last axis."""
    found, first = [], 0
    for shape, dtype in types:
        words = block[:, first : (first := first + math.prod(shape))]
        own = words.view(dtype)[:, :: 8 // np.dtype(dtype).itemsize]
        found.append(own.T.reshape(*shape, len(block)))
    return found
