"""Difference equations."""

from typing import ClassVar

import jax
import numpy as np

from jaxid.batch import jnp, lax, namespace
from jaxid.dynamics.interface import Dynamics
from jaxid.models.graph import Graph, Ref, Value
from jaxid.models.structure.factors import product, without_cancellation
from jaxid.models.tracing import Traced
from jaxid.stepping.chart import Chart
from jaxid.stepping.equations import Variational
from jaxid.stepping.progress import Equations, Progress, Recorder

# The logarithm of a population that is truly zero, such as a parasitoid with no host.
VANISHED = -1e90
# In floats, a map that only doubles and subtracts loses a bit at each step, and ends on zero.
# Multiplying by this gives it new ones.
JITTER = 1 - 1e-12


class Map(Dynamics):
    """The right-hand side is the next state, one unit of time later."""

    discrete: ClassVar[bool] = True

    def step(
        self,
        equations: Equations,
        recorder: Recorder,
        old: Progress,
        implicit: bool | np.ndarray,
        running: bool | np.ndarray = True,
    ) -> Progress:
        """A difficult orbit has no `implicit` solver to turn to, and gets the `JITTER` instead."""
        y, one = iterated(equations, old.time, old.y), jnp.ones(())
        if implicit is True:
            y = y * np.where(np.arange(len(y)) == 0, JITTER, 1)[:, None]
        new = old._replace(time=old.time + 1, y=y, slope=y - old.y, step=one, steps=old.steps + 1)
        new = recorder.iterated(old, new)
        return jax.tree.map(lambda a, b: a if a is b else jnp.where(running, a, b), new, old)

    def charted(self, traced: Traced, chart: Chart) -> list[Value]:
        """Of a population, the logarithm of its next value, less its `Piecewise.powers`."""
        values = without_cancellation(traced.graph, traced.rates)
        with np.errstate(all="ignore"):
            return [
                product(traced, value, i).rest(traced.graph) if chart.curved[i, 0] else value
                for i, value in enumerate(values)
            ]

    def residual(self, traced: Traced) -> list[Value]:
        pairs = zip(traced.rates, traced.state, strict=True)
        return [_change(traced.graph, value, state) for value, state in pairs]

    def growth_rates(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return namespace(size := abs(1 + values)).log(size)

    def eigenvalues(self, values: np.ndarray) -> np.ndarray:
        return 1 + values

    def bifurcation(self, value: complex, noise: float) -> str | None:
        if abs(value.imag) > 1e3 * abs(abs(1 + value) - 1) + noise:
            return "neimark_sacker"
        return "flip" if value.real < -1 else None

    @property
    def trivial_exponents(self) -> int:
        return 0


def iterated(equations: Equations | Variational, time: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The coordinates and their derivatives after one iteration, for one cell."""
    field, rows = equations.field, len(y) - equations.integrals
    found = equations.slopes(time, y, np.zeros(0))
    if equations.integrals:
        found = lax.concatenate([found[:rows], found[rows:] + y[rows:]], 0)
    if not any(powers := field.pieces.powers):
        return found
    own, moving = np.array([dict(row).get(i, 0) for i, row in enumerate(powers)]), y[:rows]
    new = found[:rows] + jnp.where(own > 0, moving, 0.0)
    if any(row not in ((), ((i, 1),)) for i, row in enumerate(powers)):
        absent, first = field.window[0] == field.window[1], np.arange(rows)[:, None] == 0
        seen = jnp.where(absent, np.where(first, VANISHED, 0.0), moving)
        extra = [
            sum(((n - (k == i)) * seen[:, k] for k, n in row), np.zeros(rows))
            for i, row in enumerate(powers)
        ]
        new = new + jnp.stack(extra, axis=1)
        new = jnp.where((own > 0) & (new[0] < VANISHED), np.where(first, VANISHED, 0.0), new)
    return lax.concatenate([new, found[rows:]], 0)


def _change(graph: Graph, value: Value, state: Ref) -> Value:
    """`value - state`. If the state is one term of a sum, the other terms."""

    def without(part: Value) -> Value | None:
        if not isinstance(part, Ref) or part == state:
            return np.float64(0) if isinstance(part, Ref) else None
        node = graph.nodes[part.index]
        args = [graph.value(arg) for arg in node.args]
        for side in range({"add": 2, "sub": 1}.get(node.op, 0)):
            if (rest := without(args[side])) is not None:
                if node.op == "add" and not isinstance(rest, Ref) and rest == 0:
                    return args[1 - side]
                return getattr(graph, node.op)(rest, args[1 - side])
        return None

    return graph.sub(value, state) if (found := without(value)) is None else found
