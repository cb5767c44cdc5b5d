import numpy as np
import pytest

from jaxid.invariants.newton import Step, Stopping, newton


def square_roots(values, start, stopping, constrain=None):
    """The solution, and the number of cells in each evaluation."""
    evaluated = []

    def step(x, cells):
        evaluated.append(x.size)
        return Step.scaled((values[cells] - x**2) / (2 * x), 1.0)

    return newton(step, start, stopping, constrain), evaluated


def test_each_cell_gets_what_it_would_get_alone():
    values, stopping = np.array([1.0, 2.0, -3.0, 1e4, np.nan]), Stopping(20)
    (x, converged, _), evaluated = square_roots(values, np.full((1, 5), 1.5), stopping)
    assert converged.tolist() == [True, True, False, True, False]
    np.testing.assert_allclose(x[0, converged], [1, np.sqrt(2), 100], rtol=1e-15)
    assert evaluated[:2] == [5, 4]
    assert evaluated[-1] == 1
    for cell, value in enumerate(values):
        alone, _ = square_roots(np.array(value), np.array([1.5]), stopping)
        np.testing.assert_array_equal(alone.x, x[:, cell])
        assert alone.converged == converged[cell]


# From 1, the steps to the root of 2 are 0.5, 8.3e-2, 2.5e-3, 2.1e-6 and 1.6e-12.
@pytest.mark.parametrize(
    ("stopping", "converged", "steps"),
    [
        (Stopping(9), True, 5),
        (Stopping(4), False, 4),
        (Stopping(9, forecast=1e-11), True, 4),
        (Stopping(9, forecast=1e-12), True, 5),
        (Stopping(9, longest=0.4), False, 1),
        (Stopping(9, growth=0.1), False, 2),
    ],
)
def test_stopping(stopping, converged, steps):
    found, evaluated = square_roots(np.array(2.0), np.ones(1), stopping)
    assert (found.converged, len(evaluated)) == (converged, steps)


def test_a_constraint_moves_a_point_or_gives_it_up():
    def below_three(x, cells):
        return np.where(cells == 0, np.minimum(x, 3), np.where(x < 3, x, np.nan))

    found, _ = square_roots(np.full(2, 4.0), np.full((1, 2), 0.01), Stopping(7), below_three)
    assert found.converged.tolist() == [True, False]
    assert found.x[0, 0] == pytest.approx(2)


def test_a_short_step_with_a_large_residual_is_no_root():
    def step(x, cells):
        return Step(0 * x, np.float64(0), small_residual=False)

    assert not newton(step, np.ones(1), Stopping(3)).converged
