"""The past of a delay equation. In XPPAUT it is the formula of `x(0)=`, and otherwise 0."""

from collections.abc import Iterable, Mapping

from jaxid.models.expressions import Expression
from jaxid.models.text.parser import XPPAUT, Tree, parse
from jaxid.models.text.source import Span
from jaxid.models.text.tape import Tape
from jaxid.models.xppaut.lowering import OdeLowering


def histories(
    lowering: OdeLowering, states: Iterable[str], formulas: Mapping[str, Span]
) -> dict[str, Expression]:
    results = dict.fromkeys(states, lowering.emit("number", detail=0.0))
    for name, formula in formulas.items():
        tree = parse(formula, XPPAUT)
        results[name] = lowering.undelayed(tree, "A history")
        for key in _names(tree) & lowering.values.keys():
            if (entry := lowering.values[key]).kind == "quantity":
                message = f"This history follows {entry.name!r}, which XPPAUT would not update."
                lowering.notes.add(tree.at, message)
    steps = tuple(lowering.steps)
    return {name: Expression(Tape(steps, {"": result})) for name, result in results.items()}


def reads_time(formula: Span) -> bool:
    return "t" in _names(parse(formula, XPPAUT))


def _names(tree: Tree) -> set[str]:
    found, pending = set(), [tree]
    while pending:
        if (tree := pending.pop()).kind == "name":
            found.add(tree.text.lower())
        pending += tree.args
    return found
