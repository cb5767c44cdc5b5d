"""A kink in the rates is a jump in the variational equations, which no step is ended on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid

RAMPS = {"maximum": lambda x: jnp.maximum(x, 0), "relu": jax.nn.relu}


@pytest.mark.parametrize("name", RAMPS)
def test_a_kink_does_not_spoil_the_floquet_exponent(name):
    """The cycle is x = sin(phase), and it is damped more strongly while it lies above 0.3."""

    @jaxid.model(state={"x": 0.5, "c": 1.0, "s": 0.0}, params={"a": 1.0})
    def drawn(t, s, p):
        excess, pull = RAMPS[name](s.x - 0.3) - RAMPS[name](s.s - 0.3), 2 * (1 - s.c**2 - s.s**2)
        return {"x": s.c - (s.x - s.s) - p.a * excess, "c": pull * s.c - s.s, "s": pull * s.s + s.c}

    a = np.linspace(0.2, 2, 32)
    expected = -1 - a * np.arccos(0.3) / np.pi
    np.testing.assert_allclose(jaxid.sweep(drawn, {"a": a}).floquet, expected, rtol=0, atol=1e-4)
