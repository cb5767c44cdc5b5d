"""Why stable cycles are missing from a diagram, and the places where its paths leave some out."""

import numpy as np

from jaxid.bifurcation.cycles.branches import UPRIGHT, Cycles
from jaxid.bifurcation.cycles.endings import JOINS, TOO_DEEP
from jaxid.bifurcation.cycles.likeness import outline_of
from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.homoclinic.points import GIVEN_UP
from jaxid.bifurcation.notes import Place
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Node
from jaxid.bifurcation.survey import NARROWEST, PathSet, Survey, doubled_place

IN_CASCADE = "Long cycles, such as the later doublings of a cascade, are left out"
TOO_MANY = "The search met more cycles than were followed. Narrow the range to see these"
NOT_STARTED = "A sweep found cycles from which no branch could be started"
TURNING = "Cycles on which an angle keeps turning are not followed"
STOPPED = "Stable cycles could not be followed beyond these points"


def note_loose_ends(traced: PathSet, surveys: list[Survey]) -> None:
    """Note the paths that were given up, and the doublings that were not followed."""
    for path in (path for one in dict.fromkeys([traced, *surveys]) for path in one.paths):
        for end in (0, -1):
            if _is_given_up(path, end):
                traced.notes.leave_out(STOPPED, outline_of(path.nodes[end]).place)
    for survey in surveys:
        joins = [
            outline_of(path.nodes[end]).place
            for path in survey.paths
            for end in (0, -1)
            if path.problem.kind == "cycle"
            and (path.ends[end].startswith(JOINS) or path.problem.setting.doublings)
        ]
        for path in survey.paths:
            for event in survey.apart(path):
                if event.kind == "period_doubling" and beside_stable(path, event.node):
                    place = doubled_place(event.node)
                    if not any(_same_place(place, join) for join in joins):
                        traced.notes.leave_out(IN_CASCADE, place)


def _is_given_up(path: Path, end: int) -> bool:
    """On a canard or beside a homoclinic orbit the parameters stand still, so none is missed."""
    node, reason = path.nodes[end], path.ends[end]
    return (
        isinstance(path.problem, Cycles)
        and (reason.startswith(GIVEN_UP) or reason.endswith(TOO_DEEP))
        and node.facts["stable"]
        and np.abs(node.tangent[-len(node.q) :]).max() > UPRIGHT
    )


def beside_stable(path: Path, node: Node) -> bool:
    place = path.nodes.index(node)
    return any(one.facts["stable"] for one in path.nodes[max(place - 1, 0) : place + 2])


def _same_place(one: Place, other: Place) -> bool:
    near = np.abs(one.q - other.q).max() < NARROWEST * SPAN
    return bool(near and abs(np.log(one.period / other.period)) < 0.1)
