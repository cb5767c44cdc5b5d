"""One lap of a suspected cycle: where it ends, and the derivative of that in where it starts.

Without forcing, a lap starts and ends on a section across the flow. Only perturbations within the
section then matter, so it needs one tangent vector fewer than there are states.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.recurrence import closeness_at
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp
from jaxid.compiler.rules.linear import solve
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, generic_vectors, initial_state, section
from jaxid.integration.reversals import Lap
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.tangents import orthonormal
from jaxid.stepping.chart import whole_turns
from jaxid.stepping.step import STEPS_PER_TURN

# No number is scaled by more than e to this power, which keeps its square finite.
_LARGEST_LOG = 300
# A population that is rarer by this log affects no other.
_RARER = 60.0


@batch
@dataclass
class Guess:
    """A point near a cycle, with all that a lap from it needs."""

    u: np.ndarray
    flow: np.ndarray
    period: np.ndarray
    returns: np.ndarray
    extent: np.ndarray  # the unit of each coordinate
    absent: np.ndarray  # held on their faces, so that their drift is their invasion rate
    off_section: np.ndarray  # left out of the section
    # (state, vector): if a lap takes only a few tangent vectors, the directions that shrink least.
    leading: np.ndarray | None = None

    def remove(self, system: CellSystem, states: np.ndarray) -> None:
        """Make these absent. Any that must keep their ratios are all made rarer by one factor."""
        if system.chart.ratios:
            rarer = jnp.where(system.compartments, self.u * np.exp(-_RARER), self.u - _RARER)
            relative = system.chart.relative | system.compartments
            self.u = jnp.where(states & relative & ~self.absent, rarer, self.u)
        self.absent = self.absent | states


class ReturnMap(NamedTuple):
    """The residual and the matrices are in units of `Guess.extent`."""

    complete: np.ndarray  # whether the lap came back to its section
    period: np.ndarray
    drift: np.ndarray  # of the coordinates, in their own units
    turned: np.ndarray  # the whole turns of angles, which are no part of the drift
    residual: np.ndarray
    derivative: np.ndarray  # divided by exp(log_scale), and with no frozen states
    log_scale: np.ndarray
    contraction: np.ndarray  # the identity less the derivative: the matrix of Newton's method
    frozen: np.ndarray  # the states that stood still, and would have on any nearby orbit
    period_slope: np.ndarray

    def log_change(self, system: CellSystem, guess: Guess) -> np.ndarray:
        """That of each state's distance from its face or bound."""
        found = system.chart.side(guess.u) * self.drift
        if not system.chart.ratios:
            return found
        return jnp.where(system.compartments, jnp.log1p(found / guess.u), found)

    def correction(self, depth: np.ndarray) -> np.ndarray:
        """Newton's step to the cycle, by damped least squares in units of each state's `depth`."""
        matrix = self.contraction * (depth / depth[:, None])
        damped = matrix.T @ matrix + TOL.still**2 * np.eye(len(matrix))
        return depth * solve(damped, (self.residual / depth) @ matrix)


def lap_vectors(system: CellSystem) -> int:
    return max(len(system.low) - system.dynamics.trivial_exponents, 1)


def leading_vectors(system: CellSystem, exponents: int) -> int:
    """How many a lap takes in place of all, or 0.

    A delay line forgets all but a few shapes within one lap. Newton's method is then needed only
    for those, and each lap finds them better for the next. Source: the Newton-Picard method of
    Lust, Roose, Spence and Champneys, SIAM Journal on Scientific Computing 19 (1998).
    """
    own = len(system.low) - system.lines
    count = own + exponents + 2 + system.lines // TOL.lines_per_vector
    return count if system.lines and 3 * count <= len(system.low) else 0


def _leading_basis(guess: Guess, normal: np.ndarray) -> np.ndarray:
    """Orthonormal columns within the section, in units of the extent."""
    assert guess.leading is not None
    generic = generic_vectors(np.ones(len(normal)), guess.leading.shape[1])
    vectors = guess.leading + TOL.frozen * generic
    across = normal * guess.extent
    rows = jnp.concatenate([across[None], jnp.where(guess.absent, 0.0, vectors.T)])
    return orthonormal(orthonormal(rows))[1:].T


def _steepest(across: np.ndarray) -> np.ndarray:
    """Flags the coordinate that the others determine on a section with this normal."""
    return np.arange(len(across)) == jnp.argmax(abs(across))


def start_lap(system: CellSystem, orbit: Orbit, guess: Guess) -> tuple[SolverState, SolverInputs]:
    """A state at the guess with the tangent vectors of a return map, anchored where it starts."""
    weight = jnp.where(guess.absent, 0.0, 1 / guess.extent)
    closeness = jnp.where(
        guess.off_section | guess.absent, 0.0, closeness_at(system, orbit, guess.u, guess.extent)
    )
    pinned = orbit.absent | (guess.absent & system.chart.curved & ~system.chart.relative)
    lowest, highest = system.chart.window(guess.u, pinned)
    inputs = replace(
        orbit.inputs,
        epoch=orbit.now,
        weight=weight,
        lowest=lowest,
        highest=highest,
        anchor=guess.u,
        anchor_time=np.zeros(()),
        flow=guess.flow,
        normal=section(guess.flow, closeness),
        closeness=closeness,
    )
    if system.events:
        between = guess.period / guess.returns / STEPS_PER_TURN
        inputs.longest_step = jnp.where(between < inputs.longest_step, between, inputs.longest_step)
    basis = jnp.where(guess.absent, 0.0, np.eye(len(weight)))
    if guess.leading is not None:
        basis = _leading_basis(guess, inputs.normal * system.dynamics.trivial_exponents)
    elif lap_vectors(system) < len(weight):
        steepest = _steepest(across := inputs.normal * guess.extent)
        tilt = jnp.where(across == 0, 0.0, across / (across * steepest).sum())
        basis = basis - steepest[:, None] * tilt
        basis = jnp.where(steepest[:-1], basis[:, -1:], basis[:, :-1])
    state = initial_state(guess.u, guess.extent[:, None] * basis, orbit.state.step)
    return Lap.starting(state), inputs


def measure_return(
    system: CellSystem, guess: Guess, state: SolverState, inputs: SolverInputs
) -> ReturnMap:
    """From the `state` at the end of a lap. It also renews the guess's `leading` vectors."""
    complete = (state.time >= state.until) & (state.land_after == np.inf)
    turned = whole_turns(state.u - guess.u, inputs.turn)
    drift, period, tangent = state.u - guess.u - turned, state.time, state.tangent
    scale = jnp.exp(jnp.minimum(state.growth[0], _LARGEST_LOG))
    period_slope, size = 0 * state.shift, len(drift)
    if system.dynamics.trivial_exponents:  # slide the end along the flow onto the section
        normal = inputs.normal / (inputs.normal @ state.slope)
        late, delays = normal @ drift, normal @ tangent
        drift, period = drift - late * state.slope, period - late
        complete &= abs(late) < TOL.slack * state.time
        tangent = tangent - state.slope[:, None] * delays
        period_slope = -state.shift - delays * scale
    if guess.leading is not None:
        basis = _leading_basis(guess, inputs.normal * system.dynamics.trivial_exponents)
        guess.leading = tangent * inputs.weight[:, None]
        tangent, period_slope = tangent @ basis.T, basis @ period_slope
    elif lap_vectors(system) < size:  # back to a column for each state, of which one is zero
        steepest = _steepest(inputs.normal * guess.extent)
        rows = jnp.concatenate([tangent, period_slope[None]])
        last = jnp.where(steepest[:-1], rows, 0.0).sum(axis=1, keepdims=True)
        rows = jnp.where(steepest, 0.0, jnp.concatenate([rows, last], axis=1))
        tangent, period_slope = rows[:-1], rows[-1]
    derivative, identity = tangent * inputs.weight[:, None], np.eye(size)
    unmoved = abs(identity - derivative * scale).max(axis=1) < TOL.frozen
    frozen = np.array(system.frozen) | ((state.high == state.low) & unmoved)
    derivative = jnp.where(frozen | frozen[:, None], 0.0, derivative)
    if system.conserved:  # each has a multiplier of 1, which would hide whether the cycle attracts
        units = jnp.where(system.chart.curved, system.chart.stretch(guess.u), 1.0) * guess.extent
        sums = np.array(system.conserved) * jnp.where(guess.absent, 0.0, units) @ derivative
        gram = sums @ sums.T + np.finfo(float).tiny * np.eye(len(sums))
        derivative = derivative - sums.T @ solve(gram, sums) / scale
    residual, contraction = drift * inputs.weight, identity - derivative * scale
    scaled = derivative, state.growth[0], contraction
    return ReturnMap(complete, period, drift, turned, residual, *scaled, frozen, period_slope)
