"""Compiling a function of a few lanes of cells, and running it over any number of them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
# Older JAX removes barriers before it fuses. There, no fusion at all is the next best plan.
HONOURS_BARRIERS = jax.__version_info__ >= (0, 12)


@dataclass(frozen=True)
class Layout:
    """How cells are laid out on a device."""

    device: Any
    lanes: int
    blocks: int
    # Compile the whole call to one native function. Only elementwise models allow it.
    native: bool

    def planned(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return without_repeats(function, self.device.platform == "cpu" and HONOURS_BARRIERS)

    @property
    def options(self) -> dict[str, Any]:
        if self.device.platform != "cpu":
            return {}
        # Level 1 still vectorises, runs as fast, and takes half the time to compile.
        options: dict[str, Any] = {"xla_backend_optimization_level": 1}
        options["xla_cpu_prefer_vector_width"] = 512
        return options if HONOURS_BARRIERS else options | {"xla_disable_hlo_passes": "fusion"}


class Kernel:
    """`function(cells, shared)`, compiled at first use for one fixed shape.

    Every leaf of `cells` and of the result has cells on its last axis. Each cell goes through the
    same machine code whatever its neighbours are, so its result does not depend on them.
    """

    def __init__(self, function: Callable[[Any, Any], Any], layout: Layout) -> None:
        self.function, self.layout = function, layout
        self.compiled: Any = None
        self._compiling = threading.Lock()

    def __call__(self, cells: Any, shared: Any) -> Any:
        leaves, inputs = jax.tree.flatten(cells)
        count, lanes = leaves[0].shape[-1], self.layout.lanes
        shapes = [leaf.shape[:-1] for leaf in leaves]
        rows = np.concatenate([leaf.reshape(-1, count) for leaf in leaves], dtype=float)
        capacity = lanes * self.layout.blocks
        with jax.enable_x64(True), jax.default_device(self.layout.device):
            with self._compiling:
                if self.compiled is None:
                    lowered = self.trace(inputs, shapes, shared).lower()
                    self.compiled = lowered.compile(compiler_options=self.layout.options)
            found = np.empty((self.compiled.out_info.shape[1], count))
            for start in range(0, count, capacity):
                part = rows[:, start : start + capacity]
                used = -(-part.shape[1] // lanes)
                packed = np.empty((self.layout.blocks, len(rows), lanes))
                if spare := used * lanes - part.shape[1]:
                    part = np.concatenate([part, part[:, -1:].repeat(spare, axis=1)], axis=1)
                packed[:used] = part.reshape(len(rows), used, lanes).swapaxes(0, 1)
                result = np.asarray(self.compiled(packed, np.int64(used), shared))[:used]
                result = result.swapaxes(0, 1).reshape(len(found), -1)
                found[:, start : start + capacity] = result[:, : count - start]
        return jax.tree.unflatten(self._outputs, _split(found, self._shapes))

    def trace(self, inputs: Any, shapes: list[tuple[int, ...]], shared: Any) -> Any:
        blocks, lanes = self.layout.blocks, self.layout.lanes

        @jax.jit
        def block(rows: Any, shared: Any) -> Any:
            found = self.function(jax.tree.unflatten(inputs, _split(rows, shapes)), shared)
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


def _split(rows: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    leaves, start = [], 0
    for shape in shapes:
        size = int(np.prod(shape))
        leaves.append(rows[start : start + size].reshape(*shape, rows.shape[-1]))
        start += size
    return leaves
