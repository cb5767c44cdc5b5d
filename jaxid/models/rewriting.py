"""Choosing how each operation of a graph is computed: exactly as in C, or in a faster form.

A last bit is of no account to a solver, but it decides `floor(a / b)` at 49 and 49. So whatever
reaches a comparison, a rounding or an index is *exact*: it is rounded as C rounds it. Elsewhere
quotients share the reciprocal of their denominator, and products may be fused with sums.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxid.models.graph import Foreign, Graph, Node, Ref, Value

# C's value of these is a whole number or a tenth only at zero, where the fast form's is too. Along
# an orbit they stay fast, as in a square wave made from sin(t).
_TRANSCENDENTAL = {"exp", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"}
_OVERFLOWING = {"exp", "power", "expm1", "sinh", "cosh"}
# These can be finite and level where an argument is infinite.
_SATURATING = {"exp", "expm1", "tanh", "logistic", "atan", "erf", "erfc", "min", "max", "power"}


def reaching_jumps(graph: Graph, outputs: Sequence[Ref]) -> set[int]:
    """The nodes whose last bit may move one of the `outputs` by a step."""
    needed, users = graph.ancestors(outputs), defaultdict[int, list[Node]](list)
    for index in needed:
        for arg in graph.nodes[index].args:
            users[arg].append(graph.nodes[index])

    def guards(index: int) -> bool:
        """Whether it only tests a denominator, as in `where(x != 0, x, tiny)`."""
        test = graph.nodes[index]
        if test.name not in ("eq", "ne") or not graph.moves(Ref(test.args[0])):
            return False
        replaced = (user.name == "select_n" and test.args[0] in user.args for user in users[index])
        return bool(users[index]) and graph.value(test.args[1]) == 0 and all(replaced)

    details = ((index, graph.nodes[index].detail) for index in needed)
    jumping = [i for i, one in details if isinstance(one, Foreign) and one.jumps and not guards(i)]
    return set(graph.ancestors(map(Ref, jumping)))


def rewritten(
    graph: Graph, inputs: Sequence[Ref], outputs: Sequence[Ref], exact: bool
) -> tuple[Graph, list[Ref], list[Ref]]:
    """A graph of what is to be computed, with its own inputs and outputs."""
    needed = graph.ancestors(outputs)
    sharp = set(needed) if exact else reaching_jumps(graph, outputs)
    # Fused with a sum, a product never overflows, and tanh(a*b - c*d) could take the wrong sign.
    levelled = graph.ancestors(Ref(i) for i in needed if graph.nodes[i].name in _SATURATING)
    sharp |= {i for i in levelled if graph.nodes[i].op == "mul" and not graph.moves(Ref(i))}
    writer = _Rewriter()
    new: dict[int, Value] = {
        ref.index: writer.graph.input(slot, graph.moves(ref)) for slot, ref in enumerate(inputs)
    }
    for index in needed:
        if (node := graph.nodes[index]).op == "constant":
            new[index] = graph.value(index)
        elif index not in new:
            new[index] = writer.operation(node, [new[arg] for arg in node.args], index in sharp)
    found = [[writer.graph.ref(new[ref.index]) for ref in refs] for refs in (inputs, outputs)]
    return writer.graph, *found  # type: ignore[return-value]


class _Rewriter:
    def __init__(self) -> None:
        self.graph = Graph()
        self._unbounded: set[Value] = set()  # may have overflowed, for an ordinary state

    def operation(self, node: Node, args: list[Value], exact: bool) -> Value:
        graph, name = self.graph, node.name
        moves = any(map(graph.moves, args))
        overflows = name in _OVERFLOWING or not self._unbounded.isdisjoint(args)
        if name == "div":
            found = self._quotient(args[0], args[1], exact or not moves)
        elif name == "integer_power":
            found = self._integer_power(args[0], node.detail, exact)  # type: ignore[arg-type]
        else:
            args = list(map(self._saturated, args)) if name in _SATURATING else args
            if name == "power" and graph.moves(args[0]):
                args[0] = graph.node("undershot", args)
            exact &= not (moves and name in _TRANSCENDENTAL)
            if isinstance(node.detail, Foreign):  # most are exact as they are
                exact &= node.detail.whole or name in (*_TRANSCENDENTAL, "sqrt", "cbrt")
            found = graph.node(node.op, args, node.detail, exact)
        if overflows and isinstance(found, Ref):
            self._unbounded.add(found)
        return found

    def _saturated(self, x: Value) -> Value:
        return self.graph.node("saturated", (x,)) if x in self._unbounded else x

    def _reciprocal(self, x: Value) -> Value:
        if isinstance(x, Ref):
            return self.graph.node("reciprocal", (self._saturated(x),))
        return 1 / x

    def _quotient(self, a: Value, b: Value, exact: bool) -> Value:
        graph = self.graph
        if exact or not (isinstance(b, Ref) or 1e-300 < abs(b) < 1e300):
            found = graph.node("div", (a, self._saturated(b)))
        else:
            found = graph.mul(a, self._reciprocal(b))
        # C gives NaN for exp(x) / (1 + exp(x)) beyond 709, which a steep switch soon reaches.
        terms = graph.nodes[b.index].args if isinstance(b, Ref) else ()
        if len(terms) == 2 and graph.nodes[b.index].op == "add":
            for large, other in (terms, terms[::-1]):
                if graph.nodes[large].op != "exp":
                    continue
                if (factor := graph.quotient(a, Ref(large))) is not None:
                    return graph.node("limit", (found, factor, Ref(large), Ref(other)))
        return found

    def _integer_power(self, x: Value, n: int, exact: bool) -> Value:
        graph = self.graph
        if not exact:
            return graph.integer_power(x if n > 0 else self._reciprocal(x), abs(n))
        if n != 2 and not graph.moves(x):
            return graph.node("power", (x, np.float64(n)), exact=True)
        found = graph.node("integer_power", (x,), abs(n), exact=True)
        return found if n > 0 else self._quotient(np.float64(1), found, exact=True)
