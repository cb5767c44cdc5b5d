"""A cheap sweep with known answers, and what other processes do with it."""

import os
import resource

import jax
import numpy as np

import jaxid
from tests.helpers import DEADLINE


@jaxid.model(state={"x": 0.5}, params={"r": 1.0, "K": 1.0, "m": 0.0})
def logistic(t, s, p):
    return {"x": s.x * (p.r * (1 - s.x / p.K) - p.m)}


AXES = {"r": np.linspace(0.5, 2, 45), "K": np.linspace(1, 3, 38)}


def run(store, cache, report, gate, file_limit=None, hold_at=None):
    """Sweep into a store, and send each count of finished cells, or else the error.

    From `hold_at` cells on it waits for a message at `gate`, so that it cannot end too soon.
    """
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    done = 0

    def progress(cells):
        nonlocal done
        os.write(report.fileno(), b"%d\n" % cells)
        done += cells
        if hold_at is not None and done >= hold_at:
            assert gate.poll(DEADLINE)
        if file_limit and done > 200:  # from now on, writes stop short as on a full disk
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))

    try:
        jaxid.sweep(logistic, AXES, store=store, tile=16, threads=2, progress=progress)
    except ValueError as error:
        os.write(report.fileno(), " ".join([str(error), *getattr(error, "__notes__", [])]).encode())
