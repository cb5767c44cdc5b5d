"""One attempt at a step of a delay equation, by the one `step` that flows take. In JAX."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np

from jaxid.batch import jnp, lax, select
from jaxid.stepping.past import SPAN, Past, Segment, Window
from jaxid.stepping.piecewise import VectorField
from jaxid.stepping.progress import RESOLUTION, Equations, Halt, Progress, Recorder
from jaxid.stepping.step import runge_kutta, step

# A step that is longer than a delay reads itself, and is repeated until it agrees with its guess.
# That pays if it is longer by the first factor. It agrees within the second, in squared tolerances.
WORTH_REPEATING, AGREED, MOST_REPEATS = 2.5, 0.1, 8
# The error that is charged to a step that does not agree, which about halves it.
DISAGREEMENT = 300.0
# The step before serves as the guess for one that is at most this many times as long.
EXTRAPOLATION = 3
# An implicit step has a stage at nearly this multiple of its length.
IMPLICIT_REACH = 1.25


class DelayEquations(Equations, Protocol):
    def reading(self, window: Window) -> Self:
        """The same equations, which take their past values from this."""


class _Trial(NamedTuple):
    segment: Segment
    miss: np.ndarray  # its distance from the guess, as `Equations.error` measures it


@dataclass(frozen=True)
class _Dense(Recorder):
    """Makes a step's `Segment`, even if it is rejected, from a further step to its middle."""

    inner: Recorder
    equations: Equations
    implicit: bool | np.ndarray
    overlaps: np.ndarray

    def stepped(self, old: Progress, new: Progress, h: np.ndarray) -> tuple[Progress, np.ndarray]:
        y, slope, _, decay, _ = runge_kutta(self.equations, old, h / 2, self.implicit, False)
        made = Segment.through(old.time, h, (old.y, old.slope), (y, slope), (new.y, new.slope))
        guess = old.past.segment
        gap = jnp.maximum(abs(guess.at(old.time + h / 2) - y), abs(guess.at(new.time) - new.y))

        def size(errors: np.ndarray) -> np.ndarray:
            return self.equations.error(old, new.y, errors, h, decay)

        rough, miss = jnp.where(
            new.time > old.time, jax.vmap(size)(jnp.stack([made.error, gap])), 0
        )
        miss = jnp.where(self.overlaps, miss, 0.0)
        new, own = self.inner.stepped(old, new._replace(past=_Trial(made, miss)), h)
        missed = rough + jnp.where(miss < AGREED, 0.0, DISAGREEMENT)
        return new, missed if own is None else missed + own

    def jumped(self, new: Progress) -> Progress:
        return self.inner.jumped(new)

    def finished(
        self, old: Progress, new: Progress, h: np.ndarray, accepted: np.ndarray
    ) -> tuple[Progress, Progress, np.ndarray]:
        return self.inner.finished(old._replace(past=new.past), new, h, accepted)


def _guess(at: Progress, h: np.ndarray) -> Segment:
    latest = at.past.latest
    smooth = ~at.past.at_breakpoint & (h < EXTRAPOLATION * latest.length)
    return select(smooth, latest, Segment.straight(at.time, h, at.y, at.slope))


def with_past(equations: DelayEquations, at: Progress) -> DelayEquations:
    """The equations at the time that the orbit has reached."""
    present = Segment.straight(at.time, jnp.ones(()), at.y, at.slope)
    return equations.reading(at.past.window(at.time, present, jnp.zeros(())))


def begun(equations: DelayEquations, at: Progress, capacity: int) -> Progress:
    """An orbit at its start, with its mode, its slope and room for so many steps of its past."""
    delays = equations.field.delays()
    y = jnp.where(((delays >= 0) & (delays < np.inf)).all(), at.y, np.nan)
    at = at._replace(y=y, slope=jnp.zeros_like(y), past=Past.empty(capacity, y, delays))
    own = with_past(equations, at)
    mode = own.field.mode(at.time, y[0])
    return at._replace(mode=mode, slope=own.slopes(at.time, y, mode))


def _pass_breakpoint(equations: DelayEquations, at: Progress) -> Progress:
    """The orbit after one delay has passed the breakpoint that it has come to."""
    past, ahead, u = at.past, at.past.ahead, at.y[0]
    k = ahead.time.argmin()
    own, first = np.arange(len(past.delays)) == k, past.passed[k] == 0
    past = past._replace(
        passed=past.passed + own, reading=jnp.where(own, ahead.segment, past.reading)
    )
    before, after = with_past(equations, at), with_past(equations, at._replace(past=past))
    mode = jnp.where(first, after.field.mode(at.time, u), at.mode)
    y = at.y
    if (
        len(y) > 1
    ):  # Where the history ends in a jump, a longer delay keeps the old rate for longer.
        change = before.rates(at.time, u, at.mode) - after.rates(at.time, u, mode)
        change = jnp.where(first, change, 0.0)

        def jump(field: VectorField, u: np.ndarray) -> np.ndarray:
            return u + ((delay := field.delays()[k]) - lax.stop_gradient(delay)) * change

        y = after.carried(jump, y)
    slope = with_past(equations, at._replace(y=y, past=past)).slopes(at.time, y, mode)
    past = past.with_breakpoint(at.time, ahead.order[k] + 1, np.True_)
    return at._replace(y=y, slope=slope, mode=mode, past=past)


def _caught_up(equations: DelayEquations, at: Progress, now: np.ndarray) -> Progress:
    """With each delay past all the breakpoints and segments that it has met by `now`."""
    at = lax.while_loop(
        lambda at: at.past.ahead.time.min() <= now, lambda at: _pass_breakpoint(equations, at), at
    )

    def behind(reading: np.ndarray) -> np.ndarray:
        return at.past._replace(reading=reading).reaching(1) <= now

    reading = lax.while_loop(lambda k: behind(k).any(), lambda k: k + behind(k), at.past.reading)
    return at._replace(past=at.past._replace(reading=reading))


def delayed_step(
    equations: DelayEquations,
    recorder: Recorder,
    old: Progress,
    implicit: bool | np.ndarray,
    running: bool | np.ndarray,
) -> Progress:
    """As `step`, but it ends on any breakpoint that a delay meets, and adds itself to the past."""
    old = _caught_up(equations, old, old.time * (1 + 2 * RESOLUTION))
    past, reach = old.past, jnp.where(implicit, IMPLICIT_REACH, 1.0)
    until = jnp.minimum(past.ahead.time, past.reaching(SPAN - 1)).min()
    until = jnp.where(until * (1 + 2 * RESOLUTION) < old.until, until, old.until)
    apart = past.delays.min() / reach
    length = jnp.where(old.step < WORTH_REPEATING * apart, jnp.minimum(old.step, apart), old.step)
    h = jnp.minimum(length, until - old.time)
    first = old._replace(step=length, until=until, past=_Trial(_guess(old, h), jnp.array(np.inf)))
    window = past.window(old.time, first.past.segment, h)

    def attempt(carry: tuple[Progress, np.ndarray, np.ndarray]) -> tuple[Progress, ...]:
        trial = carry[0].past
        own = equations.reading(window._replace(present=trial.segment))
        dense = _Dense(recorder, own, implicit, h > apart)
        new = step(own, dense, first._replace(past=trial), implicit, running)
        hopeful = (new.past.miss >= AGREED) & (new.past.miss < trial.miss)
        return new, carry[1] + 1, hopeful & (carry[1] < MOST_REPEATS)

    new = lax.while_loop(lambda carry: carry[2], attempt, (first, 1, np.True_))[0]
    past = past.with_segment(new.past.segment, new.time > old.time)
    if equations.field.pieces.switches:
        past = past.with_breakpoint(new.time, np.int64(1), new.log.switches > old.log.switches)
    log = new.log._replace(halt=jnp.where(past.is_full, Halt.FULL, new.log.halt))
    return new._replace(until=old.until, log=log, past=past)
