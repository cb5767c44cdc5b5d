"""Finding the next time at which the right-hand side jumps, so that no step passes over a pulse."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.compiler.kernel import kernel_for
from jaxid.integration.field import Field
from jaxid.integration.variational import evaluate
from jaxid.models.program import Program
from jaxid.models.structure.switches import time_switches

# A jump is placed to within this share of the time, which is a few roundings.
RESOLUTION = 2e-15
# The most stretches of time that are searched at once for a single orbit.
MOST_STRETCHES = 2**20


@dataclass(frozen=True)
class Switches:
    """The functions of `time_switches`: first `signs` of them, then the counts."""

    program: Program
    signs: int

    def setting(self, time: Any, x: Any, params: Any, constants: Any) -> Any:
        """Numbers that change at each jump.

        They also change where a switch turns back, or two crossings within a step would cancel.
        """

        def values(time: Any) -> Any:
            return evaluate(self.program, time, x, params, constants).astype(float)

        found, slopes = jax.jvp(values, (time,), (jnp.ones_like(time),))
        tests = found[: self.signs] > 0, found[: self.signs] < 0, slopes[: self.signs] > 0
        return jnp.concatenate([*tests, jnp.nan_to_num(jnp.floor(found[self.signs :]))])

    def first_within(self, now: Any, h: Any, *given: Any) -> tuple[Any, Any]:
        """Times from `now` just before and after the first jump up to `h`, or else infinities."""
        start, margin = self.setting(now, *given), RESOLUTION * (jnp.abs(now) + 1e-9 * h)

        def changed(offset: Any) -> Any:
            return (self.setting(now + offset, *given) != start).any()

        def halve(ends: Any) -> Any:
            middle = 0.5 * (ends[0] + ends[1])
            beyond = changed(middle)
            return jnp.where(beyond, ends[0], middle), jnp.where(beyond, middle, ends[1])

        def apart(ends: Any) -> Any:
            return ends[1] - ends[0] > margin + RESOLUTION * ends[1]

        found = changed(h)
        before, after = lax.while_loop(apart, halve, (jnp.where(found, 0.0, h), h))
        slack = margin + RESOLUTION * after
        ends = jnp.maximum(before - slack, 0.0), after + slack
        return jnp.where(found, ends[0], jnp.inf), jnp.where(found, ends[1], jnp.inf)

    def __call__(self, cell: Any, shared: Any) -> tuple[Any, Any]:
        return self.first_within(*cell, *shared)


def switches_of(field: Field) -> tuple[Switches | None, np.ndarray]:
    """The switches in time, if there are any, and their constants."""
    signs, counts = time_switches(field.traced)
    if not signs and not counts:
        return None, np.zeros(0)
    program, constants = field.program([*signs, *counts], exact=True)
    return Switches(program, len(signs)), constants


def jump_times(field: Field, times: np.ndarray, longest_step: float) -> np.ndarray:
    """The times on both sides of each jump within `times`, for a field with no free parameter."""
    (switches, constants), found = switches_of(field), [times[:0]]
    if switches is None:
        return found[0]
    count = int(min((times[-1] - times[0]) / longest_step, MOST_STRETCHES)) + 2
    ends = np.union1d(times, np.linspace(times[0], times[-1], count))
    start, end, kernel = ends[:-1], ends[1:], kernel_for(switches, field.target)
    shared = np.zeros(len(field.low)), np.zeros(0), constants
    while len(start):
        before, after = start + np.array(kernel((start, end - start), shared))
        found += [before[before < np.inf], after[after < times[-1]]]
        start, end = after[after < end], end[after < end]
    return np.concatenate(found)
