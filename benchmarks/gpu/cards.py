"""What NVIDIA's assembler says of a kernel, and an estimate of its time on a card."""

import re
import subprocess
from functools import cache
from importlib.metadata import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from jaxid.attractors.schedule import ATTEMPTS
from jaxid.integration.system import LAP_ATTEMPTS
from jaxid.mapping.execution.estimate import GPU_EFFICIENCY

WARP = 32
# Assumed: the cycles from one instruction of a lone thread to its next, and the seconds that the
# host waits for a launch or a copy.
LATENCY, WAIT = 8, 2e-5
# The instructions that these take in the float64 units. Every other takes one.
_SLOW = {"div": 10, "rcp": 8, "sqrt": 10}
_ARITHMETIC = re.compile(r"^\s+(fma|mul|add|sub|setp|div|rcp|sqrt|min|max|cvt)\.\S*f64", re.M)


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


A100 = Card("A100", (8, 0), 108, 1_410_000, 2, 40, 9.7, 1e10)
RTX_4060 = Card("RTX 4060", (8, 9), 24, 2_460_000, 64, 8, 0.236, 5e9)


class Launch(NamedTuple):
    ptx: str
    useful: int  # passes, of all threads
    issued: int  # the passes of each warp's slowest thread, times the threads of a warp
    longest: int


def steps(ptx: str) -> int:
    """In a pass."""
    return LAP_ATTEMPTS if ptx.startswith("// shooting") else ATTEMPTS


@cache
def instructions(ptx: str) -> int:
    """In float64, of a step. It counts the whole kernel as if all ran at every step."""
    return sum(_SLOW.get(name, 1) for name in _ARITHMETIC.findall(ptx))


def duration(launch: Launch, card: Card) -> float:
    """The card's arithmetic sets it, or else the slowest thread does."""
    each = instructions(launch.ptx) * steps(launch.ptx)
    busy = launch.issued * each / (GPU_EFFICIENCY * card.teraflops * 0.5e12)
    return max(busy, launch.longest * each * max(LATENCY, card.ratio / 4) / (1e3 * card.kilohertz))


class Assembled(NamedTuple):
    registers: int
    spilled: int  # bytes
    local: int  # bytes of memory for each thread, which hold its cell


def assemble(ptx: Path, architecture: str) -> Assembled:
    (ptxas,) = (file for file in files("nvidia-cuda-nvcc-cu12") if file.stem == "ptxas")
    with TemporaryDirectory() as folder:
        command = [ptxas.locate(), "-v", "-arch", architecture, ptx, "-o", Path(folder, "cubin")]
        told = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    patterns = r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes stack frame"
    return Assembled(*(int(re.search(pattern, told)[1]) for pattern in patterns))
