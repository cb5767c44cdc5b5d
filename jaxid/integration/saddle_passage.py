"""Skipping the time that an orbit spends beside a saddle on a face. In JAX, for one cell.

A species that has dipped to e**-1000 affects nothing until it is back. If the others rest at a
stable point meanwhile, its logarithm rises in a straight line. The solver would follow that in
steps no longer than the others' stability allows.
"""

from dataclasses import replace

import numpy as np

from jaxid.batch import jnp, lax, select
from jaxid.compiler.rules.linear import eigenvalues, solve
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit
from jaxid.integration.solver_state import SolverState
from jaxid.stepping.chart import Chart

# Depths are logs below a population's highest value, or from a trait's limit. A skip starts only
# from below the first, and ends when some state is back at the second.
DEEP, SHALLOW = 100.0, 40.0
# The other states are at rest within this many tolerances, which covers the solver's jitter.
RESTING = 300


def _depths(chart: Chart, orbit: Orbit) -> tuple[np.ndarray, np.ndarray]:
    """Each state's depth, and whether that keeps it from affecting the others."""
    highest = jnp.where(chart.populations, jnp.maximum(orbit.highest_ever, orbit.state.high), 0.0)
    depth = highest - chart.side(orbit.state.u) * orbit.state.u
    return depth, chart.curved & ((depth > SHALLOW) | orbit.absent)


def returning(chart: Chart, orbit: Orbit) -> np.ndarray:
    """The states that are deep beside a face, and on their way back."""
    if not chart.curved.any():
        return chart.curved
    side, state = chart.side(orbit.state.u), orbit.state
    return chart.curved & ~orbit.absent & (side * state.u < -DEEP) & (side * state.slope > 0)


def waiting(chart: Chart, orbit: Orbit) -> np.ndarray:
    """Whether the orbit seems only to wait for a state to come back."""
    state, (depth, gone) = orbit.state, _depths(chart, orbit)
    rising = gone & ~orbit.absent & (chart.side(state.u) * state.slope > 0)
    swing = jnp.where(gone, 0.0, (state.high - state.low) * orbit.inputs.weight)
    return (rising & (depth > DEEP)).any() & (swing < 0.1).all()


def skip_ahead(system: CellSystem, orbit: Orbit) -> SolverState:
    """The orbit at the end of its wait, if it is certain that it does nothing else."""
    chart, state, own = system.chart, orbit.state, orbit.inputs
    u, side, (depth, gone) = state.u, chart.side(state.u), _depths(chart, orbit)

    def linearized(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held = chart.held(u, own.lowest, own.highest)
        rates, slopes = system.linearize_in_chart(0.0, held)
        return rates, slopes * chart.stretch(held)

    first, jacobian = linearized(u)
    block = jnp.where(gone[:, None] | gone, -np.eye(len(u)), jacobian)
    move = solve(block, jnp.where(gone, 0.0, -first))
    resting = (abs(move) * own.weight).max() < jnp.minimum(RESTING * own.rtol, 1e-3)
    resting &= eigenvalues(block)[0].max() < 0
    rates = jnp.where(gone, first + jacobian @ move, 0.0)
    rising = gone & ~orbit.absent & (side * rates > 0)
    wait = jnp.where(rising, (depth - SHALLOW) / abs(rates), np.inf).min()
    wait = jnp.minimum(wait, left := state.until - state.time)
    end = u + wait * rates
    # The rates must be the same there, which they are not if they depend on a ratio of rarities.
    same = abs(linearized(end)[0] - first).max() <= 1e-9 * abs(jacobian).max()
    skipped = replace(
        state,
        integral=state.integral + wait * chart.states(u),
        time=lax.select(wait < left, state.time + wait, state.until),
        u=end,
        low=jnp.minimum(state.low, end),
        high=jnp.maximum(state.high, end),
    )
    return select(resting & same & (wait < np.inf) & (wait > 0), skipped, state)
