"""What the characteristic roots say of an equilibrium of a delay equation."""

import numpy as np

from jaxid.batch import matmul
from jaxid.integration.delay_lines import delays_of
from jaxid.integration.field import Field
from jaxid.invariants.characteristic import rightmost_roots
from jaxid.invariants.refinement import BESIDE_ZERO
from jaxid.invariants.search import Roots
from jaxid.invariants.stability import UNCERTAIN, Stability, is_singular
from jaxid.invariants.trust_region import NOTHING


def with_past(field: Field, x: np.ndarray) -> np.ndarray:
    """The states, and then the value of each lag if they have always been so."""
    return np.r_[x, x[[lag.state for lag in field.lags]]]


def _slopes(field: Field, wide: np.ndarray, params: np.ndarray) -> np.ndarray:
    """In the present states and then in the lags. An absent factor gives an exact zero."""
    found = field.linearize_delayed(0.0, np.where(wide == 0, BESIDE_ZERO, wide), params)[1]
    return np.where(np.abs(found) < NOTHING, 0, found)


@np.errstate(all="ignore")
def leading_roots(
    field: Field, x: np.ndarray, params: np.ndarray, lengths: np.ndarray, more: int = 1
) -> np.ndarray:
    """(root, cell): one for each state and so many more, from the right. NaN if there are fewer.

    `lengths` are the (lag, cell) delays.
    """
    now, then = np.split(_slopes(field, with_past(field, x), params), [len(x)], axis=1)
    rows = [lag.state for lag in field.lags]
    found = rightmost_roots(now, then, rows, lengths, len(x) + more)
    return np.where(np.isnan(found), complex(np.nan, np.nan), found)


def _invasion_rates(field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    """For each state, the real part of the rightmost root of its own equation."""
    slopes, lengths = _slopes(field, with_past(field, x), params), delays_of(field, params)
    found = np.einsum("iic->ic", slopes[:, : len(x)]).copy()
    rows = np.array([lag.state for lag in field.lags])
    for i in np.unique(rows):
        own = np.flatnonzero(rows == i)
        block = slopes[None, None, i, i], slopes[None, i, len(x) + own]
        found[i] = rightmost_roots(*block, [0] * len(own), lengths[own], 2)[0].real
    return found


def _is_on_kink(field: Field, roots: Roots, params: np.ndarray) -> np.ndarray:
    """Whether a slope jumps. Orbits then mix its sides, so neither side's roots decide."""
    wide, unit = with_past(field, roots.x), with_past(field, np.where(roots.pinned, 0, roots.unit))
    low, high = with_past(field, field.low), with_past(field, field.high)
    reach, here = np.maximum(UNCERTAIN, roots.blur.max(axis=0)), _slopes(field, wide, params)
    found, least = np.zeros(len(roots), bool), np.sqrt(reach) * matmul(np.abs(here), unit)[:, None]
    for way in (*np.eye(len(wide)), *-np.eye(len(wide))):
        there = _slopes(field, np.clip(wide + reach * way[:, None] * unit, low, high), params)
        found |= (np.abs(there - here) * unit > least).any(axis=(0, 1))
    return found


def classify_delayed(
    field: Field, roots: Roots, params: np.ndarray, kinked: bool
) -> tuple[np.ndarray, ...]:
    """Each equilibrium's class, its rightmost roots, and the states' invasion rates."""
    if not len(roots):
        return np.zeros(0, np.int8), np.zeros((len(roots.x) + 1, 0), complex), roots.x
    values = leading_roots(field, roots.x, params, delays_of(field, params))
    undecided = is_singular(field, roots, params) | np.isnan(values[0])
    undecided |= (values.real == 0).any(axis=0)
    if kinked:
        undecided |= _is_on_kink(field, roots, params)
    # Where no delay acts, there is one root for each state. Otherwise endlessly many are stable.
    stable, last = values[0].real < 0, values[-2]
    unstable = np.isnan(values[-1]) & (last.real > 0)
    focus = np.where(stable, values[0], last).imag != 0
    kind = np.select(
        [undecided, stable, unstable],
        [Stability.NON_HYPERBOLIC, Stability.STABLE_NODE + focus, Stability.UNSTABLE_NODE + focus],
        Stability.SADDLE,
    )
    return kind.astype(np.int8), values, _invasion_rates(field, roots.x, params)
