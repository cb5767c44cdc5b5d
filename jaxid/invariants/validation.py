"""Checking the roots that Newton's method offers: are they real, on a bound, or one of a line?"""

from dataclasses import replace

import numpy as np

from jaxid.batch import matmul
from jaxid.integration.field import Field, scatter
from jaxid.invariants.newton import CONVERGED
from jaxid.invariants.refinement import BESIDE_ZERO, fastest_rate
from jaxid.invariants.rounding import Rates
from jaxid.invariants.trust_region import EXACT, ILL_CONDITIONED, NOTHING, Iterates, TrustRegion

SUSPECT = 1e-3  # the pivot is from before the last step, so it may overstate a singular one
# Roots are probed this far away, in their units. A tenth of it shows a continuum, without
# reaching another beside it.
PROBE = 0.02
# At a root, each rate is below this share of its value at the probes.
VANISHING = 1e-5
# A state that ends this far from where it was, after a probe, is free to slide.
SLID = 1e-4
# A state this near zero or a bound, as a share of its size, may be exactly there.
FAINT = 1e-11


def jacobian_at(field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    if not x.size:
        return np.zeros((len(x), *x.shape))
    jacobian = field.linearize(0.0, np.where(x == 0, BESIDE_ZERO, x), params)[1]
    return np.where(np.abs(jacobian) < NOTHING, 0, jacobian)


def direction(states: int) -> np.ndarray:
    """A (state, 1) direction that lies along no axis or diagonal."""
    return (0.4 + 0.6 * scatter(1, states)) * (-1.0) ** np.arange(states)[:, None]


def _probes(states: int) -> tuple[np.ndarray, ...]:
    step = PROBE * direction(states)
    return step, -step, np.abs(step[::-1])


def moved(field: Field, roots: Iterates, by: np.ndarray) -> np.ndarray:
    """The free states shifted `by` their units, but never as far as a face or a bound."""
    low, high = np.maximum(roots.low, field.low), np.minimum(roots.high, field.high)
    x, share = roots.x, np.abs(by) / (1 + np.abs(by))
    by = np.where(x == low, np.abs(by), np.where(x == high, -np.abs(by), by))
    there = np.clip(x + by * roots.unit, x - share * (x - low), x + share * (high - x))
    return np.where(roots.pinned | (by == 0), x, there)


def _measured(rates: Rates, roots: Iterates, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of each rate at `x`, and of its rounding. That is 0 where every term is."""
    values, terms = rates(x, roots.params)
    if (unknown := ~np.isfinite(terms)).any():
        slopes = np.abs(jacobian_at(rates.field, x, roots.params))
        terms = np.where(unknown, matmul(slopes, np.where(roots.pinned, 0, roots.unit)), terms)
    return np.abs(values), np.where(terms == 0, 0, EXACT * np.nan_to_num(terms, posinf=0) + NOTHING)


def _vanishes(rates: Rates, roots: Iterates, x: np.ndarray) -> np.ndarray:
    size, rounding = _measured(rates, roots, x)
    return ((size <= rounding) | (roots.pinned & np.isfinite(size))).all(axis=0)


def _snapped(rates: Rates, roots: Iterates) -> tuple[Iterates, np.ndarray]:
    """The points, with states put at zero or on a bound if that will do, and which are roots."""
    field, x = rates.field, roots.x
    reach = np.where(roots.pinned, 0, FAINT * roots.size + roots.blur * roots.unit)
    for value in (np.clip(0, field.low, field.high), field.low, field.high):
        x = np.where(np.abs(x - value) < reach, value, x)
    sound = _vanishes(rates, roots, x)
    if len(worse := np.flatnonzero(~sound & (x != roots.x).any(axis=0))):
        x[:, worse] = roots.x[:, worse]
        sound[worse] = _vanishes(rates, roots[worse], x[:, worse])
    return replace(roots, x=x), sound


def _is_blurred(rates: Rates, roots: Iterates) -> np.ndarray:
    """Whether a rate may be 0 by luck: its slopes are so slight that rounding hides the root."""
    unit = np.where(roots.pinned, 0, roots.unit)
    slopes = matmul(np.abs(jacobian_at(rates.field, roots.x, roots.params)), unit)
    hidden = _measured(rates, roots, roots.x)[1] > CONVERGED * slopes + 2 * NOTHING
    return (hidden & ~roots.pinned).any(axis=0) & (roots.pivot > ILL_CONDITIONED)


def exact_roots(solve: TrustRegion, rates: Rates, offered: Iterates) -> tuple[Iterates, np.ndarray]:
    """The points, polished if need be, and where each rate is within the rounding of its terms."""
    (roots, sound), stuck = _snapped(rates, offered), np.zeros(len(offered), bool)
    doubtful = offered.stuck | _is_blurred(rates, roots)
    if len(rough := np.flatnonzero(~sound | (doubtful & (roots.x == offered.x).all(axis=0)))):
        roots = roots[np.arange(len(roots))]  # a copy, to be written to
        polished, found = solve.polished(offered[rough])
        roots[rough], sound[rough] = _snapped(rates, polished)
        sound[rough] &= found
        stuck[rough] = polished.stuck
    return replace(roots, stuck=stuck), sound


def on_faces(roots: Iterates, faces: np.ndarray) -> Iterates:
    """With the states pinned that have ended on a face."""
    # A root that was sought beyond a face belongs to that face again if it lies on the near side.
    low = np.where(roots.x >= faces[0], faces[0], roots.low)
    return replace(roots, low=low, pinned=(roots.x == faces).any(axis=0))


def _probed(rates: Rates, roots: Iterates, farther: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """The (probe, state, root) sizes of the rates around each root, and where they are rounding."""
    probes = (moved(rates.field, roots, farther * by) for by in _probes(len(roots.x)))
    size, rounding = np.stack([_measured(rates, roots, x) for x in probes], axis=1)
    return size, size < rounding


def genuine(rates: Rates, roots: Iterates, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """False at a pole or an infinite slope, and where a rate only fades into its rounding.

    The second result is true where a rate is flat on some side of the root.
    """
    here, rounding = _measured(rates, roots, roots.x)
    around, faint = _probed(rates, roots)
    flat = faint.any(axis=0) & ~roots.pinned
    level = (faint | (around == 0)).any(axis=0) & ~roots.pinned
    sound = (here <= VANISHING * np.fmax.reduce(around) + NOTHING) | (flat & (here <= rounding))
    if len(odd := np.flatnonzero(flat.any(axis=0) | (roots.pivot < ILL_CONDITIONED))):
        own = roots[odd]
        usual = replace(own, x=np.where(own.pinned, own.x, start[:, own.cell]))
        inside = np.minimum(own.size, (own.high - own.low) / 2)
        inside = np.where(usual.x >= own.high, own.high - inside, own.low + inside)
        usual.x = np.where(own.pinned | (usual.unit > 0), usual.x, inside)
        typical, always = _probed(rates, usual, 20)
        # A flat root is one if the rate recovers on every side, or is zero everywhere.
        fading = flat[:, odd] & _probed(rates, own, 1 / PROBE)[1].any(axis=0) & ~always.all(axis=0)
        # Beside huge terms any residual looks like rounding, and a singular step shows nothing.
        drowned = here[:, odd] > 100 * VANISHING * np.fmax.reduce(typical) + NOTHING
        sound[:, odd] &= ~fading & ~(drowned & ~always.all(axis=0))
    return (sound | (roots.pinned & np.isfinite(here))).all(axis=0), level.any(axis=0)


def _apart(one: Iterates, other: Iterates) -> np.ndarray:
    """The way from one to the other, in the other's units."""
    return (other.x - one.x) / np.where(other.pinned, np.inf, other.unit)


def _leads_on(solve: TrustRegion, rates: Rates, roots: Iterates, others: Iterates) -> np.ndarray:
    """Whether a line of equilibria from each root through another goes on beyond that.

    Separate time scales make isolated roots ill-conditioned too, and rounding blurs them.
    """
    way = _apart(roots, others)
    farther = moved(solve.field, others, 2 * PROBE * way / np.abs(way).max(axis=0))
    ended, found = solve.nearest(replace(others, x=farther))
    found &= ended.pivot < ILL_CONDITIONED
    ended, exact = exact_roots(solve, rates, ended)
    return found & exact & ~ended.stuck & (np.abs(_apart(others, ended)).max(axis=0) > PROBE / 2)


def _sliding(solve: TrustRegion, rates: Rates, roots: Iterates) -> np.ndarray:
    """The states in which probes end apart from each root, if they have met a line through it."""
    loose, on_line = np.zeros(roots.x.shape, bool), np.zeros(len(roots), bool)
    for by in _probes(len(roots.x)):  # any one may cross the continuum squarely
        ended, found = solve.nearest(replace(roots, x=moved(solve.field, roots, 0.1 * by)))
        shift = np.abs(_apart(ended, roots))
        slid = found & (ended.pivot < ILL_CONDITIONED) & (shift.max(axis=0) > SLID)
        if (new := slid & ~on_line).any():
            on_line[new] = _leads_on(solve, rates, roots[new], ended[new])
        loose |= slid & on_line & (shift > 1e-4 * SLID)
    return loose


def loose_states(solve: TrustRegion, rates: Rates, roots: Iterates) -> np.ndarray:
    """The states that vary along a continuum of equilibria through each root."""
    loose = np.zeros(roots.x.shape, bool)
    if len(singular := np.flatnonzero(roots.pivot < SUSPECT)):
        roots = roots[singular]
        loose[:, singular] = _sliding(solve, rates, roots)
        # A state far below its initial value is probed again on its own scale.
        small = (np.abs(roots.x) < PROBE * roots.unit) & (np.abs(roots.x) > FAINT * roots.size)
        again = small.any(axis=0) & ~loose[:, singular].any(axis=0)
        if again.any():
            roots = replace(roots, size=np.where(small, np.abs(roots.x), roots.size))
            loose[:, singular[again]] = _sliding(solve, rates, roots[again])
    return loose


def on_continuum(solve: TrustRegion, rates: Rates, roots: Iterates) -> np.ndarray:
    """The roots on a face from which a line of equilibria leads inwards."""
    jacobian = jacobian_at(solve.field, roots.x, roots.params)
    neutral = roots.pinned & (
        np.abs(np.einsum("iic->ic", jacobian)) <= 1e-12 * fastest_rate(jacobian)
    )
    found = np.zeros(len(roots), bool)
    for i in np.flatnonzero(neutral.any(axis=1)):
        ends = roots[neutral[i]]
        inwards = PROBE * ends.size[i] * np.where(ends.x[i] == ends.high[i], -1, 1)
        ends.x[i], ends.pinned[i] = ends.x[i] + inwards, False
        ended, converged = solve.nearest(ends)
        stayed = np.abs(ended.x[i] - ends.x[i]) < 0.9 * np.abs(inwards)
        stayed &= converged & (ended.pivot < ILL_CONDITIONED)
        which = np.flatnonzero(neutral[i])[stayed]
        if len(which):
            found[which] |= _leads_on(solve, rates, roots[which], ended[stayed])
    return found
