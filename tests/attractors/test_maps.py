"""Sweeps of difference equations, against closed forms and plain iteration."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.errors import InputError
from tests.helpers import names, regimes

TAU = 2 * math.pi


@jaxid.model(state={"x": 0.5}, params={"r": 3.0}, discrete=True)
def logistic(t, s, p):
    return {"x": p.r * s.x * (1 - s.x)}


@jaxid.model(state={"x": 0.1, "y": 0.1}, params={"a": 1.4, "b": 0.3}, discrete=True)
def henon(t, s, p):
    return {"x": 1 - p.a * s.x**2 + s.y, "y": p.b * s.x}


@jaxid.model(state={"H": 0.5, "P": 0.2}, params={"r": 1.0, "a": 2.0}, discrete=True)
def parasitism(t, s, p):
    escape = jnp.exp(-p.a * s.P)
    return {"H": s.H * jnp.exp(p.r * (1 - s.H)) * escape, "P": s.H * (1 - escape)}


@jaxid.model(state={"x": 0.2}, params={"w": 0.3, "K": 0.5}, discrete=True)
def circle(t, s, p):
    return {"x": (s.x + p.w - p.K / TAU * jnp.sin(TAU * s.x)) % 1}


def test_the_logistic_map_at_round_numbers():
    r = [0.5, 1, 2, 2.8, 3, 3.2, 3.83, 4, 4.1]
    found = jaxid.sweep(logistic, {"r": r}, maxima=4, observe=["x"])
    assert regimes(found) == ["equilibrium"] * 5 + ["periodic"] * 2 + ["chaotic", "diverged"]
    np.testing.assert_array_equal(found.period, [np.nan] * 5 + [2, 3, np.nan, np.nan])
    exact = [math.log(0.5), 0, -np.inf, math.log(0.8), 0, math.log(abs(4 + 2 * 3.2 - 3.2**2)) / 2]
    np.testing.assert_allclose(found.lyapunov[:6], exact, atol=1e-9)
    assert found.lyapunov[7] == pytest.approx(math.log(2), abs=1e-3)
    assert found.alive[:8, 0].values.tolist() == [False] * 2 + [True] * 6
    pair = np.sort(np.roots([3.2**2, -3.2 * 4.2, 4.2]))
    np.testing.assert_allclose(np.sort(found.local_maxima[5, 0]), [*pair, np.nan, np.nan])
    np.testing.assert_allclose(found.observed_mean[5], pair.mean())
    # At 4 the start leads onto the unstable point 0. The density of all other orbits is known.
    assert found.observed_std[7, 0] == pytest.approx(math.sqrt(1 / 8), abs=0.01)


def test_given_lengths_are_kept_to_the_iteration():
    found = jaxid.sweep(logistic, {"r": [3.9]}, initial={"x": 0.2}, transient=5, duration=30)
    x = [0.2]
    for _ in range(34):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    assert found.elapsed[0] == 35 and found["mean"][0, 0] == pytest.approx(np.mean(x[5:]))
    assert found.lyapunov[0] == pytest.approx(np.log(abs(3.9 * (1 - 2 * np.array(x[5:])))).mean())


def test_henons_spectrum_adds_up_to_the_log_of_its_determinant():
    found = jaxid.sweep(henon, {"a": [0.2, 1.0, 1.058, 1.4]}, exponents=2)
    # The period doubles to 4 at 0.9125, to 128 at 1.05798, and to 256 at 1.05803.
    np.testing.assert_array_equal(found.period, [np.nan, 4, 128, np.nan])
    np.testing.assert_allclose(found.lyapunov_spectrum.sum("exponent"), math.log(0.3), atol=1e-5)
    error = 3 * float(found.lyapunov_error[3])
    np.testing.assert_allclose(found.lyapunov_spectrum[3], [0.4192, -1.6232], atol=error)
    assert error < 0.01


def test_a_parasitoid_dies_out_just_if_it_cannot_invade():
    # The hosts' mean density is 1, but it is the mean of the logarithm that counts.
    found = jaxid.sweep(parasitism, {"r": [0.5, 3], "a": [0.9, 1, 1.1, 2]})
    assert found.alive[..., 1].values.tolist() == [[False, False, True, True], [False] * 3 + [True]]
    assert regimes(found) == [["equilibrium"] * 4, ["chaotic"] * 3 + ["equilibrium"]]
    assert found.lyapunov[0, 0] == pytest.approx(math.log(0.9))
    absent = jaxid.sweep(parasitism, {"r": [0.5], "a": [2]}, initial={"P": 0})
    assert absent.lyapunov.item() == pytest.approx(math.log(2)) and not absent.alive[0, 0, 1]


def test_a_dip_below_the_smallest_float_is_no_extinction():
    found = jaxid.sweep(parasitism, {"r": [8.0], "a": [2]}, initial={"P": 0})
    assert regimes(found) == [["chaotic"]] and found.alive[0, 0, 0]
    assert found["mean"][0, 0, 0] == pytest.approx(1, abs=0.01)  # since log H comes back
    rare = jaxid.simulate(parasitism, range(400), initial={"P": 1e-100})
    assert rare.P[-1] > 0.1  # although 1 - exp(-2e-100) rounds to zero


def test_rotation_numbers_show_tongues_and_circles():
    found = jaxid.sweep(circle, {"K": [0, 0.9], "w": [0.1, 0.3, 0.5, 1]})
    assert regimes(found) == [
        ["periodic"] * 3 + ["equilibrium"],
        ["equilibrium", "quasiperiodic", "periodic", "equilibrium"],
    ]
    np.testing.assert_array_equal(found.period[0], [10, 10, 2, np.nan])
    x = 0.0
    for _ in range(100_000):
        x += 0.3 - 0.9 / TAU * math.sin(TAU * x)
    expected = [[0.1, 0.3, 0.5, 1], [0, x / 100_000, 0.5, 1]]
    np.testing.assert_allclose(found.rotation_number, expected, atol=1e-5)


def test_a_circle_in_the_plane_has_its_rotation_and_its_spectrum():
    @jaxid.model(state={"x": 0.3, "y": 0.1}, params={"w": 0.1, "g": 1.2}, discrete=True)
    def spiral(t, s, p):
        gain, (cos, sin) = p.g - s.x**2 - s.y**2, (jnp.cos(TAU * p.w), jnp.sin(TAU * p.w))
        return {"x": gain * (cos * s.x - sin * s.y), "y": gain * (sin * s.x + cos * s.y)}

    w = [0.5 * (3 - math.sqrt(5)), 0.4]
    found = jaxid.sweep(spiral, {"g": [1.2], "w": w}, exponents=2).squeeze()
    assert regimes(found) == ["quasiperiodic", "periodic"] and found.period[1] == 5
    np.testing.assert_allclose(found.rotation_number, w, atol=1e-9)
    np.testing.assert_allclose(found.lyapunov_spectrum, [[0, math.log(0.6)]] * 2, atol=1e-8)


def test_a_cycle_that_rounding_makes_does_not_count():
    @jaxid.model(state={"x": 0.3}, params={"m": 2.0}, discrete=True)
    def tent(t, s, p):
        return {"x": p.m * jnp.minimum(s.x, 1 - s.x)}

    found = jaxid.sweep(tent, {"m": [0.5, 2]})
    assert regimes(found) == ["equilibrium", "chaotic"]
    np.testing.assert_allclose(found.lyapunov, np.log([0.5, 2]))
    assert found["mean"][1, 0] == pytest.approx(0.5, abs=0.01)
    assert names(jaxid.sweep(logistic, {"r": [4]}, initial={"x": 0.75}).reason) == [
        "unstable_orbit"
    ]


def test_whole_individuals_die_out_in_a_finite_time():
    @jaxid.model(state={"N": 10.0}, params={"r": 1.0}, discrete=True)
    def counted(t, s, p):
        return {"N": jnp.floor(s.N * jnp.exp(p.r * (1 - s.N / 100)))}

    found = jaxid.sweep(counted, {"r": [0.5, 5]})  # 10, 900, 0 at the second
    assert found.alive[:, 0].values.tolist() == [True, False]


def test_forcing_counts_in_whole_steps():
    @jaxid.model(state={"u": 0.5}, params={"w": 1.0}, discrete=True)
    def driven(t, s, p):
        return {"u": 0.5 * s.u + jnp.sin(p.w * t)}

    found = jaxid.sweep(driven, {"w": [TAU / 12, TAU / 2.5, 1]})
    assert regimes(found) == ["periodic", "periodic", "quasiperiodic"]
    np.testing.assert_array_equal(found.period, [12, 5, np.nan])
    np.testing.assert_allclose(found.lyapunov, math.log(0.5))
    assert found.maximum[2, 0] == pytest.approx(1 / abs(np.exp(1j) - 0.5), rel=1e-6)


def test_stages_die_out_together_beside_a_conserved_sum():
    @jaxid.model(state={"S": 0.9, "I": 0.1, "R": 0.0}, params={"b": 2.0}, discrete=True)
    def epidemic(t, s, p):
        cases, waning = s.S * (1 - jnp.exp(-p.b * s.I)), 0.05 * s.R
        return {
            "S": s.S - cases + waning,
            "I": s.I + cases - 0.3 * s.I,
            "R": s.R + 0.3 * s.I - waning,
        }

    found = jaxid.sweep(epidemic, {"b": [0.2, 0.296, 2]})  # the second settles only in a look
    assert regimes(found) == ["equilibrium"] * 3
    assert found.alive.values.tolist() == [[True, False, False]] * 2 + [[True] * 3]
    np.testing.assert_allclose(found["mean"].sum("state"), 1)


def test_competitors_that_take_turns_at_chaos_have_no_regime():
    @jaxid.model(state={"n": [0.422, 0.614, 0.39]}, params={"a": 0.6}, discrete=True)
    def contest(t, s, p):
        felt = s.n + p.a * jnp.roll(s.n, -1) + 1.445 * jnp.roll(s.n, 1)
        return {"n": s.n * jnp.exp(2.835 * (1 - felt))}

    # Each is invaded at the rate r (1 - a), and loses to the last at r (1.445 - 1), which is more.
    assert set(regimes(jaxid.sweep(contest, {"a": np.linspace(0.64, 0.8, 16)}))) == {"undecided"}


def test_coexisting_cycles_show_in_starts_and_in_hysteresis():
    # Beside Hénon's chaos there is a cycle of period 6 from a = 1.0624 on.
    found = jaxid.sweep(henon, {"a": [1.07]}, starts=200)
    assert {6.0} == set(found.attractor_period.values[np.isfinite(found.attractor_period)])
    assert "chaotic" in names(found.attractor_regime)[0]
    both = jaxid.sweep(logistic, {"r": [2.5, 3.2, 3.5]}, hysteresis="r")
    np.testing.assert_array_equal(both.period, [[np.nan] * 2, [2, 2], [4, 4]])


def test_a_store_holds_the_same_bits(tmp_path):
    axes = {"r": np.linspace(2.5, 4, 40)}
    stored = jaxid.sweep(logistic, axes, store=tmp_path / "map.zarr", tile=7)
    xr.testing.assert_equal(stored, jaxid.sweep(logistic, axes))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"rtol": 1e-9}, "no solver. Leave out rtol"),
        ({"solver": "tsit5"}, "no solver. Leave out solver"),
        ({"duration": 10.5}, "whole number of iterations"),
        ({"saddles": True}, "only for differential equations"),
    ],
)
def test_settings_of_flows_are_refused(setting, words):
    with pytest.raises(InputError, match=words):
        jaxid.sweep(logistic, {}, **setting)
