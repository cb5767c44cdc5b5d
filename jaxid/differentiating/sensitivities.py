"""The equations that `solve` steps: a model with its derivatives, of any order, in its inputs.

The `inputs` are the start, the initial values and the traced parameters, in one vector. Times count
from the start. Every component is held to a *relative* tolerance, so a compartment at 1e-20 and a
derivative at an equilibrium are as accurate as the rest. The only floor is the rounding error of
its own rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from jaxid.batch import jnp, lax
from jaxid.differentiating.underflow import still_lost
from jaxid.dynamics.interface import Dynamics
from jaxid.integration.forcing import STEPS_PER_PERIOD
from jaxid.integration.sampling import Limits, has_failed, sample
from jaxid.models import elementary
from jaxid.models.program import Program, run
from jaxid.stepping.past import Recall, Window
from jaxid.stepping.piecewise import Piecewise, VectorField
from jaxid.stepping.progress import RESOLUTION, EventLog, Halt, Jump, Progress, Recorder
from jaxid.stepping.stiffness import FIT_PATIENCE, Choice, first_choice
from jaxid.stepping.variational import evaluate

# The relative change of each sum by which the rounding error of the rates is measured. In
# one random pattern the changes may cancel by chance, so there are several.
JITTER, PATTERNS = 1e-14, 3
# Below this, numbers are about to underflow.
SMALLEST = 1e-290
# A component that leaves zero like t**6 has the same relative error in a step of any length. So in
# a step below the first share of the interval, it is compared with the largest state. Below the
# second share of the time it is not checked, and one that is reaching zero, as a draining tank
# does, is compared with its own peak.
SHORT, NEGLIGIBLE = 1e-6, 1e-13
# Both solvers are compiled anyway, so "auto" may change for as few steps as these.
WORTHWHILE = 300

# Of the states with their derivatives so far, and of the inputs.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Sizes(NamedTuple):
    peak: np.ndarray  # of each component so far
    since: np.ndarray  # the time of the last output
    lost: np.ndarray | None  # of a map: a bound on each state that has underflowed


class _Peaks(Recorder):
    def finished(
        self, old: Progress, new: Progress, h: np.ndarray, accepted: np.ndarray
    ) -> tuple[Progress, Progress, np.ndarray]:
        sizes = new.record._replace(peak=jnp.maximum(new.record.peak, abs(new.y)))
        return old, new._replace(record=sizes), accepted


@dataclass(frozen=True)
class _Underflows(Recorder):
    """Ends the orbit of a map where a state that has underflowed would be back."""

    equations: Sensitivities

    def iterated(self, old: Progress, new: Progress) -> Progress:
        advance = partial(self.equations.rates, old.time, mode=old.mode)
        program = self.equations.pieces.rates
        lost, back = still_lost(program, advance, old.y[0], new.y[0], old.record.lost)
        y, sizes = jnp.where(back, np.nan, new.y), new.record._replace(lost=lost)
        return new._replace(y=y, record=sizes)


def _jittered(values: np.ndarray, jitter: np.ndarray | None, seed: int) -> np.ndarray:
    """The values with relative errors: fixed random patterns, weighted by `jitter`."""
    if jitter is None:
        return values
    patterns = np.random.default_rng(seed).uniform(-1, 1, (*values.shape, len(jitter)))
    return values * (1 + (patterns * jitter).sum(axis=-1))


def _rates(program: Program, inputs: list[np.ndarray], jitter: np.ndarray | None) -> np.ndarray:
    """`jitter` imitates rounding in each sum."""
    factors, values = _jittered(np.ones(len(program.nodes)), jitter, 0), list(inputs)
    for index, node in enumerate(program.nodes):
        args = [values[arg] for arg in node.args]
        if node.op == "input":
            value = inputs[node.detail]  # type: ignore[call-overload]
        elif jitter is not None and node.op in ("add", "sub"):
            value = run(node, [args[0] * factors[index], args[1]])
        elif node.name == "sqrt" and not node.exact:  # its own slope at zero would spread NaN
            half = jax.numpy.asarray(0.5)
            value = elementary.power(elementary.undershot(args[0], half), half)
        else:
            value = run(node, args)
        values[index:] = [value]
    return jnp.stack([values[index] for index in program.outputs])


def _lifted(function: Function, wrt: tuple[int, ...]) -> Function:
    """The function with its derivatives in some inputs below it, given those of its argument."""

    def lifted(y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        seeds = np.eye(len(inputs))[list(wrt)]
        along = jax.vmap(lambda *change: jax.jvp(function, (y[0], inputs), change), 0, (None, 0))
        value, slopes = along(y[1:], seeds)
        return jnp.concatenate([value[None], slopes])

    return lifted


@dataclass(frozen=True)
class Sensitivities:
    """The rows of `y` are an array with one axis for each order of `derivatives`, flattened."""

    dynamics: Dynamics
    pieces: Piecewise
    phases: Program  # the arguments of sines and cosines, whose constants come last
    constants: np.ndarray
    inputs: np.ndarray
    derivatives: tuple[tuple[int, ...], ...]
    rtol: np.ndarray
    window: Window | None = None  # of a delay equation, which has only first derivatives
    integrals = 0

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return *(1 + len(wrt) for wrt in self.derivatives[::-1]), len(self.pieces.chart.faces)

    def _field(self, inputs: np.ndarray) -> VectorField:
        origin, params = inputs[1 : 1 + self._shape[-1]], inputs[1 + self._shape[-1] :]
        field = VectorField(self.pieces, inputs[0], params, self.constants, (params, params))
        if self.window is None:
            return field
        moved = (inputs - self.inputs)[np.array(sum(self.derivatives, ()), int)]
        return replace(field, recall=Recall(self.window, origin, moved))

    def reading(self, window: Window) -> Sensitivities:
        return replace(self, window=window)

    @property
    def field(self) -> VectorField:
        return self._field(self.inputs)

    def _each_order(self, function: Function, y: np.ndarray) -> np.ndarray:
        for wrt in self.derivatives:
            function = _lifted(function, wrt)
        return function(y.reshape(self._shape), self.inputs).reshape(y.shape)

    def _flow(
        self, time: np.ndarray, mode: np.ndarray, jitter: np.ndarray | None = None
    ) -> Function:
        def flow(x: np.ndarray, inputs: np.ndarray) -> np.ndarray:
            field = own._field(inputs)
            x, (params, constants) = field.seen(time, x), field.arguments(program, time, mode)
            return _rates(program, [inputs[0] + time, *x, *params, *constants], jitter)

        own, program = self, self.pieces.rates
        if self.window is not None and jitter is not None:
            own = self.reading(
                self.window.rounded(_jittered(np.ones(self.window.shape), jitter, 2) - 1)
            )
        return flow

    def rates(self, time: np.ndarray, u: np.ndarray, mode: np.ndarray) -> np.ndarray:
        return self._flow(time, mode)(u, self.inputs)

    def slopes(
        self, time: np.ndarray, y: np.ndarray, mode: np.ndarray, jitter: np.ndarray | None = None
    ) -> np.ndarray:
        return self._each_order(self._flow(time, mode, jitter), _jittered(y, jitter, 1))

    def jacobian(self, time: np.ndarray, u: np.ndarray, mode: np.ndarray) -> np.ndarray:
        return jax.jacfwd(self._flow(time, mode))(u, self.inputs).T

    def carried(self, jump: Jump, y: np.ndarray) -> np.ndarray:
        return self._each_order(lambda x, inputs: jump(self._field(inputs), x), y)

    def weight(self, at: Progress) -> np.ndarray:
        peak = at.record.peak[0]
        return 1 / jnp.where(peak > 0, peak, jnp.maximum(peak.max(), 1e-150))

    def longest_step(self, at: Progress) -> np.ndarray:
        """So that an orbit at rest does not stride over a periodic input."""
        if not self.phases.outputs:
            return jnp.array(np.inf)
        field, own = self.field, self.constants[len(self.constants) - self.phases.constants :]
        speeds = jax.jvp(
            lambda time, x: evaluate(self.phases, field.epoch + time, x, field.params, own),
            (at.time, at.y[0]),
            (jnp.ones(()), at.slope[0]),
        )[1]
        return (
            2 * math.pi / STEPS_PER_PERIOD / jnp.where(abs(speeds) < np.inf, abs(speeds), 0).max()
        )

    def error(
        self, old: Progress, y: np.ndarray, errors: np.ndarray, h: np.ndarray, decay: np.ndarray
    ) -> np.ndarray:
        jitters, (peak, since, _) = JITTER * jnp.eye(1 + PATTERNS)[:, 1:], old.record
        tried = lax.map(lambda jitter: self.slopes(old.time + h, y, old.mode, jitter), jitters)
        noise = abs(tried[1:] - tried[0]).max(axis=0)
        # Rounding errors add up over the step, or until a fast state has forgotten them.
        floor = h / (1 + h * abs(decay)) * jnp.where(noise < np.inf, noise, 0.0) + SMALLEST
        negligible, empty = h <= NEGLIGIBLE * (abs(self.inputs[0]) + old.time), old.y == 0
        size = jnp.maximum(jnp.where(negligible, peak, abs(old.y)), abs(y))
        short = empty & (h <= SHORT * (old.until - since))
        size = jnp.where(short, size.max(axis=1, keepdims=True), size)
        if self.window is not None:
            # A delay may wake a whole row at once, and so late that no step is short enough.
            moment = SHORT * old.time
            young = (abs(old.y) >= peak) & (abs(old.y) <= moment * abs(old.slope)) & (h <= moment)
            size = jnp.where(young, size.max(), size)
        worst = jnp.where(empty & negligible, 0.0, abs(errors) / (self.rtol * size + floor)).max()
        sound = jnp.isfinite(y).all() & jnp.isfinite(errors).all()
        return jnp.where(sound, jnp.minimum(worst, 1e100) ** 2, np.inf)

    def _output(self, time: np.ndarray, y: np.ndarray, mode: np.ndarray) -> np.ndarray:
        """Each order has the order before, its derivatives in the inputs, and then that in time."""

        def order(k: int, time: np.ndarray) -> Function:
            if k == 0:
                return lambda x, inputs: x

            def rows(y: np.ndarray, inputs: np.ndarray) -> np.ndarray:
                found = _lifted(order(k - 1, time), self.derivatives[k - 1])(y, inputs)
                if self.dynamics.discrete:  # which has no derivative in time
                    return jnp.concatenate([found, jnp.zeros_like(found[:1])])
                flow = self._flow(time, mode)
                for wrt in self.derivatives[: k - 1]:
                    flow = _lifted(flow, wrt)
                along = jnp.ones(()), flow(y[0], inputs)
                rate = jax.jvp(lambda t, x: order(k - 1, t)(x, inputs), (time, y[0]), along)[1]
                return jnp.concatenate([found, rate[None]])

            return rows

        return order(len(self.derivatives), time)(y.reshape(self._shape), self.inputs)

    def solved(
        self, elapsed: np.ndarray, solver: str, max_steps: np.ndarray, capacity: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The output at each time since the start, and NaN from where the solver stops.

        Also whether it stopped because a delay held more steps than the `capacity` of its past.
        """
        n, zero, gaps = self._shape[-1], jnp.zeros(()), jnp.diff(elapsed, prepend=0.0)
        y = self._each_order(
            lambda _, inputs: self._field(inputs).started(inputs[1 : 1 + n], np.array(True)),
            jnp.zeros((math.prod(self._shape[:-1]), n)),
        )
        h = SHORT * jnp.where(gaps > 0, gaps, 1 + elapsed[-1]).min()
        log, discrete = EventLog(*jnp.zeros(len(EventLog._fields))), self.dynamics.discrete
        log = log._replace(look_ahead=32 * RESOLUTION * abs(self.inputs[0]))  # as in `simulate`
        recorder, lost = (_Underflows(self), jnp.zeros(n)) if discrete else (_Peaks(), None)
        start = Progress(zero, y, y, np.zeros(0), h, zero, zero, log, Sizes(abs(y), zero, lost))
        start = self.dynamics.begin(self, start, capacity)

        def output(at: Progress) -> tuple[Progress, np.ndarray]:
            reached = (at.time >= at.until) & ~(has_failed(at) & (at.steps > 0))
            found = self.dynamics.at(self, at)._output(at.until, at.y, at.mode)
            found = jnp.where(reached, found, np.nan)
            return at._replace(record=at.record._replace(since=at.until)), found

        limits = Limits(max_steps + len(gaps), np.inf, elapsed[-1], WORTHWHILE)
        choice, auto = Choice(*jnp.asarray(first_choice(solver, FIT_PATIENCE))), solver == "auto"
        implicit = None if auto else solver == "kvaerno5"
        end, _, rows = sample(
            self.dynamics, self, recorder, start, choice, elapsed, limits, output, implicit, auto
        )
        return rows, end.log.halt == Halt.FULL
