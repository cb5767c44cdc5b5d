"""Fold, flip and Neimark-Sacker curves of a map's fixed points and cycles."""

import numpy as np

from jaxid.bifurcation.equilibria import branch_curves, curves, kink_curves
from jaxid.bifurcation.equilibria.corners import AT_KINK
from jaxid.bifurcation.equilibria.junctions import zero_count
from jaxid.bifurcation.maps.branches import Periodic
from jaxid.bifurcation.problem import Event, Facts, Node, Places


class Curve(Periodic, curves.Curve):
    """Where a second mode is neutral, the curve only starts or ceases to bound an attractor."""

    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return self.own_event(test, node, before, after) if test < self.own_tests else None


class FoldCurve(Curve, curves.FoldCurve):
    def own_event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        """A double multiplier of 1 is reported by the Neimark-Sacker curve that ends there."""
        return super().own_event(test, node, before, after) if test else None


class FlipCurve(Curve):
    kind = "flip"

    def condition(
        self, z: np.ndarray, x: np.ndarray, g: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        scale, matrices = self.equations.scale, self.equations.jacobian(x, g, slopes)
        return curves.signed_singular(matrices * scale / scale[:, None] + 2 * np.eye(len(x)))

    def critical(self, node: Node, facts: Facts) -> Places:
        return np.abs(np.r_[facts["eigenvalues"], facts["invasion"]] + 2).argmin(keepdims=True)


class NeimarkSackerCurve(Curve, curves.HopfCurve):
    """Two multipliers have a product of 1. Past a resonance they are real, so it ends there."""

    kind, own_tests, at_kink = "neimark_sacker", 1, ""

    def tests(self, node: Node, facts: Facts) -> tuple[list[float], list[float]]:
        cosine = 1 + facts["eigenvalues"][facts["critical"]].mean().real
        return [1 - cosine**2], [facts["noise"]]

    def own_event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        return Event("strong_resonance", node, final=True)


class BranchCurve(FoldCurve, branch_curves.BranchCurve):
    pass


class ExtinctionCurve(Curve, curves.ExtinctionCurve):
    pass


class MirrorCurve(Curve, curves.MirrorCurve):
    pass


class KinkCurve(Periodic, kink_curves.KinkCurve):
    def event(self, test: int, node: Node, before: Node, after: Node) -> Event | None:
        """It ends on a smooth curve, which need not be one of folds."""
        ends = super().event(test, node, before, after)
        return ends and Event("boundary_point", node, final=True)


def curve_through(event: Event) -> curves.Curve | None:
    """The curve of an event on a branch."""
    part = event.node.problem.part
    if event.state is not None:
        return (MirrorCurve if event.kind == "branch" else ExtinctionCurve)(part, event.state)
    if event.kind in AT_KINK:
        return KinkCurve(part, event.kind, event.node.problem.sides)
    if event.kind == "branch":
        return BranchCurve(part, zero_count(event.node))
    kinds = {curve.kind: curve for curve in (FoldCurve, FlipCurve, NeimarkSackerCurve)}
    return kinds[event.kind](part) if event.kind in kinds else None
