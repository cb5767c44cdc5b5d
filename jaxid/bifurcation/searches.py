"""The order in which a line or a plane is searched."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxid.bifurcation import cycle_curves
from jaxid.bifurcation.completion import Completion
from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.cycles.seed_orbits import Sighting, searching, seed_orbits, wider_search
from jaxid.bifurcation.cycles.seeds import from_rest
from jaxid.bifurcation.equations import Equations
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.homoclinic.curves import homoclinic_curves
from jaxid.bifurcation.homoclinic.points import homoclinic_points
from jaxid.bifurcation.maps.branches import cycle_near
from jaxid.bifurcation.maps.iterate import Iterate
from jaxid.bifurcation.maps.survey import MapSurvey, start_curves, worth_following
from jaxid.bifurcation.omissions import note_loose_ends
from jaxid.bifurcation.plane import Plane, grid_lines
from jaxid.bifurcation.survey import PathSet, Survey, spread
from jaxid.stepping.chart import whole_turns

# The values along a line at which orbits are followed, since tongues are narrow; and at which the
# forcing is turned on from rest.
SAMPLED, RESTING = 48, 4
# The same for a map, whose orbits are cheap: on the only line, and on each line of a plane.
ITERATED = {1: 512, 2: 64}

# The cycles of a map, for the equations that continuation has made of its model.
type Mapped = Callable[[Equations, Forcing | None], list[Sighting]]


def along_line(equations: Equations, cycles: bool, starts: int, threads: int) -> PathSet:
    """The diagram in one parameter."""
    survey, q = Survey(equations, Line()), spread(64)[None]
    x, cells = equations.equilibria(q)
    equations.calibrate(x)
    coarse = spread(32)[None]
    with searching(equations, coarse, starts if cycles else 0, threads) as seen:
        survey.equilibria(zip(x.T, q.T[cells], strict=True))
        if cycles:
            survey.born_cycles()
            wider = partial(wider_search, equations, starts, None)
            Completion(survey, [survey]).along_line(seen(), coarse, wider)
            homoclinic_points(survey)
            note_loose_ends(survey, [survey])
    return survey


def over_plane(
    equations: Equations, cycles: bool, starts: int, threads: int, mapped: Mapped | None = None
) -> PathSet:
    plane = Plane(equations)
    q = np.hstack([line.points(spread(8)) for line in grid_lines().values()])
    with searching(equations, q, starts if cycles else 0, threads) as search:
        plane.equilibrium_curves()
        if cycles:
            cycle_curves.from_hopf_curves(plane)
            ends = [event.node.q for event in plane.events if event.kind == "bogdanov_takens"]
            for survey in plane.surveys:
                survey.born_cycles(ends)
            seen = [*search(), *(mapped(equations, None) if mapped else ())]
            wider = partial(wider_search, equations, starts, None)
            Completion(plane, plane.surveys).over_plane(seen, wider)
            homoclinic_curves(plane)
            note_loose_ends(plane, plane.surveys)
    return plane


def of_map(
    equations: Iterate, cycles: bool, starts: int, threads: int, mapped: Mapped | None = None
) -> PathSet:
    """The diagram of a difference equation, in one parameter or in two."""
    in_plane, forced = equations.count == 2, equations.field.forced
    lines = list(grid_lines().values()) if in_plane else [Line()]
    traced, surveys = _fixed_points(equations, lines)
    if not (cycles or forced):
        return traced
    sampled = np.hstack([line.points(spread(ITERATED[equations.count])) for line in lines])
    with searching(equations, sampled, starts, threads) as search:
        for survey in surveys:
            survey.born_cycles()
        seen = worth_following(search(), traced.notes)
    completion = Completion(traced, surveys, start_curves)
    if in_plane:
        between = [
            *wider_search(equations, starts, None),
            *(mapped(equations, None) if mapped else ()),
        ]
        completion.over_plane(seen + worth_following(between, traced.notes), list)
    else:
        completion.along_line(seen, sampled, list)
    for survey in surveys:
        assert isinstance(survey, MapSurvey)
        survey.note_doublings()
    return traced


def _fixed_points(equations: Iterate, lines: list[Line]) -> tuple[PathSet, list[Survey]]:
    """Under forcing, those of the map at time zero are only guesses at its shortest cycles."""
    if equations.count == 2 and not equations.field.forced:
        plane = Plane(equations, MapSurvey)
        plane.equilibrium_curves()
        return plane, plane.surveys
    traced, count = PathSet(equations), 64 // len(lines)
    surveys: list[Survey] = [MapSurvey(equations, line, traced.notes) for line in lines]
    q = np.hstack([line.points(spread(count)) for line in lines])
    x, cells = equations.equilibria(q)
    equations.calibrate(x)
    for root, cell in zip(x.T, cells, strict=True):
        survey = surveys[cell // count]
        if equations.field.forced:
            survey.follow(cycle_near(equations, root, q[:, cell], 1, survey.line))
        else:
            survey.equilibria([(root, q[:, cell])])
    return traced if equations.count == 2 else surveys[0], surveys


def forced_responses(equations: Equations, starts: int, mapped: Mapped | None = None) -> PathSet:
    """A periodically forced model has locked responses in place of equilibria."""
    forcing, plane = Forcing(equations), PathSet(equations)
    lines = list(grid_lines().values()) if equations.count == 2 else [Line()]
    sampled, resting = (
        np.hstack([line.points(spread(count)) for line in lines]) for count in (SAMPLED, RESTING)
    )
    x, cells = equations.equilibria(resting)
    reached = ~equations.out_of_reach(x, resting[:, cells])
    reached &= (x >= -1e-12 * equations.scale[:, None])[forcing.grouped].all(axis=0)
    turns = equations.field.turns(equations.params(resting[:, cells]))
    reached &= ~whole_turns(x * (1 - 1e-9), turns).any(axis=0)
    x, cells = x[:, reached], cells[reached]
    equations.calibrate(x)
    seen: list[Sighting] = [*seed_orbits(equations, sampled, starts, forcing)] if starts else []
    if seen:
        equations.calibrate(np.array([np.abs(one.extremes).max(axis=0) for one in seen]).T)
    surveys = [Survey(equations, line, plane.notes) for line in lines]
    for rest, cell in zip(x.T, cells, strict=True):
        survey, q = surveys[cell // RESTING], resting[:, cell]
        if seed := from_rest(forcing, rest, q, survey.line):
            survey.cycles_from(seed, q)
    wider = partial(wider_search, equations, starts, forcing)
    if equations.count == 2:
        seen += mapped(equations, forcing) if mapped else []
        Completion(plane, surveys).over_plane(seen, wider)
    else:
        Completion(plane := surveys[0], surveys).along_line(seen, sampled, wider)
    note_loose_ends(plane, surveys)
    return plane
