"""Telling whether two attractors are one. Pictures use this too, so it needs no JAX."""

from typing import NamedTuple

import numpy as np

# How far two descriptions of one attractor may differ. A point is exact to rounding, a cycle to a
# small share of its range, and irregular motion only as far as one finite run samples it.
SAME_POINT = 1e-5
SAME_CYCLE = 5e-3
SAME_IRREGULAR_MEAN, SAME_IRREGULAR_EXTREME = 0.2, 0.35
# A state's differences below this share of its typical size are noise.
NOISE = 1e-7


class Features(NamedTuple):
    """What attractors are compared by. None of it depends on the phase at which one was met."""

    resting: np.ndarray
    period: np.ndarray  # NaN off cycles
    lyapunov: np.ndarray
    floquet: np.ndarray
    minimum: np.ndarray  # (state, attractor)
    maximum: np.ndarray
    mean: np.ndarray
    extinct: np.ndarray
    size: np.ndarray  # typical of each state
    turn: np.ndarray  # inf for a state that is no angle
    turning_rate: np.ndarray
    nested: np.ndarray  # tori of a conservative system

    @property
    def neutral(self) -> np.ndarray:
        """Members of a family, such as a line of equilibria or Lotka and Volterra's cycles."""
        return self.nested | (np.where(self.resting, self.lyapunov, self.floquet) == 0)

    def alike(self, i: np.ndarray, j: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Whether attractors `i` and `j` are one, or `roughly` as alike as those of two cells."""
        a, b = (Features(*(values[..., k] for values in self)) for k in (i, j))
        cycle = np.isfinite(a.period)
        kin = (a.resting == b.resting) & (cycle == np.isfinite(b.period))
        # A state at zero counts as extinct only if it came from above.
        at_zero = (a.minimum == 0) & (a.maximum == 0) & (b.minimum == 0) & (b.maximum == 0)
        kin &= ((a.extinct == b.extinct) | at_zero).all(axis=0)
        turn = np.where(np.isfinite(a.turn), a.turn, 0)
        shift = np.nan_to_num(turn * np.round((a.mean - b.mean) / a.turn))
        b = b._replace(minimum=b.minimum + shift, maximum=b.maximum + shift, mean=b.mean + shift)
        extent = np.maximum(a.maximum - a.minimum, b.maximum - b.minimum)
        noise = (0.2 if roughly else SAME_POINT) * np.abs(a.mean) + NOISE * a.size
        exact = cycle & (not roughly)
        extremes = np.maximum(np.abs(a.minimum - b.minimum), np.abs(a.maximum - b.maximum))
        close = extremes <= np.where(exact, SAME_CYCLE, SAME_IRREGULAR_EXTREME) * extent + noise
        allowed = np.where(exact, SAME_CYCLE, SAME_IRREGULAR_MEAN) * extent + noise
        close &= np.abs(a.mean - b.mean) <= allowed
        # An angle that goes round has no mean. On a cycle, its rate of turning tells more.
        rates = np.nan_to_num([a.turning_rate, b.turning_rate])
        as_fast = np.abs(rates[0] - rates[1]) <= SAME_CYCLE * np.abs(rates[0])
        close |= np.isnan(a.mean) & np.isnan(b.mean) & (as_fast | ~exact)
        # Beside a period doubling, one cycle may have been closed after two laps.
        laps = np.maximum(a.period / b.period, b.period / a.period)
        in_step = ~exact | (np.abs(laps / np.round(laps) - 1) < SAME_CYCLE)
        return kin & ((close.all(axis=0) & in_step) | (a.neutral & b.neutral))
