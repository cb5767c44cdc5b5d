import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid import loops
from jaxid.errors import InputError

PREDATION = jaxid.load_model("rosenzweig_macarthur")


@pytest.mark.parametrize(("K", "m"), [(2.0, 0.4), (3.0, 0.4), (1.1, 0.37), (0.3, 0.13)])
def test_the_predator_has_no_effect_on_itself_at_equilibrium(K, m):
    found = loops.analyze(PREDATION, params={"K": K, "m": m})
    x = m / (1 - m)
    y = (1 - x / K) * (1 + x)
    own, gain = 1 - 2 * x / K - y / (1 + x) ** 2, y / (1 + x) ** 2
    assert found.signs.tolist() == [[np.sign(own), -1], [1, 0]]
    assert found.numerical.equilibrium == pytest.approx({"prey": x, "predator": y})
    assert found.numerical.stable == found.stable == (1 + 2 * x > K)
    assert found.numerical.response == pytest.approx(np.linalg.inv([[-own, m], [-gain, 0]]))
    assert (np.sign(found.numerical.response) == np.sign(found.adjoint)).all()


def test_a_boundary_equilibrium_must_be_asked_for():
    with pytest.raises(InputError, match=r"(?s)No equilibria have every.*prey=0.5, predator=0"):
        loops.analyze(PREDATION, params={"K": 0.5})
    with pytest.raises(InputError, match="equally near"):
        loops.analyze(PREDATION, params={"K": 0.5}, near={"predator": 0})
    found = loops.analyze(PREDATION, params={"K": 0.5}, near={"prey": 0.4})
    assert found.signs.tolist() == [[-1, -1], [0, -1]]


def test_a_weak_link_is_still_a_link():
    @jaxid.model(state={"x": 1.0, "y": 1.0})
    def weak(t, s, p):
        return {"x": 1 - s.x + 1e-18 * s.y, "y": 2 - s.y}

    assert loops.analyze(weak).signs.tolist() == [[-1, 1], [0, -1]]


def test_a_kink_has_no_sign():
    @jaxid.model(state={"x": 2.0, "y": 2.0})
    def kinked(t, s, p):
        return {"x": 1 - s.x, "y": 1 + jnp.abs(s.x - 1) - s.y}

    with pytest.raises(InputError, match="kink"):
        loops.analyze(kinked)
