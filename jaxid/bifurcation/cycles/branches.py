"""Branches of cycles along one parameter."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.bifurcation.cycles import endings
from jaxid.bifurcation.cycles.collocation import Linearization, Mesh
from jaxid.bifurcation.cycles.setting import Setting, cycle_key
from jaxid.bifurcation.cycles.stability import LARGEST_LOG, Stability, fundamental, stability
from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.equilibria.branches import pair_indices, signed_least
from jaxid.bifurcation.problem import Event, Facts, Node, Problem, Reading
from jaxid.invariants.newton import Cells, Step, Stopping

DIFFERENCE = 1e-6
# A branch whose parameter changes by less than this in a unit of its length stands upright.
UPRIGHT = 1e-4
STOPPING = Stopping(iterations=9, tolerance=1e-6, longest=4.5, growth=1.5, forecast=1e-8)
_ROUGH = replace(STOPPING, tolerance=1e-3)


class Cycles(Problem):
    """`z` holds the coordinates at the nodes of `mesh`, the log period, and the parameters."""

    kind = "cycle"
    most_steps = 500
    sharpest_turn = 0.4

    def __init__(self, setting: Setting, mesh: Mesh, like: np.ndarray) -> None:
        self.setting, self.mesh, self._shape = setting, mesh, like.shape
        # Steps are relative to the swing, and lengthen as a species fades.
        faded = np.where(setting.curved, np.maximum(-setting.peaks(like) - 3, 0), 0)
        self.size = 1 + like.std(axis=0) + faded
        weight = np.append(np.outer(mesh.shares, self.size**-2), 1)
        super().__init__(setting.part, weight, setting.state)
        # A line in a plane is not drawn. It only has to find where the curves start.
        self.auxiliary = self.count == 2 and setting.line is not None
        self.precision = 1e-5 if self.auxiliary else self.precision

    def orbit(self, z: np.ndarray) -> np.ndarray:
        return z[: -1 - self.count].reshape(self._shape)

    def period(self, z: np.ndarray) -> float:
        return float(np.exp(z[-1 - self.count]))

    def periods(self, z: np.ndarray, q: np.ndarray) -> np.ndarray:
        """At each column of `q`. Under forcing, the period follows the parameters."""
        if forcing := self.setting.forcing:
            return self.setting.multiple * forcing.period(q)
        return np.exp(z[..., -1 - self.count]) * np.ones(q.shape[1])

    def locked(self, z: np.ndarray, _: Cells) -> np.ndarray:
        if self.setting.forcing:
            z[-1 - self.count] = np.log(self.periods(z, z[-self.count :, None])[0])
        return z

    def anchor(self, u: np.ndarray) -> np.ndarray:
        """The row that stops a cycle from sliding along itself."""
        return self.weight * np.append(self.mesh.slopes(u), np.zeros(1 + self.count))

    def newton_step(
        self, z: np.ndarray, rows: list[np.ndarray], nulls: int, unfolding: np.ndarray | None = None
    ) -> np.ndarray:
        """The move with `rows @ move = 0`, then a null vector for each of the last `nulls` rows.

        The first row is the anchor. An `unfolding` is a (node, state) function that may be added to
        the rates. It needs one more row, and its amount ends each result.
        """
        u, q, count = self.orbit(z), z[-self.count :], self.count
        moves = np.where(q > SPAN / 2, -DIFFERENCE, DIFFERENCE)
        shifted = q[:, None] + moves[:, None] * np.eye(count, count + 1, 1)
        periods, forced = self.periods(z, shifted), self.setting.forcing is not None
        points = np.concatenate([self.mesh.at_gauss(u)] * (1 + count))
        time = np.outer(periods, self.mesh.gauss_times).ravel() if forced else 0.0
        f, jacobian, _ = self.setting.rates(points, shifted.repeat(len(u), axis=1), time)
        f = f.reshape(1 + count, *u.shape).transpose(1, 2, 0) * periods
        extra = [f[..., :1] * (not forced), (f[..., 1:] - f[..., :1]) / moves]
        border = np.array(rows)
        if forced:  # the forcing sets the phase, and ties the period to the parameters
            border[0] = self.axis(-1 - count)
            border[0, -count:] = -np.log(periods[1:] / periods[0]) / moves
        if unfolding is not None:
            extra.append(self.mesh.at_gauss(unfolding)[..., None])
            border = np.pad(border, ((0, 0), (0, 1)))
        slopes = periods[0] * jacobian[: len(u)], np.concatenate(extra, axis=2)
        linear = Linearization(self.mesh, u, f[..., 0], *slopes)
        return linear.solve(border, np.eye(len(rows))[len(rows) - nulls :])

    def stability(self, *points: np.ndarray) -> Stability:
        z = np.array(points)
        q, u = z[:, -self.count :].T, z[:, : -1 - self.count].reshape(len(z), *self._shape)
        return stability(self.setting, self.mesh, u, self.periods(z, q), q)

    def eigenfunction(self, z: np.ndarray, multiplier: float) -> np.ndarray:
        """The (node, state) solution of the variational equation with this multiplier."""
        u, period, mesh = self.orbit(z), self.period(z), self.mesh
        given = mesh.at_gauss(u), z[-self.count :, None], period * mesh.gauss_times
        maps, monodromy = fundamental(mesh, period * self.setting.rates(*given)[1])
        vectors = np.linalg.svd(monodromy - multiplier * np.eye(u.shape[1]))[2]
        if multiplier != 1 or self.setting.forcing:
            return maps @ vectors[-1]
        one, other = maps @ vectors[-1], maps @ vectors[-2]  # these span the flow's as well
        along = self.orbit(self.anchor(u))
        return one * (along * other).sum() - other * (along * one).sum()

    def correct(
        self, guess: np.ndarray, row: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        assert self.setting.line
        fixed = [self.axis(-1 - self.setting.line.axis)] if self.count == 2 else []
        rows = [self.anchor(self.orbit(guess)), *fixed, row]

        def step(z: np.ndarray) -> Step:
            move, tangent = self.newton_step(z, rows, 1)
            return Step(move, self.norm(move), null_vectors=(tangent,))

        return self.solution(step, guess, _ROUGH if self.auxiliary else STOPPING, self.locked)

    def adapted(self, node: Node) -> Node:
        u, curved = self.orbit(node.z), self.setting.curved
        mesh = self.mesh.fitted(u / np.where(curved, 1, self.size), self.setting.breaks)
        vectors = [node.z, node.tangent] + ([] if node.across is None else [node.across])
        moved = self.mesh.sample(np.stack([self.orbit(v) for v in vectors], axis=2), mesh.times)
        z, tangent, *across = (
            np.append(moved[..., i], v[-1 - self.count :]) for i, v in enumerate(vectors)
        )
        problem = type(self)(self.setting, mesh, moved[..., 0])
        new = Node(problem, z, tangent / problem.norm(tangent), *across)
        new.reading, new.key = node.reading, node.key
        return new

    def moved(self, node: Node, q: np.ndarray) -> Node | None:
        """In a plane, the cycle at other parameters nearby."""
        assert self.setting.line
        return self.correct(np.append(node.z[:-2], q), self.axis(self.setting.line.index(2)))

    def recast(self, z: np.ndarray, kind: type[Cycles], **changes: Any) -> Any:
        return kind(replace(self.setting, **changes), self.mesh, self.orbit(z))

    def key(self, node: Node) -> np.ndarray:
        extremes = node.facts.get("extremes", np.array(np.nan))
        return cycle_key(self.part, node.q, self.period(node.z), extremes)

    def facts(self, node: Node) -> Facts:
        """All but `stable`; nothing where the multipliers are undefined."""
        try:
            own, invasion, leak = (part[0] for part in self.stability(node.z))
        except np.linalg.LinAlgError:
            return {}
        if np.isnan(own).any():
            return {}
        u, mesh = self.orbit(node.z), self.mesh
        multipliers = np.append(own, np.exp(np.minimum(invasion, LARGEST_LOG)))
        x = self.setting.states(np.concatenate([mesh.extremes(u), mesh.at_gauss(u)]))
        return {
            "period": self.period(node.z),
            "extremes": np.sort(x[:, :2].T, axis=0),
            "x": x[:, 2:] @ mesh.quadrature,
            "multipliers": multipliers[np.argsort(-np.abs(multipliers), kind="stable")],
            "own": own,
            "invasion": invasion,
            "leak": leak,
        }

    def read(self, node: Node) -> Reading:
        if not (facts := self.facts(node)):
            return Reading(np.full(3 + len(self.part.invaders), np.nan), 0, facts)
        own, facts["stable"] = facts["own"], bool((np.abs(facts["multipliers"]) < 1 - 1e-9).all())
        circle = [
            signed_least(v)
            for v in (own - 1, own + 1, own[pair_indices(len(own))].prod(axis=0) - 1)
        ]
        tests = np.append(circle, facts["invasion"])
        noise = np.full(len(tests), 1e-7)
        rounding = 1e-13 * np.abs(own).max() if len(own) > 1 else 0
        noise[:3] += np.inf if facts["leak"] > 0.1 else rounding
        for group in self.setting.groups:  # its first member stands for it
            noise[3 + np.searchsorted(self.part.invaders, group[1:])] = np.inf
        return Reading(np.arcsinh(np.minimum(tests, 1e300)), noise, facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if test >= 3:
            return Event("cycle_transcritical", node, int(self.part.invaders[test - 3]))
        if test == 2:  # two real multipliers with a product of 1 are no bifurcation
            own = node.facts["own"]
            circling = (np.abs(np.abs(own) - 1) < 1e-3) & (np.abs(own.imag) > 1e-6)
            return Event("torus", node) if circling.any() else None
        if test == 1:
            return Event("period_doubling", node)
        along = self.setting.line.index(self.count)  # type: ignore[union-attr]
        slopes = np.array([one.tangent[along] for one in (before, node, after)])
        # A doubled cycle is born with a multiplier of 1. On a canard, the error of the mesh decides
        # on which side of 1 it starts, and no turn of the parameter can confirm a fold.
        if np.abs(slopes).max() < UPRIGHT and endings.doubles_here(node):
            return None
        if not (slopes[0] * slopes[2] > 0 and np.abs(slopes).min() > UPRIGHT):
            return Event("cycle_fold", node)
        # Only the multiplier shows a branch point, and beside a Hopf point it is within error of 1.
        clear = any(abs(one.reading.tests[test]) > one.facts["leak"] for one in (before, after))
        return Event("cycle_branch", node) if clear else None

    def reach(self, node: Node) -> float:
        size, slope, _ = endings.repetition(node)
        return min(
            0.8 if self.auxiliary else 0.4, size * (0.6 if slope < 0 else 2) / max(abs(slope), 0.1)
        )

    def ending(self, node: Node, start: Node) -> str | None:
        return endings.reason(node, start)
