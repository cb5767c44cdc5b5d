"""Stiff maps with default settings."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import jaxid
from benchmarks.races import Table, timed


@jaxid.model(state={"x": 2.0, "v": 0.0}, params={"mu": 1.0})
def van_der_pol(t: Any, s: Any, p: Any) -> dict[str, Any]:
    return {"x": s.v, "v": p.mu * (1 - s.x**2) * s.v - s.x}


def radau_period(mu: float) -> float:
    def crossing(t: float, y: np.ndarray) -> float:
        return y[0]

    def rates(t: float, y: np.ndarray) -> list[float]:
        return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]]

    crossing.terminal = 3 if mu > 5 else 8
    orbit = solve_ivp(rates, (0, 1e5), [2, 0], "Radau", events=crossing, rtol=1e-9, atol=1e-11)
    return 2 * np.diff(orbit.t_events[0])[-1]


def stiff_maps(names: list[str]) -> Table:
    yield ["Map", "Cells", "With compiling, s", "Decided", "Largest relative difference"]
    mu = np.geomspace(1, 1000, 256)
    result, seconds = timed(jaxid.sweep, van_der_pol, {"mu": mu})
    miss = np.abs(result.period[::51] / [radau_period(value) for value in mu[::51]] - 1).max()
    row = ["256", f"{seconds:.0f}", str(int((result.regime == 2).sum()))]
    yield [
        "van der Pol, `mu` 1 to 1000",
        *row,
        f"{float(miss):.0e} from SciPy's Radau, in 6 periods",
    ]

    axes = {"eta": np.geomspace(1, 1e4, 16), "E": np.linspace(0.3, 0.7, 16)}
    model, params = jaxid.load_model("intraguild"), {"C": 0.1, "eps_yz": 0.6}
    result, seconds = timed(jaxid.sweep, model, axes, params=params)
    column = result["mean"].isel(E=-1)
    miss = np.abs(column / column[0] - 1).max()
    row = ["256", f"{seconds:.0f}", str(int(result.regime.isin([1, 2, 3, 4]).sum()))]
    yield [
        "intraguild, `eta` 1 to 1e4 × `E`",
        *row,
        f"{float(miss):.0e} along `eta`, in the point at `E` = 0.7",
    ]
