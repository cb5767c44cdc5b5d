"""The order in which a line or a plane is searched."""

import numpy as np

from jaxid.bifurcation.cycle_curves import cycle_curves
from jaxid.bifurcation.cycles import seeds as cycle_seeds
from jaxid.bifurcation.equations import Equations
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.plane import Plane
from jaxid.bifurcation.survey import DOUBLINGS, Atlas, Survey, seed_equilibria, spread


def along_line(equations: Equations, cycles: bool, starts: int) -> Atlas:
    """The diagram in one parameter."""
    survey, q = Survey(equations, Line(), []), spread(64)[None]
    x, cells = seed_equilibria(equations, q)
    equations.calibrate(x)
    with cycle_seeds.searching(equations, spread(32)[None], starts if cycles else 0) as seen:
        survey.equilibria(zip(x.T, q.T[cells], strict=True))
        if cycles:
            survey.born_cycles(DOUBLINGS)
            survey.sighted_cycles(seen.result(), DOUBLINGS)
    return survey


def over_plane(equations: Equations, cycles: bool, starts: int) -> Atlas:
    plane = Plane(equations)
    q = np.hstack([line.points(spread(8)) for line in plane.lines.values()])
    with cycle_seeds.searching(equations, q, starts if cycles else 0) as search:
        plane.equilibrium_curves()
        if cycles:
            cycle_curves(plane, search)
    return plane
