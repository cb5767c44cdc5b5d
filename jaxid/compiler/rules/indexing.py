"""The primitives that only move elements. Each says where an element of its result comes from."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jax import lax

from jaxid.compiler import arrays
from jaxid.compiler.arrays import Array, Index, Shape, indices, is_static, ravel, unravel
from jaxid.compiler.ir import BOOL, INT, Buffer, Code, UnsupportedError, Value
from jaxid.compiler.rules.elementwise import RULES as ELEMENTWISE
from jaxid.compiler.rules.transcendental import clamp

Params = dict[str, Any]
_SCATTERS = {"scatter": None, "scatter-add": "add", "scatter-sub": "sub", "scatter-mul": "mul"}
_SCATTERS |= {"scatter-min": "min", "scatter-max": "max"}


def view(x: Array, shape: Shape, source: Callable[[Index], Index]) -> Array:
    return Array(shape, x.dtype, lambda index: x.at(source(index)))


def row(x: Array, number: Any, axis: int = 0) -> Array:
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    return view(x, shape, lambda i: (*i[:axis], number, *i[axis:]))


def _broadcast(code: Code, p: Params, shape: Shape, x: Array) -> Array:
    axes = list(zip(p["broadcast_dimensions"], x.shape, strict=True))
    return view(x, shape, lambda i: [i[axis] if size > 1 else 0 for axis, size in axes])


def _reshape(code: Code, p: Params, shape: Shape, x: Array) -> Array:
    if [n for n in shape if n != 1] != [n for n in x.shape if n != 1]:
        return view(x, shape, lambda i: unravel(ravel(i, shape), x.shape))
    kept = iter([axis for axis, size in enumerate(shape) if size != 1])
    axes = [None if size == 1 else next(kept) for size in x.shape]
    return view(x, shape, lambda i: [0 if axis is None else i[axis] for axis in axes])


def _transposed(x: Array, order: Sequence[int]) -> Array:
    back = np.argsort(order).tolist()
    return view(x, tuple(x.shape[axis] for axis in order), lambda i: [i[axis] for axis in back])


def _window(x: Array, shape: Shape, starts: Index, strides: Sequence[int] | None = None) -> Array:
    steps = list(zip(starts, strides or [1] * len(shape), strict=True))
    return view(x, shape, lambda i: [a + k * b for k, (a, b) in zip(i, steps, strict=True)])


def _reverse(code: Code, p: Params, shape: Shape, x: Array) -> Array:
    flipped = [axis in p["dimensions"] for axis in range(len(shape))]
    starts = [(size - 1) * flip for size, flip in zip(shape, flipped, strict=True)]
    return _window(x, shape, starts, [1 - 2 * flip for flip in flipped])


def _split(code: Code, p: Params, shape: Shape, x: Array) -> list[Array]:
    axis, found, first = p["axis"], [], 0
    for size in map(int, p["sizes"]):
        starts = [first * (k == axis) for k in range(len(shape))]
        found.append(_window(x, (*shape[:axis], size, *shape[axis + 1 :]), starts))
        first += size
    return found


def concatenate(code: Code, shape: Shape, parts: Sequence[Array], axis: int) -> Array:
    dtype = parts[0].dtype
    if all(part.values is not None or part.size <= arrays.UNROLLED_IN_LOOP for part in parts):
        owners = [(part, k) for part in parts for k in range(part.shape[axis])]
        picks = ((i, *owners[i[axis]]) for i in indices(shape))
        values = [part.at((*i[:axis], k, *i[axis + 1 :])) for i, part, k in picks]
        return arrays.unrolled(code, shape, dtype, values)
    buffer, stride = Buffer(int(np.prod(shape)), dtype), int(np.prod(shape[axis + 1 :]))
    firsts = itertools.accumulate((part.shape[axis] * stride for part in parts), initial=0)
    for part, first in zip(parts, firsts, strict=False):
        arrays.write(code, part, buffer, lambda i, first=first: ravel(i, shape) + first)  # type: ignore[misc]
    return arrays.in_memory(code, buffer, shape)


def stack(code: Code, shape: Shape, parts: Sequence[Array], axis: int) -> Array:
    one = (*shape[:axis], 1, *shape[axis + 1 :])
    rows = [replace(_reshape(code, {}, one, part), values=part.values) for part in parts]
    return concatenate(code, shape, rows, axis)


def _number(x: Array, index: Index = ()) -> Any:
    value = x.at(index)
    return int(value.detail) if value.known else value.cast(INT)


def _held(i: Any, last: int) -> Any:
    return (
        clamp(i, 0, last) if isinstance(i, Value) and last else min(max(i, 0), last) if last else 0
    )


def _within(code: Code, index: Index, shape: Sequence[int]) -> Value:
    found: Any = True
    for i, size in zip(index, shape, strict=True):
        inside = (i >= 0) & (i < size)
        found = inside & found if isinstance(inside, Value) else found & inside
    return found if isinstance(found, Value) else code.constant(found, BOOL)


def _overlaid(code: Code, below: Callable[[], Value], x: Array, index: Index) -> Value:
    """The element of `x` at `index`, or `below` if there is none."""
    inside = _within(code, index, x.shape)
    if (inside.known and not inside.detail) or not x.size:
        return below()
    element = x.at([_held(i, size - 1) for i, size in zip(index, x.shape, strict=True)])
    return element if inside.known else inside.choose(element, below())


def _starts(x: Array, block: Shape, starts: Sequence[Array]) -> list[Any]:
    return [_held(_number(s), a - b) for s, a, b in zip(starts, x.shape, block, strict=True)]


def _update(code: Code, p: Params, shape: Shape, x: Array, block: Array, *starts: Array) -> Array:
    first = _starts(x, block.shape, starts)

    def at(index: Index) -> Value:
        shifted = [i - start for i, start in zip(index, first, strict=True)]
        return _overlaid(code, lambda: x.at(index), block, shifted)

    uniform = all(start.uniform for start in first if isinstance(start, Value))
    patch = (x, block, first) if uniform and not is_static(first) else None
    return Array(shape, x.dtype, at, patch=patch)


def _pad(code: Code, p: Params, shape: Shape, x: Array, filling: Array) -> Array:
    def at(index: Index) -> Value:
        source, on_grid = [], code.constant(True, BOOL)
        for i, (low, _, gap) in zip(index, p["padding_config"], strict=True):
            source.append((i - int(low)) // (int(gap) + 1))
            on_grid = on_grid & _within(code, [i - int(low) - source[-1] * (int(gap) + 1)], [1])
        return on_grid.choose(_overlaid(code, lambda: filling.at(()), x, source), filling.at(()))

    return Array(shape, x.dtype, at)


def _locate(numbers: Any, rank: int, where: Array, index: Index) -> tuple[list[Any], list[Any]]:
    """For an element of a gather's result or a scatter's updates: its block's start, its offset."""
    window, dropped, mapped, own_batch, batch = numbers
    outer = [i for axis, i in enumerate(index) if axis not in window]
    start: list[Any] = [0] * rank
    offset = list(start)
    for k, axis in enumerate(mapped):
        start[axis] = _number(where, (*outer, k))
    for axis, source in zip(own_batch, batch, strict=True):
        offset[axis] = outer[source]
    kept = [axis for axis in range(rank) if axis not in (*dropped, *own_batch)]
    for axis, source in zip(kept, window, strict=True):
        offset[axis] = index[source]
    return start, offset


def _gather(code: Code, p: Params, shape: Shape, x: Array, where: Array) -> Array:
    room = [size - width + 1 for size, width in zip(x.shape, p["slice_sizes"], strict=True)]

    def at(index: Index) -> Value:
        start, offset = _locate(p["dimension_numbers"], len(x.shape), where, index)
        found = x.at([_held(s, n - 1) + k for s, n, k in zip(start, room, offset, strict=True)])
        if p["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            return found
        return _within(code, start, room).choose(found, p["fill_value"])

    return Array(shape, x.dtype, at)


def _scatter(name: str) -> Callable[..., Array]:
    def rule(code: Code, p: Params, shape: Shape, x: Array, where: Array, updates: Array) -> Array:
        values = [x.at(index) for index in indices(shape)]
        for index in indices(updates.shape):
            start, offset = _locate(p["dimension_numbers"], len(shape), where, index)
            target = [a + b for a, b in zip(start, offset, strict=True)]
            if not is_static(target) or not _within(code, target, shape).detail:
                raise UnsupportedError(f"{name} at an index that varies or is out of range")
            place, new, how = ravel(target, shape), updates.at(index), _SCATTERS[name]
            values[place] = ELEMENTWISE[how](values[place], new) if how else new
        return arrays.unrolled(code, shape, x.dtype, values)

    return rule


def _iota(code: Code, p: Params, shape: Shape) -> Array:
    counts = arrays.constant(code, np.arange(shape[p["dimension"]], dtype=p["dtype"]))
    return view(counts, shape, lambda i: [i[p["dimension"]]])


def _tile(code: Code, p: Params, shape: Shape, x: Array) -> Array:
    return view(x, shape, lambda i: [k - k // n * n for k, n in zip(i, x.shape, strict=True)])


# Each takes the code, the parameters, the shape of the first result, and the operands.
RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "squeeze": _reshape,
    "reshape": lambda code, p, shape, x: _reshape(
        code, p, shape, _transposed(x, p["dimensions"]) if p["dimensions"] else x
    ),
    "transpose": lambda code, p, shape, x: _transposed(x, p["permutation"]),
    "rev": _reverse,
    "slice": lambda code, p, shape, x: _window(x, shape, p["start_indices"], p["strides"]),
    "split": _split,
    "unstack": lambda code, p, shape, x: [row(x, k, p["axis"]) for k in range(x.shape[p["axis"]])],
    "concatenate": lambda code, p, shape, *parts: concatenate(code, shape, parts, p["dimension"]),
    "stack": lambda code, p, shape, *parts: stack(code, shape, parts, p["axis"]),
    "dynamic_slice": lambda code, p, shape, x, *at: _window(x, shape, _starts(x, shape, at)),
    "dynamic_update_slice": _update,
    "pad": _pad,
    "gather": _gather,
    "iota": _iota,
    "tile": _tile,
    **{name: _scatter(name) for name in _SCATTERS},
}
