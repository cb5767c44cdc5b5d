"""Fixed points of maps, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.invariants.stability import Stability

pytestmark = pytest.mark.slow


def test_a_parasitoid_invades_and_then_unsettles_its_host():
    # The determinant of the inner point's Jacobian, written out by hand, is 1 at K = 15.45667.
    capacity = np.array([4, 15.456, 15.457])
    found = jaxid.equilibria(jaxid.load_model("host_parasitoid"), {"K": capacity})
    assert found.stability_class.values.tolist() == [
        [Stability.SADDLE, Stability.STABLE_NODE, Stability.NONE],
        [Stability.SADDLE, Stability.SADDLE, Stability.STABLE_FOCUS],
        [Stability.SADDLE, Stability.SADDLE, Stability.UNSTABLE_FOCUS],
    ]
    np.testing.assert_allclose(found.invasion_rates[:, 0], [[1, -np.inf]] * 3)
    np.testing.assert_allclose(found.invasion_rates[:, 1, 1], np.log(0.2 * capacity))


def test_an_orbit_may_jump_across_zero_to_a_negative_point():
    cubic = jaxid.model(state={"x": 0.3}, discrete=True)(lambda t, s, p: {"x": 2.8 * s.x - s.x**3})
    found = jaxid.equilibria(cubic, {})
    np.testing.assert_allclose(found.equilibrium_state[:, 0], np.r_[0, -1, 1] * 1.8**0.5)
    assert not found.equilibrium_negative.any()


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: x % 1])
def test_an_angle_may_make_a_whole_turn(wrap):
    @jaxid.model(state={"x": 0.3}, params={"w": 0.0}, discrete=True)
    def circle(t, s, p):
        return {"x": wrap(s.x + p.w - 0.1 * jnp.sin(2 * np.pi * s.x))}

    found = jaxid.equilibria(circle, {"w": [0.05, 0.95, 2.05]}).equilibrium_state[..., 0]
    np.testing.assert_allclose(12 * found, [[1, 5], [-5, -1], [1, 5]])


def test_loop_analysis_warns_that_signs_cannot_show_an_overshoot():
    with pytest.warns(UserWarning, match="overshoot.*this point is not stable"):
        found = jaxid.loops.analyze(jaxid.load_model("ricker")).numerical
    assert not found.stable
    np.testing.assert_allclose(found.response, [[1 / 3]])  # 1 / r
