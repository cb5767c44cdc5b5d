"""Choosing devices, and how many cells each steps at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from jaxid.compiler.cuda import driver
from jaxid.compiler.cuda.driver import Gpu
from jaxid.compiler.kernel import Target
from jaxid.compiler.xla import NARROWEST
from jaxid.errors import InputError, unknown_name
from jaxid.mapping import capacity
from jaxid.mapping.execution.estimate import CORE_SECONDS, MOST_STREAMS, Estimate, estimate
from jaxid.mapping.execution.tiles import usable_cores

type Processor = jax.Device | Gpu
Device = str | Any | Sequence[Any] | None

# Beyond this many lanes a GPU is full, and wider blocks only cost host memory.
WIDEST = 2**17
# A card's threads take cells from a queue, and a long one makes up for the slow cells at its end.
LARGEST_BATCH = 2**20
# The share of a device's memory that a block may take, and the size assumed if it does not say.
MEMORY_SHARE = 0.25
ASSUMED_MEMORY = 2**31
# A smaller tile leaves most of a card idle, and is done before the driver has compiled for it.
FEWEST_GPU_ORBITS = 2**13
# At the least, one thread works on the host while another keeps the GPU busy.
THREADS_PER_GPU = 2
# The estimate is rough, so the default takes the cards only if it promises this speed-up.
LEAST_SPEED_UP = 1.2


class Load(NamedTuple):
    """The size of a sweep."""

    orbits: float = math.inf
    states: int = 1


def is_accelerator(device: Processor) -> bool:
    return device.platform != "cpu"


def gpus() -> list[Processor]:
    """NVIDIA's cards through their driver, or else whatever GPUs JAX has."""
    try:
        return list(driver.survey()[0]) or jax.devices("gpu")
    except RuntimeError:
        return []


def card_estimate(card: Gpu, load: Load, threads: int, core: float = CORE_SECONDS) -> Estimate:
    """With the tiles that so many threads get."""
    each = max(load.orbits / threads, 1)
    return estimate(card, min(each, lanes(card, load.states, each, threads)), core)


def fastest(cards: Sequence[Processor], load: Load, cores: int) -> list[Processor]:
    """The cards that help, and the CPU too if there are more cores than they have streams.

    A GPU that only JAX can use waits for the host at every step, and never helps.
    """
    cpu, working = jax.devices("cpu")[:1], [c for c in cards if isinstance(c, Gpu) and not c.broken]
    estimates = {card: card_estimate(card, load, cores) for card in working}
    ranked = sorted(working, key=lambda card: -estimates[card].gain(cores))
    # Cards get equal shares of the threads, so a weak one can be a loss beside a strong one.
    best, speed = list[Gpu](), LEAST_SPEED_UP * cores
    for count in range(1, min(len(ranked), cores) + 1):
        gains = [estimates[card].gain(cores / count) for card in ranked[:count]]
        if min(gains) > 0 and cores + sum(gains) >= speed:
            best, speed = ranked[:count], cores + sum(gains)
    if not best or load.orbits / cores < FEWEST_GPU_ORBITS:
        return cpu
    spare = any(estimates[card].streams < cores / len(best) for card in best)
    return [card for card in working if card in best] + (cpu if spare else [])


def outruns_cpu(cards: Sequence[Processor]) -> bool:
    """Whether the default takes any of them, for the largest maps."""
    return is_accelerator(fastest(cards, Load(), usable_cores())[0])


def host_threads(found: Sequence[Processor], load: Load) -> int:
    """One for each core, unless only GPUs are to work: then as many as they keep busy."""
    cores, threads = usable_cores(), THREADS_PER_GPU * len(found)
    if not all(isinstance(one, Gpu) or not is_accelerator(one) for one in found):
        return threads
    if not all(map(is_accelerator, found)):
        return cores
    while threads < min(cores, load.orbits // FEWEST_GPU_ORBITS) and any(
        card_estimate(card, load, threads).threads > threads / len(found) for card in found
    ):
        threads += 1
    return threads


def find_devices(
    device: Device, orbits: float = math.inf, states: int = 1, threads: int | None = None
) -> list[Processor]:
    """By default those that should be fastest for such a sweep, on at most so many threads."""
    if device is None or device == "auto":
        cores = min(threads or usable_cores(), usable_cores())
        return fastest(gpus() if orbits >= FEWEST_GPU_ORBITS else [], Load(orbits, states), cores)
    if isinstance(device, jax.Device) and is_accelerator(device):
        own = [card for card in driver.survey()[0] if card.id == device.local_hardware_id]
        return own or [device]
    if isinstance(device, jax.Device | Gpu):
        return [device]
    if isinstance(device, list | tuple) and device:
        return list(dict.fromkeys(found for entry in device for found in find_devices(entry)))
    kind, _, number = str(device).lower().partition(":")
    if kind not in ("cpu", "gpu", "cuda") or not (number or "0").isdecimal():
        raise unknown_name("device", device, ("auto", "cpu", "gpu", "gpu:0"))
    present = jax.devices("cpu") if kind == "cpu" else gpus()
    if not present:
        raise InputError(
            f"The device {device!r} was asked for, but there is no GPU: {driver.survey()[1]}. For "
            'an NVIDIA card with CUDA 12, run pip install "cuda-bindings>=12.9.1,<13" first; with '
            'CUDA 13, pip install "cuda-bindings>=13,<14" instead. '
            "Or choose the device 'cpu'."
        )
    if number and int(number) >= len(present):
        raise InputError(f"There is no {device!r}: the last is {kind}:{len(present) - 1}.")
    return [present[int(number)]] if number else present[: 1 if kind == "cpu" else None]


def lanes(device: Processor, states: int, cells: float, threads: int = 1) -> int:
    """The cells that it takes to fill a GPU, as far as memory allows for so many threads."""
    if not is_accelerator(device):
        return 1
    # Shooting is the hungriest: some 24 copies of the state with its full set of tangent vectors.
    record, host = 8 * 24 * (states + 2) ** 2, capacity.memory() / threads
    if isinstance(device, Gpu):  # the host holds only a few copies of each cell's start and result
        own = device.memory / min(threads, MOST_STREAMS)
        most, fitting = LARGEST_BATCH, min(own / record, host / (8 * 50 * (states + 1)))
    else:
        own = (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY) / threads
        most, fitting = WIDEST, min(own, host) / record
    found = NARROWEST
    while found < min(cells, most) and 2 * found <= MEMORY_SHARE * fitting:
        found *= 2
    return found


def target(device: Processor, states: int, cells: int, threads: int = 1) -> Target:
    """Native code chooses its own width. Through JAX, a GPU gets one wide block."""
    through_jax = is_accelerator(device) and not isinstance(device, Gpu)
    return Target.of(device, lanes(device, states, cells, threads) if through_jax else None)


def describe(devices: Sequence[Processor]) -> str:
    return ", ".join(
        f"{device.platform}:{device.id} ({device.device_kind})" if is_accelerator(device) else "cpu"
        for device in devices
    )
