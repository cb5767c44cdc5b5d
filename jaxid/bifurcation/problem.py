"""What continuation needs of a family of solutions, and what it knows of each one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from jaxid.bifurcation.equations import SPAN, Subsystem
from jaxid.bifurcation.equilibria.normal_form import Hopf
from jaxid.invariants.newton import Cells, Step, Stopping, newton

FIRST_STEP = 0.02
EDGE = "reaches the edge of the range"
Places = np.ndarray | np.intp | int


class Facts(TypedDict, total=False):
    """What is known of a solution. It is empty where the stability is undefined."""

    x: np.ndarray  # the state, or its mean over a cycle
    stable: bool
    invasion: np.ndarray  # for each absent species, its eigenvalue or the log of its multiplier
    lost: list[str]  # the absent species that have no face in the equations that are solved
    invading: list[str]  # where it is known, those of them whose growth rate is zero
    # Of an equilibrium, or the saddle of a loop:
    jacobian: np.ndarray  # of the free states
    eigenvalues: np.ndarray  # of that Jacobian
    rates: np.ndarray  # the growth rates of those modes, and then of the absent species
    noise: float  # a rate below this has no sign
    hopf: Hopf
    critical: Places  # of the rates that are zero all along a curve
    others: np.ndarray  # the places of the rest
    second: int  # the place of another rate that is zero at this point
    across_kink: Facts  # on a curve along a kink, those of its other side
    # Of a map:
    orbit: np.ndarray  # (iteration, state)
    positions: np.ndarray  # the `Iterate.positions` of that, and of one just along the tangent
    # Of a cycle or a loop:
    period: float
    extremes: np.ndarray  # (2, state)
    multipliers: np.ndarray
    own: np.ndarray  # those of the free states
    confirmed: np.ndarray  # of a delay equation: those that a finer resolution shares
    leak: float  # a measure of their error
    blur: float  # how far the critical ones are from the unit circle
    key: np.ndarray


@dataclass(frozen=True)
class Reading:
    tests: np.ndarray  # each changes sign at an event
    noise: np.ndarray | float  # a test smaller than this has no sign
    facts: Facts

    @cached_property
    def signs(self) -> np.ndarray:
        return np.where(np.abs(self.tests) > self.noise, np.sign(self.tests), 0)


@dataclass(eq=False)
class Node:
    """One solution. `z` ends with the coordinates of the parameters."""

    problem: Any
    z: np.ndarray
    tangent: np.ndarray
    across: np.ndarray | None = None  # on a curve of cycles, the direction that leaves it

    @cached_property
    def reading(self) -> Reading:
        return self.problem.read(self)

    @cached_property
    def key(self) -> np.ndarray:
        return self.problem.key(self)

    @property
    def facts(self) -> Facts:
        return self.reading.facts

    @property
    def q(self) -> np.ndarray:
        return self.z[-self.problem.count :]

    def turned(self) -> Node:
        return replace(self, tangent=-self.tangent)


@dataclass(frozen=True)
class Event:
    kind: str
    node: Node
    state: int | None = None  # the one that invades
    final: bool = False


@dataclass(frozen=True)
class Corner:
    """Where a path meets a kink in the equations: one solution, as each side has it."""

    arrival: Node
    departure: Node | None  # None if the path cannot go on
    event: Event | None = None


class Problem(ABC):
    """Equations with one unknown too many, within the box from `low` to `high`."""

    kind: str
    most_steps = 2000
    goes_on_standing = True  # it is still followed where only its states change, as on a canard
    first_step = FIRST_STEP
    precision = 1e-10  # of an event's test, as a share of its change over the step
    sharpest_turn = 0.25  # radians in one step

    def __init__(self, part: Subsystem, weight: np.ndarray, state: int | None = None) -> None:
        """`weight` is that of each unknown before the parameters, and `state` is any invader."""
        self.part, self.equations, self.state = part, part.equations, state
        self.count = count = part.equations.count
        self.weight = np.append(weight, np.ones(count))
        self.low, self.high = np.full((2, len(self.weight)), [[-np.inf], [np.inf]])
        self.low[-count:], self.high[-count:] = 0, SPAN

    @property
    def family(self) -> tuple[object, ...]:
        """Only paths of one family can be the same."""
        return self.kind, self.part.pinned, self.state

    @abstractmethod
    def correct(
        self, guess: np.ndarray, row: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        """The solution with `row @ (z - guess) = 0`, its tangent pointing along `row`."""

    def either_side(
        self, z: np.ndarray, step: float, direction: np.ndarray, across: np.ndarray | None = None
    ) -> Iterator[Node | None]:
        """The solutions a step along a direction and a step against it."""
        for side in (step, -step):
            yield self.correct(z + side * direction, self.weight * direction, across)

    def solution(
        self,
        step: Callable[[np.ndarray], Step],
        guess: np.ndarray,
        stopping: Stopping,
        constrain: Callable[[np.ndarray, Cells], np.ndarray] | None = None,
    ) -> Node | None:
        """By Newton's method. The null vectors of a `step` are the tangent, and any `across`."""
        try:
            z, converged, last = newton(lambda z, _: step(z), guess, stopping, constrain)
        except np.linalg.LinAlgError:
            return None
        return self.node(z, *last.null_vectors) if converged else None

    def node(
        self, z: np.ndarray, tangent: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        tangent = tangent / self.norm(tangent)
        if across is not None:
            across = across - (self.weight * across) @ tangent * tangent
        finite = np.isfinite(tangent if across is None else across).all()
        return Node(self, z, tangent, across) if finite else None

    @abstractmethod
    def read(self, node: Node) -> Reading: ...

    @abstractmethod
    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        """What a root of a test means, if anything."""

    @abstractmethod
    def reach(self, node: Node) -> float:
        """The longest step from here."""

    def key(self, node: Node) -> np.ndarray:
        """Numbers that tell solutions apart, however they are discretised."""
        return node.z

    def aliases(self, key: np.ndarray) -> list[np.ndarray]:
        """All the keys of one solution. A map's cycle has one for each of its points."""
        return [key]

    def adapted(self, node: Node) -> Node:
        return node

    def corner(self, node: Node, length: float) -> Corner | None:
        """The first kink within a step of this length, if one can be located."""
        return None

    def leaps(self, node: Node, new: Node) -> bool:
        """Whether a step passes something, such as a kink, that no test would show."""
        return False

    def ending(self, node: Node, start: Node) -> str | None:
        return None

    def wall(self, index: int, upper: bool) -> str:
        return EDGE

    def outside(self, z: np.ndarray) -> bool:
        return bool(((z < self.low - 1e-9) | (z > self.high + 1e-9)).any())

    def on_face(self, node: Node, tolerance: float = 1e-7) -> bool:
        """Whether one of the free states has reached a face."""
        return self.equations.pinned_at(node.facts["x"], tolerance) != self.part.pinned

    def norm(self, change: np.ndarray) -> np.float64:
        return np.sqrt(self.weight @ change**2)

    def axis(self, index: int) -> np.ndarray:
        row = np.zeros(len(self.weight))
        row[index] = 1
        return row
