"""A finished piece of a graph that JAX can evaluate, differentiate and compile."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.models import elementary
from jaxid.models.graph import Graph, Node, Ref, Value
from jaxid.models.rewriting import rewritten

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lax.add,
    "sub": lax.sub,
    "mul": lax.mul,
    "neg": lax.neg,
    "div": elementary.divide,
    "reciprocal": elementary.reciprocal,
    "power": elementary.power,
    "exp": lax.exp,
    "log": elementary.log,
    "log2": lambda x: elementary.log(x) * (1 / math.log(2)),
    "log10": lambda x: elementary.log(x) * (1 / math.log(10)),
    "exprel": elementary.exprel,
    "logrel": elementary.logrel,
    "undershot": elementary.undershot,
    "saturated": elementary.saturated,
    "limit": elementary.limit,
    "sin": lax.sin,
    "cos": lax.cos,
    "tanh": lax.tanh,
}
_ARITHMETIC = {"sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative"}
_EXACT_OPERATIONS: dict[str, Callable[..., Any]] = _OPERATIONS | {
    "mul": lambda a, b: elementary.rounded(a * b),
    "power": elementary.exact_power,
    "log": elementary.exactly(lax.log),
    "log2": partial(elementary.exact_logarithm, 2),
    "log10": partial(elementary.exact_logarithm, 10),
    **{name: elementary.exactly(getattr(lax, name)) for name in ("exp", "sin", "cos")},
}


@dataclass(frozen=True, repr=False, eq=False)
class Program:
    """Scalars in, scalars out. Equal programs compute the same function, so it keys compiled code.

    Numbers are not part of a program: they arrive as its last inputs. A model therefore compiles
    once for all values of its fixed parameters, save those that switch terms off.
    """

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    constants: int

    def __call__(self, *inputs: Any) -> list[Any]:
        values: list[Any] = []
        for node in self.nodes:
            operands = [values[arg] for arg in node.args]
            values.append(inputs[node.detail] if node.op == "input" else run(node, operands))  # type: ignore[call-overload]
        return [values[index] for index in self.outputs]

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr((self.nodes, self.outputs, self.constants)).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Program({self._digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def run(node: Node, operands: Sequence[Any]) -> Any:
    op, detail = node.op, cast(Any, node.detail)
    if op == "literal":
        return jnp.asarray(detail[1], detail[0])
    if op == "integer_power":
        found = lax.integer_pow(operands[0], detail)
        return elementary.rounded(found) if node.exact else found
    if op == "foreign":
        return (elementary.exactly(detail.run) if node.exact else detail.run)(*operands)
    if op == "item":
        return operands[0][detail[0]][detail[1]]
    return (_EXACT_OPERATIONS if node.exact else _OPERATIONS)[op](*operands)


def extract(
    graph: Graph, inputs: Sequence[Ref], outputs: Sequence[Value], exact: bool = False
) -> tuple[Program, np.ndarray]:
    """The program from `inputs` to `outputs`, and the constants to pass after those inputs.

    The outputs are `exact` if they are to be compared or rounded.
    """
    graph, inputs, results = rewritten(graph, inputs, list(map(graph.ref, outputs)), exact)
    place = {ref.index: slot for slot, ref in enumerate(inputs)}
    nodes = [Node("input", detail=slot) for slot in range(len(inputs))]
    constants: list[Any] = []
    for index in graph.ancestors(results):
        if index in place:
            continue
        node = graph.nodes[index]
        place[index] = len(nodes)
        if node.op == "constant":
            nodes.append(Node("input", detail=len(inputs) + len(constants)))
            constants.append(node.detail)
        else:
            nodes.append(node._replace(args=tuple(place[arg] for arg in node.args)))
    program = Program(tuple(nodes), tuple(place[ref.index] for ref in results), len(constants))
    return program, np.array(constants, float)


def replay(node: Node, args: list[Any]) -> Any:
    """A node in plain JAX. A known test drops the branch that it does not choose."""
    if node.op == "constant":
        return np.float64(str(node.detail))
    known = [arg for arg in args if not isinstance(arg, jax.Array)]
    if node.name == "select_n" and known and known[0] is args[0]:
        return args[1 + int(args[0])]
    if node.name in ("and", "or") and known and known[0].dtype == bool:
        other = args[known[0] is args[0]]
        return other if known[0] == (node.name == "and") else known[0]
    if node.op in ("literal", "integer_power", "foreign", "item"):
        return run(node, args)
    return getattr(jnp, _ARITHMETIC.get(node.op, node.op))(*args)


def replayed(graph: Graph, outputs: Sequence[Value], inputs: Mapping[Ref, Any]) -> list[Any]:
    """The `outputs` in plain JAX, from which a new model can be made."""
    found, results = {ref.index: x for ref, x in inputs.items()}, list(map(graph.ref, outputs))
    for i in graph.ancestors(results):
        if i not in found:
            found[i] = replay(graph.nodes[i], [found[arg] for arg in graph.nodes[i].args])
    return [found[ref.index] for ref in results]
