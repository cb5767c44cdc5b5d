"""Branches of cycles along one parameter, and their fold and extinction curves in two."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxid.bifurcation.cycles.collocation import DEGREE, MOST, Linearization, Mesh
from jaxid.bifurcation.equations import SPAN, Subsystem
from jaxid.bifurcation.equilibria.branches import LINEAR, Line, signed_least
from jaxid.bifurcation.paths import Event, Node, Problem, Reading
from jaxid.integration.chart import Chart

# A branch is left where the two halves of its cycle differ by less than this.
SMALLEST = 2e-3
# A species whose peak is below this share of its scale has left the cycle.
VANISHED = 1e-6
LONGEST_PERIOD = 1e3  # times that at the branch's start
# On a curve of folds, a multiplier this far from 1 is mostly rounding.
BLURRED = 2e-3
_DIFFERENCE = 1e-6
_FAILURES = (np.linalg.LinAlgError, RuntimeError)  # SuperLU raises the second


@dataclass(frozen=True)
class Setting:
    """What stays the same along a path of cycles: a `line`, or else a curve's condition."""

    part: Subsystem
    chart: Chart  # of the free states
    line: Line | None
    state: int | None = None  # the invader of an extinction curve
    doublings: int = 0

    @cached_property
    def unit(self) -> np.ndarray:
        return np.where(self.chart.curved[:, 0], 1, self.part.equations.scale[self.part.free])

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """From (state, point) to (point, free state)."""
        return self.chart.coordinates(x[self.part.free]).T / self.unit

    def states(self, u: np.ndarray) -> np.ndarray:
        return self.part.filled(self.chart.states((u * self.unit).T))

    def rates(self, u: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By point: the coordinates' rates, their Jacobian, and the invaders' growth rates."""
        part = self.part
        held = np.clip((u * self.unit).T, *self.chart.limits)
        x = part.filled(self.chart.states(held))
        g, slopes = part.equations.growth(x, np.broadcast_to(q, (len(q), len(u))))
        stretch = self.chart.stretch(held).T * self.unit
        jacobian = part.block(slopes.transpose(2, 0, 1)) * stretch[:, None] / self.unit[:, None]
        inward = part.equations.gaps(x[:, :1])[1]
        return g[part.free].T / self.unit, jacobian, (inward * g)[part.invaders].T


def setting_at(part: Subsystem, x: np.ndarray, line: Line | None) -> Setting:
    """The chart is that of the side of each face on which `x` lies."""
    faces = [part.equations.chart.faces[i] for i in part.free]
    sides = zip(faces, x[part.free], strict=True)
    return Setting(part, Chart(tuple((-np.inf, f[0]) if v < f[0] else f for f, v in sides)), line)


def cycle_key(part: Subsystem, q: np.ndarray, period: float, extremes: np.ndarray) -> np.ndarray:
    sizes = np.arcsinh(extremes / (LINEAR * part.equations.scale))[:, part.free]
    return np.r_[sizes.ravel(), np.log(period), q]


class Cycles(Problem):
    """`z` holds the coordinates at the nodes of `mesh`, the log period, and the parameters."""

    most_steps = 500
    sharpest_turn = 0.4

    def __init__(self, setting: Setting, mesh: Mesh, like: np.ndarray) -> None:
        self.setting, self.mesh, self.part, self.state = setting, mesh, setting.part, setting.state
        curve = "cycle_fold" if self.state is None else "cycle_transcritical"
        self.kind = "cycle" if setting.line else curve
        self.family = self.kind, self.part.pinned, self.state
        self.count, self._shape = self.part.equations.count, like.shape
        # Steps are relative to the swing, and lengthen as a species fades.
        faded = np.where(setting.chart.curved[:, 0], np.maximum(-self._peaks(like) - 3, 0), 0)
        self._size = 1 + like.std(axis=0) + faded
        self.weight = np.r_[np.outer(mesh.shares, self._size**-2).ravel(), np.ones(1 + self.count)]
        self.low, self.high = np.full((2, len(self.weight)), [[-np.inf], [np.inf]])
        self.low[-self.count :], self.high[-self.count :] = 0, SPAN

    def _peaks(self, u: np.ndarray) -> np.ndarray:
        """The log of each state's greatest distance from a face, in its scale."""
        chart, scale = self.setting.chart, self.part.equations.scale[self.part.free]
        trait = np.minimum(u.max(axis=0), -u.min(axis=0))
        return np.where(chart.populations[:, 0], u.max(axis=0) - np.log(scale), trait)

    def orbit(self, z: np.ndarray) -> np.ndarray:
        return z[: -1 - self.count].reshape(self._shape)

    def period(self, z: np.ndarray) -> float:
        return float(np.exp(z[-1 - self.count]))

    def linearize(self, z: np.ndarray) -> Linearization:
        u, q, period = self.orbit(z), z[-self.count :], self.period(z)
        moves = np.where(q > SPAN / 2, -_DIFFERENCE, _DIFFERENCE)
        shifted = q[:, None] + np.hstack([np.zeros((self.count, 1)), np.diag(moves)])
        points = np.tile(self.mesh.at_gauss(u), (1 + self.count, 1))
        f, jacobian, _ = self.setting.rates(points, shifted.repeat(len(u), axis=1))
        f = period * f.reshape(-1, *u.shape).transpose(1, 2, 0)
        extra = np.concatenate([f[..., :1], (f[..., 1:] - f[..., :1]) / moves], axis=2)
        return Linearization(self.mesh, u, f[..., 0], period * jacobian[: len(u)], extra)

    def stability(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The multipliers in the subsystem, the mean invasion rates, and the multipliers' leak."""
        u, period, mesh = self.orbit(z), self.period(z), self.mesh
        points = np.vstack([mesh.at_gauss(u), u[::DEGREE]])
        f, jacobian, invasion = self.setting.rates(points, z[-self.count :, None])
        count = len(u)
        invasion = mesh.quadrature @ invasion[:count]
        if u.shape[1] == 2:  # Liouville's formula is exact however stiff the cycle is
            exponent = period * mesh.quadrature @ np.trace(jacobian[:count], axis1=1, axis2=2)
            return np.exp([min(exponent, 700) + 0j]), invasion, 0.0
        none = np.zeros((*u.shape, 0))
        linear = Linearization(mesh, u, period * f[:count], period * jacobian[:count], none)
        multipliers, leak = linear.multipliers(f[count:])
        return multipliers, invasion, leak

    def _condition(self, z: np.ndarray) -> float:
        multipliers, invasion, _ = self.stability(z)
        if self.state is None:
            return float(np.arcsinh(signed_least(multipliers - 1)))
        return invasion[list(self.part.invaders).index(self.state)]

    def correct(self, guess: np.ndarray, row: np.ndarray, across: Any = None) -> Node | None:
        line = self.setting.line
        phase = (
            self.weight * np.r_[self.mesh.slopes(self.orbit(guess)).ravel(), 0, [0] * self.count]
        )
        rows = [phase, row]
        if self.count == 2:
            rows.append(self.axis(-1 - line.axis) if line else self.weight * across)
        sides = np.eye(len(rows))[1 : 2 if line else 3]
        z, last = guess, 3.0
        try:
            for _ in range(9):
                move, tangent, *others = self.linearize(z).solve(np.array(rows), sides)
                if not line:
                    # Cycles form a surface over the plane. The condition is solved within it.
                    across = others[0] / self.norm(others[0])
                    value = self._condition(z + move)
                    slope = self._condition(z + move + _DIFFERENCE * across) - value
                    if not slope:
                        return None
                    move = move - _DIFFERENCE * value / slope * across
                z, size = z + move, self.norm(move)
                if size < 1e-6:
                    break
                if not size < last:
                    return None
                last = 1.5 * size
            else:
                return None
            tangent = tangent / self.norm(tangent)
            if not line:
                along = self._condition(z + _DIFFERENCE * tangent) - self._condition(z)
                tangent = tangent - along / slope * across
                tangent /= self.norm(tangent)
                across = across - (self.weight * across) @ tangent * tangent
        except _FAILURES:
            return None
        return Node(self, z, tangent, across) if np.isfinite(tangent).all() else None

    def adapted(self, node: Node) -> Node:
        u = self.orbit(node.z)
        mesh = self.mesh.fitted(u / np.where(self.setting.chart.curved[:, 0], 1, self._size))
        vectors = [node.z, node.tangent] + ([] if node.across is None else [node.across])
        moved = self.mesh.sample(np.stack([self.orbit(v) for v in vectors], axis=2), mesh.times)
        z, tangent, *across = (
            np.r_[moved[..., i].ravel(), v[-1 - self.count :]] for i, v in enumerate(vectors)
        )
        problem = Cycles(self.setting, mesh, moved[..., 0])
        new = Node(problem, z, tangent / problem.norm(tangent), *across)
        new.reading, new.key = node.reading, node.key
        return new

    def recast(self, z: np.ndarray, **changes: Any) -> "Cycles":
        return Cycles(replace(self.setting, **changes), self.mesh, self.orbit(z))

    def extremes(self, z: np.ndarray) -> np.ndarray:
        return np.sort(self.setting.states(self.mesh.extremes(self.orbit(z))).T, axis=0)

    def key(self, node: Node) -> np.ndarray:
        extremes = node.reading.facts.get("extremes", np.nan)
        return cycle_key(self.part, node.q, self.period(node.z), extremes)

    def read(self, node: Node) -> Reading:
        count = 3 + len(self.part.invaders) if self.setting.line else 0
        try:
            own, invasion, leak = self.stability(node.z)
        except _FAILURES:
            return Reading(np.full(count, np.nan), 0, {})
        period = self.period(node.z)
        multipliers = np.r_[own, np.exp(np.minimum(invasion * period, 700))]
        judged = multipliers
        if not self.setting.line:
            judged = np.delete(multipliers, np.abs(multipliers - 1).argmin())
        facts = {
            "period": period,
            "extremes": self.extremes(node.z),
            "x": self.setting.states(self.mesh.at_gauss(self.orbit(node.z))) @ self.mesh.quadrature,
            "multipliers": multipliers[np.argsort(-np.abs(multipliers), kind="stable")],
            "own": own,
            "stable": bool((np.abs(judged) < (1 - 1e-9 if self.setting.line else 1 + 1e-6)).all()),
        }
        pairs = np.outer(own, own)[np.triu_indices(len(own), 1)]
        tests = np.r_[[signed_least(v) for v in (own - 1, own + 1, pairs - 1)], invasion * period]
        noise = np.full(len(tests), 1e-7)
        noise[:3] += np.inf if leak > 0.1 else 1e-13 * np.abs(own).max() * (len(own) > 1)
        return Reading(np.arcsinh(np.minimum(tests, 1e300))[:count], noise[:count], facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if test >= 3:
            return Event("cycle_transcritical", node, int(self.part.invaders[test - 3]))
        if test == 2:  # two real multipliers with a product of 1 are no bifurcation
            own = node.reading.facts["own"]
            circling = (np.abs(np.abs(own) - 1) < 1e-4) & (np.abs(own.imag) > 1e-6)
            return Event("torus", node) if circling.any() else None
        if test == 1:
            return Event("period_doubling", node)
        along = self.setting.line.index(self.count)  # type: ignore[union-attr]
        slopes = np.array([one.tangent[along] for one in (before, node, after)])
        passes = slopes[0] * slopes[2] > 0 and np.abs(slopes).min() > 1e-4
        return Event("cycle_branch" if passes else "cycle_fold", node)

    def _halves(self, node: Node) -> tuple[float, bool]:
        """How much the cycle's two halves differ, and whether that is falling.

        It vanishes at a Hopf point, and where a doubled cycle rejoins the single one.
        """
        both = np.stack([self.orbit(node.z), self.orbit(node.tangent)], axis=2)
        gap = (both - self.mesh.sample(both, self.mesh.times + 0.5)) / (2 * self._size[:, None])
        square, change = self.mesh.shares @ (gap[..., :1] * gap).sum(axis=1)
        return float(np.sqrt(square)), bool(change < 0)

    def reach(self, node: Node) -> float:
        size, falling = self._halves(node)
        return min(0.4, size * (0.6 if falling else 2))

    def ending(self, node: Node, start: Node) -> str | None:
        u, (size, falling) = self.orbit(node.z), self._halves(node)
        if falling and size < SMALLEST * (1 if self.setting.line else 5):
            point = u.std(axis=0).max() < 10 * size
            return "shrinks to a Hopf point" if point else "joins the cycle of half its period"
        peaks, ahead = self._peaks(u), self._peaks(self.orbit(node.z + 1e-3 * node.tangent))
        fading = self.setting.chart.curved[:, 0] & (peaks < np.log(VANISHED)) & (ahead < peaks)
        if fading.any():
            return f"{self.part.equations.names[self.part.free[fading.argmax()]]} leaves the cycle"
        if (np.where(self.setting.chart.curved[:, 0], peaks, np.log(self._size)) > 18).any():
            return "grows without bound"
        blur = np.abs(node.reading.facts["own"] - 1).min()
        if self.kind == "cycle_fold" and blur > BLURRED:
            return "its multiplier is too sensitive to follow, as on a canard"
        longer = self.period(node.z) / start.reading.facts["period"]
        speeds = np.abs(self.mesh.slopes(u) / self._size).max(axis=1)
        still = np.abs(node.tangent[-self.count :]).max() < 1e-4 * node.tangent[-1 - self.count]
        if longer > LONGEST_PERIOD or (still and speeds.min() < 1e-4 * speeds.max()):
            return "its period grows without bound, as near a homoclinic or heteroclinic orbit"
        x, bounds = node.reading.facts["extremes"], self.part.equations.bounds
        if (outside := (x[0] < bounds[:, 0]) | (x[1] > bounds[:, 1])).any():
            return f"{self.part.equations.names[outside.argmax()]} leaves its bounds"
        return "is too sharp for the finest mesh" if len(self.mesh.widths) >= MOST else None
