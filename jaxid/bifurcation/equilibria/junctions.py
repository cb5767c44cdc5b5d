"""First points of curves: at an event on a line, and where another curve meets them."""

from collections.abc import Iterator

import numpy as np

from jaxid.bifurcation.equilibria.branch_curves import BranchCurve
from jaxid.bifurcation.equilibria.branches import Equilibria, Line
from jaxid.bifurcation.equilibria.corners import AT_KINK
from jaxid.bifurcation.equilibria.curves import (
    Curve,
    ExtinctionCurve,
    FoldCurve,
    HopfCurve,
    MirrorCurve,
)
from jaxid.bifurcation.equilibria.kink_curves import KinkCurve
from jaxid.bifurcation.problem import FIRST_STEP, Event, Node

# A point that a correction moves further than this was not on the curve.
_ON_CURVE = 1e-4


def curve_through(event: Event) -> Curve | None:
    """The curve of an event on a branch of equilibria."""
    part = event.node.problem.part
    if event.state is not None:
        return (MirrorCurve if event.kind == "branch" else ExtinctionCurve)(part, event.state)
    if event.kind in AT_KINK:
        return KinkCurve(part, event.kind, event.node.problem.sides)
    if event.kind == "branch":
        return BranchCurve(part, zero_count(event.node))
    return {"hopf": HopfCurve, "fold": FoldCurve}.get(event.kind, lambda part: None)(part)


def first_node(curve: Curve, z: np.ndarray) -> Node | None:
    directions = curve.directions(z)
    return None if directions is None else curve.correct(z, directions[-1])


def curves_from(event: Event) -> Iterator[Node | None]:
    """Points on the other curves of equilibria that meet at an event of a curve."""
    node, facts = event.node, event.node.facts
    if event.kind not in ("bogdanov_takens", "zero_hopf", "double_hopf"):
        return
    curve, part = node.problem, node.problem.part
    if curve.kind == "hopf" and event.kind != "double_hopf":
        yield from _beside(_zero_curve(node, facts.get("second", 0)), node)
        return
    value = 0j if event.kind == "bogdanov_takens" else facts["eigenvalues"][facts["second"]]
    pair = np.array([[value, value.conjugate()]])
    yield from _beside(HopfCurve(part), node, pair, isinstance(curve, BranchCurve))
    if curve.state is not None:
        yield from _beside(HopfCurve(part.released(curve.state)), node, pair)


def zero_count(node: Node) -> int:
    """How many eigenvalues vanish at a branch point."""
    sizes = np.abs(node.facts["eigenvalues"])
    return int((sizes <= 10 * sizes.min() + 100 * node.facts["noise"]).sum())


def _zero_curve(node: Node, place: int) -> Curve:
    """The curve on which the rate at this place stays zero."""
    part, size = node.problem.part, node.problem.size
    if place >= size:
        state = int(part.invaders[place - size])
        lines = (Equilibria(part, Line(axis, node.q[1 - axis])) for axis in (0, 1))
        mirrored = any(line.pitchfork(node, state) for line in lines)
        return (MirrorCurve if mirrored else ExtinctionCurve)(part, state)
    branch = BranchCurve(part, zero_count(node) if "hopf" in node.facts else 1)
    found = first_node(branch, node.z)
    return branch if found and branch.norm(found.z - node.z) < _ON_CURVE else FoldCurve(part)


def _beside(
    curve: Curve, node: Node, pair: np.ndarray | None = None, forked: bool = False
) -> Iterator[Node | None]:
    """A step to each side of the point. If `forked`, two such curves cross there."""
    z = curve.coordinates(node.facts["x"], node.q)
    if (directions := curve.directions(z, pair)) is None:
        return
    directions = directions[-2:] if forked else directions[-1:]
    if forked:  # the one that leaves the symmetric states does so at fixed parameters
        directions = np.linalg.svd(directions[:, -2:])[0].T @ directions
    for direction in directions:
        yield from curve.either_side(z, FIRST_STEP, direction, pair)
