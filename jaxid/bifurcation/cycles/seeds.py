"""First cycles: from Hopf points, from other cycles, and from orbits that settle on one."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from jaxid.attractors.outcome import Regime
from jaxid.attractors.settings import Settings
from jaxid.attractors.settling import settle
from jaxid.bifurcation.cycles.branches import SMALLEST, VANISHED, Cycles, cycle_key, setting_at
from jaxid.bifurcation.cycles.collocation import FEWEST, MOST, Mesh
from jaxid.bifurcation.equations import Equations, Subsystem
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.paths import Event, Node
from jaxid.integration.field import scatter

# Cycles that take longer than this to attract an orbit lie near bifurcations, and are reached
# from elsewhere on their branch.
SEARCH_STEPS = 2**14


def from_hopf(hopf: Node, line: Line | None) -> Node | None:
    """A small cycle on the line. With no line, `hopf` is a Bautin point and the cycle is a fold."""
    part, facts = hopf.problem.part, hopf.reading.facts
    setting, mesh = setting_at(part, facts["x"], line), Mesh(np.linspace(0, 1, FEWEST + 1))
    centre = setting.coordinates(facts["x"][:, None])
    stretch = setting.chart.stretch((centre * setting.unit).T)[:, 0] * setting.unit
    vector = facts["hopf"].vector / stretch
    wave = np.outer(np.exp(2j * np.pi * mesh.times), vector / np.linalg.norm(vector)).real
    tail = np.r_[np.log(2 * np.pi / facts["hopf"].frequency), hopf.q]
    across = None if line else np.r_[np.zeros(wave.size + 1), hopf.tangent[-2:]]
    for size in (4, 1) if line else (25, 10):
        u = centre + size * SMALLEST * wave
        problem = Cycles(setting, mesh, u)
        row = problem.weight * np.r_[wave.ravel(), 0 * tail]
        if node := problem.correct(np.r_[u.ravel(), tail], row, across):
            return node
    return None


def doubled(node: Node) -> Node | None:
    """The cycle of twice the period, beside a period doubling."""
    old, z = node.problem, node.z
    wave = old.linearize(z).flipping()
    mesh = Mesh(np.r_[old.mesh.edges[:-1], 1 + old.mesh.edges] / 2)
    u, tail = np.tile(old.orbit(z), (2, 1)), z[-1 - old.count :].copy()
    tail[0] += np.log(2)
    problem = Cycles(replace(old.setting, doublings=old.setting.doublings + 1), mesh, u)
    away = np.r_[wave.ravel(), -wave.ravel(), 0 * tail]
    away /= problem.norm(away)
    return problem.correct(np.r_[u.ravel(), tail] + 3 * SMALLEST * away, problem.weight * away)


def invaded(event: Event) -> Node | None:
    """The cycle with a trace of the invader, beside the point where it can first grow."""
    old, z, state = event.node.problem, event.node.z, event.state
    assert state is not None
    part, x = old.part.released(state), event.node.reading.facts["x"].copy()
    equations, mesh = part.equations, old.mesh
    inward = -1 if x[state] == equations.faces[state, 1] else 1
    x[state] += inward * 100 * VANISHED * equations.scale[state]
    setting, place = setting_at(part, x, old.setting.line), list(part.free).index(state)
    growth = old.setting.rates(old.orbit(z), event.node.q[:, None])[2]
    rate = growth[:, list(old.part.invaders).index(state)]
    log = old.period(z) * np.r_[0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(mesh.times))]
    sign = 1 if setting.chart.populations[place, 0] else inward
    column = setting.coordinates(x[:, None])[0, place] + sign * (log - log.max())
    u = np.insert(old.orbit(z), place, column, axis=1)
    problem, row = Cycles(setting, mesh, u), np.zeros(u.shape)
    row[:, place] = sign * mesh.shares
    tail = z[-1 - old.count :]
    return _refined(problem, np.r_[u.ravel(), tail], np.r_[row.ravel(), 0 * tail])


def _refined(problem: Cycles, guess: np.ndarray, row: np.ndarray) -> Node | None:
    """The solution on a mesh that suits it."""
    node = problem.correct(guess, row)
    for _ in range(2):
        if node is None or not node.reading.facts:
            return None
        node = node.problem.adapted(node)
        node = node.problem.correct(node.z, node.problem.weight * node.tangent)
    return node


@dataclass(frozen=True)
class Sighting:
    """A stable cycle that an orbit settled on."""

    part: Subsystem
    q: np.ndarray
    point: np.ndarray
    period: float
    extremes: np.ndarray

    @property
    def key(self) -> np.ndarray:
        return cycle_key(self.part, self.q, self.period, self.extremes)

    def solved(self, line: Line) -> Node | None:
        setting = setting_at(self.part, self.extremes.mean(axis=0), line)
        start = np.clip(setting.coordinates(self.point[:, None])[0], -1e300, 1e300)

        def rates(t: float, u: np.ndarray) -> Any:
            return self.period * setting.rates(u[None], self.q[:, None])[0][0]

        if np.isnan(start).any() or np.abs(start).max() == 1e300:
            return None
        orbit = solve_ivp(rates, (0, 1), start, "LSODA", dense_output=True, rtol=1e-7, atol=1e-7)
        if not orbit.success:
            return None
        steps = len(orbit.t) - 1
        places = np.linspace(0, steps, int(np.clip(steps // 4, FEWEST, MOST)) + 1)
        mesh = Mesh(np.interp(places, np.arange(steps + 1), orbit.t))
        u = orbit.sol(mesh.times).T - np.outer(mesh.times, orbit.y[:, -1] - start)
        problem = Cycles(setting, mesh, u)
        guess = np.r_[u.ravel(), np.log(self.period), self.q]
        return _refined(problem, guess, problem.axis(line.index(len(self.q))))


@contextmanager
def searching(equations: Equations, q: np.ndarray, starts: int) -> Iterator[Future[list[Sighting]]]:
    """The sightings, found on another core while the block follows branches."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(sightings, equations, q, starts) if starts else pool.submit(list)


@np.errstate(all="ignore")
def sightings(equations: Equations, q: np.ndarray, starts: int) -> list[Sighting]:
    """A sweep of the cells `q` from default and sampled initial states; short cycles first."""
    chart, draws = equations.chart, 2 * scatter(starts * q.shape[1], len(equations.names)) - 1
    low, high = equations.faces.T[:, :, None]
    scale = equations.scale[:, None]
    x = np.where(np.isfinite(low), low + scale * 10**draws, high - scale * 10**draws)
    x = np.where(np.isfinite(high - low), chart.states(3 * draws), x)
    x = np.where(chart.curved, x, equations.start[:, None] + 3 * scale * draws)
    x = np.clip(x, *equations.bounds.T[:, :, None])
    x[:, : q.shape[1]] = equations.start[:, None]
    x[equations.frozen] = equations.start[equations.frozen, None]
    q = np.tile(q, starts)
    settings = Settings(max_steps=SEARCH_STEPS)
    outcome = settle(equations.systems, x, equations.params(q), settings, lambda cells: None)
    found = []
    # Closed orbits that are not attracting, like Lotka and Volterra's, form no branch.
    attracting = outcome.floquet * outcome.period < -1e-4
    for cell in np.flatnonzero((outcome.regime == Regime.PERIODIC) & attracting):
        extremes = np.array([outcome.minimum[:, cell], outcome.maximum[:, cell]])
        pinned = set(equations.pinned_at(extremes[0])) & set(equations.pinned_at(extremes[1]))
        part = Subsystem(equations, tuple(sorted(pinned)))
        point, period = outcome.point[:, cell], outcome.period[cell]
        found.append(Sighting(part, q[:, cell], point, period, extremes))
    return sorted(found, key=lambda sighting: sighting.period)
