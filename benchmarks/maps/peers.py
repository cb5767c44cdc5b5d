"""The dominant exponent of a map by Numba and by pynamicalsys.

This is a program for an environment without jaxid: `python peers.py PEER MODEL CORES`. Each line
of its input is `[cells, start, transient, duration]` in JSON, and is answered by `[exponents,
seconds]`. The first line of its output is the time that it took to compile.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import cache, partial
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numba
import numpy as np

Run = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]
inlined = numba.njit(inline="always", fastmath=True)


@inlined
def henon(x: float, y: float, a: float, b: float) -> tuple[float, ...]:
    """The next state, and then the Jacobian by rows."""
    return 1 - a * x * x + y, b * x, -2 * a * x, 1.0, b, 0.0


@inlined
def parasitism(h: float, p: float, r: float, a: float) -> tuple[float, ...]:
    missed = math.exp(-a * p)
    growth = math.exp(r * (1 - h)) * missed
    hosts = h * growth
    return hosts, h * (1 - missed), growth - r * hosts, -a * hosts, 1 - missed, a * h * missed


MODELS = {"henon": henon, "parasitism": parasitism}


def plain_loop(model: str, cores: int) -> Run:
    step = MODELS[model]
    numba.set_num_threads(cores)
    numba.set_parallel_chunksize(8)  # or the thread whose cells diverge would soon be idle

    @numba.njit(fastmath=True, error_model="numpy")
    def exponent(x: float, y: float, a: float, b: float, transient: int, duration: int) -> float:
        for _ in range(transient):
            x, y = step(x, y, a, b)[:2]
            if abs(x) > 1e10:
                return np.inf
        u, v, total = 0.8, 0.6, 0.0
        for _ in range(duration):
            x, y, xx, xy, yx, yy = step(x, y, a, b)
            if abs(x) > 1e10:
                return np.inf
            u, v = xx * u + xy * v, yx * u + yy * v
            length = math.sqrt(u * u + v * v)
            u, v, total = u / length, v / length, total + math.log(length)
        return total / duration

    @numba.njit(parallel=True)
    def run(cells: np.ndarray, start: np.ndarray, transient: int, duration: int) -> np.ndarray:
        found = np.empty(len(cells))
        for i in numba.prange(len(cells)):
            found[i] = exponent(start[0], start[1], cells[i, 0], cells[i, 1], transient, duration)
        return found

    return run


@cache
def _system(model: str) -> Any:
    from pynamicalsys import DiscreteDynamicalSystem

    if model == "henon":
        return DiscreteDynamicalSystem(model="henon map")
    step = MODELS[model]

    @numba.njit
    def mapping(u: np.ndarray, cell: np.ndarray) -> np.ndarray:
        x, y = step(u[0], u[1], cell[0], cell[1])[:2]
        return np.array([x, y])

    @numba.njit
    def jacobian(u: np.ndarray, cell: np.ndarray, *_: Any) -> np.ndarray:
        xx, xy, yx, yy = step(u[0], u[1], cell[0], cell[1])[2:]
        return np.array([[xx, xy], [yx, yy]])

    return DiscreteDynamicalSystem(
        mapping=mapping, jacobian=jacobian, system_dimension=2, number_of_parameters=2
    )


def _exponent(model: str, start: np.ndarray, transient: int, duration: int, cell: Any) -> float:
    """Eckmann and Ruelle's method for one exponent is the fastest of its three."""
    return _system(model).lyapunov(
        start, transient + duration, cell, "ER", transient_time=transient, num_exponents=1
    )


def pynamicalsys(model: str, cores: int) -> Run:
    """It takes one cell at a time, so processes share them, and inherit the compiled code."""
    _exponent(model, np.full(2, 0.1), 1, 1, np.ones(2))
    pool = get_context("fork").Pool(cores)
    return lambda cells, *rest: np.array(pool.map(partial(_exponent, model, *rest), cells, 4))


def main() -> None:
    peer, model, cores = sys.argv[1:]
    began = perf_counter()
    run = {"Numba": plain_loop, "pynamicalsys": pynamicalsys}[peer](model, int(cores))
    run(np.ones((1, 2)), np.full(2, 0.1), 1, 1)
    print(perf_counter() - began, flush=True)
    for cells, start, *lengths in map(json.loads, sys.stdin):
        arrays, began = (np.array(cells), np.array(start)), perf_counter()
        found = run(*arrays, *lengths)
        seconds = perf_counter() - began
        print(json.dumps([found.tolist(), seconds]), flush=True)


if __name__ == "__main__":
    main()
