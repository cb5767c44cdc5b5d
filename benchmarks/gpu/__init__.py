"""What a sweep would ask of a GPU, counted without one."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import jaxid
from benchmarks.gpu.cards import A100, RTX_4060, WAIT, assemble, duration, steps
from benchmarks.gpu.double import standing_in
from benchmarks.races import FINISHED, Table, timed
from benchmarks.workloads import WORKLOADS
from jaxid.catalog import NAMES
from jaxid.compiler import cpu

SIDE = int(os.environ.get("GPU_SIDE", 512))


def dump_kernels(name: str, folder: Path) -> None:
    """Those of a map of a built-in model's first two parameters, with both solvers."""
    model = jaxid.load_model(name)
    # A second tile has the kernel of laps compiled, whether or not the model cycles.
    axes = {key: [value] * 2 for key, value in list(model.params.items())[:2]}
    with patch.dict(os.environ, JAXID_DUMP_KERNELS=str(folder)):
        for solver in ("tsit5", "kvaerno5"):
            jaxid.sweep(model, axes, solver=solver, max_steps=256, tile=2, threads=1, device="cpu")


def registers(maps: list[str]) -> Table:
    kinds = [f"{a}-{b}" for b in ("explicit", "implicit") for a in ("rounds", "shooting")]
    yield ["Model", "Explicit", "Explicit shooting", "Implicit", "Implicit shooting"]
    for name in NAMES:
        with TemporaryDirectory() as folder:
            dump_kernels(name, Path(folder))
            found = [assemble(next(Path(folder).glob(f"{k}-*.ptx")), "sm_80") for k in kinds]
        yield [name, *(f"{one.registers}, {one.spilled}" for one in found)]


def counts(maps: list[str]) -> Table:
    workload, cells = WORKLOADS["tritrophic"], SIDE**2
    model, axes, remainders, run = workload.model, workload.axes(SIDE), [], cpu.Native.run

    def clocked(native: cpu.Native, *arguments: object) -> object:
        began, found = time.thread_time(), run(native, *arguments)
        remainders.append((time.thread_time() - began) * bool(native.signature.carried))
        return found

    jaxid.sweep(model, workload.axes(16), device="cpu", **FINISHED)
    expected, one_core = timed(jaxid.sweep, model, axes, device="cpu", threads=1, **FINISHED)
    with standing_in(A100) as double, patch.object(cpu.Native, "run", clocked):
        jaxid.sweep(model, workload.axes(64), device="gpu", **FINISHED)
        for record in (double.counts, double.launches, remainders):
            record.clear()
        began = time.process_time() - double.seconds
        found = jaxid.sweep(model, axes, device="gpu", **FINISHED)
        host = time.process_time() - double.seconds - began - sum(remainders)
    launches, moved = double.launches, double.counts["bytes"]
    # A copy to pageable memory waits for the card, so the wait that follows it is no further one.
    waits = double.counts["cuMemcpyDtoHAsync"] + double.counts["cuMemFree"]
    useful, issued = (
        sum(getattr(launch, name) * steps(launch.ptx) for launch in launches)
        for name in ("useful", "issued")
    )
    yield [f"The tritrophic map, {SIDE}²", "Figure"]
    yield ["The same bits as on the CPU", "yes" if found.equals(expected) else "no"]
    yield ["Launches, and waits", f"{len(launches):,} and {waits:,}"]
    yield ["Thread-steps that are useful", f"{useful / issued:.0%}"]
    yield ["Moved for each cell", f"{moved / cells / 1e3:.2f} kB"]
    yield ["One core of the CPU", f"{one_core:.0f} s"]
    yield ["The host's own work", f"{host:.1f} s, or {host / one_core:.1%} of that"]
    yield ["Small remainders, stepped on the host", f"{sum(remainders):.1f} s"]
    for card in (A100, RTX_4060):
        busy = sum(duration(one, card) for one in launches) + moved / card.bus + waits * WAIT
        low, high = max(busy, host + sum(remainders) / 2), busy + host + sum(remainders)
        yield [
            f"**Estimate** for an {card.name}",
            f"{low:.0f} to {high:.0f} s, of which {busy:.1f} s on the card",
        ]
