"""The smooth pieces of a right-hand side that has `min`, `max`, `abs` or comparisons of its states.

Each *kink* chooses between two values by the sign of its *gap*. A piece is given by a *side* for
each kink: 1 or -1 to hold that choice whatever the gap, or 0 to leave it to the gap.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxid.models.graph import Foreign, Graph, Ref, Value
from jaxid.models.program import Program, extract, run
from jaxid.models.tracing import Traced

_COMPARISONS = {"gt", "ge", "lt", "le"}
_SCALAR = {"abs", "min", "max", "sign", *_COMPARISONS}
_WHOLE = {"reduce_min", "reduce_max", "clamp", "sort", "cummin", "cummax", "argmin", "argmax"}
_WHOLE = {f"whole {name}" for name in _WHOLE | _SCALAR}
_CUSTOM = "whole custom_jvp_call"  # such as `jax.nn.relu`
_ZERO = np.float64(0)


def _is_above(strict: bool, sign: int, side: Any, gap: Any) -> Any:
    lead = jnp.where(side == 0, sign * gap, sign * side)
    return lead > 0 if strict else lead >= 0


_CHOICE = Foreign("select_n", "of a side", lambda test, no, yes: jnp.where(test, yes, no))


class Kinks:
    """A copy of part of a model's graph, in which the sides are inputs after the parameters."""

    def __init__(self, traced: Traced, outputs: Sequence[Value], of_params: bool = False) -> None:
        """With `of_params`, the kinks in the free parameters count as well as those in states."""
        self.graph, self._old = Graph(), traced.graph
        self.sides: list[Ref] = []
        self.gaps: list[Value] = []
        self.hidden = False  # whether others lie within an operation on whole arrays
        self._tests: dict[int, tuple[int, int]] = {}  # each one's kink, and the side where it holds
        given, refs = [traced.time, *traced.state, *traced.free], list(map(self._old.ref, outputs))
        self._inputs = [self.graph.input(ref.index, self._old.moves(ref)) for ref in given]
        self._new: dict[int, Value] = {
            old.index: new for old, new in zip(given, self._inputs, strict=True)
        }
        needed = self._old.ancestors(refs)
        moving = self._old.descendants([*traced.state, *(traced.free if of_params else ())])
        names = {self._old.nodes[index].name for index in moving.intersection(needed)}
        floats = _floats(self._old, needed) if names & {*_SCALAR, *_WHOLE, _CUSTOM} else set()
        for index in needed:
            if index not in self._new:
                found = self._kinked(index, floats) if index in moving else None
                self._new[index] = self._copied(index) if found is None else found
        self.outputs = [self._new[ref.index] for ref in refs]

    def __len__(self) -> int:
        return len(self.sides)

    def program(self, outputs: Sequence[Value]) -> tuple[Program, np.ndarray]:
        """A program of (time, states, free parameters, sides, constants), and its constants."""
        return extract(self.graph, [*self._inputs, *self.sides], outputs)

    def pieces(self, rows: Collection[int], zeros: Collection[int]) -> Iterator[np.ndarray]:
        """The sides of each piece of some outputs, while the states numbered `zeros` are 0.

        A kink that has no effect on a piece keeps the side 0.
        """
        exposed = self._exposed(zeros)
        refs = (self.outputs[row] for row in rows)
        first = frozenset[int]().union(*(exposed[r.index] for r in refs if isinstance(r, Ref)))
        stack = [(first, np.zeros(len(self)))]
        while stack:
            waiting, sides = stack.pop()
            if not waiting:
                yield sides
                continue
            node = self.graph.nodes[index := max(waiting)]
            kink, sign = self._tests[index if index in self._tests else node.args[0]]
            for side in [sides[kink]] if sides[kink] else [-1, 1]:
                within = () if index in self._tests else exposed[node.args[1 + int(side == sign)]]
                held = np.where(np.arange(len(self)) == kink, side, sides)
                stack.append((waiting.difference([index]).union(within), held))

    def _exposed(self, zeros: Collection[int]) -> list[frozenset[int]]:
        """For each node, the tests and choices that it reads with no other choice in between."""
        vanishing, found = {self._inputs[1 + i].index for i in zeros}, list[frozenset[int]]()
        for index, node in enumerate(self.graph.nodes):
            zero = [arg in vanishing for arg in node.args]
            if (
                (node.op == "mul" and any(zero))
                or (node.op == "div" and zero[0])
                or (node.op in ("add", "sub", "neg") and all(zero))
            ):
                vanishing.add(index)
                found.append(frozenset())
            elif index in self._tests or (node.name == "select_n" and node.args[0] in self._tests):
                found.append(frozenset([index]))
            else:
                found.append(frozenset[int]().union(*(found[arg] for arg in node.args)))
        return found

    def _copied(self, index: int) -> Value:
        node = self._old.nodes[index]
        if node.op == "constant":
            return self._old.value(index)
        return self.graph.node(node.op, [self._new[arg] for arg in node.args], node.detail)

    def _kinked(self, index: int, floats: set[int]) -> Value | None:
        """A node written with sides, if it is a kink."""
        node = self._old.nodes[index]
        call = self._old.nodes[node.args[0]] if node.op == "item" else node
        args, found = [self._new[arg] for arg in call.args], None
        if floats.issuperset(call.args):
            if node.name in _SCALAR:
                return self._written(node.name, *args)
            if node.op == "item" and index in floats:
                found = self._unrolled(call.name, call.detail, args, node.detail)
        self.hidden |= node.op == "item" and call.name in _WHOLE and found is None
        return found

    def _unrolled(self, name: str, call: Any, args: list[Value], item: Any) -> Value | None:
        """One result of an operation on whole arrays, if it is the least or most of some values."""
        with jax.enable_x64(True):
            if name == _CUSTOM:
                if "name=relu" not in str(jax.make_jaxpr(call.run)(*np.zeros(len(args)))).split():
                    return None
                name, others = "max", [_ZERO]
            elif name in ("whole reduce_min", "whole reduce_max"):
                name, others = name[-3:], []
            else:
                return None
            probes = np.eye(len(args)) * (1 if name == "max" else -1)
            reached = np.asarray(jax.vmap(call.run)(*probes)[0])[:, *item[1]]
        own = [arg for arg, hit in zip(args, reached, strict=True) if hit]
        return reduce(partial(self._written, name), own + others)

    def _written(self, name: str, a: Value, b: Value = _ZERO) -> Value:
        graph = self.graph
        if name in _COMPARISONS:
            return self._test(*((a, b) if name[0] == "g" else (b, a)), strict=name[1] == "t")
        if name == "sign":
            halves = (self._choice(self._test(a, b, strict), -0.5, 0.5) for strict in (True, False))
            return graph.add(*halves)
        if not (isinstance(a, Ref) or isinstance(b, Ref)):
            return min(a, b) if name == "min" else max(a, b)
        options = {"abs": (graph.neg(a), a), "min": (a, b), "max": (b, a)}
        return self._choice(self._test(a, b), *options[name])

    def _test(self, a: Value, b: Value, strict: bool = False) -> Ref:
        """Whether `a` is above `b`. Tests of the same two values share a kink."""
        sign = -1 if self.graph.sub(b, a) in self.gaps else 1
        gap = self.graph.sub(*(a, b)[::sign])
        if gap not in self.gaps:
            self.sides.append(self.graph.input(("side", len(self)), moving=False))
            self.gaps.append(gap)
        kink = self.gaps.index(gap)
        above = Foreign("above", (strict, sign), partial(_is_above, strict, sign))
        test = self.graph.node("foreign", (self.sides[kink], gap), above)
        self._tests[test.index] = kink, sign
        return test

    def _choice(self, test: Ref, no: Value, yes: Value) -> Ref:
        return self.graph.node("foreign", (test, no, yes), _CHOICE)


def _floats(graph: Graph, needed: Sequence[int]) -> set[int]:
    """The nodes that are one float, and not an index, a truth value or an array."""
    found = set()

    def visit(number: jax.Array) -> None:
        values: dict[int, Any] = {}
        for index in needed:
            node = graph.nodes[index]
            typed = node.op in ("foreign", "item", "literal")
            values[index] = value = run(node, [values[i] for i in node.args]) if typed else number
            if getattr(value, "dtype", None) == np.float64 and not value.shape:
                found.add(index)

    with jax.enable_x64(True):
        jax.eval_shape(visit, jax.ShapeDtypeStruct((), np.float64))
    return found
