"""Hopf, fold and extinction curves of equilibria in two parameters."""

from typing import Any

import numpy as np

from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.equilibria.branches import Steady, signed_least
from jaxid.bifurcation.equilibria.normal_form import hopf_form
from jaxid.bifurcation.paths import Event, Node, Reading


class _Curve(Steady):
    sharpest_turn = 0.15  # users read values between the points

    def reach(self, node: Node) -> float:
        return super().reach(node) / 2

    def _facts(self, node: Node, critical: Any) -> dict[str, Any]:
        """`stable` is about the other directions: whether the curve bounds an attractor."""
        if facts := self.local(node):
            facts["critical"] = chosen = critical(facts["eigenvalues"])
            facts["stable"] = bool((np.delete(facts["rates"], chosen) <= facts["noise"]).all())
        return facts


class HopfCurve(_Curve):
    """Two eigenvalues sum to zero. Past a Bogdanov-Takens point they are real, so it ends there."""

    kind = "hopf"

    def __init__(self, part: Subsystem) -> None:
        super().__init__(part)
        self._pairs = np.array(np.triu_indices(self.size, 1))

    def condition(self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray) -> Any:
        values = np.linalg.eigvals(self.part.block(self.equations.jacobian(x, g, slopes)))
        return signed_least(values[:, self._pairs].sum(axis=1))

    def _pair(self, values: np.ndarray) -> np.ndarray:
        return self._pairs[:, np.abs(values[self._pairs].sum(axis=0)).argmin()]

    def read(self, node: Node) -> Reading:
        if not (facts := self._facts(node, self._pair)):
            return Reading(np.full(2, np.nan), 0, facts)
        square = facts["eigenvalues"][facts["critical"]].prod().real
        noise, coefficient = [1e11 * facts["noise"] ** 2, np.inf], 0.0
        if square > noise[0]:
            facts["hopf"] = form = hopf_form(self.part, facts["x"], node.q, 1j * np.sqrt(square))
            coefficient, noise[1] = form.coefficient, form.noise
        return Reading(np.array([square, coefficient]), np.array(noise), facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if test == 0:
            node.reading.facts.pop("hopf", None)
            return Event("bogdanov_takens", node, final=True)
        sizes = [abs(one.reading.tests[1]) for one in (node, before, after)]
        return Event("bautin", node) if sizes[0] < min(sizes[1:]) else None


class FoldCurve(_Curve):
    kind = "fold"

    def condition(self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray) -> Any:
        # Near a simple root this is smooth, and unlike the determinant it cannot overflow.
        block = self.part.block(slopes.transpose(2, 0, 1))
        scale = self.equations.scale[self.part.free]
        rows = np.where(self.equations.chart.curved[self.part.free, 0], 1, scale)
        block = block * scale / rows[:, None]
        return np.linalg.slogdet(block)[0] * np.linalg.svd(block, compute_uv=False)[:, -1]

    def read(self, node: Node) -> Reading:
        if not (facts := self._facts(node, lambda values: np.abs(values).argmin())):
            return Reading(np.full(3, np.nan), 0, facts)
        values, second = facts["eigenvalues"], 1.0
        if self.size > 1:
            sign = np.sign(np.poly(values / (np.abs(values).max() or 1))[-2].real)
            second = sign * abs(values[np.argsort(np.abs(values))[:2]].sum())
        noise = np.array([facts["noise"], 1e-8, 1e-8])
        return Reading(np.r_[second, node.tangent[-2:]], noise, facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if self.equations.pinned_at(node.reading.facts["x"], 1e-7) != self.part.pinned:
            return None
        if test == 0:
            return Event("bogdanov_takens", node)
        # At a cusp both parameters turn back at once.
        return Event("cusp", node) if np.abs(node.tangent[-2:]).max() < 1e-6 else None


class ExtinctionCurve(_Curve):
    """The growth rate of a pinned state is zero."""

    kind = "transcritical"

    def __init__(self, part: Subsystem, state: int) -> None:
        self.state = state
        super().__init__(part)

    def condition(self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray) -> Any:
        return g[self.state]

    def read(self, node: Node) -> Reading:
        place = self.size + list(self.part.invaders).index(self.state)
        return Reading(np.zeros(0), 0, self._facts(node, lambda values: place))

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return None
