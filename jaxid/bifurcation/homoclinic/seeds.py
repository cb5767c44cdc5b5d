"""First loops: beside a Bogdanov-Takens point, from a long cycle, and from a curve's end."""

from collections.abc import Iterator

import numpy as np

from jaxid.bifurcation.cycles.collocation import Mesh
from jaxid.bifurcation.cycles.setting import Setting, setting_at
from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.homoclinic.boundary import growth_rates
from jaxid.bifurcation.homoclinic.loop import Loop
from jaxid.bifurcation.homoclinic.passages import Passage, excursion
from jaxid.bifurcation.homoclinic.problems import Connection, Homoclinic, Snic
from jaxid.bifurcation.problem import FIRST_STEP, Node

# A cycle's limit lies within this of it, in the parameter's coordinate.
_BESIDE = 0.05
_PATIENCE = 2


def from_takens(point: Node) -> Node | None:
    """A small loop, from the sech² pulse that solves the normal form to first order."""
    x = point.facts["x"]
    setting, q = setting_at(point.problem.part, x, None), point.q
    centre = setting.coordinates(x[:, None])[0]
    left, sizes, right = np.linalg.svd(setting.jacobian(centre, q))
    null = right[-1]
    generalized = null @ left[:, :-1] / sizes[:-1] @ right[:-1]
    mesh = Mesh((1 + np.sinh(np.linspace(-2, 2, 21)) / np.sinh(2)) / 2)
    phase = 12 * (np.append(mesh.times, 1) - 0.5)
    for offset in np.outer([5e-3, 1e-3, 3e-2, 1e-4], [1, -1]).ravel():
        saddle = centre + offset * null
        values = np.linalg.eigvals(setting.jacobian(saddle, q))
        values = values[np.argsort(np.abs(values))]
        if not (square := -values[:2].prod().real) > 0:
            continue  # the side of the focus
        rate, pulse = np.sqrt(square) / 2, -3 * offset / np.cosh(phase) ** 2
        slope = -2 * rate * np.tanh(phase) * pulse
        u = saddle + np.outer(pulse, null) + np.outer(slope, generalized)
        loop = Loop(mesh, u, saddle, 12 / rate, q, setting.curved)
        problem = Homoclinic(setting, loop, 1 + int((values[2:].real > 0).sum()))
        node = problem.settled(np.eye(3)[0], _PATIENCE)  # the duration sets the loop's size
        if node and (np.abs(node.q - SPAN / 2) <= SPAN / 2).all():
            return node
    return None


def from_cycle(cycle: Node, passage: Passage, line: Line) -> Node | None:
    """The loop that a long cycle tends to, on its line."""
    setting: Setting = cycle.problem.setting
    loop, held = excursion(cycle, passage), None if line.at is None else np.eye(2)[1 - line.axis]
    rates = growth_rates(setting.jacobian(loop.saddle, loop.q))
    problems: list[Connection] = []
    if passage.equilibrium and rates[0] > 0 > rates[-1]:
        problems.append(Homoclinic(setting, loop, int((rates > 0).sum())))
    centre = int(np.abs(rates).argmin())
    if abs(rates[centre]) < 0.1 * np.abs(np.delete(rates, centre)).min():
        problems.append(Snic(setting, loop, centre + 1))
    for problem in problems:
        node = problem.refitted(loop).settled(held, _PATIENCE)
        if node and np.abs(node.q - cycle.q).max() < _BESIDE:
            return node
    return None


def from_junction(end: Node) -> Iterator[Node]:
    """The curve of the other kind, beside a loop that meets a saddle-node off its centre."""
    old, rates = end.problem, end.facts["eigenvalues"].real
    loop, centre = old.like.at(end.z), int(np.abs(rates).argmin())
    problems: list[Connection] = [Snic(old.setting, loop, centre + 1)]
    if isinstance(old, Snic):
        counts = (count for count in (centre + 1, centre) if 0 < count < len(rates))
        problems = [Homoclinic(old.setting, loop, count) for count in counts]
    for problem in problems:
        # The two curves are tangent in the plane.
        row = np.zeros(len(end.z))
        row[-2:] = end.tangent[-2:]
        if not (node := problem.correct(end.z, row, patience=_PATIENCE)):
            continue
        for step in FIRST_STEP * np.array([1, -1, 0.1, -0.1, 0.01, -0.01]):
            new = problem.correct(node.z + step * node.tangent, problem.weight * node.tangent)
            if new and (new.reading.tests > 0).all():
                fitted = problem.refitted(problem.like.at(new.z))
                if seed := fitted.settled(new.tangent[-2:], _PATIENCE):
                    yield seed
                    break
