"""The pair of sixth order, against Butcher's order conditions and an orbit in closed form."""

import math
from functools import cache

import diffrax as dx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxid.stepping.solvers import TsitourasFamelis6
from jaxid.stepping.step_control import extreme, hermite
from jaxid.stepping.tableau import BULGE, ERROR, SHARES, STAGES

MATRIX = np.array([np.pad(row, (0, len(ERROR) - len(row))) for row in (np.zeros(0), *STAGES)])


@cache
def trees(order):
    """The rooted trees with so many nodes. Each is the tuple of its branches."""
    if order == 1:
        return {()}
    parts = ((a, b) for k in range(1, order) for a in trees(order - k) for b in trees(k))
    return {tuple(sorted((*trunk, branch))) for trunk, branch in parts}


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def products(tree):
    return math.prod((MATRIX @ products(branch) for branch in tree), start=np.ones(len(MATRIX)))


def order_of(weights, share=1.0):
    for order in range(1, 9):
        misses = [weights @ products(tree) - share**order / density(tree) for tree in trees(order)]
        if np.abs(misses).max() > 1e-14:
            return order - 1


def test_the_order_conditions_hold():
    assert [len(trees(order)) for order in range(1, 8)] == [1, 1, 2, 4, 9, 20, 48]
    np.testing.assert_allclose(MATRIX.sum(axis=1)[1:], SHARES, rtol=0, atol=1e-14)
    end, (first, *_, last) = MATRIX[-1], np.eye(len(MATRIX))
    assert order_of(end) == 6
    assert order_of(end - ERROR) == 5
    assert order_of(end / 2 + (first - last) / 8 + BULGE, share=0.5) == 4


@pytest.mark.parametrize("start", np.linspace(-0.35, -0.05, 4))
def test_a_long_step_is_read_as_well_as_a_cubic_reads_one_of_half_its_length(start):
    """The orbit has its least value, 2, at time 0."""

    def exact(t):
        return 2 * (np.exp(t) - t)

    h, shares = 0.4, np.linspace(0, 1, 21)
    with jax.enable_x64(True):
        term, y0 = dx.ODETerm(lambda t, y, _: y + 2 * t - 2), jnp.full((1, 1), exact(start))
        f0 = term.vf(start, y0, None)
        y1, _, dense, f1, _ = TsitourasFamelis6().step(term, start, start + h, y0, None, f0, False)
        ends = h, y0[0], y1[0], f0[0], f1[0], dense["bulge"]
        within, least = np.array(hermite(shares, *ends)), float(extreme(*ends)[0])
    cubic = 2 * (h / 2) ** 4 / 384  # the remainder of Hermite's interpolation
    np.testing.assert_allclose(within, exact(start + h * shares), rtol=0, atol=cubic)
    assert least == pytest.approx(2, abs=cubic)
