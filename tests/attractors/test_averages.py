"""Ranking exponents inside a kernel, against NumPy's sort."""

import numpy as np
import pytest

from jaxid.attractors.measurements.averages import ranked, without_zeros
from jaxid.compiler.kernel import Kernel


@pytest.mark.parametrize("count", [1, 5])
def test_the_largest_rates_come_first_with_their_errors(count):
    random = np.random.default_rng(0)
    rates, errors = random.choice([-np.inf, -2, -1, 0, 0.5], (5, 200)), random.random((5, 200))
    found = Kernel(lambda cell, _: ranked(count, *cell))((rates, errors))
    order = np.argsort(-rates, axis=0, kind="stable")[:count]
    np.testing.assert_array_equal(found, [np.take_along_axis(a, order, 0) for a in (rates, errors)])


def test_as_many_zeros_are_dropped_as_are_asked_for():
    rates = np.tile([[0.9], [0.0], [-1e-3], [0.0]], 4)
    (found,) = Kernel(lambda cell, _: without_zeros(*cell))((rates, np.arange(4)))
    assert np.isinf(found).T.tolist() == [[0, 0, 0, 0], [0, 1, 0, 0], [0, 1, 0, 1], [0, 1, 1, 1]]
