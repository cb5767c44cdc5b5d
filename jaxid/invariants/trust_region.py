"""Newton's method from afar: many starts for each cell, most of which lead nowhere.

A free state's derivative is divided by its distance from its faces, so that the equilibria on
them do not draw every start. Steps are the shortest that will do, which stay finite on a line of
equilibria, and are cut short by a trust radius that shrinks whenever they swing back. A small
residual ends nothing by itself, since a fast process hides a slow one in it: the step must be
short too, or no longer than rounding could make it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxid.batch import Batch, Flags, Numbers, Params, Scalars, StateFlags, Vectors, batch, jnp
from jaxid.compiler.kernel import Kernel, kernel_for
from jaxid.integration.field import Field
from jaxid.invariants.elimination import doubts, shortest_step
from jaxid.invariants.newton import CONVERGED
from jaxid.invariants.refinement import BESIDE_ZERO
from jaxid.invariants.rounding import EPSILON, with_rounding
from jaxid.models.program import Program
from jaxid.models.structure.kinks import Kinks
from jaxid.stepping.variational import linearized

Arrays = tuple[np.ndarray, ...]

# Only starts that are closing in get more than the first iterations. A multiple root needs them,
# and the last few that remain to be polished need more again.
FIRST_ITERATIONS, MOST_ITERATIONS, POLISHING_ITERATIONS = 32, 80, 400
CLOSING_IN = 1e-3
# A residual this small, beside the terms that it is made of, is rounding.
EXACT = 1e-14
# Times the residual. It keeps the rounding of a singular Jacobian from making a long step, and
# fades near a root, where it would hold back the slow directions.
DAMPING = 4e-15
# Pivots are squares, so this is a condition number of 1e5. Beyond it, a short step may be the
# damping's doing.
ILL_CONDITIONED = 1e-10
# A root of multiplicity m is m steps away. Along a singular direction the step says nothing, and
# the root is taken to be within this share of its unit.
MULTIPLICITY, WIDEST_BLUR = 16, 3e-3
# In one step, the distance from a face changes by at most 1 + this factor.
WIDEST_RADIUS = 7.0
# A state this many times larger than its size, or nearer to a face, is heading for no root.
ASTRAY = 1e13
# So is one this near a face, as a share of its size, whose step is this many times too long.
CORNERED, OVERSHOOT = 1e-5, 1e3
# Rates below this are those of a state held at BESIDE_ZERO.
NOTHING = 1e-100


class _Effort(NamedTuple):
    tolerance: float = CONVERGED
    iterations: int = MOST_ITERATIONS
    least: float = 1e-180  # of `shortest_step`: by default, a state counts however weakly it acts


_SEARCHING, _PROBING = _Effort(), _Effort(least=1.0)
_POLISHING = _Effort(EXACT, POLISHING_ITERATIONS)


@batch
@dataclass
class Iterates(Batch):
    """Starts, and what has become of them. Arrays are (state, trial) unless noted."""

    cell: Numbers
    x: Vectors
    params: Params
    size: Vectors  # typical of each state
    pinned: StateFlags  # on a face
    low: Vectors  # the faces that a free state stays between; infinite where there is none
    high: Vectors
    pivot: Scalars  # near 0 where the Jacobian is singular
    blur: Vectors  # how far the root may be, in units
    stuck: Flags  # the steps have left more of the residual than rounding accounts for

    @property
    def unit(self) -> np.ndarray:
        """The distance from the nearer face, or the state's size where it has none."""
        gap = np.minimum(self.x - self.low, self.high - self.x)
        return np.where(np.isfinite(gap), gap, np.abs(self.x) + self.size)


def _largest(values: np.ndarray) -> np.ndarray:
    return jnp.abs(values).max()


@dataclass(frozen=True)
class _Iteration:
    rates: Program
    careful: bool  # whether it follows the rounding, or leaves that to a second run

    def __call__(self, old: Arrays, given: Arrays, shared: Arrays) -> tuple[Arrays, np.ndarray]:
        x, last, radius, *_, count = old
        params, size, pinned, low, high = given
        constants, floor, ceiling, through, effort = shared
        tolerance, most, least = jnp.unstack(effort)
        basis, free = np.eye(len(x)), ~pinned
        at = jnp.where(x == 0, BESIDE_ZERO, x)
        rates, columns = linearized(self.rates, jnp.zeros(()), at, basis, params, constants)
        gap = jnp.minimum(x - low, high - x)
        unit = jnp.where(gap < jnp.inf, gap, jnp.abs(x) + size)
        pull = 1 / (at - jnp.maximum(low, through)) - 1 / (high - x)
        own = columns - rates * pull
        own = jnp.where(jnp.abs(own) < EXACT * jnp.abs(columns), 0.0, own)
        rows = jnp.where(free, jnp.where(basis > 0, own, columns).T * unit, 0.0)
        slopes = jnp.abs(rows).sum(axis=1)
        total = slopes + jnp.abs(rates)
        scale = jnp.where(free & ~(total < NOTHING), 1 / total, 0.0)
        residual = jnp.where(free, rates * scale, 0.0)
        error = _largest(residual)
        damping = DAMPING * (error + EPSILON)
        matrix = jnp.where(free[:, None], rows * scale[:, None], basis)
        step, pivot, factors = shortest_step(matrix, residual, damping, least)
        length, blur = _largest(step), MULTIPLICITY * jnp.abs(step)
        still, regular = length < tolerance, pivot > ILL_CONDITIONED
        found = still & regular & (error < 10 * tolerance)
        if self.careful:
            terms = with_rounding(self.rates, at, params, constants)[1]
            terms = jnp.where(free, jnp.where(terms < jnp.inf, terms, slopes) * scale, 0.0)
            noise, unseen, left = doubts(factors, EPSILON * terms)
            blur += MULTIPLICITY * noise + WIDEST_BLUR * unseen
            excess = _largest(residual / (1 + terms))
            exact = excess < EXACT
            # Not even a slope too small to see accounts for what is left. One more step may do.
            stuck = left > CONVERGED * jnp.sqrt(damping)
            found |= still & exact & (~stuck | ((count > 0) & (_largest(last) < EXACT)))
            # No last step follows this end, so it leaves a margin.
            halted = (excess < EXACT / 4) & (length <= _largest(noise)) & (length >= _largest(last))
            halted &= ~found
        else:
            exact = error < EXACT
            stuck = halted = exact & ~regular
        found |= halted

        move = jnp.clip(step, -radius, radius)
        swung = (move * last).sum() < -0.5 * (last * last).sum()
        radius = jnp.where(swung, 0.4 * _largest(move), jnp.minimum(1.5 * radius, WIDEST_RADIUS))
        move = jnp.clip(step, -radius, radius)
        share = radius / (1 + radius)
        new = jnp.clip(x + move * unit, x - share * (x - low), x + share * (high - x))
        new = jnp.clip(new, x - 0.99 * (x - floor), x + 0.99 * (ceiling - x))
        # Until a vanishing state is 0, the others that it multiplies keep taking long steps.
        zero = exact & (jnp.abs(new) < EXACT * unit) & (floor <= 0) & (ceiling >= 0)
        new = jnp.where(zero, 0.0, new)
        new = jnp.where(found, jnp.clip(x + step * unit, floor, ceiling), new)
        new = jnp.where(free & ~halted, new, x)
        astray = _largest(jnp.where(free, unit / size + size / unit, 0.0))
        beyond = (jnp.abs(step) > OVERSHOOT) & (step * pull < 0) & (unit < CORNERED * size)
        lost = beyond.any() | (still & (error > 10 * CONVERGED))
        lost |= ~(astray < ASTRAY) | ~(length < jnp.inf)
        count += 1
        lost |= (count == FIRST_ITERATIONS) & ~(error < CLOSING_IN)
        again = ~found & ~lost & (count < most)
        nearly = ~found & ~lost & (error < CLOSING_IN) & (MULTIPLICITY * length < WIDEST_BLUR)
        nearly &= most == MOST_ITERATIONS  # polishing decides about these
        return (
            new,
            move,
            radius,
            pivot,
            jnp.minimum(blur, WIDEST_BLUR),
            stuck | nearly,
            found | nearly,
            count,
        ), again


class TrustRegion:
    """Runs trials of one field, and with its `kinks` those of its smooth pieces too."""

    def __init__(self, field: Field, kinks: Kinks | None = None) -> None:
        self.field, self._sides = field, len(kinks or ())
        program, constants = (
            kinks.program(kinks.outputs) if kinks else field.program(field.residual)
        )
        self._quick, self._careful = (
            kernel_for(_Iteration(program, c), field.target) for c in (False, True)
        )
        self._shared = constants, field.low[:, 0], field.high[:, 0]

    def __call__(self, iterates: Iterates, radius: float = 2.0) -> tuple[Iterates, np.ndarray]:
        """The trials where they ended, and which did so at or beside a root.

        `radius` is the first step's.
        """
        return self._solved(iterates, radius, _SEARCHING)

    def nearest(self, iterates: Iterates) -> tuple[Iterates, np.ndarray]:
        """The same, but where the roots form a line, the trials end on it near their starts."""
        return self._solved(iterates, 2.0, _PROBING)

    def on_pieces(
        self, iterates: Iterates, radius: float, sides: np.ndarray, faces: np.ndarray
    ) -> Iterates:
        """The roots that the trials find if each keeps to the smooth piece with its `sides`.

        The lower `faces` are divided out even for trials that may pass through them.
        """
        ended, found = self._run(self._quick, iterates, radius, _SEARCHING, sides, faces)
        return ended[found]

    def polished(self, roots: Iterates) -> tuple[Iterates, np.ndarray]:
        """The same to the last digits of each state, however small that is."""
        own = np.where(roots.x == 0, EXACT * roots.size, np.abs(roots.x))
        size = np.where(np.isfinite(roots.low) | np.isfinite(roots.high), roots.unit, own)
        ended, found = self._run(self._careful, replace(roots, size=size), 2.0, _POLISHING)
        blur = ended.blur * ended.unit
        ended.size = roots.size
        return replace(ended, blur=np.nan_to_num(blur / ended.unit)), found

    def _solved(
        self, trials: Iterates, radius: float, effort: _Effort
    ) -> tuple[Iterates, np.ndarray]:
        """Following the rounding is slow, so it is kept for the trials that are in doubt."""
        ended, found = self._run(self._quick, trials, radius, effort)
        if len(i := np.flatnonzero(found & ended.stuck)):
            own, found[i] = self._run(self._careful, ended[i], radius, effort)
            ended.x[:, i], ended.blur[:, i] = own.x, own.blur
            ended.pivot[i], ended.stuck[i] = own.pivot, own.stuck
        return ended, found

    def _run(
        self,
        kernel: Kernel,
        trials: Iterates,
        radius: float,
        effort: _Effort,
        sides: np.ndarray | None = None,
        through: np.ndarray | float = -np.inf,
    ) -> tuple[Iterates, np.ndarray]:
        count, shape, params = len(trials), trials.x.shape, trials.params
        if self._sides:
            params = np.vstack([params, np.zeros((self._sides, count)) if sides is None else sides])
        start: Arrays = (
            trials.x.astype(float),
            np.zeros(shape),
            np.full(count, radius),
            np.ones(count),
        )
        start += (np.zeros(shape), np.zeros(count, bool), np.zeros(count, bool), np.zeros(count))
        given = params, trials.size, trials.pinned != 0, trials.low, trials.high
        shared = *self._shared, np.full(shape[0], through), np.array(effort, float)
        x, _, _, pivot, blur, stuck, found, _ = kernel.iterate(start, given, shared)
        x = np.where(found, x, trials.x)
        return replace(trials, x=x, pivot=pivot, blur=blur, stuck=stuck), found
