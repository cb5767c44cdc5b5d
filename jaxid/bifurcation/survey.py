"""Every branch along a line of parameters: seeds from a grid, and then from each other."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxid.bifurcation.cycles import seeds as cycle_seeds
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.endings import JOINS
from jaxid.bifurcation.cycles.likeness import outline_of
from jaxid.bifurcation.cycles.seed_orbits import Sighting
from jaxid.bifurcation.equations import SPAN, Equations, Subsystem
from jaxid.bifurcation.equilibria.branches import Equilibria, Line
from jaxid.bifurcation.equilibria.junctions import curve_through
from jaxid.bifurcation.notes import Notes, Place
from jaxid.bifurcation.paths import Path, trace
from jaxid.bifurcation.problem import Event, Node

# A model with sines of its states can have no end of branches, and a chaotic one no end of cycles.
MOST_PATHS, MOST_DOUBLED = 200, 4
# In periods of the forcing: the cycles that are all wanted in a plane, and the longest to double.
SUBHARMONICS = 8
NARROWEST = 2e-3
# The doublings of a cascade that are followed onto the doubled cycle. In a plane, each such cycle
# gives the curve of the next doubling.
DOUBLINGS, DOUBLINGS_IN_A_PLANE = 2, 1
DOUBLING = "period_doubling", "flip"  # its names for a flow and for a map
_OFF_BRANCH = 0.01
# A double eigenvalue at zero is split by the root of the error, to this share of the Jacobian.
_SLOWEST = 1e-3
NARROW = f"Periodic windows narrower than {NARROWEST:.1%} of the range are left out"
MANY_DOUBLED = f"The doubled cycles of a branch after its first {MOST_DOUBLED} are left out"
NOT_ISOLATED = (
    "Some equilibria are not isolated but form a line or a surface, and were not followed. If a "
    "quantity is conserved, use it to eliminate a state."
)

# An equilibrium's states and the coordinates of its parameters.
Seed = tuple[np.ndarray, np.ndarray]


def spread(count: int) -> np.ndarray:
    """Coordinates from edge to edge, but off the round values where models tend to degenerate."""
    return np.linspace(1e-3 / np.exp(1), 1 - 1e-3 / np.pi, count) * SPAN


class PathSet:
    """Paths, none of them twice."""

    def __init__(self, equations: Equations, notes: Notes | None = None) -> None:
        self.equations = equations
        self.notes = Notes(equations.window) if notes is None else notes
        self.paths: list[Path] = []

    def note(self, text: str) -> None:
        self.notes.add(text)

    def note_failure(self, what: str, q: np.ndarray, period: float | None = None) -> None:
        length = f" of period {period:.4g}" if period else ""
        self.note(f"A {what}{length} at {self.equations.window.describe(q)} could not be started.")

    def holds(self, family: object, key: np.ndarray, tolerance: float = 1e-4) -> bool:
        return any(p.problem.family == family and p.covers(key, tolerance) for p in self.paths)

    def add(self, seed: Node | None) -> Path | None:
        if seed is None or not seed.facts or seed.problem.outside(seed.z):
            return None
        if len(self.paths) >= MOST_PATHS:
            self.note(f"Only the first {MOST_PATHS} branches were followed. Narrow the range.")
            return None
        if self.holds(seed.problem.family, seed.key):
            return None
        self.paths.append(trace(seed))
        self.equations.on_branch()
        return self.paths[-1]

    @property
    def events(self) -> list[Event]:
        return [event for path in self.paths for event in path.events]


class Survey(PathSet):
    branch = Equilibria
    curve_through = staticmethod(curve_through)

    def __init__(self, equations: Equations, line: Line, notes: Notes | None = None) -> None:
        super().__init__(equations, notes)
        self.line = line

    def equilibria(self, seeds: Iterable[Seed]) -> None:
        for x, q in seeds:
            problem = self._problem_at(self.equations, x)
            z = problem.coordinates(x, q)
            if not problem.isolated(z):
                self.note(NOT_ISOLATED)
                continue
            self.follow(problem.correct(z, problem.axis(problem.along)))

    def follow(self, seed: Node | None) -> list[Path]:
        """The new branches of equilibria: that through the seed, and all that it leads to."""
        before, queue = len(self.paths), deque([seed])
        while queue:
            if path := self.add(queue.popleft()):
                path.events = [_without_false_hopf(event) for event in path.events]
                queue.extend(self._neighbours(path))
        return self.paths[before:]

    def _problem_at(
        self, equations: Equations, x: np.ndarray, tolerance: float = 1e-12
    ) -> Equilibria:
        return self.branch(Subsystem(equations, equations.pinned_at(x, tolerance)), self.line)

    def _neighbours(self, path: Path) -> Iterator[Node | None]:
        """A start on each branch that meets this one."""
        crossings = [event.node for event in path.events if event.kind == "crossing"]
        for node in (path.nodes[0], path.nodes[-1], *crossings):
            x = node.facts["x"]
            face = self._problem_at(path.problem.part.equations, x, 1e-7)
            if face.size < path.problem.size and face.isolated(z := face.coordinates(x, node.q)):
                yield face.correct(z, face.axis(face.along))
        for event in path.events:
            problem, z = event.node.problem, event.node.z
            if event.state is not None:
                problem, z, away = problem.released(event.node, event.state)
            elif event.kind == "branch":
                chord = self._chord(path, event.node)
                null = np.linalg.svd(problem.linearize(z)[1])[2][-2:]
                away = np.array([-null[1] @ chord, null[0] @ chord]) @ null
                away /= np.linalg.norm(away)
            else:
                continue
            for found in problem.either_side(z, _OFF_BRANCH, away):
                yield found if found and problem.isolated(found.z) else None

    def _chord(self, path: Path, node: Node) -> np.ndarray:
        """The direction of a path at a branch point, where the tangent is undefined."""
        place = path.nodes.index(node)
        return path.nodes[min(place + 1, len(path.nodes) - 1)].z - path.nodes[place - 1].z

    def born_cycles(self, ends: Sequence[np.ndarray] = ()) -> None:
        """Beside the `ends` of Hopf curves, cycles are too small and too slow to be followed."""
        for event in self.events:
            if event.kind == "hopf":
                seed = cycle_seeds.from_hopf(event.node, self.line)
                if seed or not any(np.abs(event.node.q - q).max() < 0.01 * SPAN for q in ends):
                    period = 2 * np.pi / event.node.facts["hopf"].frequency
                    self.cycles_from(seed, event.node.q, period)

    def shared_cycles(self, other: Survey) -> None:
        """Follow the cycles of a line that crosses this one."""
        assert self.line.at is not None
        for path in (path for path in other.paths if path.problem.kind == "cycle"):
            for node in path.crossings(other.line.axis, self.line.at):
                q = node.q.copy()
                q[other.line.axis] = self.line.at
                if seed := self.adopted(node, q):
                    self.cycles_from(seed, node.q)

    def adopted(self, node: Node, q: np.ndarray) -> Node | None:
        """A cycle of another line as a start on this one, at the point `q` where they cross."""
        problem = node.problem.recast(node.z, Cycles, line=self.line)
        return problem.correct(np.append(node.z[:-2], q), problem.axis(self.line.index(2)))

    def accounts_for(self, seen: Sighting) -> bool:
        """Whether a cycle on this line lies on one of its branches."""
        family = "cycle", seen.part.pinned, None
        return self.passes([p for p in self.paths if p.problem.family == family], seen.key)

    @staticmethod
    def passes(paths: list[Path], key: np.ndarray) -> bool:
        # A sweep's ranges are less exact than a branch's.
        return any(p.grazes(key, 5e-3) for p in paths) or any(p.covers(key, 5e-3) for p in paths)

    def with_parents(self, seed: Node | None) -> None:
        """Follow a branch that no bifurcation led to, and any shorter cycle that it comes from."""
        if seed and (path := self.cycles_from(seed, seed.q)):
            for end in (0, -1):
                if path.ends[end].startswith(JOINS):
                    self.with_parents(cycle_seeds.shortened(path.nodes[end]))

    def apart(self, path: Path) -> list[Event]:
        """The events to go on from. In a plane, not those of windows too narrow for any map."""
        if self.line.at is None or path.problem.kind != "cycle" or not path.events:
            return path.events
        along = np.array([event.node.q[self.line.axis] for event in path.events])
        doubles = np.array([event.kind in DOUBLING for event in path.events])
        # Such a window opens at a fold, and its cycle soon doubles.
        narrow = (np.abs(np.diff(along)) < NARROWEST * SPAN) & (doubles[1:] != doubles[:-1])
        for place in np.flatnonzero(narrow):
            self.notes.leave_out(NARROW, outline_of(path.events[place].node).place)
        crowded = np.append(narrow, False) | np.append(False, narrow)
        return [event for event, left in zip(path.events, crowded, strict=True) if not left]

    def cycles_from(
        self, seed: Node | None, q: np.ndarray, period: float | None = None
    ) -> Path | None:
        """Follow a branch that should start at `q` with this period, and those that leave it."""
        if seed is None:
            self.note_failure("branch of cycles", q, period)
        elif _is_neutral(seed):
            self.note("Some cycles form a family at fixed parameters, and were not followed.")
            return None
        if not (path := self.add(seed)):
            return None
        setting = path.problem.setting
        doublings = DOUBLINGS if self.line.at is None else DOUBLINGS_IN_A_PLANE
        longest = SUBHARMONICS if self.line.at is None else SUBHARMONICS // 2
        may_double = setting.doublings < doublings and setting.multiple <= longest
        doubled = 0
        for event in self.apart(path):
            q, period = event.node.q, event.node.facts["period"]
            if event.kind == "cycle_transcritical":
                self.cycles_from(cycle_seeds.invaded(event), q, period)
            elif event.kind == "period_doubling" and may_double:
                if (doubled := doubled + 1) > MOST_DOUBLED:
                    self.notes.leave_out(MANY_DOUBLED, doubled_place(event.node))
                    continue
                self.cycles_from(cycle_seeds.doubled(event.node), q, 2 * period)
            elif event.kind == "cycle_branch" and (seed := cycle_seeds.broken(event.node)):
                self.cycles_from(seed, q)
        return path


def doubled_place(doubling: Node) -> Place:
    period, multiple, q = outline_of(doubling).place
    return Place(2 * period, multiple and 2 * multiple, q)


def _without_false_hopf(event: Event) -> Event:
    """Where a branch meets a face, a complex pair can shrink to zero. No cycle is born there."""
    node = event.node
    if event.kind != "hopf" or not node.problem.on_face(node):
        return event
    turning = node.facts["hopf"].frequency > _SLOWEST * np.abs(node.facts["jacobian"]).max()
    return event if turning else Event("crossing", node)


def _is_neutral(seed: Node) -> bool:
    """As beside a bifurcation of a linear model, where a cycle of any size will do."""
    forced = seed.problem.setting.forcing is not None
    return forced and bool(np.abs(seed.tangent[-len(seed.q) :]).max() < 1e-6)
