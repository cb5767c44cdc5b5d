"""First cycles: from Hopf points, from other cycles, and from a forced model's equilibria."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.collocation import FEWEST, Mesh
from jaxid.bifurcation.cycles.endings import SMALLEST, VANISHED, repetition
from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.cycles.setting import Setting, setting_at
from jaxid.bifurcation.cycles.stability import fundamental
from jaxid.bifurcation.equations import Subsystem, Times
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.problem import Event, Node

# The most attempts at turning the forcing on, each by a longer or a shorter step than the last.
_RAMPS = 24


def from_hopf(
    hopf: Node, line: Line | None, kind: type[Cycles] = Cycles, state: int | None = None
) -> Node | None:
    """A small cycle on the line; or on a curve of this `kind`, which leaves the Hopf curve here."""
    part, facts = hopf.problem.part, hopf.facts
    setting, mesh = setting_at(part, facts["x"], line), Mesh(np.linspace(0, 1, FEWEST + 1))
    setting = replace(setting, state=state)
    centre = setting.coordinates(facts["x"][:, None])
    stretch = setting.chart.stretch((centre * setting.unit).T)[:, 0] * setting.unit
    vector = facts["hopf"].vector / stretch
    wave = np.outer(np.exp(2j * np.pi * mesh.times), vector / np.linalg.norm(vector)).real
    tail = np.r_[np.log(2 * np.pi / facts["hopf"].frequency), hopf.q]
    across = None if line else np.r_[np.zeros(wave.size + 1), hopf.tangent[-2:]]
    for size in (4, 1) if line else (25, 10):
        u = centre + size * SMALLEST * wave
        problem = kind(setting, mesh, u)
        row = problem.weight * np.r_[wave.ravel(), 0 * tail]
        if node := problem.correct(np.r_[u.ravel(), tail], row, across):
            return node
    return None


def doubled(node: Node) -> Node | None:
    """The cycle of twice the period, beside a period doubling."""
    old, z = node.problem, node.z
    wave = old.eigenfunction(z, -1)
    mesh = Mesh(np.r_[old.mesh.edges[:-1], 1 + old.mesh.edges] / 2)
    u, tail = np.tile(old.orbit(z), (2, 1)), z[-1 - old.count :].copy()
    tail[0] += np.log(2)
    doublings, multiple = old.setting.doublings + 1, 2 * old.setting.multiple
    problem = Cycles(replace(old.setting, doublings=doublings, multiple=multiple), mesh, u)
    away = np.r_[wave.ravel(), -wave.ravel(), 0 * tail]
    away /= problem.norm(away)
    return problem.correct(np.r_[u.ravel(), tail] + 3 * SMALLEST * away, problem.weight * away)


def shortened(end: Node) -> Node | None:
    """The shorter cycle that a branch joins at its `end`."""
    old, parts = end.problem, repetition(end)[2]
    setting = replace(old.setting, multiple=max(old.setting.multiple // parts, 1))
    edges = np.append(parts * old.mesh.edges[parts * old.mesh.edges < 1 - 1e-9], 1)
    count = np.linspace(0, max(len(edges), FEWEST), len(edges))
    mesh = Mesh.through(count, edges, setting.breaks)
    u = old.mesh.sample(old.orbit(end.z), mesh.times / parts)
    problem, guess = Cycles(setting, mesh, u), np.r_[u.ravel(), np.log(old.period(end.z) / parts)]
    return refined(problem, np.append(guess, end.q), problem.axis(setting.line.index(old.count)))


def broken(node: Node) -> Node | None:
    """A cycle without the symmetry, beside a branch point."""
    problem = node.problem
    away = np.append(problem.eigenfunction(node.z, 1), np.zeros(1 + problem.count))
    away -= (problem.weight * away) @ node.tangent * node.tangent
    away /= problem.norm(away)
    return problem.correct(node.z + 20 * SMALLEST * away, problem.weight * away)


def invaded(event: Event) -> Node | None:
    """The cycle with a trace of the invader, beside the point where it can first grow."""
    old, z, state, q = event.node.problem, event.node.z, event.state, event.node.q[:, None]
    assert state is not None
    equations, mesh, forcing = old.part.equations, old.mesh, old.setting.forcing
    entering = forcing.fed_by(state, old.part.invaders) if forcing else [state]
    part = Subsystem(equations, tuple(pin for pin in old.part.pinned if pin[0] not in entering))
    inward = -1 if old.part.rest[state] == equations.faces[state, 1] else 1
    x, period = event.node.facts["x"].copy(), old.period(z)
    x[entering] += inward * 100 * VANISHED * equations.scale[entering]
    setting = setting_at(part, x, old.setting.line, forcing, old.setting.multiple)
    places = np.searchsorted(part.free, entering)
    if len(entering) == 1 and equations.chart.curved[state, 0]:
        growth = old.setting.rates(old.orbit(z), q, period * mesh.times)[2]
        rate = growth[:, list(old.part.invaders).index(state)]
        logs = np.c_[np.append(0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(mesh.times)))]
        logs *= period
    else:  # the compartments of a group keep to the shape of its leading mode
        points = old.setting.states(mesh.at_gauss(old.orbit(z)))
        slopes = old.setting.growth(points, q, period * mesh.gauss_times)[1]
        maps, last = fundamental(
            mesh, period * slopes[np.ix_(entering, entering)].transpose(2, 0, 1)
        )
        values, vectors = np.linalg.eig(last)
        logs = np.log(
            np.abs(maps @ vectors[:, np.abs(values - 1).argmin()]) / equations.scale[entering]
        )
    sign = 1 if setting.chart.populations[places[0], 0] else inward
    u, row = np.zeros((2, len(mesh.times), len(part.free)))
    u[:, np.isin(part.free, old.part.free)] = old.orbit(z)
    peak = logs.max(axis=0).min()
    u[:, places] = setting.coordinates(x[:, None])[0, places] + sign * (logs - peak)
    row[:, places], tail = sign * mesh.shares[:, None], z[-1 - old.count :]
    return refined(Cycles(setting, mesh, u), np.append(u, tail), np.append(row, 0 * tail))


@dataclass(frozen=True)
class _Ramped(Setting):
    """A `share` of the way from the model frozen at time zero to the forced one."""

    share: float = 0.0

    def growth(self, x: np.ndarray, q: np.ndarray, time: Times) -> tuple[np.ndarray, np.ndarray]:
        frozen, forced = super().growth(x, q, 0.0), super().growth(x, q, time)
        g, slopes = (a + self.share * (b - a) for a, b in zip(frozen, forced, strict=True))
        return g, slopes


def from_rest(forcing: Forcing, x: np.ndarray, q: np.ndarray, line: Line) -> Node | None:
    """The response, stable or not, that an equilibrium `x` of the frozen model becomes."""
    part = Subsystem(forcing.equations, forcing.pinned_at(np.array([x, x])))
    setting = setting_at(part, x, line, forcing)
    mesh = Mesh.through(np.array([0, 2 * FEWEST]), np.array([0, 1]), setting.breaks)
    u = setting.coordinates(x[:, None]).repeat(len(mesh.times), axis=0)
    z, share, step = np.r_[u.ravel(), np.log(forcing.period(q[:, None])), q], 0.0, 1.0
    fields = {name: getattr(setting, name) for name in ("part", "chart", "line", "forcing")}
    for _ in range(_RAMPS):
        wanted = min(share + step, 1)
        problem = Cycles(setting if wanted == 1 else _Ramped(**fields, share=wanted), mesh, u)
        row = problem.axis(line.index(len(q)))
        if (node := problem.correct(z, row)) and wanted == 1:
            return refined(problem, node.z, row)
        z, share, step = (node.z, wanted, 1.5 * step) if node else (z, share, step / 3)
        if step < 0.01:
            break
    return None


def refined(problem: Cycles, guess: np.ndarray, row: np.ndarray) -> Node | None:
    """The solution on a mesh that suits it."""
    node = problem.correct(guess, row)
    for _ in range(2):
        if node is None or not node.facts:
            return None
        node = node.problem.adapted(node)
        node = node.problem.correct(node.z, node.problem.weight * node.tangent)
    return node
