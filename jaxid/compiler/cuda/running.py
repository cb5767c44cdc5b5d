"""Iterating a kernel on a card, with the CPU for small remainders and for anything that goes wrong.

Cells are sent once, and stay until each is done. Between launches only the count of those that go
on comes back. The caller's arrays change only after all has arrived, so a fault loses nothing.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxid.compiler import llvm
from jaxid.compiler.cache import cached
from jaxid.compiler.cpu import Native
from jaxid.compiler.cuda import source
from jaxid.compiler.cuda.driver import DriverError, Gpu, OutOfMemoryError, Session
from jaxid.compiler.signature import Signature, from_words, rows, shared_words, to_words

# A thread is many times slower than a CPU's lane, so fewer cells than this finish sooner there.
FEWEST_CELLS = 256
# A launch should take no longer, in seconds, for Ctrl-C and for a display's watchdog.
LONGEST_LAUNCH = 0.1
# A launch makes this share of the passes so far, which bounds the wait of threads that are done.
FEWEST_PASSES, PASS_SHARE = 8, 0.5
# Before a kernel's first use, this many cells make this many passes on both processors.
CHECKED_CELLS, CHECKED_PASSES = 16, 8

clock = time.perf_counter
_thread = threading.local()


@contextmanager
def limited_to(streams: Mapping[Gpu, threading.Semaphore]) -> Iterator[None]:
    """The calling thread steps its cells on the CPU whenever its card has no stream free."""
    before, _thread.streams = getattr(_thread, "streams", {}), streams
    try:
        yield
    finally:
        _thread.streams = before


class _Resident:
    """A (row, cell) block of arguments on the card. Its first `kept` rows are iterated."""

    def __init__(self, session: Session, block: np.ndarray, kept: int, shared: np.ndarray) -> None:
        self._session, self._kept, self.width = session, kept, block.shape[1]
        self.count, self._launches = self.width, 0
        # Rows that are the same in every cell, or equal to an earlier row, are sent only once.
        table, sent, firsts = (
            np.zeros((2, len(block), 2), np.int64),
            list[int](),
            dict[bytes, int](),
        )
        uniform, start = (block == block[:, :1]).all(axis=1), kept * self.width
        table[0, :, 0], table[0, :, 1] = start + np.arange(len(block)), ~uniform
        for row in np.flatnonzero(~uniform).tolist():
            first = firsts.setdefault(block[row, :: -(-self.width // 16)].tobytes(), row)
            if first != row and np.array_equal(block[row], block[first]):
                table[0, row] = table[0, first]
            else:
                table[0, row, 0] = start + len(block) + len(sent) * self.width
                sent.append(row)
        table[1] = table[0]
        table[1, :kept, 0], table[1, :kept, 1] = self.width * np.arange(kept), 1
        head = np.concatenate([shared, table.ravel(), np.zeros(kept + 1, np.int64)])
        words = start + len(block) + len(sent) * self.width
        self._words = session.allocate(8 * (words + len(head) + self.width))
        self._shared = self._words + 8 * words
        self._tables = [self._shared + 8 * (len(shared) + k * table[0].size) for k in (0, 1)]
        self._changed = self._shared + 8 * (len(shared) + table.size)
        self._tally = self._changed + 8 * kept
        self._lists = [self._tally + 8 + 4 * self.width * k for k in (0, 1)]
        pieces = [block[:, 0], *(block[row] for row in sent), head]
        session.upload(self._words + 8 * start, np.concatenate(pieces))

    def launch(self, function: Any, passes: int) -> None:
        later, turn, tally = self._launches > 0, self._launches % 2, np.zeros(1, np.int32)
        lists = self._lists[1 - turn] if later else 0, self._lists[turn]
        places = self._shared, self._words, self._tables[int(later)], self._changed, *lists
        self._session.clear(self._tally, 4)
        arguments = [*places, self._tally, self.width, self.count, passes]
        self._session.launch(function, self.count, arguments)
        self._session.download([(self._tally, tally)])
        if not 0 <= tally[0] <= self.count:
            raise DriverError("it miscounted its cells")
        self.count, self._launches = int(tally[0]), self._launches + 1

    def collect(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which rows have changed, their words, and the cells that are not done."""
        changed, going = np.zeros(self._kept, np.int64), np.zeros(self.count, np.int32)
        listed = self._lists[1 - self._launches % 2]
        self._session.download([(self._changed, changed), (listed, going)])
        numbers = np.flatnonzero(changed)
        found = np.empty((len(numbers), self.width), np.int64)
        runs = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1)
        self._session.download(
            [
                (self._words + 8 * self.width * int(numbers[run[0]]), found[run[0] : run[-1] + 1])
                for run in runs
                if len(run)
            ]
        )
        return numbers, found, np.sort(going)


class OnGpu:
    """An iterated function. Threads may share it. `native` gives the same bits on the CPU."""

    def __init__(
        self,
        function: Callable[..., Any],
        signature: Signature,
        key: object,
        gpu: Gpu,
        native: Native,
    ) -> None:
        self.function, self.signature, self.gpu, self.native = function, signature, gpu, native
        self._key, self._kept = key, rows(signature.cells[: signature.carried])
        self._loaded: Any = None
        self._loading = threading.Lock()
        self._most_cells = 2**31 - 1  # halved whenever the card runs out of memory
        self._pace = 0.0, 1  # the seconds of a pass, as last measured, and over how many cells

    def run(
        self,
        cells: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        chosen: np.ndarray,
        checkpoint: Callable[[], None],
        finish: bool,
    ) -> Sequence[np.ndarray]:
        left = [chosen[:0]]
        streams = getattr(_thread, "streams", {}).get(self.gpu) or threading.Semaphore()
        while min(len(chosen), self._most_cells) >= FEWEST_CELLS and not self.gpu.broken:
            now = chosen[: self._most_cells]
            if not streams.acquire(blocking=False):
                break
            try:
                left.append(now[self._iterate(cells, shared_words(shared), now, checkpoint)])
                chosen = chosen[len(now) :]
            except OutOfMemoryError:
                self._most_cells = len(now) // 2
                if self._most_cells < FEWEST_CELLS:
                    self.gpu.give_up("it has too little free memory")
            except DriverError as error:
                self.gpu.give_up(str(error))
            finally:
                streams.release()
        return self.native.run(cells, shared, np.concatenate([*left, chosen]), checkpoint, finish)

    def _iterate(
        self,
        cells: Sequence[np.ndarray],
        shared: np.ndarray,
        chosen: np.ndarray,
        checkpoint: Callable[[], None],
    ) -> np.ndarray:
        """Gives the places in `chosen` of the few cells that are left for the CPU."""
        block, made = to_words(cells, chosen), 0
        with self.gpu.session() as session:
            function = self._checked(session, block, shared)
            resident = _Resident(session, block, self._kept, shared)
            while resident.count >= FEWEST_CELLS:
                checkpoint()
                (seconds, over), count, began = self._pace, resident.count, clock()
                allowed = LONGEST_LAUNCH / (seconds * max(count / over, 1)) if seconds else 1
                passes = max(int(min(max(FEWEST_PASSES, PASS_SHARE * made), allowed)), 1)
                resident.launch(function, passes)
                self._pace, made = ((clock() - began + 1e-6) / passes, count), made + passes
            numbers, found, going = resident.collect()
        from_words(cells, chosen, numbers, found)
        return going

    def _checked(self, session: Session, block: np.ndarray, shared: np.ndarray) -> Any:
        """The kernel on the card, once it has given the CPU's bits for a few of these cells."""
        with self._loading:
            if self._loaded is None:

                def build() -> bytes:
                    try:
                        text = source.ptx(source.thread_source(self.function, self.signature))
                    except Exception as error:
                        raise DriverError(f"compiling for it failed: {error}") from error
                    return text.encode()

                key = self._key, self.signature, "ptx", llvm.host().fma
                function = session.load(cached(key, build) if self._key else build())
                sample = block[:, :: -(-block.shape[1] // CHECKED_CELLS)].copy()
                expected = self.native.passes(sample, shared, CHECKED_PASSES)
                resident = _Resident(session, sample, self._kept, shared)
                for _ in range(CHECKED_PASSES):
                    if resident.count:
                        resident.launch(function, 1)
                numbers, found, _ = resident.collect()
                sample[numbers] = found
                ours = sample[: self._kept]
                # Processors differ in which NaN they make.
                both_nan = np.isnan(ours.view(float)) & np.isnan(expected.view(float))
                if not ((ours == expected) | both_nan).all():
                    raise DriverError("its results differ from the CPU's")
                self._loaded = function
        return self._loaded
