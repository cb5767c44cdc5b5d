"""What a branch of cycles ends in when its period grows without bound."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxid.bifurcation.homoclinic.passages import joins_saddles, passages, rests_on_faces
from jaxid.bifurcation.homoclinic.seeds import from_cycle
from jaxid.bifurcation.paths import STALLED, Path
from jaxid.bifurcation.problem import Event, Facts, Node
from jaxid.bifurcation.survey import PathSet, Survey

UNBOUNDED = "its period grows without bound"
GIVEN_UP = STALLED, "is cut short", "is too sharp"
_LIMITS = {
    "homoclinic": "a homoclinic orbit",
    "snic": "a saddle-node on the cycle",
    "heteroclinic": "a heteroclinic loop",
}


def limits(survey: Survey) -> Iterator[tuple[Path, int, str | None, Node | None]]:
    """Each such end as (path, 0 or -1, kind, loop). The kind is None if it cannot be told.

    A branch that was given up may be nearing a loop too, as one that winds to a saddle-focus does.
    """
    for path in survey.paths:
        for end in (0, -1):
            reason = path.ends[end]
            if path.problem.kind == "cycle" and reason.startswith((UNBOUNDED, *GIVEN_UP)):
                kind, loop = _limit(path.nodes[end], survey)
                if loop or reason.startswith(UNBOUNDED):
                    yield path, end, kind, loop


def _limit(cycle: Node, survey: Survey) -> tuple[str | None, Node | None]:
    try:
        if joins_saddles(found := passages(cycle)):
            return "heteroclinic", None
        if found and (loop := from_cycle(cycle, found[0], survey.line)):
            return loop.problem.kind, loop
    except np.linalg.LinAlgError:
        return None, None
    return "heteroclinic" if rests_on_faces(cycle) else None, None


def note_unknown(traced: PathSet, cycles: list[Node]) -> None:
    """One note for all the ends whose kind could not be told."""
    if cycles:
        place = traced.equations.window.describe(cycles[0].q)
        more = f" and at {len(cycles) - 1} more ends" if len(cycles) > 1 else ""
        traced.note(f"Cycles grow very long near {place}{more}, but no homoclinic orbit was found.")


def homoclinic_points(survey: Survey) -> None:
    """End each branch of cycles at its `homoclinic` or `snic` point, where it has one."""
    unknown = []
    for path, end, kind, loop in limits(survey):
        cycle = path.nodes[end]
        if kind is None:
            unknown.append(cycle)
            continue
        reason = f"{UNBOUNDED}, at {_LIMITS[kind]}"
        path.ends = (path.ends[0], reason) if end else (reason, path.ends[1])
        if loop:
            node = _endless(cycle, loop)
            path.nodes.insert(len(path.nodes) if end else 0, node)
            path.events.insert(len(path.events) if end else 0, Event(kind, node, final=True))
    note_unknown(survey, unknown)


def _endless(cycle: Node, loop: Node) -> Node:
    """The loop as the last of a branch's cycles. Its time average is the equilibrium."""
    node = Node(cycle.problem, np.r_[cycle.z[:-1], loop.q], cycle.tangent)
    facts = loop.facts | Facts(period=np.inf, multipliers=np.zeros(0, complex))
    node.reading, node.key = replace(cycle.reading, facts=facts), loop.key
    return node
