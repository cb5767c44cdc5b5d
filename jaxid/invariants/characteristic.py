"""The rightmost characteristic roots at equilibria of a delay equation.

They solve det(λ - A - Σ B exp(-λ τ)) = 0, and Newton's method finds them on that equation itself.
It starts from the eigenvalues of a coarse delay line, and from beside the frequencies at which the
undelayed part resonates. A long delay has a root in every 2π / τ of frequency, so the search then
climbs along those for as long as they lie further right.
"""

import math

import numpy as np

from jaxid.batch import eigenvalues, solve, total
from jaxid.grouping import leaders, ranks
from jaxid.integration.delay_lines import DEGREE, SLOPES, delays_of
from jaxid.integration.field import Field
from jaxid.invariants.newton import Cells, Step, Stopping, newton
from jaxid.stepping.chart import NEAREST_TO_ZERO

# A multiple root takes many iterations, and is known only to the square root of rounding.
_STOPPING, _SAME, _ZERO = Stopping(60, tolerance=1e-8), 1e-5, 1e-10
_MOST_CLIMBS = 200
# A start that moved less than this was a root's own, so one that others share is a multiple root.
_OWN = 1e-3


def characteristic_roots(field: Field, x: np.ndarray, params: np.ndarray, count: int) -> np.ndarray:
    """(root, cell), from the right, with conjugates. NaN where there are no more."""
    states, rows = len(x), [lag.state for lag in field.lags]
    x = np.where(x == 0, NEAREST_TO_ZERO, x)
    jacobian = field.linearize_delayed(0.0, np.r_[x, x[rows]], params)[1]
    with np.errstate(all="ignore"):
        return rightmost_roots(
            jacobian[:, :states], jacobian[:, states:], rows, delays_of(field, params), count
        )


def _coarse(now: np.ndarray, then: np.ndarray, rows: list[int], lags: np.ndarray) -> np.ndarray:
    """The Jacobian with a line of one element for each lag. That of a zero delay is cut off."""
    states = len(now)
    matrix = np.zeros((states + DEGREE * len(rows),) * 2 + now.shape[2:])
    matrix[:states, :states] = now
    for k, (i, lag) in enumerate(zip(rows, lags, strict=True)):
        line = slice(states + DEGREE * k, states + DEGREE * (k + 1))
        transport = -SLOPES[:, :, None] / np.where(lag > 0, lag, np.inf)
        matrix[line, i], matrix[line, line] = transport[:, 0], transport[:, 1:]
        matrix[:states, line.stop - 1] = then[:, k] * (lag > 0)
        matrix[:states, i] += then[:, k] * (lag == 0)
    return matrix


def rightmost_roots(
    now: np.ndarray, then: np.ndarray, rows: list[int], lags: np.ndarray, count: int
) -> np.ndarray:
    cells, longest = now.shape[-1], lags.max(axis=0)
    size = np.abs(np.concatenate([now, then], axis=1)).max(axis=(0, 1)) + NEAREST_TO_ZERO
    # A fast rate beside a long delay must not make the slow roots look alike.
    unit, identity = np.minimum(size, 1 / longest), np.eye(len(now))[:, :, None]

    def polished(start: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots, in the upper half of the plane, and which starts have found one."""

        def step(root: np.ndarray, which: Cells) -> Step:
            own = cell[which]
            matrix, slope = root[0] * identity - now[..., own], identity + 0 * root[0]
            for k, i in enumerate(rows):
                term = np.where(
                    then[:, k, own] == 0, 0, then[:, k, own] * np.exp(-root[0] * lags[k, own])
                )
                matrix[:, i] -= term
                slope[:, i] += term * lags[k, own]
            trace = total(np.einsum("iic->ic", solve(matrix, slope)))
            singular = np.isnan(trace) & np.isfinite(matrix).all(axis=(0, 1))
            move = np.where(singular, 0, -1 / trace)
            return Step(move[None], np.abs(move) / (np.abs(root[0]) + unit[own]))

        found = newton(step, start[None].astype(complex), _STOPPING)
        real, imag = found.x[0].real, np.abs(found.x[0].imag)
        imag = np.where(imag < _SAME * (np.abs(real) + unit[cell]), 0, imag)
        return np.where(np.abs(real) < _ZERO * unit[cell], 0, real) + 1j * imag, found.converged

    coarse, undelayed = eigenvalues(_coarse(now, then, rows, lags)), eigenvalues(now)
    quarters = (np.arange(-2, 2) * math.pi / 2)[:, None, None] / longest
    resonances = np.where(undelayed.imag > 0, 1j * (undelayed.imag + quarters), np.nan)
    starts = np.concatenate([coarse, undelayed, *resonances])
    kind, cell = np.nonzero(starts.imag >= 0)
    roots, good = polished(start := starts[kind, cell], cell)
    own = (kind < len(coarse)) & (np.abs(roots - start) < _OWN * (np.abs(roots) + unit[cell]))
    own &= start != 0 * roots if (lags == 0).any() else True
    # A double real root may show as a pair.
    twice = np.flatnonzero(good & own & (start.imag > 0) & (roots.imag == 0))
    roots, cell, own = (np.r_[a[good], a[twice]] for a in (roots, cell, own))
    fresh = np.ones(len(cell), bool)
    for _ in range(_MOST_CLIMBS):
        order = np.lexsort((fresh, ~own, cell))
        roots, cell, own, fresh = (a[order] for a in (roots, cell, own, fresh))

        def alike(
            i: np.ndarray, j: np.ndarray, z: np.ndarray = roots, c: np.ndarray = cell
        ) -> np.ndarray:
            return np.abs(z[i] - z[j]) < _SAME * (np.abs(z[i]) + unit[c[i]])

        kept = np.flatnonzero(own | (leaders(cell, alike) == np.arange(len(cell))))
        kept = kept[np.lexsort((-roots.real[kept], cell[kept]))]
        kept = kept[ranks(cell[kept]) < count]
        roots, cell, own, fresh = (a[kept] for a in (roots, cell, own, fresh))
        if not (climbs := fresh & (longest[cell] > 0)).any():
            break
        near = np.tile(cell[climbs], 2)
        turn = np.repeat([2j * math.pi, -2j * math.pi], climbs.sum()) / longest[near]
        more, good = polished(np.tile(roots[climbs], 2) + turn, near)
        roots, cell = np.r_[roots, more[good]], np.r_[cell, near[good]]
        fresh = np.arange(len(cell)) >= len(own)
        own = np.r_[own, np.zeros(good.sum(), bool)]
    pairs = np.repeat(np.arange(len(cell)), 1 + (roots.imag > 0))
    values = np.where(np.diff(pairs, prepend=-1) == 0, roots[pairs].conj(), roots[pairs])
    place, found = ranks(cell[pairs]), np.full((count, cells), np.nan, complex)
    found[place[place < count], cell[pairs][place < count]] = values[place < count]
    return found
