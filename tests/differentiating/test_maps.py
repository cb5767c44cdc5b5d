"""`solve` of difference equations, against a plain scan."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError

pytestmark = pytest.mark.slow

TIMES = np.array([3, 4, 8, 15])


@jaxid.model(state={"H": 5.0, "P": 2.0}, params={"r": 1.0, "a": 0.2}, discrete=True)
def seasonal(t, s, p):
    growth, escaping = p.r * (1 + 0.3 * jnp.cos(t) - s.H / 20), jnp.exp(-p.a * s.P)
    return {"H": s.H * jnp.exp(growth) * escaping, "P": jnp.minimum(s.H * (1 - escaping), 4)}


def solved(v):
    return jaxid.solve(seasonal, TIMES, params={"r": v[0], "a": v[1]}, initial={"P": v[2]})["P"]


def scanned(v):
    def step(x, t):
        host = x[0] * jnp.exp(v[0] * (1 + 0.3 * jnp.cos(t) - x[0] / 20) - v[1] * x[1])
        return jnp.array([host, jnp.minimum(-x[0] * jnp.expm1(-v[1] * x[1]), 4)]), x[1]

    return jax.lax.scan(step, jnp.array([5.0, v[2]]), jnp.arange(3.0, 16))[1][TIMES - 3]


def with_slope(function):
    return lambda v: jax.jvp(function, (v,), (jnp.array([1.0, -2.0, 3.0]),))


@pytest.mark.parametrize("transform", [with_slope, jax.hessian])
def test_values_and_derivatives_are_those_of_a_scan(transform):
    with jax.enable_x64(True):
        points = jnp.array([[1, 0.2, 2], [1.5, 0.3, 1e-20]])
        found, expected = (jax.jit(jax.vmap(transform(f)))(points) for f in (solved, scanned))
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_times_are_whole_and_there_is_no_solver():
    for options in ({"rtol": 1e-6}, {"solver": "tsit5"}):
        for analysis in (jaxid.solve, jaxid.simulate):
            with pytest.raises(InputError, match="has no solver"):
                analysis(seasonal, TIMES, **options)
    for analysis in (jaxid.solve, jaxid.simulate):
        with pytest.raises(InputError, match=r"whole numbers of iterations, not 1\.5"):
            analysis(seasonal, [0, 1.5])
    with pytest.raises(InputError, match=r"not 0\.5"):
        jaxid.solve(seasonal, TIMES, start=0.5)
    with pytest.raises(InputError, match="no derivative in `times`"):
        jax.grad(lambda start: jaxid.solve(seasonal, TIMES, start=start)["H"][-1])(0.0)
    found = jax.vmap(lambda start: jaxid.solve(seasonal, TIMES, start=start)["H"])(np.r_[3, 2.5])
    assert found[0, 0] == 5 and np.isnan(found[1]).all()


def test_an_underflow_is_no_extinction():
    def last(r):
        ricker = jaxid.load_model("ricker")
        found = jaxid.solve(ricker, [0, 5000], params={"r": r}, initial={"N": 0.125})
        return np.asarray(found["N"])[-1]

    assert np.isnan(last(8.0))  # it dips to exp(-1083), and comes back
    assert last(-1.0) == 0
