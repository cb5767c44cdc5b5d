"""Arrays of one cell, as the compiler holds them: each is a function from an index to a value.

A small array is unrolled into one value for each element. A large one is computed in loops and
kept in memory, so that the code stays short.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.compiler.ir import Buffer, Code, Value

Shape = tuple[int, ...]
# Each entry is an int, or a `Value` where it is known only at run time.
Index = Sequence[Any]
# Axes of at most this many elements in all are unrolled inside a loop.
UNROLLED_IN_LOOP = 4
# An array of at most this many elements is never worth a loop.
ALWAYS_UNROLLED = 16


@dataclass(eq=False, slots=True)
class Array:
    shape: Shape
    dtype: np.dtype
    at: Callable[[Index], Value]
    costly: bool = False  # reading an element computes it
    values: list[Value] | None = None  # if unrolled
    buffer: Buffer | None = None  # if it is the whole of one
    patch: tuple[Array, Array, Index] | None = None  # if it is another but for a block at an index

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def indices(shape: Sequence[int]) -> Iterator[Shape]:
    return itertools.product(*map(range, shape))


def is_static(index: Index) -> bool:
    return not any(isinstance(i, Value) for i in index)


def ravel(index: Index, shape: Sequence[int]) -> Any:
    if len(shape) < 2:
        return index[0] if shape else 0
    offset: Any = 0
    stride = 1
    for i, size in zip(reversed(index), reversed(shape), strict=True):
        offset, stride = offset + i * stride, stride * size
    return offset


def unravel(offset: Any, shape: Sequence[int]) -> list[Any]:
    index = []
    for size in reversed(shape[1:]):
        rest = offset // size
        index.append(offset - rest * size)
        offset = rest
    return [offset, *reversed(index)] if shape else []


def scalar(value: Value) -> Array:
    return Array((), value.dtype, lambda index: value, values=[value])


def constant(code: Code, numbers: np.ndarray) -> Array:
    flat = np.ascontiguousarray(numbers).ravel()
    table = code.contents(Buffer(flat.size, flat.dtype, "table", table=flat), code.root)

    def at(index: Index) -> Value:
        offset = ravel(index, numbers.shape)
        if isinstance(offset, Value):
            return code.load(table, offset)
        return code.constant(flat[offset], flat.dtype)

    return Array(numbers.shape, numbers.dtype, at)


def in_memory(code: Code, buffer: Buffer, shape: Shape) -> Array:
    """The buffer as it stands at this point of the code."""
    contents = code.contents(buffer)
    return Array(shape, buffer.dtype, lambda i: code.load(contents, ravel(i, shape)), buffer=buffer)


def unrolled(code: Code, shape: Shape, dtype: np.dtype, values: list[Value]) -> Array:
    spilled: list[Array] = []

    def spill() -> Array:
        if all(value.known for value in values):
            return constant(code, np.array([v.detail for v in values], dtype).reshape(shape))
        buffer = Buffer(len(values), dtype)
        loop = max((value.loop for value in values), key=lambda loop: loop.depth)
        for offset, value in enumerate(values):
            code.store(buffer, offset, value, loop)
        contents = code.contents(buffer, loop)
        return Array(shape, dtype, lambda i: code.load(contents, ravel(i, shape)))

    def at(index: Index) -> Value:
        offset = ravel(index, shape) if len(values) > 1 else 0
        if not isinstance(offset, Value):
            return values[offset]
        if not spilled:
            spilled.append(spill())
        return spilled[0].at(index)

    return Array(shape, dtype, at, values=values)


def within(x: Array, index: Index) -> Index:
    """The index in an operand that may be broadcast."""
    if 1 in x.shape:
        return [i if size > 1 else 0 for i, size in zip(index, x.shape, strict=True)]
    return index if x.shape else ()


def elements(x: Array, shape: Shape) -> Iterable[Value]:
    """In order, when broadcast to the shape. Each is computed only as it is taken."""
    if x.shape == shape:
        return map(x.at, indices(shape)) if x.values is None else x.values
    if x.values is not None and len(x.values) == 1:
        return x.values * math.prod(shape)
    return (x.at(within(x, index)) for index in indices(shape))


def unroll(code: Code, array: Array) -> Array:
    if array.values is not None:
        return array
    return unrolled(code, array.shape, array.dtype, list(elements(array, array.shape)))


def write(code: Code, array: Array, buffer: Buffer, place: Callable[[Index], Any]) -> None:
    """Store each element at the offset that `place` gives for its index."""
    shape, outer = array.shape, 0
    if not array.size:
        return
    while array.values is None and math.prod(shape[outer:]) > UNROLLED_IN_LOOP:
        outer += 1
    with ExitStack() as loops:
        first = [loops.enter_context(code.loop(n)) if n > 1 else 0 for n in shape[:outer]]
        for rest in indices(shape[outer:]):
            code.store(buffer, place((*first, *rest)), array.at((*first, *rest)))


def fill(code: Code, array: Array, buffer: Buffer) -> None:
    write(code, array, buffer, lambda index: ravel(index, array.shape))


def stored(code: Code, array: Array) -> Array:
    buffer = Buffer(array.size, array.dtype)
    fill(code, array, buffer)
    return in_memory(code, buffer, array.shape)
