"""Cycles that orbits settle on, as starts for branches that no bifurcation leads to."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxid.attractors.outcome import Regime
from jaxid.attractors.settings import Settings
from jaxid.attractors.settling import settle
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.collocation import FEWEST, MOST, Mesh
from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.cycles.seeds import refined
from jaxid.bifurcation.cycles.setting import cycle_key, setting_at
from jaxid.bifurcation.equations import Equations, Subsystem
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.problem import Node
from jaxid.integration.field import scatter
from jaxid.integration.trajectory import orbits_of
from jaxid.stepping.chart import whole_turns

# Cycles that take longer than this to attract an orbit lie near bifurcations, and are reached
# from elsewhere on their branch.
SEARCH_STEPS = 2**14
# The lap whose steps lay out the first mesh.
LAP_RTOL, LAP_STEPS = 1e-8, 2**20


@dataclass(frozen=True)
class SeedOrbit:
    """A stable cycle that an orbit settled on."""

    part: Subsystem
    q: np.ndarray
    point: np.ndarray
    period: float
    extremes: np.ndarray
    forcing: Forcing | None
    multiple: int  # of the forcing's period
    phase: float  # of the cycle at `point`, if it is forced

    @property
    def key(self) -> np.ndarray:
        return cycle_key(self.part, self.q, self.period, self.extremes)

    def solved(self, line: Line) -> Node | None:
        setting = setting_at(
            self.part, self.extremes.mean(axis=0), line, self.forcing, self.multiple
        )
        start = setting.coordinates(self.point[:, None])[0]
        if not len(start) or not np.isfinite(start).all():
            return None
        longest = self.period / (FEWEST * (self.multiple + len(setting.breaks)))
        x, equations = self.point[:, None], self.part.equations
        ((system, _, params),) = equations.systems.split(x, equations.params(self.q[:, None]))
        epoch = self.phase * self.period
        orbits, first, settings = orbits_of(system, x, params, epoch, LAP_RTOL, "auto", longest)
        steps = orbits.at_steps(first, self.period, settings, LAP_STEPS)[:, 0] / self.period
        if steps[-1] < 1:
            return None
        count = np.clip(len(steps) // 3, FEWEST, MOST)
        phases = np.union1d((self.phase + steps[:-1]) % 1, [0, 1])
        mesh = Mesh.through(np.linspace(0, count, len(phases)), phases, setting.breaks)
        since = (mesh.times - self.phase) % 1
        times, place = np.unique(np.r_[0, since, 1], return_inverse=True)
        path = orbits.at_times(first, self.period * times[:, None, None], settings, LAP_STEPS)
        found, free = path.u[place[1:], :, 0].T, self.part.free
        # A logarithm may be too low for its state, so it is taken as it is wherever it can be.
        same = np.equal(np.array(system.chart.faces)[free], setting.chart.faces).all(axis=1)
        u = setting.coordinates(system.chart.states(found))
        u = np.where(same, found[free].T / setting.unit, u)
        if not np.isfinite(u).all():
            return None
        u = u[:-1] - np.outer(since, u[-1] - start)
        problem = Cycles(setting, mesh, u)
        guess = np.r_[u.ravel(), np.log(self.period), self.q]
        return refined(problem, guess, problem.axis(line.index(len(self.q))))


@contextmanager
def searching(
    equations: Equations, q: np.ndarray, starts: int, threads: int
) -> Iterator[Callable[[], list[SeedOrbit]]]:
    """Gives the seed orbits, which a second thread finds while the block follows branches."""
    search: Callable[[], list[SeedOrbit]] = (
        partial(seed_orbits, equations, q, starts) if starts else list
    )
    if threads == 1:
        found = search()
        yield lambda: found
    else:
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(search).result


@np.errstate(all="ignore")
def seed_orbits(
    equations: Equations, q: np.ndarray, starts: int, forcing: Forcing | None = None
) -> list[SeedOrbit]:
    """A sweep of the cells `q` from default and sampled initial states; short cycles first."""
    chart, draws = equations.chart, 2 * scatter(starts * q.shape[1], len(equations.names)) - 1
    low, high = equations.faces.T[:, :, None]
    scale = equations.scale[:, None]
    x = np.where(np.isfinite(low), low + scale * 10**draws, high - scale * 10**draws)
    x = np.where(np.isfinite(high - low), chart.states(3 * draws), x)
    x = np.where(chart.curved, x, equations.start[:, None] + 3 * scale * draws)
    x = np.clip(x, *equations.bounds.T[:, :, None])
    if forcing:
        x = np.where(forcing.grouped[:, None], scale * 10**draws, x)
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
        part = Subsystem(equations, (forcing or equations).pinned_at(extremes))
        point, period, multiple = outcome.point[:, cell], outcome.period[cell], 1
        phase = 0.0
        if forcing:
            turn = outcome.turn[:, cell]
            if (np.ptp(extremes, axis=0) >= turn).any():
                continue
            # Copies of a cycle lie whole turns apart, and only the one nearest to zero is wanted.
            middle = extremes.mean(axis=0)
            extremes = extremes - whole_turns(middle, turn)
            point = point - whole_turns(point - extremes.mean(axis=0), turn)
            multiple = max(round(period / (one := forcing.period(q[:, [cell]])[0])), 1)
            period, phase = multiple * one, outcome.elapsed[cell] / one % 1 / multiple
        found.append(SeedOrbit(part, q[:, cell], point, period, extremes, forcing, multiple, phase))
    return sorted(found, key=lambda one: one.multiple if forcing else one.period)
