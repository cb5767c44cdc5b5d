"""Where a model's right-hand side jumps."""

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
