"""Compiling a function of a few lanes of cells, and running it over any number of them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxid.dynamics.fusion import without_repeats

# Cells stepped together on a CPU. Fewer are dominated by loop overhead; more leave the L1 cache.
LANES = 64
# Blocks of lanes per call: enough to hide the cost of the call, few enough to answer Ctrl-C.
BLOCKS = 16
# A GPU runs one wide block. Its last few cells get a block this many times narrower.
NARROWING, NARROWEST = 16, 256
# Older JAX removes barriers before it fuses.
HONOURS_BARRIERS = jax.__version_info__ >= (0, 12)


class Placement(NamedTuple):
    """A device, with the cells that it steps together and the blocks of them in one call."""

    device: Any
    lanes: int = LANES
    blocks: int = BLOCKS


@dataclass(frozen=True)
class Layout:
    """A placement, and how code is compiled for it."""

    device: Any
    lanes: int
    blocks: int
    # Compile the whole call to one native function. Only elementwise models allow it.
    native: bool
    # Keep a step's stages in a loop. A large model takes too long to compile with them unrolled.
    rolled: bool = False

    def planned(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return without_repeats(function, self.device.platform == "cpu" and HONOURS_BARRIERS)

    @property
    def options(self) -> dict[str, Any]:
        if self.device.platform != "cpu":
            return {}
        # Level 1 still vectorises, runs as fast, and takes half the time to compile.
        return {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}


class Kernel:
    """`function(cells, shared)`, compiled at first use for a fixed number of lanes.

    Every leaf of `cells` and of the result has cells on its last axis. Each cell goes through the
    same machine code whatever its neighbours are, so its result does not depend on them.
    """

    def __init__(self, function: Callable[[Any, Any], Any], layout: Layout) -> None:
        self.function, self.layout = function, layout
        self.compiled: dict[int, Any] = {}
        self.widest = layout.lanes  # halved whenever the device runs out of memory
        self._compiling = threading.Lock()

    def __call__(self, cells: Any, shared: Any, work: np.ndarray | None = None) -> Any:
        """Lanes wait for the slowest of their block, so cells of like `work` are put together."""
        leaves, inputs = jax.tree.flatten(cells)
        count, shapes = leaves[0].shape[-1], [leaf.shape[:-1] for leaf in leaves]
        rows = np.concatenate([leaf.reshape(-1, count) for leaf in leaves], dtype=float)
        order = None
        if work is not None and count > LANES and np.ptp(work) != 0:
            order = np.argsort(work, kind="stable")
            rows = rows.take(order, axis=1)
        parts, done = [], 0
        with jax.enable_x64(True), jax.default_device(self.layout.device):
            while done < count:
                lanes = self._width(count - done)
                part = rows[:, done : done + lanes * self.layout.blocks]
                try:
                    parts.append(self._run(part, lanes, (inputs, shapes), shared))
                except jax.errors.JaxRuntimeError as error:
                    if "RESOURCE_EXHAUSTED" not in str(error) or lanes <= LANES:
                        raise
                    self.widest = lanes // 2
                else:
                    done += part.shape[1]
        found = np.concatenate(parts, axis=1)
        if order is not None:
            found = found.take(np.argsort(order), axis=1)
        return jax.tree.unflatten(self._outputs, split_rows(found, self._shapes))

    def _width(self, cells: int) -> int:
        """The widest block, or a much narrower one for a remainder: each width compiles anew."""
        lanes = self.widest
        while lanes // NARROWING >= max(cells, NARROWEST):
            lanes //= NARROWING
        return lanes

    def _run(self, rows: np.ndarray, lanes: int, structure: Any, shared: Any) -> np.ndarray:
        with self._compiling:
            if lanes not in self.compiled:
                lowered = self.trace(lanes, structure[0], structure[1], shared).lower()
                self.compiled[lanes] = lowered.compile(compiler_options=self.layout.options)
        height, count = rows.shape
        used = -(-count // lanes)
        if spare := used * lanes - count:
            rows = np.concatenate([rows, rows[:, -1:].repeat(spare, axis=1)], axis=1)
        packed = np.empty((self.layout.blocks, height, lanes))
        packed[:used] = rows.reshape(height, used, lanes).swapaxes(0, 1)
        found = np.asarray(self.compiled[lanes](packed, np.int64(used), shared))[:used]
        return found.swapaxes(0, 1).reshape(-1, used * lanes)[:, :count]

    def trace(self, lanes: int, inputs: Any, shapes: list[tuple[int, ...]], shared: Any) -> Any:
        blocks = self.layout.blocks

        @jax.jit
        def block(rows: Any, shared: Any) -> Any:
            found = self.function(jax.tree.unflatten(inputs, split_rows(rows, shapes)), shared)
            leaves, self._outputs = jax.tree.flatten(found)
            self._shapes = [leaf.shape[:-1] for leaf in leaves]
            return jnp.concatenate([leaf.reshape(-1, lanes) for leaf in leaves])

        @jax.jit
        def loop(packed: Any, used: Any, shared: Any) -> Any:
            def body(index: Any, found: Any) -> Any:
                rows = lax.dynamic_index_in_dim(packed, index, keepdims=False)
                return lax.dynamic_update_index_in_dim(found, block(rows, shared), index, 0)

            shape = jax.eval_shape(block, packed[0], shared).shape
            return lax.fori_loop(0, used, body, jnp.zeros((blocks, *shape)))

        def call(*args: Any) -> Any:
            if not self.layout.native:
                return loop(*args)
            return set_xla_metadata(loop(*args), xla_cpu_small_call="true", inlineable="false")

        height = sum(int(np.prod(shape)) for shape in shapes)
        packed = jax.ShapeDtypeStruct((blocks, height, lanes), jnp.float64)
        return jax.jit(call).trace(packed, np.int64(0), shared)


def split_rows(rows: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    leaves, start = [], 0
    for shape in shapes:
        size = int(np.prod(shape))
        leaves.append(rows[start : start + size].reshape(*shape, rows.shape[-1]))
        start += size
    return leaves
