"""A verdict belongs to the dynamics, not to the units, the order or the declared bounds."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from tests.helpers import regimes


def stages(t, x, a):
    """A predator with juveniles: it dies out, coexists at rest, or cycles."""
    eaten = x[0] * x[2] / (1 + x[0])
    return [x[0] * (1 - x[0] / a) - eaten, 2 * eaten - 1.1 * x[1], x[1] - 0.6 * x[2]]


def seasons(t, x, a):
    force = a * (1 + 0.05 * jnp.cos(2 * np.pi * t)) * x[0] * x[2]
    return [0.02 * (1 - x[0]) - force, force - 36 * x[1], 36 * x[1] - 100 * x[2]]


def lorenz(t, x, a):
    return [10 * (x[1] - x[0]), x[0] * (a - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


CASES = {
    "stages": (stages, [1, 0.2, 0.3], [0.3, 1, 1.5, 6], True),
    "seasons": (seasons, [0.08, 1e-4, 1e-4], [60, 1000, 1300], True),
    "lorenz": (lorenz, [1, 2, 3], [0.5, 10, 28, 350], False),
}


def sweep(name, units, speed, order, bounded):
    rates, start, values, _ = CASES[name]

    def rhs(t, s, p):
        found = rates(speed * t, [s[f"x{i}"] / units[i] for i in range(3)], p.a)
        return {f"x{i}": speed * units[i] * found[i] for i in order}

    state = {f"x{i}": start[i] * units[i] for i in order}
    bounds = dict.fromkeys(state, (0, None)) if bounded else {}
    model = jaxid.model(state=state, params={"a": 1.0}, bounds=bounds)(rhs)
    return jaxid.sweep(model, {"a": values}).sel(state=["x0", "x1", "x2"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", CASES)
def test_a_verdict_survives_a_change_of_form(name, seed):
    random = np.random.default_rng(seed)
    units, speed = 10 ** random.uniform(-9, 9, 3), 10 ** random.uniform(-5, 5)
    plain = sweep(name, np.ones(3), 1, range(3), False)
    other = sweep(name, units, speed, random.permutation(3), CASES[name][3] and seed % 2)
    assert regimes(other) == regimes(plain) and "undecided" not in regimes(plain)
    np.testing.assert_allclose(other.period * speed, plain.period, rtol=1e-5)
    slack = 1e-3 * abs(plain.lyapunov) + 5 * plain.lyapunov_error
    assert (abs(other.lyapunov / speed - plain.lyapunov) <= slack).all()
    if CASES[name][3]:
        assert (other.alive == plain.alive).all()
        np.testing.assert_allclose(other["mean"] / units, plain["mean"], rtol=1e-3, atol=1e-12)
