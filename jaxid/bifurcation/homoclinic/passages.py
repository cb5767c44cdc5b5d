"""Where a long cycle spends its time: at a saddle, at the ghost of a saddle-node, or at several."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

from jaxid.bifurcation.cycles.collocation import DEGREE, Mesh
from jaxid.bifurcation.homoclinic.loop import END, Loop, distance_units
from jaxid.bifurcation.problem import Node

# A cycle lingers where its speed is below this share of its greatest.
_SLOW = 1e-2
_MOST_TRIED = 8


@dataclass(frozen=True)
class Passage:
    place: int  # the node at which the cycle is slowest
    point: np.ndarray  # the equilibrium there, or else that node
    equilibrium: bool
    distance: float


def _sizes(cycle: Node) -> np.ndarray:
    return distance_units(
        np.ptp(cycle.problem.orbit(cycle.z), axis=0), cycle.problem.setting.curved
    )


def _dips(values: np.ndarray, below: float) -> list[int]:
    """The place of the least value in each stretch of a cycle that is `below`, least first."""
    first = int(values.argmax())
    values = np.roll(values, -first)
    stretches = np.split(np.arange(len(values)), np.flatnonzero(np.diff(values < below)) + 1)
    places = [one[values[one].argmin()] for one in stretches if values[one[0]] < below]
    return [int(place + first) % len(values) for place in sorted(places, key=values.__getitem__)]


def passages(cycle: Node) -> list[Passage]:
    """The different places at which the cycle almost stops, off the faces; the slowest first."""
    setting, u, q = cycle.problem.setting, cycle.problem.orbit(cycle.z), cycle.q[:, None]
    size, found = _sizes(cycle), list[Passage]()
    speeds = np.linalg.norm(setting.rates(u, q)[0] / size, axis=1)

    def flow(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, jacobian, _ = setting.rates(point[None], q)
        return f[0], jacobian[0]

    for place in _dips(speeds, _SLOW * speeds.max())[:_MOST_TRIED]:
        solved = root(flow, u[place], jac=True, options={"maxfev": 30})
        distance = float(np.linalg.norm((u - solved.x) / size, axis=1).min())
        still = np.linalg.norm(solved.fun / size) < 1e-3 * speeds[place] + 1e-13 * speeds.max()
        exists = bool(still and distance < 3 * END)
        point = solved.x if exists else u[place]
        if all(np.linalg.norm((point - one.point) / size) > END for one in found):
            found.append(Passage(place, point, exists, distance if exists else np.inf))
    return found


def joins_saddles(found: list[Passage]) -> bool:
    """Whether the cycle closes in on two equilibria, and not just passes the second."""
    distances = sorted(one.distance for one in found if one.equilibrium)
    return len(distances) > 1 and distances[1] < min(END, distances[0] ** 0.5)


def rests_on_faces(cycle: Node) -> bool:
    """Whether the cycle all but stops at an equilibrium that lacks some of its species."""
    setting, u = cycle.problem.setting, cycle.problem.orbit(cycle.z)
    part, x = setting.part, setting.states(u)
    swing, gaps = np.ptp(x, axis=1)[part.free], part.equations.gaps(x)[0][part.free].T
    speeds = np.abs(setting.rates(u, cycle.q[:, None])[0] * setting.unit * gaps / swing).max(axis=1)
    faded = ((np.abs(gaps) < 1e-6 * swing) & setting.curved).any(axis=1)
    return bool((faded & (speeds < 1e-6 * speeds.max())).any())


def excursion(cycle: Node, passage: Passage) -> Loop:
    """The cycle from one passage to the next. A figure of eight has two, and gives its first."""
    problem = cycle.problem
    u, widths = problem.orbit(cycle.z), problem.mesh.widths
    distances = np.linalg.norm((u[::DEGREE] - passage.point) / _sizes(cycle), axis=1)
    first, pieces = int(distances.argmin()), len(widths)
    for other in _dips(distances, 10 * END)[1:]:
        if distances[other] < 30 * distances[first] + 1e-9:
            pieces = min(pieces, (other - first) % len(widths))
    edges = np.r_[0, np.roll(widths, -first)[:pieces].cumsum()]
    u = u[(DEGREE * first + np.arange(DEGREE * pieces + 1)) % len(u)]
    duration, curved = problem.period(cycle.z) * edges[-1], problem.setting.curved
    return Loop(Mesh(edges / edges[-1]), u, passage.point, duration, cycle.q, curved)
