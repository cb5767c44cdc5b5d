"""Values and derivatives of `solve`, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxid

pytestmark = pytest.mark.slow

TIMES = np.array([0.0, 1.0, 3.0, 30.0])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@jaxid.model(state={"x": 0.1}, params={"r": 1.0, "K": 2.0})
def logistic(t, s, p):
    return {"x": p.r * s.x * (1 - s.x / p.K)}


def solved(v):
    r, K, x, start, last = v
    times = jnp.array([1.0, last])
    return jaxid.solve(logistic, times, params={"r": r, "K": K}, initial={"x": x}, start=start)["x"]


def exact(v):
    r, K, x, start, last = v
    growth = jnp.exp(r * (jnp.array([1.0, last]) - start))
    return K * x * growth / (K + x * (growth - 1))


def test_derivatives_in_everything_also_from_zero_and_at_an_equilibrium():
    points = jnp.array([[0.7, 2, x, 0.25, 12] for x in (0.1, 0, 2)])
    found = jax.jit(jax.vmap(jax.jacrev(solved)))(points)
    assert_allclose(found, jax.vmap(jax.jacfwd(exact))(points), rtol=1e-6, atol=1e-13)


def test_second_derivatives():
    def last(function):
        return jax.jit(jax.hessian(lambda v: function(v)[-1]))(jnp.array([0.7, 2, 0.1, 0.25, 4]))

    assert_allclose(last(solved), last(exact), rtol=1e-6)


def test_a_lane_that_fails_is_nan_alone():
    def orbit(x):
        return jaxid.solve(logistic, TIMES, initial={"x": x}, solver="tsit5")["x"]

    found = jax.vmap(orbit)(jnp.array([1.0, -0.5, np.nan]))  # the second blows up at log(5)
    assert_allclose(found[0], 2 / (1 + np.exp(-TIMES)), rtol=1e-7)
    assert_allclose(found[1], [-0.5, 2 / (1 - 5 / np.e), np.nan, np.nan], rtol=1e-7)
    assert np.isnan(found[2]).all()


def test_with_x64_off_the_work_is_still_in_float64():
    @jaxid.model(state={"x": 0.0}, params={"k": 1.0})
    def faint(t, s, p):
        return {"x": ((1 + 1e-9 * p.k) - 1) * 1e9}  # zero in float32

    def last(k):
        return jaxid.solve(faint, 1e9 + TIMES, params={"k": k}, solver="tsit5")["x"][-1]

    with jax.enable_x64(False):
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(last)))(jnp.array([2.0]))
        plain = jaxid.solve(logistic, TIMES, rtol=1e-12)["x"]
        assert np.isnan(jaxid.solve(logistic, TIMES, max_steps=3)["x"][-1])
        assert not jax.config.jax_enable_x64
    assert value.dtype == np.float32
    assert_allclose([value[0], slope[0]], [60, 30], rtol=1e-6)
    assert_allclose(np.asarray(plain), 2 / (1 + 19 * np.exp(-TIMES)), rtol=1e-11)


def test_hill_terms_at_zero(ode):
    model = ode("x'=1 ; y'=x^n/(1+x^n) ; z'=sqrt(w) ; w'=-w ; par n=1.5")

    def last(n):
        found = jaxid.solve(model, [0, 2], params={"n": n}, solver="tsit5")
        return found["y"][-1] + found["z"][-1]

    def slope(t, _):
        return [t**1.5 * np.log(t or 1) / (1 + t**1.5) ** 2]

    expected = solve_ivp(slope, (0, 2), [0], rtol=1e-11, atol=1e-13).y[0, -1]
    assert_allclose(jax.grad(last)(1.5), expected, rtol=1e-6)


def test_an_epidemic_returns_from_a_deep_trough():
    def rates(S, E, sick, beta):
        return 0.002 * (1 - S) - beta * S * sick, beta * S * sick - 2 * E, 2 * E - sick

    @jaxid.model(state={"S": 0.05, "E": 1e-3, "I": 1e-3}, params={"beta": 3.0})
    def seir(t, s, p):
        return dict(zip("SEI", rates(s.S, s.E, s.I, p.beta), strict=True))

    times = np.linspace(0, 400, 9)

    def by_scipy(beta):
        options = {"t_eval": times, "rtol": 1e-12, "atol": 1e-100, "method": "DOP853"}
        found = solve_ivp(lambda t, y: rates(*y, beta), (0, 400), [0.05, 1e-3, 1e-3], **options)
        return np.log(found.y[2])

    def logs(beta):
        return jnp.log(jaxid.solve(seir, times, params={"beta": beta})["I"])

    value, slope = jax.jvp(logs, (3.0,), (1.0,))
    assert value.min() < np.log(1e-20)
    assert_allclose(value, by_scipy(3.0), atol=1e-5)
    assert_allclose(slope, (by_scipy(3 + 1e-5) - by_scipy(3 - 1e-5)) / 2e-5, rtol=1e-4)


def test_a_stiff_model_needs_no_option():
    def rates(a, b, c, k):
        return -k * a + 1e4 * b * c, k * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    @jaxid.model(state={"y": np.array([1.0, 0, 0])}, params={"k": 0.04})
    def robertson(t, s, p):
        return {"y": jnp.stack(rates(*s.y, p.k))}

    times = np.array([0, 1, 1e3, 1e7])

    def by_scipy(k):
        options = {"t_eval": times, "rtol": 1e-11, "atol": 1e-22, "method": "LSODA"}
        return solve_ivp(lambda t, y: rates(*y, k), (0, 1e7), [1, 0, 0], **options).y.T

    def orbit(k):
        return jaxid.solve(robertson, times, params={"k": k}, max_steps=20_000)["y"]

    value, slope = jax.jvp(orbit, (0.04,), (1.0,))
    assert_allclose(value, by_scipy(0.04), rtol=1e-6)
    assert_allclose(slope, (by_scipy(0.04001) - by_scipy(0.03999)) / 2e-5, rtol=1e-3)


def test_arrays_with_an_element_overridden_and_a_tied_parameter():
    @jaxid.model(state={"n": np.ones(3)}, params={"k": np.ones(3), "a": 1.0, "b": 1.0})
    def decay(t, s, p):
        return {"n": -p.b * p.k * s.n}

    def total(k, a):
        params = {"k": k, "k[1]": 0.0, "a": a, "b": "2*a"}
        found = jaxid.solve(decay, [0, 1], params=params, initial={"n": a}, solver="tsit5")
        return found["n"][-1, :2].sum() + found["n[2]"][-1]

    def expected(k, a):
        return (a * jnp.exp(-2 * a * k.at[1].set(0))).sum()

    at = jnp.array([1.0, 2, 3]), 0.4
    found, known = (np.hstack(jax.grad(f, (0, 1))(*at)) for f in (total, expected))
    assert_allclose(found, known, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda v: jaxid.solve(logistic, TIMES, params={"k": v}), "Did you mean 'K'"),
        (lambda v: jaxid.solve(logistic, TIMES, params={"x": v}), "under `initial`"),
        (lambda v: jaxid.solve(logistic, TIMES, params={"r": [v, v]}), "jax.vmap"),
        (lambda v: jaxid.solve(logistic, TIMES[::-1]), "must increase"),
        (lambda v: jaxid.solve(logistic, v), "flat list"),
        (lambda v: jaxid.solve(logistic, TIMES, start=1), "not be after"),
        (lambda v: jaxid.solve(logistic, TIMES, rtol=v), "plain numbers"),
        (lambda v: jaxid.solve("logistic", TIMES, params={"r": v}), "Expected a model"),
        (lambda v: jaxid.simulate(logistic, TIMES, params={"r": v}), "jaxid.solve"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        jax.jit(call)(1.0)
