"""Small models with known answers, and ways to read results."""

import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np

import jaxid

# The seconds after which a test stops waiting. Only a hang takes so long, on any machine.
DEADLINE = 600


def wait_until(condition):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end, "It never happened."
        time.sleep(0.002)


def next_line(pipe):
    """The next line from a process, or a `TimeoutError` if it never writes one."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(pipe.readline).result(DEADLINE)
    finally:
        pool.shutdown(wait=False)


def names(flags):
    """The meanings of a flag variable: a string for one cell, or nested lists of them."""
    return np.array(flags.attrs["flag_meanings"].split())[flags.values].tolist()


def regimes(result):
    return names(result.regime)


@jaxid.model(state={"x": 1.5, "y": 0.1}, params={"mu": 0.1, "w": 1.3, "a": -1.1, "b": 0.0})
def radial(t, s, p):
    """r' = r (mu + a r**2 + b r**4), turning at angular speed w."""
    square = s.x**2 + s.y**2
    growth = p.mu + p.a * square + p.b * square**2
    return {"x": growth * s.x - p.w * s.y, "y": growth * s.y + p.w * s.x}


def radial_sweep(initial=None, **values):
    """Every parameter is an axis, so that all uses share one compiled kernel."""
    settings = {name: values.pop(name) for name in list(values) if name not in radial.params}
    axes = {name: np.atleast_1d(values.get(name, v)) for name, v in radial.params.items()}
    return jaxid.sweep(radial, axes, initial=initial, **settings).squeeze()


@jaxid.model(state={"x": 0.3}, params={"k": 0.7, "A": 1.5, "w": 2.0})
def driven(t, s, p):
    return {"x": 0.2 - p.k * s.x + p.A * jnp.sin(p.w * t)}
