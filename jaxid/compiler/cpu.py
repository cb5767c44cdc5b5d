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
from jaxid.compiler.lowering import one_pass
from jaxid.compiler.signature import Signature, rows, shared_words, to_words

# Seconds that a call stays in native code, where it cannot be interrupted.
UNINTERRUPTED = 0.1
# In instructions. LLVM is slow to split wide values in longer code, which gains nothing from them.
LONG_CODE = 12_000
DRIVER = files(__package__) / "driver.ll"
_CACHE_LINE = 8  # in numbers


def source(
    function: Callable[..., Any],
    signature: Signature,
    processor: llvm.Processor,
    lanes: int | None = None,
) -> tuple[str, dict[str, Any]]:
    """LLVM IR for one pass over the lanes, and the layout of its memory."""
    code, outputs, results = one_pass(function, signature)
    lanes = lanes or (processor.lanes if len(code) < LONG_CODE else processor.register)
    if lanes.bit_count() != 1:  # LLVM would pad the vectors in memory
        raise ValueError(f"The number of lanes must be a power of two, not {lanes}.")
    text = assembly.write(code, outputs, rows((*signature.cells, *results)), lanes, processor.fma)
    carry = _CARRY.format(
        first=rows(signature.cells), count=rows(signature.cells[: signature.carried]), lanes=lanes
    )
    ending = carry if signature.carried else "ret void"
    layout = {"results": results, "slots": text.slots, "lanes": lanes}
    return _MODULE.format(**text._asdict(), ending=ending, attributes=assembly.ATTRIBUTES), layout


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
    return ctypes.CFUNCTYPE(*[ctypes.c_int64] * 16)(address), engine


def _address(x: np.ndarray) -> int:
    try:  # several times faster than the general way
        return ctypes.addressof(ctypes.c_char.from_buffer(x))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only or empty
        return x.ctypes.data


def _described(cells: Sequence[np.ndarray], count: int) -> array:
    return array("q", [n for x in cells for n in (_address(x), x.size // count, x.itemsize)])


class Native:
    """A compiled function. Threads may share it, and it runs without Python's lock."""

    def __init__(
        self, function: Callable[..., Any], signature: Signature, lanes: int | None, key: object
    ) -> None:
        self.signature, processor = signature, llvm.host()

        def build() -> bytes:
            text, layout = source(function, signature, processor, lanes)
            return json.dumps(layout).encode() + b"\n" + llvm.object_code(text, processor)

        stored = cached((key, signature, processor, lanes), build) if key else build()
        header, _, code = stored.partition(b"\n")
        layout = json.loads(header)
        self.lanes = layout["lanes"]
        self.results = [(tuple(shape), dtype) for shape, dtype in layout["results"]]
        self._address, self._engine = llvm.load(code, "kernel")
        # Two threads may each load a driver, and its code lasts only while its engine is held.
        self._drive, self._driver_engine = _driver()
        # The last slot stays 0, and is the flag of a function that is not iterated.
        self._slots, self._first_result = layout["slots"] + 1, rows(signature.cells)
        flag = self._first_result + rows(self.results) - 1
        self._flag = flag if signature.carried else self._slots - 1
        self._passes = 1

    def run(
        self,
        cells: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        chosen: np.ndarray,
        checkpoint: Callable[[], None],
        finish: bool,
    ) -> Sequence[np.ndarray]:
        """The results of the `chosen` cells. All finish, and carried arrays change in place."""
        count, lanes, carried = cells[0].shape[-1], self.lanes, self.signature.carried
        found = cells[:carried] or [np.empty((*shape, count), t) for shape, t in self.results]
        if not len(chosen):
            return found
        inputs = _described(cells, count)
        outputs = inputs if carried else _described(found, count)
        constants = shared_words(shared)
        memory = np.zeros(self._slots * lanes + _CACHE_LINE, np.int64)
        memory = memory[-_address(memory) % 64 // 8 :]
        start, owners = _address(memory), array("q", [-1] * lanes + [0])
        if len(chosen) < lanes:  # a loop in an empty lane might never end
            spare = to_words(cells, chosen[:1])
            memory[: spare.size * lanes] = spare.repeat(lanes)
        arguments = (
            *(self._address, start, _address(constants), lanes, owners.buffer_info()[0]),
            *(inputs.buffer_info()[0], len(cells), outputs.buffer_info()[0], len(found)),
            *(start + 8 * lanes * self._first_result, start + 8 * lanes * self._flag),
            *(_address(chosen), len(chosen), count),
        )
        while True:
            checkpoint()
            began, passes = time.perf_counter(), self._passes
            if not self._drive(*arguments, passes):
                return found
            spent = time.perf_counter() - began + 1e-6
            self._passes = max(round(passes * min(UNINTERRUPTED / spent, 16)), 1)

    def passes(self, block: np.ndarray, shared: np.ndarray, most: int) -> np.ndarray:
        """The carried rows of a (row, cell) `block` of words, after at most so many passes."""
        kernel = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(self._address)
        found = block[: rows(self.signature.cells[: self.signature.carried])].copy()
        for cell in range(block.shape[1]):
            memory = np.zeros((self._slots, self.lanes), np.int64)
            memory[: len(block)] = block[:, cell, None]
            for _ in range(most):
                kernel(memory.ctypes.data, shared.ctypes.data)
                if not memory[self._flag, 0]:
                    break
            found[:, cell] = memory[: len(found), 0]
        return found
