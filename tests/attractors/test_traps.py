"""Ten ways to get a wrong map."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxid
from jaxid.models import elementary
from tests.helpers import driven, names, radial_sweep, regimes


def test_error_control_covers_the_tangent():
    decay = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": -s.x})
    assert jaxid.sweep(decay, {}).lyapunov == pytest.approx(-1, abs=1e-12)

    # A drifting clock rules out Newton's method, so this exponent can only come from the tangent.
    @jaxid.model(state={"x": 1.0})
    def drifting(t, s, p):
        return {"x": 1e-9 * t + 1 - s.x}

    cell = jaxid.sweep(drifting, {}, transient=50, duration=2000)
    assert names(cell.reason) == "aperiodic_forcing"
    assert cell.lyapunov == pytest.approx(-1, abs=1e-4)


def test_small_is_not_extinct():
    model = jaxid.load_model("rosenzweig_macarthur")
    result = jaxid.sweep(model, {"K": [0.66, 0.67, 30, 400], "predator": [1e-200]}).squeeze()
    assert regimes(result) == ["equilibrium", "equilibrium", "periodic", "periodic"]
    # The predator invades above K = m / (1 - m), however rare it starts.
    assert result.alive.sel(state="predator").values.tolist() == [False, True, True, True]
    assert result.alive.sel(state="prey").all()
    assert 0 < result.minimum.sel(K=30, state="prey") < 1e-12
    assert (result.minimum >= 0).all()


def test_slow_is_not_settled():
    # The predator needs 1e5 time units to leave the saddle at (K, 0).
    model = jaxid.load_model("rosenzweig_macarthur")
    axes = {"K": [0.68], "predator": [1e-200]}
    short = jaxid.sweep(model, axes, transient=1000, duration=4000).squeeze()
    assert regimes(short) == "undecided"
    assert short.alive.all()
    settled = jaxid.sweep(model, axes).squeeze()
    assert settled["mean"].sel(state="prey") == pytest.approx(2 / 3, abs=1e-10)


def test_exponent_on_a_boundary_is_in_the_models_variables():
    model = jaxid.load_model("rosenzweig_macarthur")
    cell = jaxid.sweep(model, {"K": [0.5]}, exponents=1).squeeze()
    assert cell.lyapunov == pytest.approx(0.5 / 1.5 - 0.4, abs=1e-12)
    assert cell["mean"].values.tolist() == pytest.approx([0.5, 0], abs=1e-12)


def test_neutral_directions():
    model = jaxid.load_model("lotka_volterra")
    result = jaxid.sweep(model, {"prey": [20, 20.02, 5, 0.01]}, initial={"predator": 10})
    assert regimes(result) == ["equilibrium", "periodic", "periodic", "periodic"]
    assert (result.lyapunov == 0).all() and (result.floquet[1:] == 0).all()
    assert result.period[1] == pytest.approx(2 * np.pi, rel=1e-6)
    np.testing.assert_allclose(result["mean"], [[20, 10]] * 4, rtol=1e-6)
    # The conserved quantity gives the prey's other turning point.
    top = brentq(lambda x: 0.05 * (x - 5) - np.log(x / 5), 20, 200)
    assert result.maximum.sel(prey=5, state="prey") == pytest.approx(top, rel=1e-6)


def test_a_forced_system_has_no_zero_exponent():
    result = jaxid.sweep(driven, {"A": [0, 1.5], "w": [0.01, 2, 50]})
    assert regimes(result) == [["equilibrium"] * 3, ["periodic"] * 3]
    np.testing.assert_allclose(result.lyapunov, -0.7, rtol=1e-5)
    forced = result.sel(A=1.5, state="x")
    np.testing.assert_allclose(forced.period, 2 * np.pi / forced.w, rtol=1e-12)
    np.testing.assert_allclose(forced.maximum, 2 / 7 + 1.5 / np.hypot(0.7, forced.w), rtol=1e-4)


def test_a_small_finite_time_exponent_is_not_chaos():
    # Leaving a weakly unstable focus, the tangent really does grow at 0.002 all through this run.
    start = {"x": 1e-8, "y": 0}
    cell = radial_sweep(start, mu=0.002, transient=0, duration=7000)
    assert cell.lyapunov == pytest.approx(0.002, abs=3e-4)
    assert regimes(cell) == "undecided"
    assert regimes(radial_sweep(start, mu=0.002)) == "periodic"


def test_one_bad_cell_leaves_the_others_alone():
    @jaxid.model(state={"x": 2.0, "y": 1.0}, params={"a": 0.0, "k": 1.0, "w": 0.0})
    def fragile(t, s, p):
        turn = p.w * s.y
        return {"x": p.a * s.x**2 + jnp.sqrt(p.k) - s.x + turn, "y": s.y * (1 - s.y**2) - p.w * s.x}

    axes = {"a": [0, 1], "k": [1, -1], "w": [0]}
    result = jaxid.sweep(fragile, axes, transient=100, duration=100).squeeze()
    assert regimes(result) == [["equilibrium", "failed"], ["diverged", "failed"]]
    assert names(result.reason)[0] == ["none", "not_finite"]
    assert result.lyapunov[0, 0] == pytest.approx(-1, abs=1e-12)
    assert np.isnan(result.lyapunov[1]).all()

    axes = {"a": [0], "k": [1], "w": [0, 1e6]}
    result = jaxid.sweep(fragile, axes, transient=100, duration=100, early_exit=False).squeeze()
    assert regimes(result) == ["equilibrium", "failed"]
    assert names(result.reason)[1] == "step_budget"


def test_a_frozen_state_is_a_parameter_of_the_cycle():
    @jaxid.model(state={"x": 1.5, "y": 0.1, "mu": 0.1})
    def held(t, s, p):
        growth = s.mu - s.x**2 - s.y**2
        return {"x": growth * s.x - s.y, "y": growth * s.y + s.x, "mu": 0.0}

    mu = np.linspace(0.01, 2, 24)
    result = jaxid.sweep(held, {"mu": mu})
    assert set(regimes(result)) == {"periodic"} and (result.floquet == 0).all()
    np.testing.assert_allclose(result.maximum.sel(state="x"), np.sqrt(mu), rtol=1e-4)


@pytest.mark.slow
def test_a_trait_that_came_from_one_limit_is_not_put_on_the_other():
    start = {"x": 1.558, "y": 8.525, "z": [1e-6, 1], "B": 5e-7}
    values = {"K": 15, "eps_xz": 0.15, "eps_yz": 0.6, "E": 0.8, "C": 0.3}
    model = jaxid.load_model("intraguild")
    result = jaxid.sweep(model, {"z": start.pop("z")}, params=values, initial=start)
    assert regimes(result) == ["periodic"] * 2 and (result.maximum.sel(state="B") < 0.95).all()
    assert result.period[0] == pytest.approx(result.period[1].item(), rel=1e-5)


def test_hill_terms():
    def power(base, exponent):
        return elementary.power(elementary.undershot(base, exponent), exponent)

    with jax.enable_x64(True):
        for base in (0.0, -1e-14):
            value, slopes = jax.value_and_grad(power, (0, 1))(base, 2.5)
            assert [value, *slopes] == [0, 0, 0]

    @jaxid.model(state={"a": 0.0, "b": 0.0, "c": 0.0}, params={"v": 2.5})
    def cascade(t, s, p):
        return {"a": 1 - s.a, "b": s.a**p.v - 2 * s.b, "c": s.b**p.v / (1 + s.b**p.v) - 3 * s.c}

    v = np.array([1.0, 1.5, 2.5, 7.3])
    result = jaxid.sweep(cascade, {"v": v})
    np.testing.assert_allclose(result.lyapunov, -1, rtol=1e-9)
    np.testing.assert_allclose(result["mean"].sel(state="c"), 1 / (3 + 3 * 2**v), rtol=1e-9)


@pytest.mark.slow
def test_float64_without_changing_the_callers_settings():
    code = """
import os, jax, jax.numpy as jnp, jaxid
before = dict(jax.config.values), dict(os.environ)
model = jaxid.model(state={"x": 2.0})(lambda t, s, p: {"x": 1 + 1e-12 - s.x})
assert abs(jaxid.sweep(model, {})["mean"].item() - 1 - 1e-12) < 1e-15
assert jnp.ones(1).dtype == "float32"
assert before[1] == dict(os.environ)
assert before[0].items() <= jax.config.values.items()
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
