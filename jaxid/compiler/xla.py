"""Kernels compiled by XLA: the plain path, which takes any operation and any device."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxid.compiler.cpu import is_hot
from jaxid.compiler.signature import AGAIN, Signature, packed
from jaxid.errors import InputError

# Cells in a block on a CPU, and the fewest on any device.
LANES = 64
# A GPU runs one wide block. Its last few cells get a block this many times narrower.
NARROWING, NARROWEST = 16, 256
# Passes of an iterated function before the cells that go on are packed together again.
PASSES = 8
_IN_HASTE = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
# XLA calls back from threads of its own, which `jax.enable_x64` does not reach.
_SINGLE_PRECISION = (
    "A pure_callback of the model gave single precision. Make it return float64, and call "
    'jax.config.update("jax_enable_x64", True) at the top of the model\'s file.'
)


class Portable:
    """XLA may round each lane differently, so a cell's last bits can vary with its place."""

    def __init__(
        self, function: Callable[..., Any], signature: Signature, device: Any, lanes: int | None
    ) -> None:
        self.signature, self.device = signature, device
        self.widest = lanes or LANES  # halved whenever the device runs out of memory
        self._compiled: dict[int, Any] = {}
        self._compiling = threading.Lock()
        flat, carried, hot = signature.flat(function), signature.carried, is_hot(function)
        self._options = _IN_HASTE if not hot and getattr(device, "platform", "") == "cpu" else None
        # XLA compiles a piece of code for each array that a loop carries, even if it never changes.
        self._changed = changed = signature.changed(function)

        def once(carry: list[Any], leaves: Sequence[Any]) -> list[Any]:
            """`carry` is the arrays that change, the flag, and the count of passes."""
            now = dict(zip(changed, carry, strict=False))
            *state, flag = flat(*(now.get(k, leaf) for k, leaf in enumerate(leaves)))
            return [
                *(state[k] for k in changed),
                lax.convert_element_type(flag, np.int64),
                carry[-1] + 1,
            ]

        def iterated(*leaves: Any) -> list[Any]:
            first = [*(leaves[k] for k in changed), np.int64(AGAIN), 0]
            if not hot:
                return once(first, leaves)[:-1]
            return lax.while_loop(
                lambda carry: (carry[-1] < PASSES) & (carry[-2] == AGAIN),
                lambda carry: once(carry, leaves),
                first,
            )[:-1]

        axes = [-1] * len(signature.cells) + [None] * len(signature.shared)
        self._function = jax.jit(jax.vmap(iterated if carried else flat, axes, out_axes=-1))

    def run(
        self,
        cells: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        chosen: np.ndarray,
        checkpoint: Callable[[], None],
    ) -> Sequence[np.ndarray]:
        """The results of the `chosen` cells. Carried arrays are changed in place."""
        carried, count = self.signature.carried, cells[0].shape[-1]
        found = [cells[k] for k in self._changed]
        while len(chosen) or not (found or carried):
            checkpoint()
            now, results = self._block(cells, shared, chosen)
            if not (found or carried):
                found = [np.empty((*x.shape[:-1], count), x.dtype) for x in results]
            for whole, part in zip(found, results, strict=False):
                whole[..., now] = part
            chosen = np.r_[chosen[len(now) :], now[results[-1] == AGAIN] if carried else now[:0]]
        return cells[:carried] or found

    def advance(
        self, cells: Sequence[np.ndarray], shared: Sequence[np.ndarray], lists: np.ndarray, own: int
    ) -> None:
        """A few passes of a block of the cells on its `own` list, which then go on their next."""
        now, (*results, following) = self._block(cells, shared, lists[own, lists[own, 0] : 0 : -1])
        for k, part in zip(self._changed, results, strict=True):
            cells[k][..., now] = part
        now, following = now.copy(), np.where(following == AGAIN, own, following)
        lists[own, 0] -= len(now)
        for phase in np.unique(following):
            arriving, length = now[following == phase], lists[phase, 0]
            lists[phase, length + 1 : length + 1 + len(arriving)] = arriving
            lists[phase, 0] += len(arriving)

    def _block(
        self, cells: Sequence[np.ndarray], shared: Sequence[np.ndarray], chosen: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """As many of the first `chosen` cells as fit in a block, and their results."""
        while True:
            lanes = self._width(len(chosen))
            now, shapes = chosen[:lanes], [(*x.shape[:-1], lanes) for x in cells]
            padded = now[np.minimum(np.arange(lanes), len(now) - 1)] if len(now) else None
            block = [
                np.ones(shape, x.dtype) if padded is None else x[..., padded]
                for x, shape in zip(cells, shapes, strict=True)
            ]
            try:
                return now, [packed(x)[..., : len(now)] for x in self._call(lanes, *block, *shared)]
            except jax.errors.JaxRuntimeError as error:
                if "Expected: float64, Actual: float32" in str(error):
                    raise InputError(_SINGLE_PRECISION) from error
                if "RESOURCE_EXHAUSTED" not in str(error) or lanes <= LANES:
                    raise
                self.widest = lanes // 2

    def _width(self, cells: int) -> int:
        """The widest block, or a much narrower one for a remainder: each width compiles anew."""
        lanes = self.widest
        while lanes // NARROWING >= max(cells, NARROWEST):
            lanes //= NARROWING
        return lanes

    def _call(self, lanes: int, *leaves: np.ndarray) -> list[Any]:
        with jax.enable_x64(True), jax.default_device(self.device):
            with self._compiling:
                if lanes not in self._compiled:
                    self._compiled[lanes] = self._function.lower(*leaves).compile(self._options)
            return self._compiled[lanes](*leaves)
