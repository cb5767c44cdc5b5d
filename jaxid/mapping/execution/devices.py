"""Choosing devices, and how many cells each steps at once."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxid.compiler.cuda import driver
from jaxid.compiler.cuda.driver import Gpu
from jaxid.compiler.kernel import Target
from jaxid.compiler.xla import NARROWEST
from jaxid.errors import InputError, unknown_name
from jaxid.mapping import capacity
from jaxid.mapping.execution.tiles import usable_cores

Device = str | Any | Sequence[Any] | None

# Beyond this many lanes a GPU is full, and wider blocks only cost host memory.
WIDEST = 2**17
# The share of a device's memory that a block may take, and the size assumed if it does not say.
MEMORY_SHARE = 0.25
ASSUMED_MEMORY = 2**31
# The float64 instructions that a core of a CPU does in a second of stepping, and the share of its
# peak that a card is assumed to reach. See "GPUs" in the manual.
CORE_RATE, GPU_EFFICIENCY = 2e10, 0.4
# A smaller map leaves most of a card idle, and is done before the driver has compiled for it.
FEWEST_GPU_ORBITS = 2**13


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def gpus() -> list[Any]:
    """NVIDIA's cards through their driver, or else whatever GPUs JAX has."""
    try:
        return list(driver.survey()[0]) or jax.devices("gpu")
    except RuntimeError:
        return []


def outruns_cpu(cards: Sequence[Any]) -> bool:
    """By their rates in float64. A GPU that only JAX can use waits for the host at every step."""
    rate = sum(card.rate for card in cards if isinstance(card, Gpu) and not card.broken)
    return GPU_EFFICIENCY * rate > CORE_RATE * usable_cores()


def find_devices(device: Device, orbits: float = float("inf")) -> list[Any]:
    """By default every GPU if they should be faster for so many orbits, or else the CPU."""
    if device is None or device == "auto":
        worthwhile = orbits >= FEWEST_GPU_ORBITS and outruns_cpu(cards := gpus())
        return cards if worthwhile else jax.devices("cpu")[:1]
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


def lanes(device: Any, states: int, cells: int) -> int:
    """The cells that it takes to fill a GPU, as far as its memory allows."""
    if not is_accelerator(device):
        return 1
    if isinstance(device, Gpu):
        memory = device.memory
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY)
    # Shooting is the hungriest: some 24 copies of the state with its full set of tangent vectors.
    fitting = MEMORY_SHARE * min(memory, capacity.memory()) / (8 * 24 * (states + 2) ** 2)
    found = NARROWEST
    while found < min(cells, WIDEST) and 2 * found <= fitting:
        found *= 2
    return found


def target(device: Any, states: int, cells: int) -> Target:
    """Native code chooses its own width. Through JAX, a GPU gets one wide block."""
    through_jax = is_accelerator(device) and not isinstance(device, Gpu)
    return Target.of(device, lanes(device, states, cells) if through_jax else None)


def describe(devices: Sequence[Any]) -> str:
    return ", ".join(
        f"{device.platform}:{device.id} ({device.device_kind})" if is_accelerator(device) else "cpu"
        for device in devices
    )
