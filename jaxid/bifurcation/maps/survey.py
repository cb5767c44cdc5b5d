"""Every branch of a map along a line: fixed points, doublings, and cycles that orbits reach."""

import math
from collections.abc import Sequence

import numpy as np

from jaxid.bifurcation.cycles.likeness import Outlines, outline_of
from jaxid.bifurcation.cycles.seed_orbits import SeedOrbit, Sighting
from jaxid.bifurcation.equilibria.junctions import first_node
from jaxid.bifurcation.homoclinic.points import GIVEN_UP
from jaxid.bifurcation.maps import branches, curves
from jaxid.bifurcation.maps.branches import JOINS, JOINS_FIXED_POINT, MERGED, Branch
from jaxid.bifurcation.maps.iterate import Iterate
from jaxid.bifurcation.notes import Notes
from jaxid.bifurcation.omissions import IN_CASCADE, STOPPED, beside_stable
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Event, Node
from jaxid.bifurcation.survey import PathSet, Survey, doubled_place

# By the number of parameters: the longest doubled cycle to follow, in periods of any forcing,
# and the longest that an orbit leads to, in iterations.
DOUBLED, SIGHTED = {1: 8, 2: 4}, {1: 32, 2: 8}


class MapSurvey(Survey):
    equations: Iterate
    branch = Branch
    curve_through = staticmethod(curves.curve_through)

    def add(self, seed: Node | None) -> Path | None:
        """Not a cycle that only repeats a shorter one."""
        if seed and seed.facts and seed.problem.nearest_shorter(seed)[1] < MERGED / 10:
            return None
        if path := super().add(seed):
            for end in (0, -1):
                if path.ends[end].startswith(GIVEN_UP) and path.nodes[end].facts["stable"]:
                    self.notes.leave_out(STOPPED, outline_of(path.nodes[end]).place)
        return path

    def _chord(self, path: Path, node: Node) -> np.ndarray:
        """Only within a step is it the same point of the cycle that stands for it."""

        def detour(step: tuple[Node, Node]) -> float:
            a, b = step
            return math.dist(a.z, node.z) + math.dist(node.z, b.z) - math.dist(a.z, b.z)

        before, after = min(path.steps, key=detour)
        return after.z - before.z

    def born_cycles(self, ends: Sequence[np.ndarray] = ()) -> None:
        for path in list(self.paths):
            self._relatives(path)

    def with_parents(self, seed: Node | None) -> None:
        for path in self.follow(seed):
            self._relatives(path)

    def cycles_from(self, seed: Node | None, q: np.ndarray, period: float | None = None) -> None:
        if seed is None:
            self.note_failure("branch of cycles", q, period)
        self.with_parents(seed)

    def _relatives(self, path: Path) -> None:
        """Follow the shorter cycles on which a branch ends, and those that its flips give."""
        joins = [end for end in (0, -1) if path.ends[end].startswith((JOINS, JOINS_FIXED_POINT))]
        for node in (path.nodes[end] for end in joins):
            shorter = node.problem.nearest_shorter(node)[0]
            seed = branches.cycle_near(self.equations, node.facts["x"], node.q, shorter, self.line)
            self.with_parents(seed)
        period, drawn = 2 * path.problem.equations.period, self.line.at is None
        for flip in self._flips(path):
            if period <= _longest_doubled(self.equations) and (drawn or beside_stable(path, flip)):
                self.cycles_from(branches.doubled(flip), flip.q, period)

    def apart(self, path: Path) -> list[Event]:
        """Nor those that no orbit can reach."""

        def reached(node: Node) -> bool:
            return not self.equations.out_of_reach(node.facts["x"][:, None], node.q[:, None])[0]

        return [event for event in super().apart(path) if reached(event.node)]

    def _flips(self, path: Path) -> list[Node]:
        return [event.node for event in self.apart(path) if event.kind == "flip"]

    def note_doublings(self) -> None:
        """Note the flips of attractors whose doubled cycles were not followed."""
        for path in self.paths:
            longer = 2 * path.problem.equations.period
            ends = [
                other.nodes[end].q
                for other in self.paths
                for end in (0, -1)
                if other.problem.equations.period == longer
            ]
            for flip in self._flips(path):
                if beside_stable(path, flip) and all(math.dist(flip.q, q) > MERGED for q in ends):
                    self.notes.leave_out(IN_CASCADE, doubled_place(flip))

    def adopted(self, node: Node, q: np.ndarray) -> Node | None:
        period = node.problem.equations.period
        return branches.cycle_near(self.equations, node.facts["x"], q, period, self.line)

    def accounts_for(self, seen: Sighting) -> bool:
        assert isinstance(seen, SeedOrbit)
        equations = self.equations.of_period(math.lcm(seen.multiple, self.equations.shortest))
        q, time = seen.q[:, None], round(seen.phase)
        orbit = np.roll(equations.orbit(seen.point[:, None], q, time), time, axis=0)
        return self.passes(
            [p for p in self.paths if p.problem.equations.period == equations.period],
            np.append(equations.positions(orbit, q), q),
        )


def _longest_doubled(equations: Iterate) -> int:
    return DOUBLED[equations.count] * equations.shortest


def worth_following(seen: Sequence[Sighting], notes: Notes) -> list[Sighting]:
    """Enough of the sightings to stand for all. Those of long cycles go into the notes."""
    found = []
    for i in Outlines.of(one.outline for one in seen).thinned() if seen else ():
        one, equations = seen[i], seen[i].part.equations
        assert isinstance(equations, Iterate)
        if one.multiple <= max(SIGHTED[equations.count], _longest_doubled(equations)):
            found.append(one)
        else:
            notes.leave_out(IN_CASCADE, one.place)
    return found


def start_curves(plane: PathSet, survey: Survey) -> None:
    """Start a curve at each bifurcation along a line."""
    for event in (event for path in survey.paths for event in survey.apart(path)):
        if curve := curves.curve_through(event):
            if not (seed := first_node(curve, event.node.z)):
                period = event.node.facts.get("period")
                plane.note_failure(f"{curve.kind} curve", event.node.q, period)
            plane.add(seed)
