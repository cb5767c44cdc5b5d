import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.models.structure.invariance import never_negative, vanishing_groups
from jaxid.models.tracing import trace


@jaxid.model(state=dict.fromkeys("SEIR", 0.1), params={"b": 0.2})
def seir(t, s, p):
    infected = (1 + p.b * jnp.cos(t)) * s.S * s.I / (s.S + s.E + s.I + s.R)
    return {"S": 1 - s.S - infected, "E": infected - s.E, "I": s.E - s.I, "R": s.I - s.R}


def test_states_stay_positive_only_while_the_transmission_does():
    limits = np.full((4, 1), -np.inf), np.full((4, 1), np.inf)
    found = never_negative(
        trace(seir, ["b"]), *limits, np.ones((4, 3), bool), np.array([[0, 1, 2]])
    )
    assert found[:, :2].all() and not found[1:, 2].any()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (seir, ((), ((1, 2),), ((1, 2),), ((1, 2, 3),))),
        (jaxid.load_model("lorenz"), (((0, 1),), ((0, 1),), ((0, 1, 2),))),
        (jaxid.load_model("rossler"), ((), (), ())),
    ],
)
def test_groups_that_vanish_together(model, expected):
    assert vanishing_groups(trace(model), range(len(model.state))) == expected
