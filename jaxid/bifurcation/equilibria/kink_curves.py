"""Curves in two parameters on which an equilibrium lies on a kink, and bifurcates there."""

from dataclasses import replace

import numpy as np

from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.equilibria.corners import bifurcation
from jaxid.bifurcation.equilibria.curves import Curve, FoldCurve, HopfCurve
from jaxid.bifurcation.problem import Corner, Event, Node, Reading


class KinkCurve(Curve):
    """It is solved on the `sides` of its kinks. Its tests are the rates there, then those opposite.

    It ends where the bifurcation becomes another kind or none, which is where a curve of smooth
    folds or of Hopf points ends on the kink.
    """

    def __init__(self, part: Subsystem, kind: str, sides: np.ndarray) -> None:
        self.kind = kind
        super().__init__(part)
        self.sides, self.equations = sides, part.equations.on_piece(sides)
        self._own = sides  # on a corner, `sides` has those of other kinks too

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        gaps = self.part.equations.kink_gaps(x, z[self.size :], self.sides)
        return gaps[np.flatnonzero(self._own)[0]]

    def read(self, node: Node) -> Reading:
        facts = self.local(node)
        opposite = self.on_piece(np.where(self._own, -self._own, self.sides)).local(node)
        if not (facts and opposite):
            return Reading(np.full(2 * self.size + len(self.part.invaders), np.nan), 0, {})
        facts["across_kink"] = opposite
        facts["stable"] |= opposite["stable"]
        tests = np.append(facts["rates"], opposite["rates"][: self.size])
        return Reading(tests, max(facts["noise"], opposite["noise"]), facts)

    def _holds(self, node: Node) -> bool:
        return bifurcation(node.facts, node.facts["across_kink"]) == self.kind

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if self._holds(after):
            return None
        turning = (after.reading.signs != before.reading.signs).sum() % 2 == 0
        return Event((HopfCurve if turning else FoldCurve).at_kink, node, final=True)

    def corner(self, node: Node, length: float) -> Corner | None:
        found = super().corner(node, length)
        if found and found.departure and not self._holds(found.departure):
            return replace(found, departure=None)
        return found
