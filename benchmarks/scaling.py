"""How cost grows with the grid and the cores, and how well the time left is foretold."""

import subprocess
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import jaxid
from benchmarks.races import FINISHED, Table
from benchmarks.workloads import WORKLOADS
from jaxid.mapping.execution.progress import ProgressMeter

_RUN = """
import os, resource, sys, time
name, side, cores = sys.argv[1], *map(int, sys.argv[2:])
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
import jaxid
from benchmarks.workloads import WORKLOADS
from benchmarks.races import FINISHED, timed
from jaxid.compiler import cpu
map_, (drive, engine), native = WORKLOADS[name], cpu._driver(), []

def clocked(*args):
    busy, seconds = timed(drive, *args)
    native.append(seconds)
    return busy

cpu._driver = lambda: (clocked, engine)
jaxid.sweep(map_.model, map_.axes(32), device="cpu", **FINISHED)
native.clear()
seconds = timed(jaxid.sweep, map_.model, map_.axes(side), device="cpu", **FINISHED)[1]
print(seconds, sum(native), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


def scale(names: list[str]) -> Table:
    """Each run is a process of its own, so that its peak memory is its own. Needs Linux."""
    yield ["Map", "Cells", "Cores", "Time, s", "Against one core", "Outside kernels", "Peak, GiB"]
    runs = [(name, 128, 1) for name in ("burster", "chain", "driven", "membrane", "tritrophic")]
    runs += [("tritrophic", 128, 2), ("membrane", 256, 2), ("membrane", 1024, 2)]
    runs += [("tritrophic", 1024, 2)] if names == ["tritrophic"] else []
    commands = [[sys.executable, "-c", _RUN, *map(str, run)] for run in runs]
    found = [
        [[*map(float, subprocess.check_output(c).split())] for c in commands] for _ in range(2)
    ]
    best = {run: min(tries) for run, *tries in zip(runs, *found, strict=True)}
    for (name, side, cores), (seconds, native, memory) in best.items():
        gain = f"{best[name, side, 1][0] / seconds:.2f}" if (name, side, 1) in best else ""
        outside = f"{1 - native / seconds:.1%}" if cores == 1 else ""
        yield [name, f"{side}²", str(cores), f"{seconds:.1f}", gain, outside, f"{memory:.2f}"]


def _outlooks(name: str, side: int, store: Path | None) -> tuple[float, list[float]]:
    """A sweep's time, and the time left as shown over that which was left, five times a second."""
    pace, shown, done = ProgressMeter(side**2), [], threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            shown.append((time.monotonic(), pace.remaining()))

    threading.Thread(target=watch, daemon=True).start()
    began, workload = time.monotonic(), WORKLOADS[name]
    jaxid.sweep(workload.model, workload.axes(side), store=store, progress=pace, **FINISHED)
    done.set()
    end = time.monotonic()
    # The bar counts in whole seconds, and never shows less than one.
    return end - began, [
        max(float("inf") if left is None else left, 1) / max(end - now, 1)
        for now, left in shown
        if 0.25 <= (now - began) / (end - began) <= 0.95
    ]


def time_left(names: list[str]) -> Table:
    yield ["Map", "Cells", "Result", "Time, s", "Shown over true, least", "Most"]
    for name, side, stored in (("tritrophic", 256, 0), ("rossler", 128, 0), ("tritrophic", 256, 1)):
        with TemporaryDirectory() as folder:
            seconds, ratios = _outlooks(name, side, Path(folder, "map") if stored else None)
        figures = [f"{seconds:.1f}", f"{min(ratios):.2f}", f"{max(ratios):.2f}"]
        yield [name, f"{side}²", "in a store" if stored else "in memory", *figures]
