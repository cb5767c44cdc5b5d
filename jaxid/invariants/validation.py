"""Checking the roots that Newton's method offers: are they real, on a bound, or one of a line?"""

from dataclasses import replace

import numpy as np

from jaxid.batch import matmul
from jaxid.integration.field import Field, scatter
from jaxid.invariants.refinement import BESIDE_ZERO, fastest_rate
from jaxid.invariants.trust_region import NOTHING, Iterates, TrustRegion

SINGULAR = 1e-10  # a pivot of the normal equations, so a condition number of 1e5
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


def rates_at(field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    return field.rates(0.0, np.where(x == 0, BESIDE_ZERO, x), params) if x.size else x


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
    return np.where(roots.pinned, x, there)


def snapped(field: Field, roots: Iterates, faces: np.ndarray) -> Iterates:
    """With states put exactly at zero or on a bound, where that is as good a root."""
    x = roots.x
    for value in (np.clip(0, field.low, field.high), field.low, field.high):
        x = np.where(np.abs(x - value) < FAINT * roots.size, value, x)
    if len(tried := np.flatnonzero((x != roots.x).any(axis=0))):
        there, params = x[:, tried], roots.params[:, tried]
        noise = 1e-13 * matmul(np.abs(jacobian_at(field, there, params)), np.abs(there)) + NOTHING
        worse = tried[~(np.abs(rates_at(field, there, params)) <= noise).all(axis=0)]
        x[:, worse] = roots.x[:, worse]
    # A root that was sought beyond a face belongs to that face again if it lies on the near side.
    low = np.where(x >= faces[0], faces[0], roots.low)
    return replace(roots, x=x, low=low, pinned=(x == faces).any(axis=0))


def _probed_rates(field: Field, roots: Iterates, farther: float = 1) -> np.ndarray:
    """The largest size of each rate at the probes around each root."""
    probes = (moved(field, roots, farther * by) for by in _probes(len(roots.x)))
    return np.fmax.reduce([np.abs(rates_at(field, x, roots.params)) for x in probes])


def genuine(field: Field, roots: Iterates, start: np.ndarray) -> np.ndarray:
    """False at a pole or an infinite slope, and where a rate has merely underflowed."""
    here = np.abs(rates_at(field, roots.x, roots.params))
    around = _probed_rates(field, roots)
    sound = here <= VANISHING * around + NOTHING
    if len(flat := np.flatnonzero(((around < NOTHING) & ~roots.pinned).any(axis=0))):
        own = np.where(roots.pinned, roots.x, start[:, roots.cell])[:, flat]
        elsewhere = np.abs(rates_at(field, own, roots.params[:, flat]))
        sound[:, flat] &= ~((around[:, flat] < NOTHING) & (elsewhere > NOTHING))
    if len(singular := np.flatnonzero(np.abs(roots.pivot) < SINGULAR)):
        # Beside huge terms any residual looks like rounding, and a singular step shows nothing.
        usual = replace(roots, x=np.where(roots.pinned, roots.x, start[:, roots.cell]))[singular]
        typical = _probed_rates(field, usual, 20)
        sound[:, singular] &= ~(here[:, singular] > 100 * VANISHING * typical + NOTHING)
    return (sound | (roots.pinned & np.isfinite(here))).all(axis=0)


def loose_states(solve: TrustRegion, roots: Iterates) -> np.ndarray:
    """The states that vary along a continuum of equilibria through each root."""
    loose = np.zeros(roots.x.shape, bool)
    if (singular := np.abs(roots.pivot) < SUSPECT).any():
        roots = roots[singular]
        for by in _probes(len(roots.x)):  # any one may cross the continuum squarely
            ended, found = solve(replace(roots, x=moved(solve.field, roots, 0.1 * by)))
            shift = np.where(roots.pinned, 0, np.abs(ended.x - roots.x) / roots.unit)
            # Beside a fold the probe may find the other root, which is singular too, but nearer.
            slid = found & (np.abs(ended.pivot) < SINGULAR) & (shift.max(axis=0) > SLID)
            loose[:, singular] |= slid & (shift > 1e-4 * SLID)
    return loose


def on_continuum(solve: TrustRegion, roots: Iterates) -> np.ndarray:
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
        ended, converged = solve(ends)
        stayed = np.abs(ended.x[i] - ends.x[i]) < 0.9 * np.abs(inwards)
        found[neutral[i]] |= converged & stayed & (ended.pivot < SINGULAR)
    return found
