"""What NVIDIA's assembler says of a kernel, and an estimate of its time on a card."""

import re
import subprocess
from importlib.metadata import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from jaxid.mapping.execution.estimate import GPU_EFFICIENCY

WARP = 32
# Assumed: the cycles from one instruction of a warp to its next, and the seconds that the host
# waits for each launch, copy or allocation.
LATENCY, WAIT = 8, 2e-5
# Assumed: a thread that copies its cell waits for memory as long as for so many instructions.
MEMORY_WAIT = 64


class Card(NamedTuple):
    """From NVIDIA's data sheets."""

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    kilohertz: int
    ratio: int  # of its rates in float32 and float64
    gigabytes: int
    teraflops: float  # in float64, where a fused multiply-add counts twice
    bus: float  # bytes a second from pageable memory, taken as a third of the link's peak
    bandwidth: float  # of its own memory, in bytes a second


A100 = Card("A100", (8, 0), 108, 1_410_000, 2, 40, 9.7, 1e10, 1.555e12)
RTX_4060 = Card("RTX 4060", (8, 9), 24, 2_460_000, 64, 8, 0.236, 5e9, 2.72e11)


class Cost(NamedTuple):
    """Of one pass of a warp, which executes every branch that any of its threads takes."""

    float64: float  # instructions
    others: float
    moved: float  # bytes of each thread's own memory and record
    needed: float  # the float64 instructions that a single thread executes


class Launch(NamedTuple):
    ptx: str
    warps: np.ndarray  # that are at work, in each pass from the first to the last
    useful: int  # passes, of all threads
    cost: Cost  # in the mean over those

    @property
    def name(self) -> str:
        return self.ptx[3 : self.ptx.index("\n")]

    @property
    def issued(self) -> int:
        """Passes, with those of the threads that only wait for the rest of their warp."""
        return WARP * int(self.warps.sum())


def limits(launch: Launch, card: Card) -> np.ndarray:
    """The seconds that each pass needs for one warp's instructions, for arithmetic and for memory.

    No cache is credited, so every load and store of a thread's own memory goes to the card's.
    """
    cost, threads = launch.cost, WARP * launch.warps
    cycles = cost.float64 * max(LATENCY, card.ratio / 4) + cost.others * LATENCY
    arithmetic = threads * cost.float64 / (GPU_EFFICIENCY * card.teraflops * 0.5e12)
    latency = np.full(len(threads), cycles / (1e3 * card.kilohertz))
    return np.stack([latency, arithmetic, threads * cost.moved / card.bandwidth])


def duration(launch: Launch, card: Card) -> float:
    return float(limits(launch, card).max(axis=0).sum())


class Assembled(NamedTuple):
    registers: int
    spilled: int  # bytes
    reloaded: int
    local: int  # bytes of memory for each thread, which hold its cell


def assemble(ptx: Path, architecture: str) -> Assembled:
    (ptxas,) = (file for file in files("nvidia-cuda-nvcc-cu12") if file.stem == "ptxas")
    with TemporaryDirectory() as folder:
        command = [ptxas.locate(), "-v", "-arch", architecture, ptx, "-o", Path(folder, "cubin")]
        told = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    patterns = "registers", "bytes spill stores", "bytes spill loads", "bytes stack frame"
    return Assembled(*(int(re.search(rf"(\d+) {pattern}", told)[1]) for pattern in patterns))
