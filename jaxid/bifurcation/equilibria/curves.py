"""Hopf, fold and extinction curves of equilibria in two parameters."""

from dataclasses import replace

import numpy as np

from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.equilibria.branches import Steady, pair_indices
from jaxid.bifurcation.equilibria.normal_form import hopf_form
from jaxid.bifurcation.problem import Event, Facts, Node, Places, Reading
from jaxid.invariants.stability import NEUTRAL

# Along a curve, another rate below this share of the fastest is a copy of the critical one, as
# under a symmetry of three or more parts.
_REPEATED = 1e-9
# Pairs of eigenvalues up to this many times as far as the nearest are told apart by their vectors.
_RIVAL = 3.0


class Curve(Steady):
    """The first tests are the curve's own. The rest are the rates that are not critical on it."""

    sharpest_turn = 0.15  # users read values between the points
    own_tests = 0
    at_kink = ""  # the kind of point at which the curve ends on a kink

    def reach(self, node: Node) -> float:
        return super().reach(node) / 2

    def critical(self, node: Node, facts: Facts) -> Places:
        """The places among the rates of those that are zero all along the curve."""
        raise NotImplementedError

    def tests(self, node: Node, facts: Facts) -> tuple[list[float], list[float]]:
        """The curve's own tests, and their noise."""
        return [], []

    def own_event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return None

    def read(self, node: Node) -> Reading:
        """`stable` is about the other directions: whether the curve bounds an attractor."""
        if not (facts := self.local(node)):
            return Reading(np.full(self.own_tests + len(self.equations.names), np.nan), 0, facts)
        facts["critical"] = self.critical(node, facts)
        facts["others"] = others = np.delete(np.arange(len(facts["rates"])), facts["critical"])
        floor = facts["noise"] * _REPEATED / NEUTRAL
        facts["stable"] = bool((facts["rates"][others] <= facts["noise"]).all())
        tests, noise = np.zeros((2, self.own_tests + len(self.equations.names)))
        tests[: self.own_tests], noise[: self.own_tests] = self.tests(node, facts)
        tests[self.own_tests :][: len(others)] = facts["rates"][others]
        noise[self.own_tests :] = floor
        return Reading(tests, noise, facts)

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        """At a zero-Hopf or double-Hopf point, `second` is the place of the other zero rate."""
        facts = node.facts
        if test < self.own_tests:
            return self.own_event(test, node, before, after)
        if self.on_face(node):
            return None  # reported from the curves that lie in the face
        place = facts["others"][test - self.own_tests]
        # A double zero is split by rounding, perhaps into a pair, but no further than the first is.
        split = (
            0 if "hopf" in facts else np.abs(np.r_[facts["eigenvalues"], facts["invasion"]]).min()
        )
        noise = facts["noise"] + 1e3 * split
        bifurcation = self.equations.dynamics.bifurcation
        pair = place < self.size and bifurcation(facts["eigenvalues"][place], noise) == "hopf"
        if not (pair or "hopf" in facts):
            return None
        facts["second"] = place
        if not pair:  # the Lyapunov coefficient has a pole here
            facts["hopf"] = replace(facts["hopf"], coefficient=np.nan)
        return Event("double_hopf" if pair and "hopf" in facts else "zero_hopf", node)

    def at_corner(self, arrival: Node, departure: Node | None) -> Event | None:
        ends = self.at_kink and departure is None
        return Event(self.at_kink, arrival, final=True) if ends else None

    def directions(self, z: np.ndarray, across: np.ndarray | None = None) -> np.ndarray | None:
        """Unit vectors, of which the last changes the residual least."""
        try:
            slopes = self.linearize(z)[1]
            return np.linalg.svd(slopes / self.row_sizes(slopes)[:, None])[2]
        except np.linalg.LinAlgError:
            return None

    def row_sizes(self, slopes: np.ndarray) -> np.ndarray:
        sizes = np.abs(slopes).max(axis=1)
        # At a branch point a whole row may vanish, and must not be magnified.
        sizes[: self.size] += 1e-3 * self.equations.typical[self.part.free]
        return sizes


class HopfCurve(Curve):
    """Two eigenvalues sum to zero. Past a Bogdanov-Takens point they are real, so it ends there.

    A node's `across` holds the two, with their vectors below them. The next node takes the pair
    that continues those, and so keeps to its curve where that of another pair crosses it.
    """

    kind, own_tests, at_kink = "hopf", 2, "boundary_hopf"

    def __init__(self, part: Subsystem) -> None:
        super().__init__(part)
        self._pairs = pair_indices(self.size)
        self._followed: np.ndarray | None = None  # within one correction

    def correct(
        self, guess: np.ndarray, row: np.ndarray, across: np.ndarray | None = None
    ) -> Node | None:
        self._followed = across
        node = super().correct(guess, row)
        if node:
            node.across = self._followed
        self._followed = None
        return node

    def directions(self, z: np.ndarray, across: np.ndarray | None = None) -> np.ndarray | None:
        self._followed = across
        found, self._followed = super().directions(z), None
        return found

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        blocks = self.part.block(self.equations.jacobian(x, g, slopes))
        unit = self.floor * np.cosh(z[: self.size, 0])
        values, vectors = np.linalg.eig(blocks[0] * unit / unit[:, None])
        pair = self._pair(values, vectors, self._followed)
        self._followed = np.vstack([values[pair], vectors[:, pair]])
        nearby = np.linalg.eigvals(blocks)[:, self._pairs]
        nearest = _distances(nearby.swapaxes(0, 1), values[pair]).argmin(axis=1)
        return self._total_rate(nearby[np.arange(len(blocks)), :, nearest].T)

    def _total_rate(self, pairs: np.ndarray) -> np.ndarray:
        return self.equations.dynamics.growth_rates(pairs).sum(axis=0)

    def _pair(
        self, values: np.ndarray, vectors: np.ndarray | None, followed: np.ndarray | None
    ) -> np.ndarray:
        if self.size == 2:
            return self._pairs[:, 0]
        one, other = values[self._pairs]
        pairs = self._pairs[:, (one == other.conj()) | ((one.imag == 0) & (other.imag == 0))]
        if followed is None:
            return pairs[:, np.abs(self._total_rate(values[pairs])).argmin()]
        distance = _distances(values[pairs], followed[0])
        rivals = pairs[:, distance <= _RIVAL * distance.min()]
        if rivals.shape[1] == 1 or vectors is None or len(followed) == 1:
            return pairs[:, distance.argmin()]
        within = np.linalg.norm(np.linalg.qr(followed[1:])[0].conj().T @ vectors, axis=0)
        return rivals[:, within[rivals].sum(axis=0).argmax()]

    def critical(self, node: Node, facts: Facts) -> Places:
        return self._pair(facts["eigenvalues"], None, node.across)

    def tests(self, node: Node, facts: Facts) -> tuple[list[float], list[float]]:
        square = facts["eigenvalues"][facts["critical"]].prod().real
        noise, coefficient = [1e11 * facts["noise"] ** 2, np.inf], 0.0
        if square > noise[0]:
            own = facts["eigenvalues"][facts["critical"]][0]
            facts["hopf"] = form = hopf_form(self.part, facts["x"], node.q, own, facts["jacobian"])
            coefficient, noise[1] = form.coefficient, form.noise
        return [square, coefficient], noise

    def own_event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if test == 0:
            node.facts.pop("hopf", None)
            return Event("bogdanov_takens", node, final=True)
        # The coefficient also changes sign through poles: at a zero eigenvalue, and at 1:2.
        size, *ends = (abs(one.reading.tests[1]) for one in (node, before, after))
        vanishes = (
            size < min(ends) and size < 1e-3 * min(ends) + 10 * np.asarray(node.reading.noise)[1]
        )
        return Event("bautin", node) if vanishes else None


def _distances(pairs: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """From each of the (2, ...) `pairs` to one, whichever way round is nearer."""
    straight = np.abs(pairs[0] - pair[0]) + np.abs(pairs[1] - pair[1])
    return np.minimum(straight, np.abs(pairs[0] - pair[1]) + np.abs(pairs[1] - pair[0]))


def signed_singular(matrices: np.ndarray) -> np.ndarray:
    """Near a simple root this is smooth, and unlike the determinant it cannot overflow."""
    return np.linalg.slogdet(matrices)[0] * np.linalg.svd(matrices, compute_uv=False)[:, -1]


class FoldCurve(Curve):
    kind, own_tests, at_kink = "fold", 3, "boundary_fold"

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        block = self.part.block(slopes.transpose(2, 0, 1))
        scale = self.equations.scale[self.part.free]
        rows = np.where(self.equations.chart.curved[self.part.free, 0], 1, scale)
        return signed_singular(block * scale / rows[:, None])

    def critical(self, node: Node, facts: Facts) -> Places:
        return np.abs(facts["eigenvalues"]).argmin()

    def tests(self, node: Node, facts: Facts) -> tuple[list[float], list[float]]:
        values, second = facts["eigenvalues"], 1.0
        if self.size > 1:
            sign = np.sign(np.poly(values / (np.abs(values).max() or 1))[-2].real)
            second = sign * abs(values[np.argsort(np.abs(values))[:2]].sum())
        return [second, *node.tangent[-2:]], [facts["noise"], 1e-8, 1e-8]

    def own_event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        if self.on_face(node):
            return None
        if test == 0:
            return Event("bogdanov_takens", node) if self._defective(node) else None
        # At a cusp both parameters turn back at once.
        return Event("cusp", node) if np.abs(node.tangent[-2:]).max() < 1e-6 else None

    def _defective(self, node: Node) -> bool:
        """Whether the two zero eigenvalues share a vector, unlike where a branch curve crosses."""
        facts = node.facts
        unit = (np.abs(facts["x"]) + self.equations.scale)[self.part.free]
        values, vectors = np.linalg.eig(facts["jacobian"] * unit / unit[:, None])
        return bool(np.linalg.cond(vectors[:, np.argsort(np.abs(values))[:2]]) > 100)


class ExtinctionCurve(Curve):
    """The growth rate of a pinned state is zero."""

    kind = "transcritical"

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        return g[self.state]

    def critical(self, node: Node, facts: Facts) -> Places:
        return self.size + list(self.part.invaders).index(self.state)


class MirrorCurve(ExtinctionCurve):
    """The same on a face that is the mirror of a symmetry, which makes it a pitchfork."""

    kind = "branch"
