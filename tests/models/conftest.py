import jax
import numpy as np
import pytest

import jaxid
from jaxid.models.program import extract
from jaxid.models.tracing import trace


@pytest.fixture
def load(tmp_path):
    def call(text, suffix):
        path = tmp_path / f"m.{suffix}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return jaxid.load_model(path)

    return call


@pytest.fixture(scope="session")
def rates():
    def call(model, state=None, t=0.0):
        """The derivatives through the graph that sweeps use. `state` may have columns."""
        traced = trace(model)
        program, constants = extract(traced.graph, [traced.time, *traced.state], traced.rates)
        state = np.array(list(model.state.values()) if state is None else state, float)
        with jax.enable_x64(True):
            run = jax.vmap(program.__call__) if state.ndim > 1 else program
            found = run(*np.broadcast_arrays(t, *state, *constants))
        return np.array([np.broadcast_to(rate, state.shape[1:]) for rate in found])

    return call
