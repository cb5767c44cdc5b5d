"""The homoclinic curves of a plane, and the stretches of its folds that lie on a cycle."""

import numpy as np

from jaxid.bifurcation.equilibria.curves import FoldCurve
from jaxid.bifurcation.homoclinic.points import limits, note_unknown
from jaxid.bifurcation.homoclinic.problems import SHRINKS
from jaxid.bifurcation.homoclinic.seeds import from_junction, from_takens
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.plane import Plane
from jaxid.bifurcation.problem import Node

# A Bogdanov-Takens point within this of a shrunken loop, in coordinates, is its limit.
_BESIDE_TAKENS = 0.1


def homoclinic_curves(plane: Plane) -> None:
    """Add the curves that start at Bogdanov-Takens points, and where cycles become endless."""
    takens = [event.node for event in plane.events if event.kind == "bogdanov_takens"]
    tried: list[Node] = []
    for point in takens:
        ends = [
            p.nodes[end] for p in plane.paths if p.problem.kind == "homoclinic" for end in (0, -1)
        ]
        if any(_gap(point, other) < 1e-4 for other in tried + ends):
            continue
        tried.append(point)
        try:
            seed = from_takens(point)
        except np.linalg.LinAlgError:
            seed = None
        if seed is None:
            plane.note_failure("homoclinic curve", point.q)
        _follow(plane, seed, takens)
    unknown = []
    for survey in plane.surveys:
        for path, end, kind, seed in limits(survey):
            if kind is None:
                unknown.append(path.nodes[end])
            elif kind == "heteroclinic":
                plane.note("Some cycles end in a heteroclinic loop, whose curve is not traced.")
            _follow(plane, seed, takens)
    note_unknown(plane, unknown)


def _gap(a: Node, b: Node) -> float:
    """The distance between two nodes' equilibria and parameters."""
    scale, x, y = a.problem.equations.scale, a.facts["x"], b.facts["x"]
    return float(np.abs(np.r_[a.q - b.q, (x - y) / (scale + np.abs(x))]).max())


def _follow(plane: Plane, seed: Node | None, takens: list[Node]) -> None:
    """Trace a curve, say why it ends, and go on to the curves that it meets on folds."""
    if not (path := plane.add(seed)):
        return
    junctions, reasons = [], list(path.ends)
    for end in (0, -1):
        node = path.nodes[end]
        if reasons[end] == SHRINKS and _joined_to_takens(path, end, takens):
            reasons[end] = "ends at a bogdanov_takens point"
        elif any(event.node is node for event in path.events):
            reasons[end], on_fold = _loss_of_saddle(plane, node)
            junctions += [node] * on_fold
    path.ends, path.events = tuple(reasons), []
    for node in junctions:
        if not (others := list(from_junction(node))):
            kind = "homoclinic" if node.problem.kind == "snic" else "snic"
            plane.note_failure(f"{kind} curve", node.q)
        for other in others:
            _follow(plane, other, takens)


def _joined_to_takens(path: Path, end: int, takens: list[Node]) -> bool:
    node = path.nodes[end]
    own = [point for point in takens if point.problem.part.pinned == node.problem.part.pinned]
    point = min(own, key=lambda point: _gap(point, node), default=None)
    if point is None or _gap(point, node) > _BESIDE_TAKENS:
        return False
    limit = node.problem.limit(point.facts["x"], node, point.q)
    path.nodes.insert(len(path.nodes) if end else 0, limit)
    return True


def _loss_of_saddle(plane: Plane, node: Node) -> tuple[str, bool]:
    """Why a curve stops where one of its tests is zero, and whether that is on a fold."""
    if node.problem.kind == "snic":
        return "ends where a homoclinic curve leaves the fold", True
    facts, fold = node.facts, FoldCurve(node.problem.part)
    if facts["eigenvalues"][np.abs(facts["eigenvalues"].real).argmin()].imag:
        return "ends on a Hopf curve of its saddle", False
    if plane.holds(fold.family, fold.coordinates(facts["x"], node.q), 1e-3):
        return "ends on a fold", True
    return "ends where its saddle meets another equilibrium", False
