"""Finding the period of a right-hand side that depends on time.

Candidates come from the graph: every `sin`, `cos`, `tan`, `%` and rounding of something linear
in time. The period is the least simple multiple of the longest candidate under which the
right-hand side repeats.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxid.batch import jnp, lax
from jaxid.compiler.kernel import kernel_for
from jaxid.integration.field import Field, scatter
from jaxid.models.graph import Ref, Value
from jaxid.models.program import Program
from jaxid.models.structure.angles import MOST_MULTIPLES, PERIODS, ROUNDINGS
from jaxid.models.structure.switches import operations
from jaxid.stepping.variational import evaluate

_CYCLES = PERIODS | dict.fromkeys(ROUNDINGS, 1.0)
# Fractions, since sin(t)**2 repeats twice as often as sin(t).
_MULTIPLES = np.array([1 / 4, 1 / 3, 1 / 2, *range(1, MOST_MULTIPLES + 1)])
_PROBES = 48
_REPEATS = 1e-9
# Of a map: the most waves in one whole period, and the times at which that is checked.
MOST_WAVES, _WHOLE_PROBES = 1000, 12
LONGEST_STEP = 1e100
STEPS_PER_PERIOD = 16


class Forcing(NamedTuple):
    period: np.ndarray  # inf where there is none
    longest_step: np.ndarray  # so that an orbit at rest does not stride over the forcing
    several: np.ndarray  # whether there is more than one frequency; a map's steps count as one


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


def _periods(waves: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Of one cell, from the `waves` at a time. NaN for one that is not linear in time."""
    first, second, third = lax.map(waves, np.array([0, 1, math.pi]))
    speed = second[::2] - first[::2]
    linear = abs(third[::2] - first[::2] - math.pi * speed) < 1e-6 * abs(speed)
    return jnp.where(linear, abs(first[1::2] / speed), np.nan)


@dataclass(frozen=True)
class _Search:
    """The kernel. It gives a cell's `Forcing`, and then the periods of its waves."""

    waves: Program
    outputs: Program
    hot = False

    def __call__(self, cell: Any, shared: Any) -> tuple[Forcing, np.ndarray]:
        (x, params), (low, high, of_waves, constants) = cell, shared
        periods = _periods(lambda time: evaluate(self.waves, time, x, params, of_waves))
        longest = jnp.where(periods > 0, periods, 0.0).max()
        shortest = jnp.where(periods > 0, periods, np.inf).min()
        # Away from zeros, so that forcing which multiplies a state shows.
        inside = jnp.clip(x + (0.1 + 0.2 * scatter(1, len(x))[:, 0]) * (abs(x) + 1), low, high)
        inside = jnp.where(inside == high, (inside + jnp.maximum(low, x - 1)) / 2, inside)
        phases = 8 * scatter(_PROBES, 1)[0]

        def sample(phase: np.ndarray) -> np.ndarray:
            return evaluate(self.outputs, phase * longest, inside, params, constants)

        base = lax.map(sample, phases)
        spread = base.max(axis=0) - base.min(axis=0)
        allowed = _REPEATS * spread + 1e-14 * abs(base).max(axis=0)

        def probe(carry: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            """The next probe of a multiple, or the first of the next multiple if this one fails."""
            multiple, k = carry
            then = sample(_at(phases, k) + _at(_MULTIPLES, multiple))
            same = (abs(then - _at(base, k)) <= allowed).all()
            return jnp.where(same, multiple, multiple + 1), jnp.where(same, k + 1, 0)

        # A narrow pulse may have fallen between the probes, and then no fraction can be trusted.
        first = jnp.where((spread > 0).any(), 0, int((_MULTIPLES < 1).sum()))
        multiple, passed = lax.while_loop(
            lambda carry: (carry[0] < len(_MULTIPLES)) & (carry[1] < _PROBES), probe, (first, 0)
        )
        found = (passed == _PROBES) & (longest > 0)
        period = jnp.where(found, _at(_MULTIPLES, multiple) * longest, np.inf)
        longest_step = jnp.minimum(shortest / STEPS_PER_PERIOD, LONGEST_STEP)
        return Forcing(period, longest_step, longest > shortest * (1 + _REPEATS)), periods


def _at(rows: np.ndarray, number: np.ndarray) -> np.ndarray:
    return lax.dynamic_index_in_dim(rows, number, keepdims=False)


def _search(field: Field) -> Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]:
    waves, of_waves = field.program([value for wave in _oscillations(field) for value in wave])
    outputs, constants = field.program(field.traced.outputs)
    kernel = kernel_for(_Search(waves, outputs), field.target)
    shared = field.low[:, 0], field.high[:, 0], of_waves, constants
    return lambda x, params: kernel((np.asarray(x, float), np.asarray(params, float)), shared)


def wave_periods(field: Field) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From states and parameters to (wave, cell) periods; NaN if it is not linear in time."""
    search = _search(field)
    return lambda x, params: search(x, params)[-1]


def _whole_period(field: Field, x: np.ndarray, params: np.ndarray) -> Forcing:
    """A map sees only whole times, so its period is the least whole multiple of all its waves'."""
    inside = np.clip(x + (0.1 + 0.2 * scatter(1, len(x))) * (abs(x) + 1), field.low, field.high)
    periods = wave_periods(field)(x, params) if _oscillations(field) else np.ones((0, x.shape[1]))
    own, cells = np.unique(np.nan_to_num(periods, nan=1, posinf=1), return_inverse=True)
    whole = [Fraction(period).limit_denominator(MOST_WAVES) for period in own.tolist()]
    lengths = np.array(
        [
            min(f.numerator, 2**31) * (abs(f - p) < 1e-13 * p)
            for f, p in zip(whole, own, strict=True)
        ],
        int,
    )
    period = np.lcm.reduce(lengths[cells].reshape(periods.shape), axis=0, initial=1).astype(float)
    found = np.full(x.shape[1], np.inf)
    # Twice that covers a sign that alternates, as in (-1)**t.
    for candidate in (2 * period, period):
        times = np.floor(np.geomspace(1, 1000, _WHOLE_PROBES)[:, None] * (1 + candidate / 7)) - 1
        now, then = (
            np.array([field.rates(t + shift, inside, params) for t in times])
            for shift in (0, candidate)
        )
        size = np.ptp(now, axis=0) + abs(inside)
        repeats = ~(abs(then - now) > _REPEATS * (1 + candidate) * size).any(axis=(0, 1))
        found = np.where(repeats & (candidate > 0), candidate, found)
    waves = (periods > 0).all(axis=0) & (len(periods) > 0)
    return Forcing(found, np.full(x.shape[1], LONGEST_STEP), waves)


def forcing_period(field: Field, x: np.ndarray, params: np.ndarray) -> Forcing:
    if field.dynamics.discrete and field.forced:
        return _whole_period(field, x, params)
    if _oscillations(field):
        return Forcing(*_search(field)(x, params)[:-1])
    cells = x.shape[-1]
    return Forcing(np.full(cells, np.inf), np.full(cells, LONGEST_STEP), np.zeros(cells, bool))
