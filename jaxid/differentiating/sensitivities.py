"""An initial value problem, and the larger one that its derivatives obey.

Times here count from the start. The `inputs` are the start, the initial values and the traced
parameters, in one vector.

Source: forward sensitivities across switches and jumps, as in Galán, Feehery and Barton, Applied
Numerical Mathematics 31 (1999).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxid.differentiating.piecewise import Evaluation, Piecewise, jittered

# A few roundings of the time. A switch that is this near has been reached.
RESOLUTION = 2e-15
# How often the jump of one event may set off another.
CASCADES = 2


@dataclass(frozen=True)
class Problem:
    """The model itself. Its `y` is the vector of states."""

    pieces: Piecewise
    constants: list[Array]

    def _arguments(self, time: Array, y: Array, inputs: Array, program: int = 0) -> list[Array]:
        return [inputs[0] + time, *y, *inputs[1 + len(y) :], *self.constants[program]]

    def evaluate(
        self, time: Array, y: Array, inputs: Array, mode: Array, held: Any = True
    ) -> Evaluation:
        return self.pieces.evaluate(self._arguments(time, y, inputs), mode, held)

    def mode_at(self, time: Array, y: Array, inputs: Array, mode: Array, held: Any = True) -> Array:
        later = time + RESOLUTION * (abs(inputs[0]) + time)
        return self.evaluate(later, y, inputs, mode, held).mode

    def mode_after(
        self, time: Array, y: Array, inputs: Array, mode: Array, held: Any, blind: Array
    ) -> Array:
        """The mode a `blind` moment later, which tells the side for a point just on a switch."""
        moved = y + blind * self.evaluate(time, y, inputs, mode, held).rates
        return self.mode_at(time + blind, moved, inputs, mode, held)

    def initial(self, inputs: Array) -> Array:
        y, pieces = inputs[1 : 1 + self.pieces.states], self.pieces
        for number, jump in enumerate(pieces.at_start, 1 + len(pieces.jumps)):
            y = jnp.stack(jump(*self._arguments(jnp.zeros(()), y, inputs, number)))
        return y

    def rates(self, time: Array, y: Array, inputs: Array, mode: Array, jitter: Any = None) -> Array:
        y = jittered(y, jitter, 1)
        return self.pieces.evaluate(self._arguments(time, y, inputs), mode, True, jitter).rates

    def output(self, time: Array, y: Array, inputs: Array, mode: Array) -> Array:
        return y

    def cross(
        self, time: Array, y: Array, inputs: Array, mode: Array, change: Any, blind: Array
    ) -> tuple[Array, Array]:
        """The states and the mode just after a `change`: an entry of the mode, and its value.

        A neighbouring orbit gets there after a `delay`, which is zero but has derivatives.
        """
        pieces, before = self.pieces, self.rates(time, y, inputs, mode)
        entry, seen = change
        level, speed = jax.jvp(
            lambda time, y: self.evaluate(time, y, inputs, mode).levels[entry],
            (time, y),
            (jnp.ones(()), before),
        )
        slowness = lax.stop_gradient(jnp.where(abs(speed) > 1e-150, 1 / speed, 0.0))
        delay = jnp.where(slowness == 0, 0.0, (lax.stop_gradient(level) - level) * slowness)
        y, own = y + delay * before, jnp.arange(len(mode)) == entry
        loose = jnp.asarray(pieces.downstream())[entry]
        new = jnp.where(own, seen, mode)
        new = jnp.where(
            loose & ~own, self.mode_after(time, y, inputs, new, ~loose | own, blind), new
        )
        if pieces.jumps:
            y, new = self._fire(time + delay, y, inputs, mode, new, own, blind)
        return y - delay * self.rates(time, y, inputs, new), new

    def _fire(
        self, time: Array, y: Array, inputs: Array, old: Array, new: Array, own: Array, blind: Array
    ) -> tuple[Array, Array]:
        """Apply the event that is due, if any, and those that it or a switch sets off."""
        pieces, first = self.pieces, len(self.pieces.switches)
        events = slice(first, first + len(pieces.jumps))
        armed = np.array(pieces.directions) * old[events] <= 0
        earlier, arrived = self.mode_at(time, y, inputs, old), y
        # What has changed of its own accord is crossed in its own turn, with its own delay.
        waiting = (earlier != old) & ~own
        fired = jnp.zeros(len(armed), bool)
        for _ in range(1 + CASCADES * (len(armed) > 1)):
            sides = self.mode_at(time, y, inputs, new)
            due = armed & ~fired & (own | (~waiting & (sides != old)))[events]
            for k, jump in enumerate(pieces.jumps):
                y = jnp.where(due[k], jnp.stack(jump(*self._arguments(time, y, inputs, 1 + k))), y)
            fired |= due
        after = self.mode_after(time, y, inputs, new, waiting, blind)
        still = waiting & (self.mode_at(time, y, inputs, old) != old)
        moved = (y != arrived).any() | fired.any()
        return y, jnp.where(moved & ~still, after, new)


@dataclass(frozen=True)
class Sensitivities:
    """A problem with its derivatives in some inputs. Row 0 of `y` is the inner problem's own."""

    inner: "Problem | Sensitivities"
    wrt: tuple[int, ...]

    def _pushed(self, function: Callable[..., Any], y: Array, inputs: Array) -> tuple[Array, Any]:
        """`function(y, inputs)` gives an array, put above its derivatives here, and an extra."""

        def along(change: Array, seed: Any) -> Any:
            return jax.jvp(function, (y[0], inputs), (change, seed), has_aux=True)

        seeds = np.eye(len(inputs))[list(self.wrt)]
        value, slopes, extra = jax.vmap(along, out_axes=(None, 0, None))(y[1:], seeds)
        return jnp.concatenate([value[None], slopes]), extra

    def initial(self, inputs: Array) -> Array:
        nothing = jnp.zeros(1 + len(self.wrt))
        return self._pushed(lambda _, inputs: (self.inner.initial(inputs), ()), nothing, inputs)[0]

    def rates(self, time: Array, y: Array, inputs: Array, mode: Array, jitter: Any = None) -> Array:
        y = jittered(y, jitter, 1 + y.ndim)
        return self._pushed(
            lambda x, p: (self.inner.rates(time, x, p, mode, jitter), ()), y, inputs
        )[0]

    def output(self, time: Array, y: Array, inputs: Array, mode: Array) -> Array:
        """The inner output, its derivatives in the inputs, and last its derivative in time."""
        rows = self._pushed(lambda x, p: (self.inner.output(time, x, p, mode), ()), y, inputs)[0]
        flow = jnp.ones(()), self.inner.rates(time, y[0], inputs, mode)
        rate = jax.jvp(lambda t, x: self.inner.output(t, x, inputs, mode), (time, y[0]), flow)[1]
        return jnp.concatenate([rows, rate[None]])

    def cross(
        self, time: Array, y: Array, inputs: Array, mode: Array, change: Any, blind: Array
    ) -> tuple[Array, Array]:
        return self._pushed(
            lambda x, p: self.inner.cross(time, x, p, mode, change, blind), y, inputs
        )
