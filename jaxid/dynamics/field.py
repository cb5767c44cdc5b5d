"""A model's right-hand side and Jacobian in its own variables, for many cells at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxid.dynamics.kernel import HONOURS_BARRIERS, Kernel, Layout, Placement
from jaxid.dynamics.stepping import linearized
from jaxid.models.definition import Model, limits
from jaxid.models.graph import Value
from jaxid.models.program import Program, extract
from jaxid.models.tracing import trace

# In operations of the right-hand side.
LARGEST_UNROLLED_MODEL = 120


@lru_cache(maxsize=128)
def kernel_for(function: Any) -> Kernel:
    """The one kernel of a hashable function with a `layout`; equal functions share it."""
    return Kernel(function, function.layout)


@dataclass(frozen=True)
class _Evaluation:
    program: Program
    jacobian: bool
    layout: Layout

    def __call__(self, cells: Any, constants: Any) -> Any:
        def evaluate(time: Any, x: Any, params: Any, constants: Any) -> Any:
            shape = (len(x), len(time))
            basis = [jnp.broadcast_to(row[:, None], shape) for row in np.eye(len(x))]
            found = linearized(self.program, list(x), basis, time, list(params), list(constants))
            return found if self.jacobian else found[0]

        found = self.layout.planned(evaluate)(*cells, constants)
        return tuple(map(jnp.stack, found)) if self.jacobian else jnp.stack(found)


class Field:
    """A traced model whose `free` parameters vary from cell to cell.

    Arrays are (state, cell) and (free parameter, cell).
    """

    def __init__(
        self, model: Model, free: Sequence[str], placement: Placement | None = None
    ) -> None:
        self.model, self.free = model, tuple(free)
        self.traced = trace(model, free)
        graph = self.traced.graph
        used = set(graph.ancestors(map(graph.ref, self.traced.rates)))
        self.forced = self.traced.time.index in used
        self.low, self.high = np.array([limits(model, name) for name in model.state]).T[:, :, None]
        placement = placement or Placement(jax.devices("cpu")[0])
        foreign = [graph.nodes[i].detail for i in used if graph.nodes[i].op == "foreign"]
        elementwise = all(operation.elementwise for operation in foreign)  # type: ignore[attr-defined]
        large, cpu = len(used) > LARGEST_UNROLLED_MODEL, placement.device.platform == "cpu"
        # Older JAX can take minutes to compile unrolled stages or a large model as one function.
        native = elementwise and cpu and (HONOURS_BARRIERS or not large)
        self.layout = Layout(*placement, native, large or (cpu and not HONOURS_BARRIERS))
        # Which states are a factor of every term of their own derivative.
        self.factors = [
            graph.quotient(rate, x) is not None
            for rate, x in zip(self.traced.rates, self.traced.state, strict=True)
        ]
        self.rates = self.evaluator(self.traced.rates)
        self.linearize = self.evaluator(self.traced.rates, jacobian=True)

    def program(self, outputs: Sequence[Value]) -> tuple[Program, np.ndarray]:
        """A program of (time, states, free parameters, constants), and its constants."""
        traced = self.traced
        return extract(traced.graph, [traced.time, *traced.state, *traced.free], outputs)

    def evaluator(self, outputs: Sequence[Value], jacobian: bool = False) -> Callable[..., Any]:
        """`f(time, x, params)`: the outputs, and if asked their (output, state, cell) Jacobian."""
        program, constants = self.program(outputs)
        kernel = kernel_for(_Evaluation(program, jacobian, self.layout))

        def evaluate(time: Any, x: np.ndarray, params: np.ndarray) -> Any:
            return kernel((np.broadcast_to(time, x.shape[-1:]), x, params), constants)

        return evaluate


def scatter(count: int, dimensions: int) -> np.ndarray:
    """The same well-spread points of the unit cube on every call: (dimension, point)."""
    return np.random.default_rng(0).random((count, dimensions)).T
