"""Every bifurcation curve in a window of two parameters.

One-parameter diagrams along a few lines give points on the curves. A grid of equilibria then shows
where stability changes with no curve to account for it, which finds the small closed ones.
"""

from collections.abc import Iterator

import numpy as np

from jaxid.bifurcation.equations import Equations, Pinned
from jaxid.bifurcation.equilibria.branches import Equilibria, Line
from jaxid.bifurcation.equilibria.grid import Grid
from jaxid.bifurcation.equilibria.junctions import curves_from, first_node
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Node
from jaxid.bifurcation.survey import PathSet, Seed, Survey, spread

CELLS = 64  # along each side of the grid
LINES = (1, 21, 42, 62)  # the rows and columns of the grid that get a whole diagram
# Short diagrams between two cells: those that find a change of stability, and all of them. The rest
# find an equilibrium that only leaves, through a bound or to infinity.
MOST_PROBES, MOST_TRIED = 200, 1000


def grid_lines() -> dict[tuple[int, int], Line]:
    """The lines that get a whole diagram, by their axis and their place in the grid."""
    return {(axis, at): Line(axis, spread(CELLS)[at]) for axis in (0, 1) for at in LINES}


class Plane(PathSet):
    def __init__(self, equations: Equations, survey: type[Survey] = Survey) -> None:
        super().__init__(equations)
        self._new_survey = survey
        self.ticks = spread(CELLS)
        self.q = np.array(np.meshgrid(self.ticks, self.ticks, indexing="ij")).reshape(2, -1)
        self.grid = Grid(equations, self.q)
        self.surveys: list[Survey] = []

    def equilibrium_curves(self) -> None:
        for (axis, place), line in grid_lines().items():
            cells = [_cell(axis, along, place) for along in range(0, CELLS, 7)]
            self.surveys.append(self._survey(line, cells))
        probes = 0
        for tried, (axis, along, place) in enumerate(self._unexplained()):
            if tried == MOST_TRIED:
                self.note("Equilibria come and go in more places than were searched for curves.")
                break
            if probes == MOST_PROBES:
                self.note("Stability changes in places that no curve accounts for.")
                break
            line = Line(axis, self.ticks[place], (self.ticks[along], self.ticks[along + 1]))
            survey = self._survey(line, [_cell(axis, along + k, place) for k in (0, 1)])
            probes += any(map(_changes, survey.paths))

    def _survey(self, line: Line, cells: list[int]) -> Survey:
        survey = self._new_survey(self.equations, line, self.notes)
        survey.equilibria(self._new_seeds(survey, cells))
        for event in survey.events:
            if curve := survey.curve_through(event):
                if not (seed := first_node(curve, event.node.z)):
                    self.note_failure(f"{curve.kind} curve", event.node.q)
                self._curve(seed)
        return survey

    def _new_seeds(self, survey: Survey, cells: list[int]) -> Iterator[Seed]:
        """The cells' equilibria, but not where the branches so far account for all of a cell's."""
        parts = [(Equilibria(part, survey.line), x, own) for part, x, own in self.grid.parts]
        for cell in cells:
            q = self.q[:, cell]
            for problem, x, places in parts:
                roots = x.T[places == cell]
                if len(roots) and not _all_met(survey, problem, roots, q):
                    yield from ((root, q) for root in roots)

    def _curve(self, seed: Node | None) -> None:
        if seed and seed.problem.kind == "hopf" and "hopf" not in seed.facts:
            return  # a neutral saddle
        for event in path.events if (path := self.add(seed)) else ():
            for node in curves_from(event):
                self._curve(node)

    def _unexplained(self) -> Iterator[tuple[int, int, int]]:
        """Each (axis, along, place) between two cells that differ with no curve between them."""
        for number, (part, _, _) in enumerate(self.grid.parts):
            changes, seen, sifted = np.array(self.grid.changes(number)), 0, False
            while True:
                for path in self.paths[seen:]:
                    if _concerns(path, part.pinned):
                        changes &= ~np.array([self._crossed(path, axis) for axis in (0, 1)])
                seen = len(self.paths)
                if changes.any() and not sifted:
                    changes &= self.grid.changes(number, reachable=True)
                    sifted = True
                if not changes.any():
                    break
                axis, along, place = np.argwhere(changes)[0]
                changes[axis, along, place] = False
                yield axis, along, place

    def _crossed(self, path: Path, axis: int) -> np.ndarray:
        """The (along, place) gaps between cells that the path's chords cross, or nearly."""
        q = np.array([node.q for node in path.nodes])
        along, other = q[:, axis], q[:, 1 - axis]
        steps, places = np.nonzero(np.diff(other[:, None] > self.ticks, axis=0))
        share = (self.ticks[places] - other[steps]) / np.diff(other)[steps]
        at = along[steps] + share * np.diff(along)[steps]
        found = np.zeros((CELLS - 1, CELLS), bool)
        for slack in (-0.01, 0.01):
            found[np.clip(np.searchsorted(self.ticks, at + slack) - 1, 0, CELLS - 2), places] = True
        return found


def _cell(axis: int, along: int, place: int) -> int:
    return place * CELLS + along if axis else along * CELLS + place


def _changes(path: Path) -> bool:
    signs = np.array([node.reading.signs for node in path.nodes])
    return bool((np.ptp(signs, axis=0) == 2).any())


def _all_met(survey: Survey, problem: Equilibria, roots: np.ndarray, q: np.ndarray) -> bool:
    """Whether each root has a step of its own that passes it. Nothing is solved for this."""
    z, claimed = np.array([problem.coordinates(root, q) for root in roots]), set()
    for path in (path for path in survey.paths if path.problem.family == problem.family):
        nodes = np.array([node.z for node in path.nodes])
        ahead = nodes[:, problem.along] - q[survey.line.axis]
        for i in np.flatnonzero(ahead[:-1] * ahead[1:] < 0):
            chord = nodes[i + 1] - nodes[i]
            passing = nodes[i] - chord * ahead[i] / chord[problem.along]
            gaps = np.linalg.norm(z - passing, axis=1)
            if gaps.min() < problem.sharpest_turn / 4 * np.linalg.norm(chord):
                claimed.add(gaps.argmin())
    return len(claimed) == len(roots)


def _concerns(path: Path, pinned: Pinned) -> bool:
    part, state = path.problem.part, path.problem.state
    return part.pinned == pinned or (state is not None and part.released(state).pinned == pinned)
