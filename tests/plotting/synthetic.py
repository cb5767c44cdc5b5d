"""Results made by hand, in the layout of `sweep` and `simulate`."""

import numpy as np
import xarray as xr

REGIMES = ["undecided", "equilibrium", "periodic", "quasiperiodic", "chaotic", "diverged", "failed"]


def sweep_result(axes, regime="equilibrium", lyapunov=-1.0, alive=True, states="xy", traits=""):
    dims, states = list(axes), list(states)
    shape = tuple(len(values) for values in axes.values())
    codes = np.vectorize(REGIMES.index)(np.broadcast_to(regime, shape)).astype(np.int8)
    flags = {"flag_values": np.arange(7, dtype=np.int8), "flag_meanings": " ".join(REGIMES)}
    mean = np.broadcast_to(np.arange(1.0, len(states) + 1), (*shape, len(states)))
    return xr.Dataset(
        {
            "regime": (dims, codes, flags),
            "reason": (dims, np.zeros(shape, np.int8)),
            "lyapunov": (dims, np.broadcast_to(lyapunov, shape).astype(float)),
            "lyapunov_error": (dims, np.full(shape, 1e-3)),
            "period": (dims, np.full(shape, np.nan)),
            "minimum": ([*dims, "state"], mean / 2),
            "mean": ([*dims, "state"], mean.copy()),
            "maximum": ([*dims, "state"], mean * 2),
            "alive": ([*dims, "state"], np.broadcast_to(alive, mean.shape).copy()),
        },
        {
            **{name: np.asarray(values, float) for name, values in axes.items()},
            "state": states,
            "trait": ("state", [state in traits for state in states]),
        },
        {"format_version": 1, "kind": "sweep", "model": "toy", "preset": "", "time_unit": ""},
    )


def simulation_result(states="xyz"):
    time = np.linspace(0, 20, 200)
    series = {name: ("time", 2 + np.sin(time + i)) for i, name in enumerate(states)}
    attrs = {"format_version": 1, "kind": "simulation", "model": "toy", "time_unit": "days"}
    return xr.Dataset(series, {"time": time}, attrs)
