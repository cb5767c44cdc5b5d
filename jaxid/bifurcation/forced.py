"""The search of a periodically forced model, which has locked responses in place of equilibria."""

import numpy as np

from jaxid.bifurcation.cycle_curves import DOUBLINGS as IN_A_PLANE
from jaxid.bifurcation.cycle_curves import from_lines
from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.cycles.seeds import from_rest
from jaxid.bifurcation.cycles.sightings import sightings
from jaxid.bifurcation.equations import Equations
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.plane import CELLS, LINES
from jaxid.bifurcation.survey import DOUBLINGS, PathSet, Survey, seed_equilibria, spread
from jaxid.stepping.chart import whole_turns

# The values along a line at which orbits are followed, since tongues are narrow; and at which the
# forcing is turned on from rest.
SAMPLED, RESTING = 48, 4


def forced_responses(equations: Equations, starts: int) -> PathSet:
    forcing, plane, lines = Forcing(equations), PathSet(equations, []), [Line()]
    if equations.count == 2:
        lines = [Line(axis, spread(CELLS)[at]) for axis in (0, 1) for at in LINES]
    sampled, resting = (
        np.hstack([line.points(spread(count)) for line in lines]) for count in (SAMPLED, RESTING)
    )
    x, cells = seed_equilibria(equations, resting)
    reached = ~equations.out_of_reach(x, resting[:, cells])
    reached &= (x >= -1e-12 * equations.scale[:, None])[forcing.grouped].all(axis=0)
    turns = equations.field.turns(equations.params(resting[:, cells]))
    reached &= ~whole_turns(x * (1 - 1e-9), turns).any(axis=0)
    x, cells = x[:, reached], cells[reached]
    equations.calibrate(x)
    seen = sightings(equations, sampled, starts, forcing) if starts else []
    if seen:
        equations.calibrate(np.array([np.abs(one.extremes).max(axis=0) for one in seen]).T)
    surveys = [Survey(equations, line, plane.notes) for line in lines]
    for rest, cell in zip(x.T, cells, strict=True):
        survey, q = surveys[cell // RESTING], resting[:, cell]
        if seed := from_rest(forcing, rest, q, survey.line):
            survey.cycles_from(seed, q, DOUBLINGS if equations.count == 1 else IN_A_PLANE)
    if equations.count == 2:
        from_lines(plane, surveys, seen)
        return plane
    surveys[0].sighted_cycles(seen, DOUBLINGS)
    return surveys[0]
