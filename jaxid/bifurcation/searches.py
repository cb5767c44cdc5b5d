"""The order in which a line or a plane is searched."""

import numpy as np

from jaxid.bifurcation import cycle_curves
from jaxid.bifurcation.cycles.sightings import searching
from jaxid.bifurcation.equations import Equations
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.forced import forced_responses
from jaxid.bifurcation.homoclinic import homoclinic_curves, homoclinic_points
from jaxid.bifurcation.plane import Plane
from jaxid.bifurcation.survey import DOUBLINGS, PathSet, Survey, seed_equilibria, spread


def along_line(equations: Equations, cycles: bool, starts: int, threads: int) -> PathSet:
    """The diagram in one parameter."""
    if equations.field.forced:
        return forced_responses(equations, starts)
    survey, q = Survey(equations, Line(), []), spread(64)[None]
    x, cells = seed_equilibria(equations, q)
    equations.calibrate(x)
    with searching(equations, spread(32)[None], starts if cycles else 0, threads) as seen:
        survey.equilibria(zip(x.T, q.T[cells], strict=True))
        if cycles:
            survey.born_cycles(DOUBLINGS)
            survey.sighted_cycles(seen(), DOUBLINGS)
            homoclinic_points(survey)
    return survey


def over_plane(equations: Equations, cycles: bool, starts: int, threads: int) -> PathSet:
    if equations.field.forced:
        return forced_responses(equations, starts)
    plane = Plane(equations)
    q = np.hstack([line.points(spread(8)) for line in plane.lines.values()])
    with searching(equations, q, starts if cycles else 0, threads) as search:
        plane.equilibrium_curves()
        if cycles:
            cycle_curves.from_hopf_curves(plane)
            ends = [event.node.q for event in plane.events if event.kind == "bogdanov_takens"]
            for survey in plane.surveys:
                survey.born_cycles(cycle_curves.DOUBLINGS, ends)
            cycle_curves.from_lines(plane, plane.surveys, search())
            homoclinic_curves(plane)
    return plane
