"""Fits and gradients of difference equations."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import jaxid
from jaxid.errors import InputError

pytestmark = pytest.mark.slow

RICKER = jaxid.load_model("ricker")
OPTIONS = {"free": ["r", "K", "N"], "params": {"r": 1.5}, "noise": "lognormal", "threads": 1}


def orbit(r, capacity, first, count):
    found = [first]
    for _ in range(count - 1):
        found.append(found[-1] * np.exp(r * (1 - found[-1] / capacity)))
    return np.array(found)


def census(r, count):
    noise = np.exp(0.05 * np.random.default_rng(1).normal(size=count))
    return pd.DataFrame({"time": 1950 + np.arange(count), "N": orbit(r, 2, 0.2, count) * noise})


@pytest.mark.parametrize("r", [2.3, 3.0])
def test_a_series_with_gaps_gives_scipys_estimates(r):
    data = census(r, 20).drop([3, 7, 8, 9, 15])
    found = jaxid.fit(RICKER, data, **OPTIONS)
    best = least_squares(lambda v: np.log(orbit(*v, 20)[data.index] / data.N), [r, 2, 0.2])
    assert found.converged and not found.notes
    np.testing.assert_allclose(list(found.estimates.values()), best.x, rtol=1e-4)
    np.testing.assert_allclose(found.curves.N, orbit(*found.estimates.values(), 20), rtol=1e-8)


def test_a_long_chaotic_series_must_be_cut():
    data = census(3.0, 100)
    whole = jaxid.fit(RICKER, data, **OPTIONS)
    assert not whole.converged and "cut the series" in whole.notes[0]
    cut = jaxid.fit(RICKER, data.assign(part=data.index // 10), experiment="part", **OPTIONS)
    assert cut.converged
    for name, value in {"r": 3, "K": 2}.items():
        assert abs(cut.estimates[name] - value) < 3 * cut.stderr[name] < 0.05


@pytest.mark.parametrize(
    ("options", "message"), [({"start": 1949.5}, "whole numbers"), ({"rtol": 1e-6}, "no solver")]
)
def test_what_a_map_does_not_have_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        jaxid.fit(RICKER, census(2.3, 10), **OPTIONS, **options)


@pytest.mark.parametrize("r", [1.0, 1.5])
def test_gradients_of_a_fixed_point(r):
    found = jaxid.gradients(RICKER, params={"r": r, "K": 2})
    np.testing.assert_allclose(found.equilibrium_gradient, [[0, 1]], atol=1e-12)
    np.testing.assert_allclose(found.eigenvalue, 1 - r, atol=1e-12)
    np.testing.assert_allclose(found.eigenvalue_gradient, [-1, 0], atol=1e-12)


def test_gradients_of_a_cycle():
    @jaxid.model(state={"x": 0.3}, params={"r": 3.2}, discrete=True)
    def logistic(t, s, p):
        return {"x": p.r * s.x * (1 - s.x)}

    def upper(r):
        return (r + 1 + np.sqrt((r - 3) * (r + 1))) / (2 * r)

    found = jaxid.gradients(logistic)
    assert found.period == 2 and found.period_gradient == 0
    np.testing.assert_allclose(found.point, [upper(3.2)])
    np.testing.assert_allclose(found.point_gradient, [[upper(3.2 + 1e-20j).imag * 1e20]])


def test_gradients_of_a_forced_cycle():
    @jaxid.model(state={"x": 0.3}, params={"a": 0.5, "T": 2.5}, discrete=True)
    def forced(t, s, p):
        return {"x": p.a * s.x + jnp.cos(2 * np.pi * t / p.T)}

    found, pole = jaxid.gradients(forced), 1 / (np.exp(2j * np.pi / 2.5) - 0.5)
    assert found.period == 5
    np.testing.assert_allclose(found.point, [pole.real])
    np.testing.assert_allclose(found.point_gradient, [[(pole**2).real, np.nan]])
