"""Finding the period of a right-hand side that depends on time.

Candidates come from the graph: every `sin`, `cos`, `tan`, `%` and rounding of something linear
in time. The period is the least simple multiple of the longest candidate under which the
right-hand side repeats.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxid.integration.field import Field, scatter
from jaxid.models.graph import Ref, Value
from jaxid.models.structure.angles import MOST_MULTIPLES, PERIODS, ROUNDINGS
from jaxid.models.structure.switches import operations

_CYCLES = PERIODS | dict.fromkeys(ROUNDINGS, 1.0)
# Fractions, since sin(t)**2 repeats twice as often as sin(t).
_MULTIPLES = (1 / 4, 1 / 3, 1 / 2, *range(1, MOST_MULTIPLES + 1))
_PROBES, _FIRST_PROBES = 48, 3
_REPEATS = 1e-9
LONGEST_STEP = 1e100
STEPS_PER_PERIOD = 16


class Forcing(NamedTuple):
    period: np.ndarray  # inf where there is none
    longest_step: np.ndarray  # so that an orbit at rest does not stride over the forcing
    several: np.ndarray  # whether there is more than one frequency


def _oscillations(field: Field) -> list[tuple[Value, Value]]:
    """Each periodic operation on time: its argument, and its period in that argument."""
    timed = field.traced.graph.descendants([field.traced.time])
    found: list[tuple[Value, Value]] = []
    for _, name, args in operations(field.traced, events=True):
        name = name.removeprefix("whole ")  # its first element stands for the array
        if (
            (name in _CYCLES or name == "rem")
            and isinstance(args[0], Ref)
            and args[0].index in timed
        ):
            found.append((args[0], args[1] if name == "rem" else np.float64(_CYCLES[name])))
    return found


def wave_periods(field: Field) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From states and parameters to (wave, cell) periods; NaN if it is not linear in time."""
    evaluate = field.evaluator([value for wave in _oscillations(field) for value in wave])

    def periods(x: np.ndarray, params: np.ndarray) -> np.ndarray:
        times = np.repeat([0, 1, math.pi], x.shape[1])
        first, second, third = np.hsplit(evaluate(times, np.tile(x, 3), np.tile(params, 3)), 3)
        speed = second[::2] - first[::2]
        linear = np.abs(third[::2] - first[::2] - math.pi * speed) < 1e-6 * np.abs(speed)
        return np.where(linear, np.abs(first[1::2] / speed), np.nan)

    return periods


def forcing_period(field: Field, x: np.ndarray, params: np.ndarray) -> Forcing:
    cells = x.shape[-1]
    period = np.full(cells, np.inf)
    if not _oscillations(field):
        return Forcing(period, np.full(cells, LONGEST_STEP), np.zeros(cells, bool))
    candidates = wave_periods(field)(x, params)
    longest, shortest = np.fmax.reduce(candidates), np.fmin.reduce(candidates)
    # Away from zeros, so that forcing which multiplies a state shows.
    inside = np.clip(x + (0.1 + 0.2 * scatter(1, len(x))) * (np.abs(x) + 1), field.low, field.high)
    inside = np.where(inside == field.high, (inside + np.fmax(field.low, x - 1)) / 2, inside)
    outputs, rows = field.evaluator(field.traced.outputs), len(field.traced.outputs)
    phases = 8 * scatter(_PROBES, 1)[0]

    def sample(cell: np.ndarray, shift: float, probes: int = _PROBES) -> np.ndarray:
        """(state, probe, cell)"""
        times = ((phases[:probes, None] + shift) * longest[cell]).ravel()
        given = (np.tile(values[:, cell], probes) for values in (inside, params))
        return outputs(times, *given).reshape(rows, probes, -1)

    pending = np.flatnonzero(np.isfinite(longest))
    base = sample(pending, 0) if len(pending) else np.zeros((rows, _PROBES, 0))
    spread = np.ptp(base, axis=1)
    allowed = _REPEATS * spread + 1e-14 * np.abs(base).max(axis=1)
    for multiple in _MULTIPLES:
        left = np.flatnonzero(np.isinf(period[pending]))
        if multiple < 1:  # a narrow pulse may have fallen between the probes
            left = left[(spread[:, left] > 0).any(axis=0)]
        for probes in (_FIRST_PROBES, _PROBES):  # a few rule out most wrong periods
            if len(left):
                change = np.abs(sample(pending[left], multiple, probes) - base[:, :probes, left])
                left = left[(change.max(axis=1) <= allowed[:, left]).all(axis=0)]
        period[pending[left]] = multiple * longest[pending[left]]
    longest_step = np.fmin(shortest / STEPS_PER_PERIOD, LONGEST_STEP)
    return Forcing(period, longest_step, longest > shortest * (1 + 1e-9))
