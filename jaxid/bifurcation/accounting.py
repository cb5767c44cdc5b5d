"""Whether the paths of a plane account for a cycle that lies between its lines."""

import math
from operator import itemgetter

import numpy as np

from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.likeness import ALIKE, NEAR, SAME, Outline, Outlines, outline_of
from jaxid.bifurcation.cycles.seed_orbits import Sighting
from jaxid.bifurcation.notes import Place
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Node

# A step along a path can be longer than the gap between neighbours, so it stands for these points.
_ALONG_A_STEP = np.linspace(0, 1, 5)
# A known cycle is moved to a sighting from at most this far, in at most this many steps, and from
# at most this many branches.
_FARTHEST, _MOVES, _BRANCHES = 2.5 * NEAR, 10, 3


def stable_outlines(paths: list[Path]) -> Outlines | None:
    """The stable cycles on these branches and curves, if there are any."""
    steps = [
        (a, b)
        for path in paths
        for a, b in path.steps
        if _is_cyclic(a) and _is_cyclic(b) and (a.facts["stable"] or b.facts["stable"])
    ]
    if not steps:
        return None
    first, last = (Outlines.of(map(_outline, ends)) for ends in zip(*steps, strict=True))
    return first.join(*(first.towards(last, share) for share in _ALONG_A_STEP[1:]))


def _is_cyclic(node: Node) -> bool:
    """A point of a supercritical Hopf curve counts, as a cycle of no size."""
    if node.problem.kind == "hopf":
        return "hopf" in node.facts and node.facts["hopf"].criticality == "supercritical"
    return isinstance(node.problem, Cycles) or "orbit" in node.facts


def _outline(node: Node) -> Outline:
    if node.problem.kind != "hopf":
        return outline_of(node)
    place = Place(2 * np.pi / node.facts["hopf"].frequency, None, node.q)
    return Outline(node.problem.part, place, np.array([node.facts["x"]] * 2))


def is_reached(seen: Sighting, branches: list[Path]) -> bool:
    """Whether a cycle of these branches turns into this one, and is stable all the way."""
    wanted, starts = Outlines.of([seen.outline]), []
    for path in branches:
        if path.problem.family[:3] != ("cycle", seen.part.pinned, None):
            continue
        nodes = [n for n in path.nodes if n.facts["stable"] and math.dist(n.q, seen.q) < _FARTHEST]
        if nodes:
            known = Outlines.of(map(outline_of, nodes))
            gaps = known.gap(wanted) + ALIKE * np.hypot(*(known.q - wanted.q)) / NEAR
            starts.append((gaps.min(), nodes[gaps.argmin()]))
    # The way is straight, so it can leave a curved band. Another branch may lie better.
    for gap, node in sorted(starts, key=itemgetter(0))[:_BRANCHES]:
        moved = _moved(node, seen.q) if gap < np.inf else None
        if moved and Outlines.of([outline_of(moved)]).gap(wanted)[0] < SAME:
            return True
    return False


def _moved(node: Node, q: np.ndarray) -> Node | None:
    """The same cycle at other parameters, unless it folds or turns unstable on the way."""
    problem, length = node.problem, NEAR / 2
    for _ in range(_MOVES):
        distance = math.dist(q, node.q)
        share = length / distance if length < distance else 1
        new = problem.moved(node, node.q + share * (q - node.q))
        if not new or not new.facts.get("stable"):
            length = 0.4 * min(length, distance)
        elif share == 1:
            return new
        else:
            node = new
    return None
