"""A stand-in for NVIDIA's driver, which runs each kernel's threads on the CPU.

It is stricter than the driver. A call without a context, an address outside an allocation, a write
beside one, a wrong count of arguments or a second free raises `AssertionError`.
"""

import ctypes
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from unittest.mock import patch

import numpy as np
from cuda.bindings import driver as real

from benchmarks.gpu.cards import A100, Card, Cost, Launch, duration, name_in
from benchmarks.gpu.threads import POISON, HostKernel
from jaxid.compiler.cuda import driver, program, source

GUARD = 4096
SOURCES: dict[str, str] = {}  # by their PTX
_built: dict[Hashable, bytes] = {}
_host_kernel = lru_cache(maxsize=128)(HostKernel)


class Double:
    """Has the names of `cuda.bindings.driver` that jaxid uses, and their enums and handles."""

    CUdevice_attribute, CUstream_flags = real.CUdevice_attribute, real.CUstream_flags

    def __init__(self, card: Card) -> None:
        self.card, self.free = card, card.gigabytes * 2**30
        self.faults: dict[str, Callable[[], Any]] = {}  # each may give a status to fail with
        self.tamper: Callable[[str], str] = lambda ir: ir
        self.counts, self.launches = Counter[str](), list[Launch]()
        self.costs: dict[str, Cost] = {}  # by a kernel's name, in the place of its own
        self.log: list[np.ndarray] | None = None  # as `HostKernel.run` keeps it
        self.seconds = 0.0  # of the CPU, spent in standing in
        self._memory: dict[int, np.ndarray] = {}
        self._streams: set[int] = set()
        self._modules: list[HostKernel] = []
        self._thread, self._lock, self._started = threading.local(), threading.RLock(), False

    def __getattr__(self, name: str) -> Callable[..., tuple[Any, ...]]:
        method = type(self).__dict__[f"_{name}"]

        def call(*arguments: Any) -> tuple[Any, ...]:
            assert self._started or name == "cuInit", "cuInit comes first"
            if not name.startswith(("cuInit", "cuDriver", "cuDevice", "cuCtxPush")):
                assert getattr(self._thread, "contexts", 0), f"{name} needs a current context"
            began = time.thread_time()
            status = self.faults.get(name, lambda: None)()
            found = (None,) if status else method(self, *arguments)
            with self._lock:
                self.counts[name] += 1
                self.seconds += time.thread_time() - began
            if isinstance(found, real.CUresult):
                status, found = found, (None,)
            return status or real.CUresult.CUDA_SUCCESS, *(found or ())

        return call

    def check_all_is_released(self) -> None:
        assert not self._memory and not self._streams
        assert self.counts["cuCtxPushCurrent"] == self.counts["cuCtxPopCurrent"]

    def _within(self, address: int, size: int) -> None:
        with self._lock:
            spans = [(start, len(block) - 2 * GUARD) for start, block in self._memory.items()]
        assert any(a <= address and address + size <= a + n for a, n in spans), "out of bounds"

    def _cuInit(self, Flags: int) -> None:
        self._started = Flags == 0

    def _cuDriverGetVersion(self) -> tuple[int]:
        return (13000,)

    def _cuDeviceGetCount(self) -> tuple[int]:
        return (1,)

    def _cuDeviceGet(self, ordinal: int) -> tuple[Any]:
        assert ordinal == 0
        return (real.CUdevice(0),)

    def _cuDeviceGetName(self, length: int, dev: Any) -> tuple[bytes]:
        return (f"stand-in for {self.card.name}".encode().ljust(length, b"\0"),)

    def _cuDeviceTotalMem(self, dev: Any) -> tuple[int]:
        return (self.card.gigabytes * 2**30,)

    def _cuDeviceGetAttribute(self, attrib: Any, dev: Any) -> tuple[int]:
        known = {
            "COMPUTE_CAPABILITY_MAJOR": self.card.capability[0],
            "COMPUTE_CAPABILITY_MINOR": self.card.capability[1],
            "MULTIPROCESSOR_COUNT": self.card.multiprocessors,
            "CLOCK_RATE": self.card.kilohertz,
            "SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO": self.card.ratio,
        }
        return (known[attrib.name.removeprefix("CU_DEVICE_ATTRIBUTE_")],)

    def _cuDevicePrimaryCtxRetain(self, dev: Any) -> tuple[Any]:
        assert isinstance(dev, real.CUdevice)
        return (real.CUcontext(1),)

    def _cuCtxPushCurrent(self, ctx: Any) -> None:
        assert isinstance(ctx, real.CUcontext)
        self._thread.contexts = getattr(self._thread, "contexts", 0) + 1

    def _cuCtxPopCurrent(self) -> tuple[Any]:
        self._thread.contexts -= 1
        return (real.CUcontext(1),)

    def _cuStreamCreate(self, Flags: int) -> tuple[Any]:
        with self._lock:
            self._streams.add(number := max(self._streams, default=0) + 1)
        return (real.CUstream(number),)

    def _cuStreamDestroy(self, hStream: Any) -> None:
        self._streams.remove(int(hStream))

    def _cuStreamSynchronize(self, hStream: Any) -> None:
        assert int(hStream) in self._streams

    def _cuModuleLoadData(self, image: int) -> tuple[Any]:
        ptx = ctypes.string_at(image).decode()
        with self._lock:
            cost = self.costs.get(name_in(ptx))
            self._modules.append(_host_kernel(self.tamper(SOURCES[ptx]), ptx, cost))
            return (real.CUmodule(len(self._modules)),)

    def _cuModuleGetFunction(self, hmod: Any, name: bytes) -> tuple[Any]:
        assert f".entry {name.decode()}(" in self._modules[int(hmod) - 1].ptx
        return (real.CUfunction(int(hmod)),)

    def _cuMemAlloc(self, bytesize: int) -> Any:
        assert bytesize > 0
        with self._lock:
            if bytesize > self.free:
                return real.CUresult.CUDA_ERROR_OUT_OF_MEMORY
            block = np.full(bytesize + 2 * GUARD, POISON, np.uint8)
            self._memory[block.ctypes.data + GUARD], self.free = block, self.free - bytesize
        return (real.CUdeviceptr(block.ctypes.data + GUARD),)

    def _cuMemFree(self, dptr: Any) -> None:
        with self._lock:
            assert int(dptr) in self._memory, "not allocated"
            block = self._memory.pop(int(dptr))
            self.free += len(block) - 2 * GUARD
        assert (block[:GUARD] == POISON).all() and (block[-GUARD:] == POISON).all(), "overrun"

    def _copy(self, to: int, start: int, device: int, size: int, stream: Any) -> None:
        assert type(device) is int and int(stream) in self._streams
        self._within(device, size)
        ctypes.memmove(to, start, size)
        with self._lock:
            self.counts["bytes"] += size

    def _cuMemcpyHtoDAsync(
        self, dstDevice: int, srcHost: int, ByteCount: int, hStream: Any
    ) -> None:
        self._copy(dstDevice, srcHost, dstDevice, ByteCount, hStream)

    def _cuMemcpyDtoHAsync(
        self, dstHost: int, srcDevice: int, ByteCount: int, hStream: Any
    ) -> None:
        self._copy(dstHost, srcDevice, srcDevice, ByteCount, hStream)

    def _cuMemsetD8Async(self, dstDevice: int, uc: int, N: int, hStream: Any) -> None:
        assert type(dstDevice) is int and int(hStream) in self._streams
        self._within(dstDevice, N)
        ctypes.memset(dstDevice, uc, N)
        with self._lock:
            self.counts["cleared"] += N

    def _cuLaunchKernel(
        self,
        f: Any,
        gridDimX: int,
        gridDimY: int,
        gridDimZ: int,
        blockDimX: int,
        blockDimY: int,
        blockDimZ: int,
        sharedMemBytes: int,
        hStream: Any,
        kernelParams: int,
        extra: int,
    ) -> None:
        assert gridDimX > 0 and blockDimX <= 256, "255 registers allow no larger block"
        assert gridDimX * blockDimX <= 256 * self.card.multiprocessors, "or not all work at once"
        assert (gridDimY, gridDimZ, blockDimY, blockDimZ) == (1, 1, 1, 1)
        assert int(hStream) in self._streams and not sharedMemBytes and not extra
        function = self._modules[int(f) - 1]
        places = (ctypes.c_uint64 * len(function.types)).from_address(kernelParams)
        given = np.array([ctypes.c_uint64.from_address(place).value for place in places], np.uint64)
        for kind, value in zip(function.types, given.tolist(), strict=True):
            if "*" in kind and value:
                self._within(value, size := int(kind[1:3]) // 8)
                assert value % size == 0, "misaligned"
            elif value:
                assert value < 2**31, "an address in the place of a count"
        launch = function.run(given.ctypes.data, gridDimX * blockDimX, self.log)
        self.launches.append(launch)
        self._thread.clock = self.clock() + duration(launch, self.card)

    def clock(self) -> float:
        """The estimated seconds of the calling thread's launches."""
        return getattr(self._thread, "clock", 0.0)


@contextmanager
def noting_sources() -> Iterator[None]:
    """Keep the IR of each PTX that jaxid writes, since that is what a stand-in runs."""
    ptx = source.ptx

    def noted(ir: str) -> str:
        SOURCES[text := ptx(ir)] = ir
        return text

    def remembered(key: Hashable, build: Callable[[], bytes]) -> bytes:
        """The cache on disk would give PTX whose IR is not known."""
        return _built.get(key) or _built.setdefault(key, build())

    with patch.object(source, "ptx", noted), patch.object(program, "cached", remembered):
        yield


@contextmanager
def standing_in(card: Card = A100) -> Iterator[Double]:
    """jaxid finds this one card, with nothing loaded on it."""
    double = Double(card)
    with (
        noting_sources(),
        patch.object(driver, "bindings", lambda: double),
        patch.object(program, "clock", double.clock),
    ):
        driver.survey.cache_clear()
        try:
            yield double
        finally:
            driver.survey.cache_clear()
    double.check_all_is_released()
