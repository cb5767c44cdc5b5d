"""The curves on which cycles bifurcate, started from the diagrams along the lines of a plane."""

from concurrent.futures import Future

from jaxid.bifurcation.cycles import seeds as cycle_seeds
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.paths import Event, Node
from jaxid.bifurcation.plane import Plane


def cycle_curves(plane: Plane, search: Future[list[cycle_seeds.Sighting]]) -> None:
    for event in plane.events:
        if event.kind == "bautin":
            plane.add(cycle_seeds.from_hopf(event.node, None))
    for survey in plane.surveys:
        survey.born_cycles(doublings=0)
    seen = search.result()
    for survey in plane.surveys:
        line = survey.line
        for other in plane.surveys:
            if other.line.axis != line.axis:
                survey.shared_cycles(other)
        survey.sighted_cycles([one for one in seen if one.q[1 - line.axis] == line.at], 0)
        for event in survey.events:
            if event.kind in ("cycle_fold", "cycle_transcritical"):
                if (seed := _on_cycle_curve(event, line)) is None:
                    plane.note_failure(f"{event.kind} curve", event.node.q)
                plane.add(seed)


def _on_cycle_curve(event: Event, line: Line) -> Node | None:
    node = event.node
    problem = node.problem.recast(node.z, line=None, state=event.state)
    return problem.correct(node.z, problem.axis(-1 - line.axis), node.tangent)
