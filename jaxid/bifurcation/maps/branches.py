"""Branches of a map's fixed points and cycles along one parameter."""

import math

import numpy as np

from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.equilibria.branches import Equilibria, Line, Steady
from jaxid.bifurcation.maps.iterate import Iterate
from jaxid.bifurcation.problem import Event, Facts, Node

JOINS = "joins a cycle of period"
JOINS_FIXED_POINT = "joins a fixed point"
# Points of a cycle that are this close, in the units of arclength, have merged.
MERGED = 1e-3
# Beyond this multiplier, an iterate bends too sharply for Newton's method.
_MOST_UNSTABLE = 1e4
# Growth rates are cut off here, since that of a superstable mode is infinite.
_LOWEST_RATE = -5.0
# The share of a step by which a point of the cycle may miss the place that its tangents predict.
_STRAY = 0.1
_DIFFERENCE, _OFF_FLIP = 1e-7, 5e-3


class Periodic(Steady):
    """What all problems of an `Iterate` share. `z` holds one point of the cycle."""

    equations: Iterate
    most_steps = Cycles.most_steps

    @property
    def family(self) -> tuple[object, ...]:
        period = self.equations.period
        return super().family + (period,) * (period > 1)

    def _orbits(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """The node's, and one just along the tangent, with their parameters."""
        z = np.c_[node.z, node.z + _DIFFERENCE * node.tangent]
        return self.equations.orbit(self.states(z), z[self.size :]), z[self.size :]

    def adapted(self, node: Node) -> Node:
        """Another point may come to stand better for the cycle, as when this one dips deep."""
        node, equations = super().adapted(node), self.equations
        if node.problem.sides.any() or equations.period == equations.shortest:
            return node
        if not (phase := equations.best_phase(node.facts["orbit"], node.q)):
            return node
        orbits, q = self._orbits(node)
        z, ahead = map(self.coordinates, orbits[phase].T, q.T)
        # Critical multipliers are the same at every point, but their vectors are not.
        across = None if node.across is None else node.across[:1]
        shifted = node.problem.correct(z, (ahead - z) / self.norm(ahead - z), across)
        return shifted if shifted and shifted.facts else node

    def local(self, node: Node) -> Facts:
        if not (facts := super().local(node)):
            return facts
        equations, (orbits, q) = self.equations, self._orbits(node)
        facts["orbit"], facts["rates"] = orbits[..., 0], np.maximum(facts["rates"], _LOWEST_RATE)
        facts["positions"] = equations.positions(orbits, q)
        facts["extremes"] = np.sort(facts["orbit"], axis=0)[[0, -1]]
        if equations.period > 1:
            values = equations.dynamics.eigenvalues(np.r_[facts["eigenvalues"], facts["invasion"]])
            facts["multipliers"] = values[np.argsort(-np.abs(values), kind="stable")]
            facts["period"] = float(equations.period)
        return facts

    def key(self, node: Node) -> np.ndarray:
        return np.append(node.facts["positions"][..., 0], node.q)

    def aliases(self, key: np.ndarray) -> list[np.ndarray]:
        (points, q), period = np.split(key, [-self.count]), self.equations.period
        shifts = range(0, period, self.equations.shortest)
        return [np.append(np.roll(points, k * len(points) // period), q) for k in shifts]

    def nearest_shorter(self, node: Node) -> tuple[int, float, float]:
        """The shorter period that the cycle comes nearest to, how near, and how fast it closes."""
        positions, period = node.facts["positions"], self.equations.period
        found = 0, np.inf, 0.0
        for shorter in range(self.equations.shortest, period, self.equations.shortest):
            if period % shorter == 0:
                gap, later = np.abs(positions - np.roll(positions, shorter, 0)).max(axis=(0, 1))
                if gap < found[1] - MERGED:
                    found = shorter, gap, (gap - later) / _DIFFERENCE
        return found

    def reach(self, node: Node) -> float:
        """Every point of the cycle is drawn, and no step may pass through a shorter cycle."""
        _, gap, closing = self.nearest_shorter(node)
        speed = np.abs(np.diff(node.facts["positions"])).max() / _DIFFERENCE
        limit = 0.7 * gap / closing if closing > 0 else np.inf
        return min(super().reach(node) / max(speed / 2, 1), limit)

    def leaps(self, node: Node, new: Node) -> bool:
        """Two cycles may be close at one point, so a step must lead smoothly to all the others."""
        if not new.facts:
            return False
        before, after = node.facts["positions"], new.facts["positions"]
        change, length = (after - before)[..., 0], self.norm(new.z - node.z)
        expected = np.diff(before + after)[..., 0] * length / (2 * _DIFFERENCE)
        strays = np.abs(change - expected).max() > _STRAY * max(np.abs(change).max(), length)
        return bool(strays) or super().leaps(node, new)

    def ending(self, node: Node, start: Node) -> str | None:
        shorter, gap, closing = self.nearest_shorter(node)
        if gap < MERGED and closing > 0:
            return f"{JOINS} {shorter}" if shorter > 1 else JOINS_FIXED_POINT
        largest = np.abs(node.facts["eigenvalues"]).max(initial=0)
        if self.equations.period > 1 and largest > _MOST_UNSTABLE:
            return f"a multiplier exceeds {_MOST_UNSTABLE:g}"
        return super().ending(node, start)


class Branch(Periodic, Equilibria):
    def __init__(self, part: Subsystem, line: Line) -> None:
        super().__init__(part, line)
        self.kind = "cycle" if self.equations.period > 1 else "equilibrium"

    def leaps(self, node: Node, new: Node) -> bool:
        """A multiplier that goes from above 1 to below -1 leaves its growth rate positive."""
        if not new.facts:
            return False
        before, after = (one.facts["eigenvalues"].real for one in (node, new))
        changes = [((before > edge).sum() - (after > edge).sum()) % 2 for edge in (0, -2)]
        return all(changes) or super().leaps(node, new)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if test >= self.size and node.facts["invasion"][test - self.size] < -1:
            return Event("flip", node)  # a state that changes sign across its face is no invader
        return super().event(test, node, before, after)


def _problem_at(equations: Iterate, x: np.ndarray, line: Line) -> Branch:
    return Branch(Subsystem(equations, equations.pinned_at(x)), line)


def cycle_near(
    equations: Iterate, x: np.ndarray, q: np.ndarray, period: int, line: Line, time: int = 0
) -> Node | None:
    """The cycle that is near `x` at this `time`, as the start of a branch."""
    equations = equations.of_period(math.lcm(period, equations.shortest))
    x = equations.orbit(x[:, None], q[:, None], time)[-time % equations.shortest, :, 0]
    problem = _problem_at(equations, x := equations.best_start(x, q), line)
    return problem.correct(problem.coordinates(x, q), problem.axis(problem.along))


def doubled(flip: Node) -> Node | None:
    """A cycle of twice the period, a short way along the eigenvector of -1."""
    old, q = flip.problem, flip.q
    once, twice = old.part.equations, old.part.equations.of_period(2 * old.equations.period)
    x = once.best_start(flip.facts["x"], q)[:, None]
    values, vectors = np.linalg.eig(once.jacobian(x, *once.growth(x, q[:, None]))[0])
    mode = vectors[:, np.abs(values + 2).argmin()].real
    problem = _problem_at(twice, x[:, 0] + 1e-3 * mode * np.abs(once.scale), old.line)
    z = problem.coordinates(x[:, 0], q)
    away = np.append(mode[problem.part.free] / (problem.floor * np.cosh(z[: problem.size])), 0 * q)
    away /= problem.norm(away)
    for step in (_OFF_FLIP, _OFF_FLIP / 5):
        if found := problem.correct(z + step * away, away):
            return found
    return None
