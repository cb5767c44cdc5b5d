"""Branches of equilibria along one parameter."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from jaxid.bifurcation.equations import SPAN, Subsystem
from jaxid.bifurcation.equilibria import corners
from jaxid.bifurcation.equilibria.normal_form import hopf_form
from jaxid.bifurcation.problem import EDGE, Corner, Event, Facts, Node, Problem, Reading
from jaxid.invariants.newton import Step, Stopping
from jaxid.invariants.stability import NEUTRAL

# A state's coordinate is linear below this share of its scale, and logarithmic above.
LINEAR = 0.05
UNBOUNDED = float(np.arcsinh(1e9))
_DIFFERENCE = 1e-6
# Where a parameter acts this many times more strongly than the states, rounding hides its value.
_UNRESOLVED = 1e10
_STOPPING = Stopping(iterations=10, tolerance=1e-8, longest=2, growth=1)


@dataclass(frozen=True)
class Line:
    """Where one parameter varies. In a plane, the other's coordinate stays `at` one value."""

    axis: int = 0
    at: float | None = None
    span: tuple[float, float] = (0.0, SPAN)

    def points(self, along: np.ndarray) -> np.ndarray:
        if self.at is None:
            return along[None]
        return np.array([along, np.full(len(along), self.at)])[:: -1 if self.axis else 1]

    def index(self, count: int) -> int:
        """The place of the varying parameter in `z`, from its end."""
        return self.axis - count


@cache
def pair_indices(count: int) -> np.ndarray:
    """The (2, pair) indices of every two of `count` things."""
    return np.array(np.triu_indices(count, 1))


def signed_least(factors: np.ndarray) -> np.ndarray:
    """The sign of the product along the last axis, with the size of its smallest factor."""
    sizes = np.abs(factors)
    phases = np.where(sizes > 0, factors / sizes, 1)
    return np.sign(phases.prod(axis=-1).real) * sizes.min(axis=-1, initial=np.inf)


class Steady(Problem):
    """Equilibria of a subsystem. `z` holds the free states' coordinates, then the parameters'."""

    def __init__(self, part: Subsystem, state: int | None = None) -> None:
        super().__init__(part, np.ones(len(part.free)), state)
        self.size, count = len(part.free), self.count
        self.floor = LINEAR * self.equations.scale[part.free]
        ends = np.arcsinh(self.equations.bounds[part.free].T / self.floor)
        self.low[:-count], self.high[:-count] = np.clip(ends, -UNBOUNDED, UNBOUNDED)
        self.varied = list(range(-count, 0))  # the places of the parameters that move
        moves = _DIFFERENCE * np.eye(self.size + count)
        self._stencil = np.hstack([0 * moves[:, :1], moves, -moves])
        self._latest: tuple[np.ndarray, ...] = ()  # the last evaluation's `z`, `x`, `g` and slopes
        self.sides = np.zeros(self.equations.kink_count)  # those that it keeps to
        self.plain = self  # the problem from which `on_piece` made this one

    def on_piece(self, sides: np.ndarray) -> Steady:
        """The same problem with smooth equations: those on these sides of some kinks."""
        piece = copy.copy(self.plain)
        piece.sides = np.where(sides, sides, piece.sides)
        piece.equations, piece._latest = self.part.equations.on_piece(piece.sides), ()
        return piece

    def gaps(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps of the kinks, and their derivatives."""
        return self._differenced(
            lambda z: self.part.equations.kink_gaps(self.states(z), z[self.size :], self.sides), z
        )

    def corner(self, node: Node, length: float) -> Corner | None:
        return corners.next_corner(node, length) if len(self.sides) else None

    def leaps(self, node: Node, new: Node) -> bool:
        return bool(len(self.sides)) and corners.between(node, new)

    def adapted(self, node: Node) -> Node:
        """A piece is kept only for the step that leaves its kink."""
        if self.plain is self or corners.is_on_kink(node):
            return node
        return replace(node, problem=self.plain)

    def at_corner(self, arrival: Node, departure: Node | None) -> Event | None:
        """What happens at a kink, if anything."""
        return None

    def coordinates(self, x: np.ndarray, q: np.ndarray) -> np.ndarray:
        return np.concatenate([np.arcsinh(x[self.part.free] / self.floor), q])

    def states(self, z: np.ndarray) -> np.ndarray:
        return self.part.filled(self.floor[:, None] * np.sinh(z[: self.size]))

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """The (equation, point) residuals besides `g = 0`."""
        raise NotImplementedError

    def _growth(self, x: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the first point's piece, if it is defined: a difference across a jump is no slope."""
        if len(self.sides):
            gaps = self.part.equations.kink_gaps(x[:, :1], q[:, :1], self.sides)[:, 0]
            sides = np.where(self.sides, self.sides, np.nan_to_num(np.sign(gaps)))
            g, slopes = self.part.equations.on_piece(sides).growth(x, q)
            if np.isfinite(g).all():
                return g, slopes
        return self.equations.growth(x, q)

    def residuals(self, z: np.ndarray) -> np.ndarray:
        x = self.states(z)
        g, slopes = self._growth(x, z[self.size :])
        self._latest = z[:, 0], x[:, :1], g[:, :1], slopes[..., :1]
        return np.vstack((g[self.part.free], self.condition(z, x, g, slopes)))

    def linearize(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual is exact. Its derivative only steers, so differences will do."""
        return self._differenced(self.residuals, z)

    def _differenced(
        self, function: Callable[[np.ndarray], np.ndarray], z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        count, points = len(z), z[:, None] + self._stencil
        # Beside a wall the difference is one-sided.
        points = points.clip(np.minimum(self.low, z)[:, None], np.maximum(self.high, z)[:, None])
        found = function(points)
        ahead, behind = slice(1, count + 1), slice(count + 1, None)
        widths = (points[:, ahead] - points[:, behind]).diagonal()
        return found[:, 0], (found[:, ahead] - found[:, behind]) / widths

    def newton_step(self, residual: np.ndarray, slopes: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The correction and the tangent."""
        matrix, sides = np.concatenate([slopes, row[None]]), np.zeros((len(row), 2))
        sides[:-1, 0], sides[-1, 1] = -residual, 1
        sizes = np.abs(matrix).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        try:
            return np.linalg.solve(matrix / sizes, sides / sizes).T
        except np.linalg.LinAlgError:
            if residual.any():
                raise
            return np.array([0 * row, row])

    def _terms(self, slopes: np.ndarray) -> np.ndarray:
        """The size of each free state's `g`, as the states make it."""
        own = np.abs(slopes[: self.size, : self.size]).sum(axis=1)
        return own + self.equations.typical[self.part.free]

    def solved(self, residual: np.ndarray, slopes: np.ndarray) -> bool:
        """A short step is not enough: it may be one of a parameter that is itself tiny."""
        return bool((np.abs(residual[: self.size]) <= 1e-6 * self._terms(slopes)).all())

    def correct(
        self, guess: np.ndarray, row: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        def step(z: np.ndarray) -> Step:
            residual, slopes = self.linearize(z)
            if not (np.isfinite(slopes).all() and np.isfinite(residual).all()):
                raise np.linalg.LinAlgError("The model is undefined here.")
            move, tangent = self.newton_step(residual, slopes, row)
            size = self.norm(move)
            solved = bool(size < _STOPPING.tolerance) and self.solved(residual, slopes)
            # Where the move is rounding, the last evaluation serves for the reading too.
            return Step(0 * move if solved and size < 1e-13 else move, size, solved, (tangent,))

        return self.solution(step, guess, _STOPPING)

    def ending(self, node: Node, start: Node) -> str | None:
        if np.abs(node.tangent[self.varied]).min() > 1e-6:
            return None
        slopes = self.linearize(node.z)[1]
        pull = np.abs(slopes[: self.size, self.size :]).max(axis=1)
        if not (pull > _UNRESOLVED * self._terms(slopes)).any():
            return None
        name = self.equations.names[self.part.free[np.abs(node.tangent[: self.size]).argmax()]]
        return f"{name} moves without bound while the parameter stays within rounding"

    def local(self, node: Node) -> Facts:
        """The state, its eigenvalues and the invasion rates; nothing where they are undefined."""
        latest = self._latest
        if latest and (latest[0] == node.z).all():
            _, x, g, slopes = latest
        else:
            x = self.states(node.z[:, None])
            g, slopes = self.equations.growth(x, node.q[:, None])
        matrix = self.equations.jacobian(x, g, slopes)[0]
        block, invasion = self.part.block(matrix), matrix.diagonal()[self.part.invaders]
        if not (np.isfinite(block).all() and np.isfinite(invasion).all()):
            return {}
        values = np.linalg.eigvals(block).astype(complex)
        growth_rates = self.equations.dynamics.growth_rates
        values = values[np.argsort(-growth_rates(values), kind="stable")]
        spectrum = np.concatenate([values, invasion])
        sizes = np.abs(self.equations.dynamics.eigenvalues(spectrum))
        rates, noise = growth_rates(spectrum), NEUTRAL * sizes.max(initial=0)
        found = Facts(x=x[:, 0], jacobian=block, eigenvalues=values, invasion=invasion)
        return found | Facts(rates=rates, noise=noise, stable=bool((rates < -noise).all()))

    def isolated(self, z: np.ndarray, tolerance: float = 1e-9) -> bool:
        """Whether the equilibrium is a simple root at these parameters."""
        x = self.states(z[:, None])
        slopes = self.part.block(self.equations.growth(x, z[self.size :, None])[1][..., 0])
        matrix = slopes * self.floor * np.cosh(z[: self.size])
        sizes = np.abs(matrix).max(axis=1, keepdims=True, initial=0)
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            return False
        return bool((np.linalg.svd(matrix / sizes, compute_uv=False) > tolerance).all())

    def reach(self, node: Node) -> float:
        # Short in the parameters, where events hide, and longer while only the states move.
        return 0.2 / max(np.abs(node.tangent[self.size :]).max(), 0.4)

    def wall(self, index: int, upper: bool) -> str:
        if index >= self.size:
            return EDGE
        state = self.part.free[index]
        name, bound = self.equations.names[state], self.equations.bounds[state, int(upper)]
        return f"{name} reaches {bound:g}" if np.isfinite(bound) else f"{name} grows without bound"


class Equilibria(Steady):
    """The tests are the growth rates in order, so a neutral saddle trips none."""

    kind = "equilibrium"

    def __init__(self, part: Subsystem, line: Line) -> None:
        super().__init__(part)
        self.line, self.along = line, line.index(self.count)
        self.low[self.along], self.high[self.along] = line.span
        self.varied = [self.along]
        if line.at is not None and line.span == (0, SPAN):
            self.first_step = SPAN / 64  # a cell of the plane's grid

    def reach(self, node: Node) -> float:
        # A line in a plane is not drawn, and the grid catches what a long step misses.
        return super().reach(node) * (1 if self.line.at is None else 4)

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        return z[:0] if self.line.at is None else z[-1 - self.line.axis] - self.line.at

    def read(self, node: Node) -> Reading:
        facts = self.local(node)
        unknown = np.full(self.size + len(self.part.invaders), np.nan)
        return Reading(facts.get("rates", unknown), facts.get("noise", 0), facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        facts = node.facts
        if test >= self.size:
            state = int(self.part.invaders[test - self.size])
            return Event("branch" if self.pitchfork(node, state) else "transcritical", node, state)
        value = facts["eigenvalues"][test]
        kind = self.equations.dynamics.bifurcation(value, facts["noise"])
        if kind == "hopf":
            facts["hopf"] = hopf_form(self.part, facts["x"], node.q, value, facts["jacobian"])
        if kind:
            return Event(kind, node)
        if self.on_face(node):
            return Event("crossing", node)  # reported from the branch that lies in the face
        turns = before.tangent[self.along] * after.tangent[self.along] < 0
        return Event("fold" if turns else "branch", node)

    def at_corner(self, arrival: Node, departure: Node | None) -> Event | None:
        if departure is None:
            return None
        kind = corners.bifurcation(arrival.facts, departure.facts)
        return Event(kind, arrival) if kind else None

    def moved(self, node: Node, q: np.ndarray) -> Node | None:
        """In a plane, the solution at other parameters nearby."""
        problem = type(self)(self.part, Line(0, q[1]))
        return problem.correct(np.append(node.z[:-2], q), problem.axis(problem.along))

    def released(self, node: Node, state: int) -> tuple[Equilibria, np.ndarray, np.ndarray]:
        """The problem in which a pinned state is free, the node's `z` there, and that axis."""
        wider = type(self)(self.part.released(state), self.line)
        z = wider.coordinates(node.facts["x"], node.q)
        return wider, z, wider.axis(list(wider.part.free).index(state))

    def pitchfork(self, node: Node, state: int) -> bool:
        """Whether a face that is no declared bound is the mirror of a symmetry."""
        if self.part.rest[state] in self.equations.bounds[state]:
            return False
        wider, z, away = self.released(node, state)
        leaving = wider.correct(z, away)
        return leaving is not None and abs(leaving.tangent[self.along]) < 1e-8
