"""A phase's kernel on a card: loading it, checking its bits, and keeping its launches short."""

import math
import threading
import time
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxid.compiler import llvm
from jaxid.compiler.cache import cached
from jaxid.compiler.cpu import Driver, Native, described, waiting_lists
from jaxid.compiler.cuda import source
from jaxid.compiler.cuda.batch import Batch
from jaxid.compiler.cuda.driver import DriverError, Gpu, OutOfMemoryError
from jaxid.compiler.kernel import Kernel
from jaxid.compiler.signature import Signature, arrays_in

# A launch should take no longer, in seconds, for Ctrl-C and for a display's watchdog.
LONGEST_LAUNCH = 0.1
# The passes that a launch goes on for once its queue is empty.
LINGER = 16
# Before a kernel's first use, this many cells make this many passes on both processors. They are
# no more than a warp, whose threads all take their cells before any of them makes a pass.
CHECKED_CELLS, CHECKED_PASSES = 16, 8
PASSED = "passed"

clock = time.perf_counter


class Program:
    """Threads may share it."""

    def __init__(self, kernel: Kernel, signature: Signature, gpu: Gpu) -> None:
        self.name, self.gpu, self._signature = source.name_of(kernel.function), gpu, signature
        self._function, self._key = kernel.function, kernel.key
        self.check, self.launches, self.seconds = "not checked", 0, 0.0
        self._loaded: Any = None
        self._lock = threading.Lock()
        self._pace = math.inf, 1  # the seconds of a pass, as last measured, and on how many threads

    def launch(self, batch: Batch, phase: int) -> None:
        threads, (seconds, over) = min(int(batch.waiting[phase]), self.gpu.threads), self._pace
        passes = max(int(LONGEST_LAUNCH / (seconds * max(threads / over, 1))), 1)
        began = clock()
        made = batch.launch(self._loaded, phase, threads, passes, LINGER)
        spent = clock() - began
        with self._lock:
            self._pace = (spent + 1e-6) / made, threads
            self.launches, self.seconds = self.launches + 1, self.seconds + spent

    def prepare(self, native: Native, shared: list[np.ndarray], batch: Batch, phase: int) -> None:
        """Load it, and see that it gives the bits of `native` for the first cells that wait."""
        with self._lock:
            if self._loaded is not None:
                return
            if self.gpu.broken:  # while this thread waited for the lock
                raise DriverError(self.gpu.broken)
            try:
                records = batch.records(batch.listed(phase, CHECKED_CELLS))
                function, found, went = self._try(records, batch, phase)
                expected = _on_cpu(native, records, shared, len(batch.waiting), phase)
                if went != expected or not _alike(found, records, self._signature):
                    raise DriverError(f"the results of {self.name} differ from the CPU's")
            except OutOfMemoryError:
                raise
            except DriverError as error:
                self.check = str(error)
                raise
            self._loaded, self.check = function, PASSED

    def ptx(self) -> bytes:
        def build() -> bytes:
            try:
                return source.ptx(source.thread_source(self._function, self._signature)).encode()
            except Exception as error:
                raise DriverError(f"compiling {self.name} for it failed: {error}") from error

        key = self._key, self._signature, "ptx", llvm.host().fma
        return cached(key, build) if self._key else build()

    def _try(
        self, records: np.ndarray, like: Batch, phase: int
    ) -> tuple[Any, np.ndarray, dict[int, int]]:
        """The loaded kernel, what it makes of the records, and the list that each cell is on."""
        sent, cells = np.split(records, np.cumsum(like.parts)[:-1], axis=1), len(records)
        with self.gpu.session() as session:
            function = session.load(self.ptx())
            trial = Batch(session, like.parts, sent, phase, like.shared)
            trial.launch(function, phase, cells, CHECKED_PASSES, CHECKED_PASSES)
            lists = range(len(trial.waiting))
            went = {cell: to for to in lists for cell in trial.listed(to, cells).tolist()}
            return function, trial.records(np.arange(cells)), went


def _on_cpu(
    native: Native, records: np.ndarray, shared: list[np.ndarray], phases: int, phase: int
) -> dict[int, int]:
    """Make the passes of the check in place. Gives the list that each cell is then on."""
    table, went = list(map(described, arrays_in(records, native.signature.cells))), {}
    for cell in range(len(records)):
        driver = Driver(lists := waiting_lists(phases, phase, np.array([cell])))
        driver.add(phase, native, table, shared)
        driver.make_passes(phase, CHECKED_PASSES)
        went[cell] = int(lists[:, 0].argmax())
    return went


def _alike(ours: np.ndarray, theirs: np.ndarray, signature: Signature) -> bool:
    """To the last bit, except that processors differ in which NaN they make."""
    floats = [dtype == "float64" for shape, dtype in signature.cells for _ in np.ndindex(shape)]
    both_nan = np.isnan(ours.view(float)) & np.isnan(theirs.view(float)) & floats
    return bool(((ours == theirs) | both_nan).all())


# Each lasts as long as the same kernel on the CPU, which belongs to one target and so to one card.
_programs: WeakKeyDictionary[Native, Program] = WeakKeyDictionary()
_registering = threading.Lock()


def program_for(kernel: Kernel, native: Native, gpu: Gpu) -> Program:
    with _registering:
        return _programs.setdefault(native, Program(kernel, native.signature, gpu))


def programs_on(gpu: Gpu) -> list[Program]:
    with _registering:
        return [program for program in _programs.values() if program.gpu is gpu]
