"""How cost grows with the grid and the cores, and what a repeated command costs."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.races import Table, timed

_RUN = """
import os, resource, sys, time
side, cores = map(int, sys.argv[1:])
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
import jaxid
from benchmarks.workloads import WORKLOADS
from benchmarks.races import FINISHED
map_ = WORKLOADS["bitrophic"]
jaxid.sweep(map_.model, map_.axes(16), **FINISHED)
began = time.perf_counter()
jaxid.sweep(map_.model, map_.axes(side), **FINISHED)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


def scale(names: list[str]) -> Table:
    """Each run is a process of its own, so that its peak memory is its own. Needs Linux."""
    yield ["Map", "Cells", "Cores", "Time, s", "Per cell, µs", "Peak memory, GiB"]
    runs = [("tritrophic", 256, 1), ("tritrophic", 256, 2)]
    runs += [("bitrophic", 256, 2), ("bitrophic", 1024, 2)]
    runs += [("tritrophic", 1024, 2)] if names == ["tritrophic"] else []
    for name, side, cores in runs:
        command = [sys.executable, "-c", _RUN.replace("bitrophic", name), str(side), str(cores)]
        seconds, memory = map(float, subprocess.check_output(command).split())
        costs = [f"{seconds:.1f}", f"{1e6 * seconds / side**2:.0f}", f"{memory:.2f}"]
        yield [name, f"{side}²", str(cores), *costs]


def latency(names: list[str]) -> Table:
    yield ["`jaxid run sweeps/quickstart.toml --num 64`", "Whole command, s", "Kernels compiled"]
    quickstart = Path(__file__).parents[1] / "sweeps" / "quickstart.toml"
    with TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        command = [sys.executable, "-m", "jaxid", "run", str(quickstart), "--num=64", "-o", folder]
        environment = os.environ | {"JAXID_CACHE_DIR": str(cache)}
        for label in ("First", "Again"):
            before = len(list(cache.glob("*-cache")))
            _, seconds = timed(
                subprocess.run, command, env=environment, capture_output=True, check=True
            )
            yield [label, f"{seconds:.1f}", str(len(list(cache.glob("*-cache"))) - before)]
