"""Where a model's right-hand side jumps."""

import numpy as np

from jaxid.models.graph import Ref, Value
from jaxid.models.structure.angles import ROUNDINGS
from jaxid.models.tracing import Traced

_COMPARISONS = {"lt", "le", "gt", "ge"}
_STEPS = {"sign", *ROUNDINGS}


def operations(traced: Traced, events: bool = False) -> list[tuple[int, str, list[Value]]]:
    """The number, name and operands of each node that the rates need, or the `events` too."""
    graph = traced.graph
    nodes = (
        (i, graph.nodes[i])
        for i in graph.ancestors(map(graph.ref, traced.outputs if events else traced.rates))
    )
    return [(i, node.name, [graph.value(arg) for arg in node.args]) for i, node in nodes]


def jumps(traced: Traced) -> list[Ref]:
    """The tests and roundings of a state or of time."""
    moving = traced.graph.descendants([traced.time, *traced.state])
    names = {*_COMPARISONS, *_STEPS, "rem", "cond"}
    names |= {f"whole {name}" for name in names}
    return [
        Ref(index) for index, name, _ in operations(traced) if index in moving and name in names
    ]


def intermittent(traced: Traced, jumping: list[Ref]) -> list[bool]:
    """Which rates depend on time or on a jump, and so may hold a term that is mostly off."""
    reached = traced.graph.descendants([traced.time, *jumping])
    return [isinstance(rate, Ref) and rate.index in reached for rate in traced.rates]


def time_switches(traced: Traced) -> tuple[list[Value], list[Value]]:
    """Functions of time and the parameters, at whose changes the right-hand side may jump.

    Of the first list it is the sign that matters, and of the second the whole part.
    """
    graph = traced.graph
    return _switches(traced, graph.descendants([traced.time]) - graph.descendants(traced.state))


def state_switches(traced: Traced) -> tuple[list[Value], list[Value]]:
    """The same, of those that depend on a state."""
    return _switches(traced, traced.graph.descendants(traced.state))


def _switches(traced: Traced, among: set[int]) -> tuple[list[Value], list[Value]]:
    graph, signs, counts = traced.graph, list[Value](), list[Value]()
    for index, name, args in operations(traced):
        if index not in among or any(_is_literal(traced, arg) for arg in args):
            continue
        if name in _COMPARISONS:
            signs.append(graph.sub(*args))
        elif name == "sign":
            signs.append(args[0])
        elif name in _STEPS:
            counts.append(graph.add(args[0], np.float64(0.5 * (name == "round"))))
        elif name == "rem":
            counts.append(graph.div(*args))
    return list(dict.fromkeys(signs)), list(dict.fromkeys(counts))


def _is_literal(traced: Traced, value: Value) -> bool:
    """Literals are integers and flags, which compare only with other such."""
    return isinstance(value, Ref) and traced.graph.nodes[value.index].op == "literal"
