"""Curves of orbits that are homoclinic to a saddle, or to a saddle-node."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from jaxid.bifurcation.cycles.endings import out_of_bounds, too_sharp
from jaxid.bifurcation.cycles.setting import Setting
from jaxid.bifurcation.homoclinic.boundary import growth_rates, newton_move
from jaxid.bifurcation.homoclinic.loop import COARSEST, END, Loop
from jaxid.bifurcation.problem import Event, Facts, Node, Problem, Reading
from jaxid.invariants.newton import Step, Stopping

SHRINKS = "shrinks to a point"
# A shrinking loop is left at this size, or at a tenth of it where the parameters still move.
SMALLEST = 3e-3


class Connection(Problem):
    """`z` is that of a `Loop`. It leaves along the `leaving` fastest-growing directions.

    The tests are positive wherever the solution is what the problem's `kind` says.
    """

    most_steps = 300
    sharpest_turn = 0.3

    def __init__(self, setting: Setting, like: Loop, leaving: int) -> None:
        self.setting, self.like, self.leaving = setting, like, leaving
        # The tails can be of any length, so they count for little.
        shares = np.append(like.mesh.shares, 0) * np.minimum(like.distances, 0.3)
        self._shares, units = shares / shares.sum(), (1 + like.swing / 2) ** -2
        super().__init__(setting.part, np.r_[np.outer(self._shares, units).ravel(), units, 0.1])

    @property
    @abstractmethod
    def spans(self) -> tuple[int, int]:
        """The dimensions of the manifolds along which the loop leaves and arrives."""

    @abstractmethod
    def damping(self, rates: np.ndarray) -> np.ndarray:
        """How fast an error at each end decays, from the equilibrium's growth rates."""

    @abstractmethod
    def judge(self, loop: Loop, matrix: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, bool]:
        """The tests, and whether the loop attracts within its subsystem."""

    def correct(
        self,
        guess: np.ndarray,
        row: np.ndarray | None,
        across: np.ndarray | None = None,
        patience: float = 1,
    ) -> Node | None:
        """With one parameter the solution is isolated, and there is no `row`."""
        loop = self.like.at(guess)
        # Neither a shift nor a stretch of time may stand in for a change of `u - saddle`.
        shift = self._shares[:, None] * loop.slopes() / self.like.size**2
        stretch = shift * (loop.times - self._shares @ loop.times)[:, None]
        rows = np.zeros((2, len(guess)))
        for phase, wave in zip(rows, (shift, stretch), strict=True):
            phase[: wave.size + len(loop.saddle)] = np.r_[wave.ravel(), -wave.sum(axis=0)]
        rows = rows if row is None else np.vstack([rows, row])

        def step(z: np.ndarray) -> Step:
            move, tangent = newton_move(self.setting, self.like.at(z), self.spans, rows)
            return Step(move, self.norm(move), null_vectors=(tangent,))

        enough = 1e-5 * min(loop.swing.max(), 1)
        stopping = Stopping(int(7 * patience), enough, longest=3, growth=patience**2)
        return self.solution(step, guess, stopping)

    def refitted(self, loop: Loop) -> Connection:
        """The problem whose mesh and tails suit this loop, with the loop on it as `like`."""
        rates = growth_rates(self.setting.jacobian(loop.saddle, loop.q))
        decay = loop.decay(np.array([rates[self.spans[0] - 1], -rates[-self.spans[1]]]))
        loop = loop.recut(loop.span(decay, self.damping(rates)), decay)
        return type(self)(self.setting, loop, self.leaving)

    def settled(self, held: np.ndarray | None, patience: float = 1) -> Node | None:
        """The solution near `like`, refitted until it is accurate and passes its tests.

        `held` is the end of the row for `correct`. Those unknowns mean the same on any mesh.
        """
        problem, found = self, None
        for _ in range(int(3 * patience)):
            row = None if held is None else np.r_[np.zeros(len(problem.weight) - len(held)), held]
            if not (node := problem.correct(problem.like.z, row, patience=patience)):
                break
            loop = problem.like.at(node.z)
            if node.facts and (node.reading.tests > 0).all():
                found = node
                if loop.coarseness < 0.7 * COARSEST:
                    break
            problem = problem.refitted(loop)
        return found

    def adapted(self, node: Node) -> Node:
        held = (self.weight * node.tangent)[self.like.u.size :]
        held[-1 - len(node.q)] = 0  # the duration changes with the tails
        return self.refitted(self.like.at(node.z)).settled(held) or node

    def facts(self, loop: Loop) -> Facts:
        """What the tables show: the equilibrium, its spectrum, and the range of the loop."""
        _, matrices, invasion = self.setting.rates(loop.saddle[None], loop.q[:, None])
        values, extremes = np.linalg.eigvals(matrices[0]).astype(complex), loop.extremes()
        return {
            "x": self.setting.states(loop.saddle[None])[:, 0],
            "extremes": np.sort(self.setting.states(extremes).T, axis=0),
            "eigenvalues": values[np.argsort(-values.real, kind="stable")],
            "invasion": invasion[0],
            "jacobian": matrices[0],
            "key": np.r_[np.arcsinh(extremes).ravel() / 10, loop.saddle, loop.q],
        }

    def read(self, node: Node) -> Reading:
        loop = self.like.at(node.z)
        facts = self.facts(loop)
        rates = facts["eigenvalues"].real
        tests, attracts = self.judge(loop, facts["jacobian"], rates)
        facts["stable"] = bool(attracts and (facts["invasion"] < 0).all())
        return Reading(tests, 0, facts if loop.accurate(self.damping(rates)) else {})

    def key(self, node: Node) -> np.ndarray:
        return (node.facts or self.facts(self.like.at(node.z)))["key"]

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if not node.facts:  # it lies between two accurate solutions, and so is near enough
            facts = before.facts | self.facts(self.like.at(node.z))
            node.reading = replace(node.reading, facts=facts)
        return Event("nonhyperbolic", node, final=True)

    def _growth(self, node: Node) -> tuple[float, float]:
        """The loop's size, and the relative rate at which that changes along the curve."""
        size, ahead = (self.like.at(node.z + h * node.tangent).swing.max() for h in (0, 1e-7))
        return size, 1e7 * np.log(ahead / size)

    def reach(self, node: Node) -> float:
        growth, speed = self._growth(node)[1], np.abs(node.tangent[-2:]).max()
        return 1 / max(2, 5 * speed, -2 * growth, growth)

    def ending(self, node: Node, start: Node) -> str | None:
        (size, growth), speed = self._growth(node), np.abs(node.tangent[-2:]).max()
        if growth < 0 and size < SMALLEST * (1 if speed < -0.05 * growth else 0.1):
            return SHRINKS
        if self.on_face(node, 1e-6):
            return "its equilibrium reaches a face"
        if reason := out_of_bounds(node):
            return reason
        if (np.abs(node.facts["extremes"]) > 1e8 * self.equations.scale).any():
            return "grows without bound"
        if speed < 1e-4 * node.tangent[-3] and growth > -0.1 * node.tangent[-3]:
            return "comes to rest as its loop lengthens, as at a heteroclinic loop or a canard"
        return too_sharp(self.like.mesh)

    def limit(self, x: np.ndarray, beside: Node, q: np.ndarray) -> Node:
        """The loop of no size, at the point that a curve shrinks to."""
        saddle = self.setting.coordinates(x[:, None])[0]
        loop = replace(self.like, u=np.tile(saddle, (len(self.like.u), 1)), saddle=saddle, q=q)
        node, reading = Node(self, loop.z, beside.tangent), beside.reading
        node.reading = replace(reading, facts=beside.facts | self.facts(loop))
        return node


class Homoclinic(Connection):
    kind = "homoclinic"

    @property
    def spans(self) -> tuple[int, int]:
        return self.leaving, len(self.part.free) - self.leaving

    def damping(self, rates: np.ndarray) -> np.ndarray:
        return np.maximum([-rates[self.leaving], rates[self.leaving - 1]], 0)

    def judge(self, loop: Loop, matrix: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, bool]:
        out, back = rates[self.leaving - 1], -rates[self.leaving]
        # By Shilnikov's theorems, the cycle that is born is stable if the saddle quantity is < 0.
        return np.array([out, back]) / (out + back), self.leaving == 1 and out < back


class Snic(Connection):
    """The slowest `leaving` direction is the saddle-node's centre. The loop arrives by it too."""

    kind = "snic"

    @property
    def spans(self) -> tuple[int, int]:
        return self.leaving, len(self.part.free) - self.leaving + 1

    def damping(self, rates: np.ndarray) -> np.ndarray:
        return np.full(2, np.abs(np.delete(rates, self.leaving - 1)).min() / 2)

    def judge(self, loop: Loop, matrix: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, bool]:
        """The loop must arrive on the side of the centre from which it does not leave."""
        centre = np.linalg.svd(matrix * loop.size / loop.size[:, None])[0][:, -1]
        out, back = (loop.u[[0, -1]] - loop.saddle) / loop.size @ centre
        return np.array([-out * back / END**2]), self.leaving == 1
