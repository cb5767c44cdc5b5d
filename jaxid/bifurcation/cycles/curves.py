"""Curves of cycles in two parameters.

Cycles form a surface over the plane. Each kind of curve is a condition on the multipliers, which
is solved within that surface.
"""

from abc import abstractmethod
from functools import cache, partial

import numpy as np

from jaxid.bifurcation.cycles.branches import DIFFERENCE, STOPPING, Cycles
from jaxid.bifurcation.cycles.stability import Stability
from jaxid.bifurcation.equilibria.branches import pair_indices
from jaxid.bifurcation.problem import Event, Node, Reading
from jaxid.invariants.newton import Step

# A critical multiplier that misses the unit circle by this much is mostly rounding.
BLURRED = 2e-3
# A branch point that takes a larger change of the equations to keep has no symmetry behind it.
IMPERFECTION = 1e-6
# Where two multipliers meet, each is known only to the square root of the error.
_MEETING = 1e-4
FAINT, STEEP = 0.03, 100.0


def _vanishing(factors: np.ndarray) -> np.ndarray:
    """A product along the last axis that is smooth where two factors vanish at once."""
    return (factors / np.sqrt(1 + np.abs(factors))).prod(axis=-1).real


class CycleCurve(Cycles):
    sharpest_turn = 0.3
    multiplier = 1.0  # the critical one
    precision = 1e-7
    goes_on_standing = False

    @abstractmethod
    def condition(self, found: Stability) -> np.ndarray:
        """For each cycle, a number that changes sign on the curve."""

    def unfolding(self, z: np.ndarray) -> np.ndarray | None:
        return None

    def _surface(
        self, z: np.ndarray, rows: list[np.ndarray], unfolding: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """A move onto the surface, two directions in it, the condition with its slopes in those.

        The last is the amount of the unfolding that the move needs.
        """
        if unfolding is None:
            found, amount = self.newton_step(z, rows, 2), 0.0
        else:
            mode = np.append(unfolding, np.zeros(1 + self.count))
            found = self.newton_step(z, [rows[0], self.weight * mode, *rows[1:]], 2, unfolding)
            found, amount = found[:, :-1], abs(found[0, -1])
        there, basis = z + found[0], found[1:] / np.sqrt(found[1:] ** 2 @ self.weight)[:, None]
        values = self.condition(self.stability(there, *(there + DIFFERENCE * basis)))
        values[1:] = (values[1:] - values[0]) / DIFFERENCE
        # A one-sided difference is too rough for the faint slopes of a small cycle, and for the
        # sharp bends that come with steep ones.
        if not FAINT < np.abs(values[1:]).max() < STEEP:
            behind = self.condition(self.stability(*(there - DIFFERENCE * basis)))
            values[1:] = (values[1:] + (values[0] - behind) / DIFFERENCE) / 2
        return found[0], basis, values, amount

    def correct(
        self, guess: np.ndarray, row: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        assert across is not None
        rows = [self.anchor(self.orbit(guess)), row, self.weight * across]
        unfolding = cache(partial(self.unfolding, guess))  # it can fail as a step can

        def step(z: np.ndarray) -> Step:
            move, (ahead, aside), (value, *slopes), amount = self._surface(z, rows, unfolding())
            move = move - value / slopes[1] * aside
            # No curve passes through a point that it takes an unfolding to keep.
            slope = slopes[0] / slopes[1] if amount < IMPERFECTION else np.nan
            return Step(move, self.norm(move), null_vectors=(ahead - slope * aside, aside))

        return self.solution(step, guess, STOPPING, self.locked)

    def near(self, z: np.ndarray, one: np.ndarray, other: np.ndarray) -> Node | None:
        """The curve's point near the cycle `z`. Two rows tell the surface's directions apart."""
        try:
            rows = [self.anchor(self.orbit(z)), one, other]
            _, basis, (_, first, second), _ = self._surface(z, rows, self.unfolding(z))
        except np.linalg.LinAlgError:
            return None
        guess = self.node(z, [second, -first] @ basis, [first, second] @ basis)
        return guess and self.correct(z, self.weight * guess.tangent, guess.across)

    def critical(self, multipliers: np.ndarray) -> np.ndarray:
        """The indices of the multipliers that lie on the unit circle."""
        return np.abs(multipliers - self.multiplier).argmin(keepdims=True)

    def resonance(self, own: np.ndarray) -> float:
        """A number that changes sign where two multipliers meet at 1 or at -1."""
        return float(_vanishing(np.delete(own, self.critical(own)) - self.multiplier))

    def read(self, node: Node) -> Reading:
        if not (facts := self.facts(node)):
            return Reading(np.full(1, np.nan), 0, facts)
        critical, sizes = self.critical(facts["multipliers"]), np.abs(facts["multipliers"])
        facts["stable"] = bool((np.delete(sizes, critical) < 1 + _MEETING).all())
        facts["blur"] = np.abs(sizes[critical] - 1).max()
        return Reading(np.array([self.resonance(facts["own"])]), _MEETING, facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return Event("resonance", node)

    def ending(self, node: Node, start: Node) -> str | None:
        if node.facts["blur"] > BLURRED and abs(node.reading.tests[0]) > 0.05:
            return "its multiplier is too sensitive to follow, as on a canard"
        return super().ending(node, start)


class FoldCurve(CycleCurve):
    kind = "cycle_fold"

    def condition(self, found: Stability) -> np.ndarray:
        return np.arcsinh(_vanishing(found.own - self.multiplier))


class DoublingCurve(FoldCurve):
    kind, multiplier = "period_doubling", -1.0


class BranchCurve(FoldCurve):
    """A symmetry breaks. Newton's equations are singular there, unless they are unfolded."""

    kind = "cycle_branch"

    def unfolding(self, z: np.ndarray) -> np.ndarray:
        mode = self.eigenfunction(z, 1)
        return mode / self.norm(np.append(mode, np.zeros(1 + self.count)))


class TorusCurve(CycleCurve):
    """Two multipliers have a product of 1. Past a resonance they are real, so it ends there."""

    kind = "torus"

    def condition(self, found: Stability) -> np.ndarray:
        return _vanishing(found.own[:, pair_indices(found.own.shape[1])].prod(axis=1) - 1)

    def critical(self, multipliers: np.ndarray) -> np.ndarray:
        both = pair_indices(len(multipliers))
        return both[:, np.abs(multipliers[both].prod(axis=0) - 1).argmin()]

    def resonance(self, own: np.ndarray) -> float:
        return 1 - own[self.critical(own)].mean().real ** 2

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return Event("resonance", node, final=True)


class ExtinctionCurve(CycleCurve):
    kind = "cycle_transcritical"

    def condition(self, found: Stability) -> np.ndarray:
        return found.invasion[:, list(self.part.invaders).index(self.state)]

    def resonance(self, own: np.ndarray) -> float:
        return 1.0


CURVES: dict[str, type[CycleCurve]] = {
    curve.kind: curve
    for curve in (FoldCurve, DoublingCurve, BranchCurve, TorusCurve, ExtinctionCurve)
}
