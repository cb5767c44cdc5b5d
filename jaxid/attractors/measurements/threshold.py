"""A rare species whose growth rate is exactly zero, as happens on evenly spaced grids.

Its own effect on the residents then decides: to second order, `x' = c x**2`. With `c` below zero it
dies out, as `1 / t`. With `c` above zero the point is a saddle that takes very long to leave.

Source: the centre manifold of a transcritical point, as in Kuznetsov, Elements of Applied
Bifurcation Theory.
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.averages import ranked, without_zeros
from jaxid.attractors.measurements.survivors import (
    Invasion,
    collapsed,
    described,
    dwindling,
    survivors,
)
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.compiler.rules.linear import solve
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit
from jaxid.integration.saddle_passage import DEEP
from jaxid.invariants.newton import CONVERGED, Step, Stopping, newton_in_kernel
from jaxid.invariants.stability import NEUTRAL, Modes, diagonal


class Threshold(NamedTuple):
    curvature: np.ndarray  # `c` at the species' peak, over the fastest rate; NaN at no threshold


def _rare(system: CellSystem, orbit: Orbit) -> np.ndarray:
    fallen = orbit.state.u < orbit.highest_ever + np.log(TOL.rare_at_threshold)
    return orbit.absent | (system.chart.populations & fallen)


def lingers(system: CellSystem, orbit: Orbit) -> np.ndarray:
    """The cheap test after each round: whether a rare species changes no faster than `1 / t`."""
    if system.events or not system.chart.populations.any():
        return np.array(False)
    slow = abs(orbit.state.slope * orbit.now) < TOL.algebraic
    return (_rare(system, orbit) & ~orbit.absent & slow).any()


def may_wait_at_saddle(system: CellSystem, orbit: Orbit) -> np.ndarray:
    """Whether a species sinks ever deeper, perhaps while another lingers at its threshold."""
    if system.dynamics.forced or not system.chart.populations.any():
        return np.array(False)
    deep = (system.chart.populations & (orbit.highest_ever - orbit.state.u > DEEP)).any()
    return deep & ((_rare(system, orbit) & ~orbit.absent).sum() > 0)


def measure_threshold(
    system: CellSystem, orbit: Orbit, exponents: int
) -> tuple[Threshold, Outcome]:
    chart, inputs = system.chart, orbit.inputs
    u, rare = chart.held(orbit.state.u, inputs.lowest, inputs.highest), _rare(system, orbit)
    held, identity = rare[:, None] | rare, np.eye(len(u))

    def linearized(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        growth, slopes = system.linearize_in_chart(0.0, u)
        return growth, slopes, jnp.where(held, -identity, slopes * chart.stretch(u))

    def step(u: np.ndarray) -> Step:
        growth, _, residents = linearized(u)
        move = solve(residents, jnp.where(rare, 0.0, -growth))
        return Step(move, abs(move * inputs.weight).max())

    start = jnp.where(rare & chart.populations, chart.limits[0], u)
    root, converged = newton_in_kernel(step, start, Stopping(TOL.resident_iterations))
    growth, slopes, residents = linearized(root)
    modes = Modes.of(system.dynamics, jnp.where(held, 0.0, residents))
    invading, invasion = rare & ~orbit.absent, jnp.where(rare, chart.side(u) * growth, 0.0)
    effects = slopes * jnp.where(invading, chart.stretch(orbit.highest_ever), 0.0)
    largest = jnp.maximum(modes.sizes, abs(invasion)).max()
    fastest = jnp.maximum(largest, abs(diagonal(effects)).max())
    zero = NEUTRAL * fastest
    neutral = invading & (abs(growth) <= zero)
    holds = (neutral.sum() == 1) & converged & ((modes.rates < -zero).sum() == (~rare).sum())
    holds &= ~collapsed(system, rare)
    holds &= (rare | (abs(root - u) * inputs.weight < TOL.near_residents)).all()

    direct = effects @ (1.0 * neutral)
    shift = jnp.where(rare, 0.0, solve(residents, jnp.where(rare, 0.0, -direct)))
    c = jnp.where(neutral, direct + slopes @ (shift * chart.stretch(root)), 0.0).sum()
    # The orbit must already move as that one term says, or else too slowly to tell.
    expected = c * jnp.where(neutral, jnp.exp(u - orbit.highest_ever), 0.0).sum()
    seen = jnp.where(neutral, orbit.state.slope, 0.0).sum()
    allowed = TOL.second_order * abs(expected) + TOL.jitter * inputs.rtol * fastest
    holds &= abs(seen - expected) <= allowed

    x = jnp.where(rare, chart.face(u), chart.states(root))
    empty = dwindling(system, orbit, x, x - system.low < CONVERGED * orbit.scale)
    # The neutral species' fate is the verdict. It counts as declining, so that the others show.
    rates = Invasion(rare, ~rare, jnp.where(neutral, -np.inf, growth), zero)
    fates = survivors(system, orbit, rates, empty, 0 * x)
    outcome = described(system, u, fates, exponents, *[x] * 4)
    # Each rare state has left a zero among the residents' modes, and has its invasion rate instead.
    own = jnp.where(rare, system.dynamics.growth_rates(invasion), -np.inf)
    every = jnp.concatenate([without_zeros(modes.rates, rare.sum()), own])
    outcome.spectrum = ranked(exponents, jnp.where(abs(every) <= zero, 0.0, every))[0]
    outcome.spectrum_error = jnp.full(exponents, NEUTRAL * largest)
    curvature = jnp.where(holds & fates.clear, c / jnp.maximum(fastest, abs(c)), np.nan)
    return Threshold(curvature), outcome
