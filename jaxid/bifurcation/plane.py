"""Every bifurcation curve in a window of two parameters.

One-parameter diagrams along a few lines give points on the curves. A grid of equilibria then shows
where stability changes with no curve to account for it, which finds the small closed ones.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jaxid.bifurcation.equations import Equations, Pinned, Subsystem
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.equilibria.junctions import curve_through, curves_from, first_node
from jaxid.bifurcation.paths import Node, Path
from jaxid.bifurcation.survey import Atlas, Survey, seed_equilibria, spread

CELLS = 64  # along each side of the grid
LINES = (1, 21, 42, 62)  # the rows and columns of the grid that get a whole diagram
MOST_PROBES = 200


class Plane(Atlas):
    def __init__(self, equations: Equations) -> None:
        super().__init__(equations, [])
        self.ticks = spread(CELLS)
        self.q = np.array(np.meshgrid(self.ticks, self.ticks, indexing="ij")).reshape(2, -1)
        self.x, self.cells = seed_equilibria(equations, self.q)
        equations.calibrate(self.x)
        self.lines = {(i, at): Line(i, self.ticks[at]) for i in (0, 1) for at in LINES}
        self.surveys: list[Survey] = []

    def equilibrium_curves(self) -> None:
        for (axis, place), line in self.lines.items():
            cells = [_cell(axis, along, place) for along in range(0, CELLS, 7)]
            self.surveys.append(self._survey(line, cells))
        probes = 0
        for axis, along, place in self._unexplained():
            if (probes := probes + 1) > MOST_PROBES:
                self.note("Stability changes in places that no curve accounts for.")
                break
            line = Line(axis, self.ticks[place], (self.ticks[along], self.ticks[along + 1]))
            self._survey(line, [_cell(axis, along + k, place) for k in (0, 1)])

    def _survey(self, line: Line, cells: list[int]) -> Survey:
        survey, chosen = Survey(self.equations, line, self.notes), np.isin(self.cells, cells)
        survey.equilibria(zip(self.x.T[chosen], self.q.T[self.cells[chosen]], strict=True))
        for event in survey.events:
            if curve := curve_through(event):
                if not (seed := first_node(curve, event.node.z)):
                    self.note_failure(f"{curve.kind} curve", event.node.q)
                self._curve(seed)
        return survey

    def _curve(self, seed: Node | None) -> None:
        if seed and seed.problem.kind == "hopf" and "hopf" not in seed.reading.facts:
            return  # a neutral saddle
        for event in path.events if (path := self.add(seed)) else ():
            for node in curves_from(event):
                self._curve(node)

    def _signatures(self) -> dict[Pinned, np.ndarray]:
        """For each subsystem, a number per cell that changes with its equilibria's stability."""
        equations, groups, found = self.equations, defaultdict(list), {}
        q = self.q[:, self.cells]
        matrices = np.nan_to_num(equations.jacobian(self.x, *equations.growth(self.x, q)))
        for i, on in enumerate((self.x.T[:, :, None] == equations.faces).reshape(len(q.T), -1)):
            groups[on.tobytes()].append(i)
        for members in groups.values():
            part = Subsystem(equations, equations.pinned_at(self.x[:, members[0]]))
            own = matrices[members]
            values = np.linalg.eigvals(part.block(own))
            invasion = own[:, part.invaders, part.invaders]
            noise = 1e-9 * np.abs(np.hstack([values, invasion])).max(axis=1, initial=0)[:, None]
            codes = 1 + np.pi * (values.real > noise).sum(axis=1) ** 2
            codes += (invasion > noise) @ np.log(2 + np.arange(len(part.invaders)))
            codes *= (np.abs(values) > noise).all(axis=1)  # a line of equilibria has no count
            found[part.pinned] = np.bincount(self.cells[members], codes, CELLS**2)
        return {pinned: codes.reshape(CELLS, CELLS) for pinned, codes in found.items()}

    def _unexplained(self) -> Iterator[tuple[int, int, int]]:
        """Each (axis, along, place) between two cells that differ with no curve between them."""
        for pinned, codes in self._signatures().items() if self.x.size else ():
            for axis in (0, 1):
                changes = np.abs(np.diff(codes.T if axis else codes, axis=0)) > 1e-6
                seen = 0
                while changes.any():
                    for path in self.paths[seen:]:
                        if _concerns(path, pinned):
                            changes &= ~self._crossed(path, axis)
                    seen = len(self.paths)
                    for along, place in np.argwhere(changes)[:1]:
                        changes[along, place] = False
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


def _concerns(path: Path, pinned: Pinned) -> bool:
    part, state = path.problem.part, path.problem.state
    return part.pinned == pinned or (state is not None and part.released(state).pinned == pinned)
