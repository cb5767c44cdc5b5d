"""The curves on which cycles bifurcate, started from the diagrams along the lines of a plane."""

import numpy as np

from jaxid.bifurcation.cycles import seeds
from jaxid.bifurcation.cycles.curves import CURVES, ExtinctionCurve, FoldCurve, TorusCurve
from jaxid.bifurcation.problem import FIRST_STEP, Event, Node
from jaxid.bifurcation.survey import PathSet, Survey


def from_hopf_curves(plane: PathSet) -> None:
    """Small cycles fold at a Bautin point. Where a second mode is neutral, that mode takes off."""
    for event in plane.events:
        node, facts = event.node, event.node.facts
        if event.kind == "bautin":
            _follow(plane, seeds.from_hopf(node, None, FoldCurve))
        elif (
            event.kind in ("zero_hopf", "double_hopf")
            and "hopf" in facts
            and node.problem.kind == "hopf"
        ):
            part = node.problem.part
            neutral = np.abs(facts["invasion"]) < 1e-6 * facts["hopf"].frequency
            for state in part.invaders[neutral].tolist():
                _follow(plane, seeds.from_hopf(node, None, ExtinctionCurve, state))
            if not neutral.any():
                _follow(plane, seeds.from_hopf(node, None, TorusCurve))


def from_line(plane: PathSet, survey: Survey) -> None:
    """Start a curve at each bifurcation of the cycles along a line."""
    for event in (event for path in survey.paths for event in survey.apart(path)):
        if event.kind in CURVES:
            node = event.node
            curve = node.problem.recast(node.z, CURVES[event.kind], line=None, state=event.state)
            seed = curve.near(
                node.z, curve.weight * node.tangent, curve.axis(-1 - survey.line.axis)
            )
            if seed is None:
                plane.note_failure(f"{event.kind} curve", node.q, node.facts["period"])
            _follow(plane, seed)


def _follow(plane: PathSet, seed: Node | None) -> None:
    if seed is None or not seed.facts:
        return
    if seed.problem.kind == "torus" and not seed.reading.tests[0] > 0:
        return  # the two multipliers are real
    for event in path.events if (path := plane.add(seed)) else ():
        _from_resonance(plane, event)


def _from_resonance(plane: PathSet, event: Event) -> None:
    """A torus curve ends where its multipliers meet, on a curve of folds or of doublings."""
    node, old, kind = event.node, event.node.problem, "torus"
    if old.kind == "torus":
        own = node.facts["own"]
        kind = "cycle_fold" if own[old.critical(own)].real.sum() > 0 else "period_doubling"
    curve = old.recast(node.z, CURVES[kind])
    if there := curve.near(node.z, curve.weight * node.tangent, curve.weight * node.across):
        for seed in curve.either_side(there.z, FIRST_STEP, there.tangent, there.across):
            _follow(plane, seed)
