"""The dominant exponent of Mackey and Glass's equation by JiTCDDE.

This is a program for an environment without jaxid: `python peers.py CORES`. It speaks as
`benchmarks/maps/peers.py` does.
"""

import json
import sys
from contextlib import chdir, redirect_stdout
from functools import cache, partial
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from jitcdde import jitcdde_lyap, t, y
from symengine import symbols

TOLERANCE = 1e-6
INTERVAL = 20  # the tangent is normalised this often


@cache
def compiled() -> jitcdde_lyap:
    tau, n = symbols("tau n")
    rate = 0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** n) - 0.1 * y(0)
    dde = jitcdde_lyap(
        [rate], control_pars=[tau, n], delays=[0, tau], max_delay=1, simplify=False, verbose=False
    )
    # Its build would otherwise read the pyproject.toml of the current folder.
    with TemporaryDirectory() as empty, chdir(empty), redirect_stdout(sys.stderr):
        dde.compile_C(simplify=False)
    return dde


def exponent(start: list[float], transient: float, duration: float, cell: list[float]) -> float:
    dde = compiled()
    dde.purge_past()
    dde.max_delay = cell[0]
    for time in (-cell[0], 0):
        dde.add_past_point(time, start, [0.0])
    dde.set_parameters(cell)
    dde.set_integration_parameters(atol=TOLERANCE, rtol=TOLERANCE, max_step=cell[0])
    dde.adjust_diff()
    times = np.arange(INTERVAL, transient + duration + 1, INTERVAL)
    steps = [dde.integrate(time) for time in times]
    rates, spans = np.array([(rate[0], span) for _, rate, span in steps])[times > transient].T
    return float(np.average(rates, weights=spans))


def main() -> None:
    began = perf_counter()
    compiled()
    with get_context("fork").Pool(int(sys.argv[1])) as pool:  # each inherits the compiled code
        print(perf_counter() - began, flush=True)
        for cells, *rest in map(json.loads, sys.stdin):
            began = perf_counter()
            found = pool.map(partial(exponent, *rest), cells, 1)
            print(json.dumps([found, perf_counter() - began]), flush=True)


if __name__ == "__main__":
    main()
