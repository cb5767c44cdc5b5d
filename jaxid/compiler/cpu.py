"""Kernels as native code: several cells at a time, one in each SIMD lane."""

import ctypes
import json
import time
from array import array
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from jaxid.compiler import assembly, llvm
from jaxid.compiler.cache import cached
from jaxid.compiler.lowering import Layout, one_pass
from jaxid.compiler.signature import AGAIN, Signature, rows, shared_words

# Seconds that a call stays in native code, where it cannot be interrupted.
UNINTERRUPTED = 0.1
# In instructions. LLVM is slow to split wide values in longer code, which gains nothing from them.
LONG_CODE = 12_000
DRIVER = files(__package__) / "driver.ll"
_CACHE_LINE = 8  # in numbers
# An array as the driver takes it.
Description = tuple[int, int, int, int, int]


def is_hot(function: Callable[..., Any]) -> bool:
    """A function that takes little of the time may say so, and is then quicker to compile."""
    return getattr(function, "hot", True)


def source(
    function: Callable[..., Any],
    signature: Signature,
    processor: llvm.Processor,
    lanes: int | None = None,
) -> tuple[str, dict[str, Any]]:
    """LLVM IR for one pass over the lanes, and the layout of its memory."""
    code, outputs, layout = one_pass(function, signature)
    wide = len(code) < LONG_CODE and is_hot(function)
    lanes = lanes or (processor.lanes if wide else processor.register)
    if lanes.bit_count() != 1:  # LLVM would pad the vectors in memory
        raise ValueError(f"The number of lanes must be a power of two, not {lanes}.")
    first, carried = layout.first_result(signature), rows(layout.results[: layout.changed])
    text = assembly.write(code, outputs, first + rows(layout.results), lanes, processor.fma)
    ending = _CARRY.format(first=first, count=carried, lanes=lanes) if carried else "ret void"
    header = {"layout": layout, "slots": text.slots, "lanes": lanes}
    return _MODULE.format(**text._asdict(), ending=ending, attributes=assembly.ATTRIBUTES), header


_MODULE = """
define void @kernel(i64* noalias %cells, i64* noalias %shared) {attributes} {{
{body}
{ending}
}}
{declarations}
"""
# The results become the arguments of the next pass.
_CARRY = """
br label %carry.start
carry.start:
%carry.slots = bitcast i64* %cells to <{lanes} x i64>*
br label %carry
carry:
%slot = phi i64 [0, %carry.start], [%slot.next, %carry]
%to = getelementptr <{lanes} x i64>, <{lanes} x i64>* %carry.slots, i64 %slot
%from = getelementptr <{lanes} x i64>, <{lanes} x i64>* %to, i64 {first}
%carried = load <{lanes} x i64>, <{lanes} x i64>* %from, align 8
store <{lanes} x i64> %carried, <{lanes} x i64>* %to, align 8
%slot.next = add i64 %slot, 1
%slots.left = icmp slt i64 %slot.next, {count}
br i1 %slots.left, label %carry, label %carry.done
carry.done:
ret void
"""


@cache
def _driver() -> tuple[Any, Any]:
    text, processor = DRIVER.read_text(), llvm.host()
    code = cached((text, processor), lambda: llvm.object_code(text, processor))
    address, engine = llvm.load(code, "drive")
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * 17)(address), engine


def _address(x: np.ndarray) -> int:
    try:  # several times faster than the general way
        return ctypes.addressof(ctypes.c_char.from_buffer(x))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only, empty or strided
        return x.ctypes.data


def described(x: np.ndarray) -> Description:
    """Of an array with cells on its last axis, whose rows are evenly spaced."""
    apart = [step for step, size in zip(x.strides[:-1], x.shape, strict=False) if size > 1]
    return _address(x), x.size // x.shape[-1], x.itemsize, min(apart, default=0), x.strides[-1]


def waiting_lists(phases: int, first: int, cells: np.ndarray) -> np.ndarray:
    """A row for each phase: the number of its cells, and then those. All wait for the `first`."""
    lists = np.empty((phases, len(cells) + 1), np.int64)
    lists[:, 0] = 0
    lists[first, 0], lists[first, 1:] = len(cells), cells[::-1]
    return lists


class Native:
    """A compiled function. Threads may share it, and it runs without Python's lock."""

    def __init__(
        self, function: Callable[..., Any], signature: Signature, lanes: int | None, key: object
    ) -> None:
        self.signature, processor, hot = signature, llvm.host(), is_hot(function)

        def build() -> bytes:
            text, header = source(function, signature, processor, lanes)
            return json.dumps(header).encode() + b"\n" + llvm.object_code(text, processor, hot)

        stored = cached((key, signature, processor, lanes), build) if key else build()
        line, _, code = stored.partition(b"\n")
        header = json.loads(line)
        self.lanes, (read, changed, results) = header["lanes"], header["layout"]
        self.layout = Layout(tuple(read), changed, tuple((tuple(s), t) for s, t in results))
        self._address, self._engine = llvm.load(code, "kernel")
        # Two threads may each load a driver, and its code lasts only while its engine is held.
        self._drive, self._driver_engine = _driver()
        # The last slot stays 0, and is the flag of a function that is not iterated.
        self._slots, first = header["slots"] + 1, self.layout.first_result(signature)
        self._flag = first + rows(self.layout.results) - 1 if signature.carried else header["slots"]
        self._first_result, self._passes = 0 if signature.carried else first, 1

    def run(
        self,
        cells: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        chosen: np.ndarray,
        checkpoint: Callable[[], None],
    ) -> Sequence[np.ndarray]:
        """The results of the `chosen` cells. Carried arrays change in place."""
        count, carried = cells[0].shape[-1], self.signature.carried
        found = cells[:carried] or [np.empty((*s, count), t) for s, t in self.layout.results]
        if len(chosen):
            lists = waiting_lists(AGAIN + 1, AGAIN, chosen)
            results = None if carried else list(map(described, found))
            advance = self.bound(list(map(described, cells)), shared, lists, AGAIN, results)
            while lists[AGAIN, 0]:
                checkpoint()
                advance(False)
        return found

    def bound(
        self,
        cells: Sequence[Description],
        shared: Sequence[np.ndarray],
        lists: np.ndarray,
        own: int,
        results: Sequence[Description] | None = None,
    ) -> Callable[[bool], None]:
        """A call that works for a short while on the cells of its `own` list, which has some.

        Its argument tells it to yield once a lane falls idle, since other cells could fill that.
        """
        lanes, constants, (read, changed, _) = self.lanes, shared_words(shared), self.layout
        inputs = array("q", [number for k in read for number in cells[k]])
        outputs = inputs if results is None else array("q", [n for one in results for n in one])
        memory = np.zeros(self._slots * lanes + _CACHE_LINE, np.int64)
        memory = memory[-_address(memory) % 64 // 8 :]
        start, owners = _address(memory), array("q", [-1] * lanes)
        arguments = (
            *(self._address, start, _address(constants), lanes, owners.buffer_info()[0]),
            *(inputs.buffer_info()[0], len(read), outputs.buffer_info()[0]),
            changed if results is None else len(results),
            *(start + 8 * lanes * self._first_result, start + 8 * lanes * self._flag),
            *(_address(lists), lists.shape[1], own),
        )

        def advance(
            yielding: bool, _: object = (constants, inputs, outputs, memory, owners)
        ) -> None:
            """Its last argument keeps alive what the addresses point to."""
            began, passes = time.perf_counter(), self._passes
            if not self._drive(*arguments, yielding, passes):
                spent = time.perf_counter() - began + 1e-6
                self._passes = max(round(passes * min(UNINTERRUPTED / spent, 16)), 1)

        return advance
