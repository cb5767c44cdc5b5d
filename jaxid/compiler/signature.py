"""A kernel's arguments and results as flat lists of array types, and its jaxpr for one cell."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

# The shape for one cell, and the name of the dtype.
ArrayType = tuple[tuple[int, ...], str]
# By the kind of a dtype. Every other kind is an int64.
_NAMES = {"f": "float64", "b": "bool"}


class Signature(NamedTuple):
    """The arguments are `(*cells, shared)`. The first `carried` arrays are also the results."""

    structure: Any
    cells: tuple[ArrayType, ...]
    shared: tuple[ArrayType, ...]
    carried: int

    def flat(self, function: Callable[..., Any]) -> Callable[..., list[Any]]:
        return lambda *leaves: jax.tree.leaves(function(*self.structure.unflatten(leaves)))

    def trace(self, function: Callable[..., Any]) -> Any:
        types = [jax.ShapeDtypeStruct(*kind) for kind in (*self.cells, *self.shared)]
        with jax.enable_x64(True):
            jaxpr = jax.make_jaxpr(self.flat(function))(*types)
        if self.carried and types_of(jaxpr.out_avals) != (
            *self.cells[: self.carried],
            ((), "bool"),
        ):
            raise TypeError("An iterated function must give its first argument's types and a flag.")
        return jaxpr


def types_of(arrays: Sequence[Any], cells: bool = False) -> tuple[ArrayType, ...]:
    return tuple(
        (x.shape[:-1] if cells else x.shape, _NAMES.get(x.dtype.kind, "int64")) for x in arrays
    )


def rows(types: Sequence[ArrayType]) -> int:
    return sum(math.prod(shape) for shape, _ in types)


def packed(x: Any) -> np.ndarray:
    """Contiguous, and of one of the three types that kernels take. It is `x` itself if that is."""
    x = np.asarray(x)
    return np.asarray(x, _NAMES.get(x.dtype.kind, "int64"), order="C")
