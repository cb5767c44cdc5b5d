"""Seeded properties: what must not change a cell's result, and what must change it exactly."""

import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.mapping.execution import tiles
from tests.helpers import regimes

RUN = {"transient": 200, "duration": 1200}


@pytest.fixture(scope="module")
def mapped():
    random = np.random.default_rng(7)
    axes = {"B2": random.uniform(0, 0.9, 12), "M2": random.uniform(0, 1.2, 11) ** 3}
    result = jaxid.sweep(jaxid.load_model("tritrophic"), axes, **RUN)
    assert {"equilibrium", "periodic", "chaotic"} <= set(np.ravel(regimes(result)))
    return axes, result


@pytest.mark.parametrize(("threads", "size"), [(1, 1000), (3, 17), (2, 65)])
@pytest.mark.slow
def test_threads_and_tiles_change_no_bit(mapped, monkeypatch, threads, size):
    axes, expected = mapped
    monkeypatch.setattr(tiles, "tile_size", lambda *args: size)
    result = jaxid.sweep(jaxid.load_model("tritrophic"), axes, threads=threads, **RUN)
    xr.testing.assert_identical(result, expected)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_change_no_bit(mapped, seed):
    axes, expected = mapped
    random = np.random.default_rng(seed)
    kept = {name: random.permutation(values)[: 1 + 2 * seed] for name, values in axes.items()}
    others = {name: np.append(kept[name], random.uniform(0, 1, seed)) for name in ("M2", "B2")}
    result = jaxid.sweep(jaxid.load_model("tritrophic"), others, **RUN)
    xr.testing.assert_equal(result.sel(kept).transpose("B2", "M2", ...), expected.sel(kept))


def rescaled(base, state):
    """`base` with time running `speed` times as fast and `state` counted in another `unit`."""

    class Values:
        def __init__(self, values):
            self.__dict__.update(values)

    def rhs(t, s, p):
        own = {name: s[name] / (p.unit if name == state else 1) for name in base.state}
        rates = base.rhs(t, Values(own), p)
        return {name: p.speed * (p.unit if name == state else 1) * rates[name] for name in rates}

    params = {**base.params, "speed": 1.0, "unit": 1.0}
    return jaxid.model(state=base.state, params=params, bounds=base.bounds)(rhs)


@pytest.mark.parametrize(
    ("name", "state", "axis"),
    [("rossler", "x", {"a": [-0.1, 0.1, 0.2]}), ("hastings_powell", "y", {"b1": [2, 2.2, 3]})],
)
@pytest.mark.slow
def test_units_of_time_and_state(name, state, axis):
    base = jaxid.load_model(name)
    model, random = rescaled(base, state), np.random.default_rng(3)

    def run(speed, unit):
        axes = {**axis, "speed": [speed], "unit": [unit]}
        return jaxid.sweep(model, axes, initial={state: base.state[state] * unit}).squeeze()

    plain = run(1, 1)
    assert regimes(plain) == ["equilibrium", "periodic", "chaotic"]
    for speed, unit in [(1e-3, 1), (100, 1), (1, 1e-9), 10 ** random.uniform(-7, 7, 2)]:
        other = run(speed, unit)
        assert regimes(other) == regimes(plain)
        assert other.alive.all()
        miss = np.abs(other.lyapunov / speed - plain.lyapunov)
        assert (
            miss <= 1e-9 + 4 * np.hypot(other.lyapunov_error / speed, plain.lyapunov_error)
        ).all()
        np.testing.assert_allclose(other.period * speed, plain.period, rtol=1e-5)
        np.testing.assert_allclose(other.floquet / speed, plain.floquet, rtol=1e-2)
        factor = np.where(plain.state == state, unit, 1)
        np.testing.assert_allclose(other.maximum[:2] / factor, plain.maximum[:2], rtol=1e-3)
