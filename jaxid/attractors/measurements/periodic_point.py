"""What one lap of a map amounts to: the correction by Newton's method, and the multipliers.

Rounding closes every orbit in the end, so a return proves nothing without its multipliers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.fading import Fading
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp, lax
from jaxid.compiler.rules.linear import eigenvalues, solve
from jaxid.dynamics.map import VANISHED
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.iterating import Iteration
from jaxid.integration.solver_state import SolverInputs
from jaxid.integration.tangents import LOG_2
from jaxid.stepping.chart import whole_turns


@batch
@dataclass
class Lap:
    """So many iterations from a guess, with a tangent vector for each state."""

    state: Iteration  # whose `until` is the length, and whose `growth` is in powers of two
    inputs: SolverInputs  # whose anchor is the guess
    gone: np.ndarray  # the species that it leaves out
    first_return: np.ndarray  # its time, or 0
    first_integral: np.ndarray  # of the states until then
    centre: np.ndarray  # the middle of the last lap's ranges
    swept: np.ndarray  # the turns made about that: their sum, and the sum of their sizes

    @property
    def period(self) -> np.ndarray:
        """The first return's time if the lap only repeats that stretch, or else its own."""
        state, first, turn = self.state, self.first_return, self.inputs.turn
        repeats, size = state.time / first, jnp.maximum(abs(state.integral), state.time * self.unit)
        same = abs(repeats * self.first_integral - state.integral) <= TOL.same_iterate * size
        same |= self.gone | (turn < np.inf if len(turn) else False)
        return jnp.where(
            same.all() & (repeats == jnp.floor(repeats)) & (first > 0), first, state.time
        )

    @property
    def unit(self) -> np.ndarray:
        return 1 / self.inputs.weight


class Multipliers(NamedTuple):
    """Logs of their moduli for the whole lap, with -inf where there is none."""

    within: np.ndarray  # of the species that are left
    invasion: np.ndarray  # of the others
    decline: np.ndarray  # for each of the others, the largest that concerns it
    residual: np.ndarray  # the gap between the lap's ends, in the units of the returns
    move: np.ndarray  # Newton's correction
    size: np.ndarray  # of that, in the same units

    @classmethod
    def of(cls, system: CellSystem, lap: Lap) -> Multipliers:
        state, inputs, gone, curved = lap.state, lap.inputs, lap.gone, system.chart.curved
        change, scale = state.u - inputs.anchor, state.growth[0] * LOG_2
        gap = jnp.where(gone, 0.0, change - whole_turns(change, inputs.turn))
        kept, stages = ~gone & ~gone[:, None], gone & ~curved

        def logs(among: np.ndarray) -> np.ndarray:
            real, imag = eigenvalues(jnp.where(among, state.tangent, 0.0))
            return jnp.log(jnp.hypot(real, imag)) + scale

        own = jnp.where(gone & curved & (state.u > VANISHED), change, -np.inf)
        if (system.amounts & ~curved).any():
            within, shared = lax.map(logs, jnp.stack([kept, stages & stages[:, None]]))
        else:
            within, shared = logs(kept), np.full(len(gap), -np.inf)
        # The small shift leaves a neutral direction, such as that of a conserved sum, alone.
        matrix = jnp.where(kept, state.tangent * jnp.exp(scale), 0.0)
        residual = abs(gap * inputs.closeness).max()
        move = solve((1 + TOL.newton_shift) * np.eye(len(gap)) - matrix, gap)
        move = jnp.where(residual < TOL.exact_return, 0.0, move)
        decline = jnp.where(curved, own, jnp.where(stages, shared.max(), -np.inf))
        size = abs(move * inputs.closeness).max()
        return cls(within, jnp.concatenate([own, shared]), decline, residual, move, size)


class PeriodicPoint(NamedTuple):
    """Distances are in the states' own sizes."""

    closed: np.ndarray  # Newton's method has converged, and the species left out do die out
    fixed: np.ndarray  # the period is 1
    moved: np.ndarray  # the sum of the corrections
    growth: np.ndarray  # the log of the largest multiplier's modulus
    first_growth: np.ndarray  # the same where the orbit was
    shrinking: np.ndarray  # the run is over, and its ranges have narrowed


def dies_out(
    lap: Lap, multipliers: Multipliers, fading: Fading, absent: np.ndarray, late: np.ndarray
) -> np.ndarray:
    """Whether each species that is left out was declining as it would when rare.

    If it is `late`, a deep decline is enough for one that neither grows nor declines when rare.
    """
    rate = multipliers.decline / lap.state.time
    agrees = (abs(fading.rate - rate) < -TOL.same_rate * rate) | (fading.unseen & (rate < 0))
    agrees |= late & (abs(rate) < TOL.same_iterate) & (fading.top - fading.height > TOL.rare)
    return (agrees | absent | ~lap.gone).all()
