"""NVIDIA's driver, through `cuda-bindings`. It works in the primary context, as JAX does."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from packaging.version import Version

from jaxid.compiler.cuda.source import OLDEST

# Older bindings hold Python's lock while they wait for the card, which stops every other thread.
OLDEST_BINDINGS = "12.9.1"
# A multiprocessor has registers for this many threads, even of a kernel that uses the most.
THREADS_PER_BLOCK, THREADS_PER_MULTIPROCESSOR = 64, 256
# These designs have 64 float32 units in a multiprocessor, and all others have 128.
_NARROW = {(7, 0), (7, 2), (7, 5), (8, 0)}


class DriverError(RuntimeError):
    """A call that failed, or a card that does not compute what the CPU does."""


class OutOfMemoryError(DriverError):
    pass


def bindings() -> Any:
    return import_module("cuda.bindings.driver")


def _call(name: str, *arguments: Any) -> Any:
    """Each function of the driver gives a status, and then its result if it has one."""
    try:
        status, *results = getattr(bindings(), name)(*arguments)
    except (ImportError, RuntimeError, TypeError, ValueError) as error:  # such as no driver at all
        raise DriverError(f"{name}: {error}") from error
    if int(status):
        kind = OutOfMemoryError if status.name == "CUDA_ERROR_OUT_OF_MEMORY" else DriverError
        raise kind(f"{name}: {status.name}")
    return results[0] if results else None


class Gpu:
    """One card. After a fault it is `broken`, and its work goes to the CPU."""

    platform = "gpu"

    def __init__(self, number: int) -> None:
        self.id, self._handle = number, _call("cuDeviceGet", number)
        name = _call("cuDeviceGetName", 256, self._handle)
        self.device_kind = name.partition(b"\0")[0].decode(errors="replace").strip()
        self.memory = int(_call("cuDeviceTotalMem", self._handle))
        major, minor, units, kilohertz, ratio = map(
            self._attribute,
            (
                "COMPUTE_CAPABILITY_MAJOR",
                "COMPUTE_CAPABILITY_MINOR",
                "MULTIPROCESSOR_COUNT",
                "CLOCK_RATE",
                "SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO",
            ),
        )
        self.capability, self.multiprocessors = (major, minor), units
        self.threads = THREADS_PER_MULTIPROCESSOR * units  # that work at once
        # Its peak, in float64 instructions a second.
        self.rate = units * (64 if self.capability in _NARROW else 128) / ratio * 1e3 * kilohertz
        self.broken, self._context, self._lock = "", None, threading.Lock()

    def _attribute(self, name: str) -> int:
        attribute = getattr(bindings().CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return int(_call("cuDeviceGetAttribute", attribute, self._handle))

    def give_up(self, cause: str) -> None:
        with self._lock:
            first, self.broken = not self.broken, self.broken or cause
        if first:
            warnings.warn(
                f"gpu:{self.id} ({self.device_kind}) failed, so the CPU takes over its work: "
                f"{cause}. No result is affected. Please report this with the output of `jaxid "
                "doctor`.",
                RuntimeWarning,
                stacklevel=2,
            )

    @contextmanager
    def session(self) -> Iterator[Session]:
        """The calling thread's own stream. All that it allocates is freed at the end."""
        with self._lock:
            if self._context is None:  # kept until the process ends, with its modules
                self._context = _call("cuDevicePrimaryCtxRetain", self._handle)
        _call("cuCtxPushCurrent", self._context)
        with ExitStack() as cleanup:
            cleanup.callback(_release, "cuCtxPopCurrent")
            yield Session(cleanup)


def _release(name: str, *arguments: Any) -> None:
    """After a fault every call fails, and the first error is the one to tell."""
    with suppress(DriverError):
        _call(name, *arguments)


class Session:
    """Addresses on the device are plain integers."""

    def __init__(self, cleanup: ExitStack) -> None:
        flags = int(bindings().CUstream_flags.CU_STREAM_NON_BLOCKING)
        self._cleanup, self._stream = cleanup, _call("cuStreamCreate", flags)
        cleanup.callback(_release, "cuStreamDestroy", self._stream)

    def load(self, ptx: bytes) -> Any:
        image = np.frombuffer(ptx + b"\0", np.uint8)
        return _call("cuModuleGetFunction", _call("cuModuleLoadData", image.ctypes.data), b"kernel")

    def allocate(self, size: int) -> int:
        pointer = _call("cuMemAlloc", size)
        self._cleanup.callback(_release, "cuMemFree", pointer)
        self._cleanup.callback(_release, "cuStreamSynchronize", self._stream)
        return int(pointer)

    def upload(self, address: int, array: np.ndarray) -> None:
        """The driver has copied the contiguous `array` when this returns, as it is pageable."""
        if array.size:
            _call("cuMemcpyHtoDAsync", address, array.ctypes.data, array.nbytes, self._stream)

    def download(self, pieces: Sequence[tuple[int, np.ndarray]]) -> None:
        """Fill each contiguous array from its address, once all earlier work is done."""
        for address, array in pieces:
            if array.size:
                _call("cuMemcpyDtoHAsync", array.ctypes.data, address, array.nbytes, self._stream)
        _call("cuStreamSynchronize", self._stream)

    def clear(self, address: int, size: int) -> None:
        _call("cuMemsetD8Async", address, 0, size, self._stream)

    def launch(self, function: Any, threads: int, arguments: Sequence[int]) -> None:
        """Every argument takes 64 bits."""
        values = np.array(arguments, np.uint64)
        places = values.ctypes.data + 8 * np.arange(len(values), dtype=np.uint64)
        grid, block = (-(-threads // THREADS_PER_BLOCK), 1, 1), (THREADS_PER_BLOCK, 1, 1)
        _call("cuLaunchKernel", function, *grid, *block, 0, self._stream, places.ctypes.data, 0)


def bindings_version() -> str:
    return getattr(import_module("cuda.bindings"), "__version__", "0")


def cuda_version() -> str:
    """The latest CUDA that the driver supports."""
    number = _call("cuDriverGetVersion")
    return f"{number // 1000}.{number % 1000 // 10}"


@cache
def survey() -> tuple[list[Gpu], str]:
    """The cards that can be used, or else why there are none."""
    try:
        bindings()
    except ImportError:
        return [], "cuda-bindings is not installed"
    if Version(bindings_version()) < Version(OLDEST_BINDINGS):
        return [], f"cuda-bindings must be {OLDEST_BINDINGS} or later, and is older"
    try:
        _call("cuInit", 0)
        found = [Gpu(number) for number in range(_call("cuDeviceGetCount"))]
    except DriverError as error:
        return [], f"NVIDIA's driver does not answer ({error})"
    usable = [gpu for gpu in found if gpu.capability >= OLDEST]
    return usable, "" if usable else "there is no NVIDIA card as recent as a V100"
