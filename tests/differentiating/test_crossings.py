"""Pulses, switches and events under `solve`, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxid

pytestmark = pytest.mark.slow


def with_slopes(model, times, **params):
    """The values of `x`, and their (parameter, time) derivatives."""

    def orbit(values):
        given = dict(zip(params, values, strict=True))
        return (jaxid.solve(model, times, params=given, solver="tsit5")["x"],) * 2

    with jax.enable_x64(True):
        slopes, values = jax.jacfwd(orbit, has_aux=True)(jnp.array(list(params.values()), float))
    return np.asarray(values), np.asarray(slopes).T


def test_short_pulses_are_found_and_can_be_moved():
    @jaxid.model(state={"x": 0.0}, params={"at": 50.0, "w": 1e-3, "T": 7.0})
    def pulsed(t, s, p):
        square, smooth = abs(t - p.at) < p.w, jnp.exp(-(((t - 80) / p.w) ** 2))
        crests = jnp.sin(t) > jnp.cos(p.w)
        return {"x": t * square + smooth + t * (t % p.T < p.w) + crests}

    values, slopes = with_slopes(pulsed, [0, 100], at=50, w=1e-3, T=7)
    area = 100 + np.sqrt(np.pi) + 7 * 105 + 32  # pulses at 0, 7, ... 98, and 16 crests
    assert_allclose(values[-1], 1e-3 * area + 7.5e-6, rtol=1e-7)
    assert_allclose(slopes[:, -1], [2e-3, area + 15e-3, 0.105], rtol=1e-6)


def test_a_switch_in_the_state_and_sliding_on_it(ode):
    model = ode("x'=1+(b-1)*heav(x-a) ; par a=1,b=3")
    values, slopes = with_slopes(model, [0, 5], a=1, b=3)
    assert_allclose([values[-1], *slopes[:, -1]], [13, -2, 4], rtol=1e-7)
    assert_allclose(with_slopes(model, [0, 0.5, 5], a=1, b=-1)[0], [0, 0.5, np.nan])


def test_a_ball_bounces_until_it_chatters():
    bounce = {"when": "x", "direction": "both", "set": {"v": "-e*v"}}

    @jaxid.model(state={"x": 1.0, "v": 0.0}, params={"g": 2.0, "e": 0.5}, events=[bounce])
    def ball(t, s, p):
        return {"x": s.v, "v": -p.g}

    def height(g, e):  # in the flight after the second bounce
        flown = 2.2 - jnp.sqrt(2 / g) * (1 + 2 * e)
        return e**2 * jnp.sqrt(2 * g) * flown - g * flown**2 / 2

    values, slopes = with_slopes(ball, [0, 2.2, 4], g=2, e=0.5)
    assert_allclose(values, [1, 0.06, np.nan], rtol=1e-7)
    with jax.enable_x64(True):
        assert_allclose(slopes[:, 1], jax.grad(height, (0, 1))(2.0, 0.5), rtol=1e-6)
        with pytest.raises(ValueError, match="only first derivatives"):
            jax.hessian(lambda g: jaxid.solve(ball, [0, 2], params={"g": g})["x"][-1])(2.0)


def test_doses_count_from_their_very_time():
    doses = {"every": "T", "set": {"x": "x + D"}}

    @jaxid.model(state={"x": 0.0}, params={"T": 1.0, "D": 2.0}, events=[doses])
    def dosed(t, s, p):
        return {"x": -s.x}

    values, slopes = with_slopes(dosed, np.arange(31.0), T=1, D=2)
    age = np.arange(31.0)[:, None] - np.arange(1, 31)
    left = np.where(age >= 0, np.exp(-age), 0)
    assert_allclose(values, 2 * left.sum(axis=1), rtol=1e-7)
    assert_allclose(slopes, [2 * left @ np.arange(1, 31), left.sum(axis=1)], rtol=1e-6)


def test_a_wheel_counts_its_turns_while_a_tank_drains_and_a_spring_comes_to_rest():
    state = {"x": 0.0, "angle": 0.0, "level": 1.0, "sag": 0.0, "v": 0.0}

    @jaxid.model(state=state, params={"k": 3.0}, angles=["angle"])
    def machine(t, s, p):
        spring = {"sag": s.v, "v": 9.81 - p.k * s.sag - s.v}
        upper = (s.angle / np.pi).astype(int)
        return {"x": upper + s.level + s.v, "angle": p.k, "level": -jnp.sqrt(s.level), **spring}

    values, slopes = with_slopes(machine, [0, 100], k=3)  # the wheel stops in an upper half-turn
    assert_allclose(values[-1], 100 - 48 * np.pi / 3 + 2 / 3 + 9.81 / 3, rtol=1e-7)
    assert_allclose(slopes[0, -1], (48 * np.pi - 9.81) / 9, rtol=1e-6)
