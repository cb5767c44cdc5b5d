"""One lap of a suspected cycle: where it ends, and the derivative of that in where it starts."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import (
    Batch,
    Flags,
    Matrices,
    Scalars,
    StateFlags,
    Vectors,
    batch,
    matmul,
    matrices,
    solve,
    total,
)
from jaxid.integration.ensemble import initial_state, section
from jaxid.integration.frozen import frozen_states
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.system import System
from jaxid.invariants.floquet import multipliers
from jaxid.stepping.chart import whole_turns
from jaxid.stepping.step import STEPS_PER_TURN

# The return may come this share of a period early or late.
SLACK = 0.1
# In a burst of more spikes than this, each is much like the next. The lap then ends at the closest
# return within this share of a period.
MANY_RETURNS, BURST_SLACK = 16, 0.02
# Directions that the map moves less than this are neutral, and Newton's method leaves them alone.
STILL = 1e-6
# A multiplier this near 1 is neutral.
NEUTRAL = 1e-5


@batch
@dataclass
class Guess(Batch):
    """A point near a cycle, with all that a lap from it needs."""

    u: Vectors
    flow: Vectors
    period: Scalars
    returns: Scalars
    step: Scalars
    budget: Scalars
    extent: Vectors  # the unit of each coordinate
    absent: StateFlags  # held on their faces, so that their drift is their invasion rate
    off_section: StateFlags  # left out of the section
    inputs: SolverInputs


@batch
@dataclass
class Lap(Batch):
    """Vectors and matrices are in units of `Guess.extent`."""

    orbit: SolverState
    complete: Flags
    period: Scalars
    drift: Vectors  # of the coordinates, in their own units
    turned: Vectors  # the whole turns of angles, which are no part of the drift
    residual: Vectors
    derivative: Matrices  # of the return map, divided by exp(log_scale)
    log_scale: Scalars
    period_slope: Vectors

    def log_multipliers(self) -> np.ndarray:
        """Largest first. The flow and each absent state leave a meaningless one at the end."""
        return multipliers(matrices(self.derivative)[:, None]).logs + self.log_scale

    def drop_frozen(self, system: System) -> bool:
        """Leave the frozen states out of the derivative, and say if there were any."""
        if not ((extent := self.orbit.high - self.orbit.low) == 0).any():
            return False
        frozen = frozen_states(system.field, extent, self.contraction())
        self.derivative = np.where(frozen | frozen[:, None], 0, self.derivative)
        return bool(frozen.any())

    def contraction(self) -> np.ndarray:
        """The identity less the derivative: the matrix of Newton's method."""
        identity = np.eye(len(self.residual))[:, :, None]
        return identity - self.derivative * np.exp(np.minimum(self.log_scale, 300))

    def correction(self) -> np.ndarray:
        """Newton's step to the cycle, by damped least squares."""
        matrix = self.contraction()
        gram = matmul(matrix.swapaxes(0, 1), matrix)
        damped = gram + STILL**2 * np.eye(len(matrix))[:, :, None]
        return solve(damped, matmul(matrix.swapaxes(0, 1), self.residual))


def start_lap(system: System, guess: Guess) -> tuple[SolverState, SolverInputs]:
    """An orbit at the guess with a full set of tangent vectors, anchored where it starts."""
    weight = np.where(guess.absent, 0, 1 / guess.extent)
    closeness = np.where(guess.off_section, 0, weight)
    lowest, highest = system.chart.window(guess.u, guess.absent)
    inputs = replace(
        guess.inputs,
        weight=weight,
        lowest=lowest,
        highest=highest,
        anchor=guess.u,
        anchor_time=np.zeros(len(guess)),
        flow=guess.flow,
        normal=section(guess.flow, closeness),
        closeness=closeness,
    )
    if system.field.traced.events:
        inputs.longest_step = np.fmin(
            inputs.longest_step, guess.period / guess.returns / STEPS_PER_TURN
        )
    basis = np.eye(len(weight))[:, :, None] * np.where(guess.absent, 0, guess.extent)
    return initial_state(guess.u, basis, guess.step), inputs


def compile_laps(system: System, inputs: SolverInputs) -> None:
    """Have the kernel of laps ready, by a lap of no steps from the anchor of the first cell."""
    inputs = inputs[np.arange(1)]
    basis = np.eye(len(inputs.anchor))[:, :, None]
    system.advance(initial_state(inputs.anchor, basis, np.ones(1)), inputs, 0, monodromy=True)


def _near_closest_return(
    system: System, guess: Guess, orbit: SolverState, inputs: SolverInputs
) -> SolverState:
    """Most of a lap, set to land on the best of the returns that are left."""
    end, orbit.until = orbit.until, (1 - BURST_SLACK) * guess.period
    orbit.land_after = np.full(len(guess), np.inf)
    orbit = system.advance(orbit, inputs, guess.budget, monodromy=True)
    scout, exhaustive = (
        orbit[np.arange(len(guess))],
        replace(inputs, exhaustive=np.ones(len(guess))),
    )
    scout.until, scout.gap[:] = (1 + BURST_SLACK) * guess.period, np.inf
    scout = system.advance(scout, exhaustive, guess.budget, monodromy=True)
    orbit.land_after = np.where(scout.gap < np.inf, (1 - 1e-10) * scout.gap_time, scout.time)
    orbit.until = end
    return orbit


def run_lap(system: System, guess: Guess) -> Lap:
    orbit, inputs = start_lap(system, guess)
    orbit.until = guess.period.copy()
    if free_period := system.field.dynamics.trivial_exponents:
        orbit.until *= 1 + SLACK
        orbit.land_after = guess.period * (1 - np.minimum(SLACK, 0.4 / guess.returns))
        spiking = (guess.returns > MANY_RETURNS) & np.isinf(inputs.most_growth)
        if (bursts := np.flatnonzero(spiking)).size:
            orbit[bursts] = _near_closest_return(
                system, guess[bursts], orbit[bursts], inputs[bursts]
            )
    orbit = system.advance(orbit, inputs, guess.budget, monodromy=True)
    complete = (orbit.time >= orbit.until) & np.isinf(orbit.land_after)
    drift, period, tangent = orbit.u - guess.u, orbit.time, orbit.tangent
    period_slope, turned = np.zeros_like(drift), whole_turns(drift, inputs.turn)
    drift = drift - turned
    if free_period:  # slide the end along the flow onto the section
        normal = inputs.normal / total(inputs.normal * orbit.slope)
        late, delays = total(normal * drift), total(normal[:, None] * tangent)
        drift, period = drift - late * orbit.slope, period - late
        tangent = tangent - orbit.slope[:, None] * delays
        period_slope = -orbit.shift - delays * np.exp(np.minimum(orbit.growth[0], 300))
    derivative = tangent * inputs.weight[:, None]
    return Lap(
        orbit,
        complete,
        period,
        drift,
        turned,
        drift * inputs.weight,
        derivative,
        orbit.growth[0],
        period_slope,
    )
