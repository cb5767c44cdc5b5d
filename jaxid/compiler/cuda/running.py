"""Taking cells through their phases on a card, with the CPU for the last few and for any mishap.

A cell stays on the card from its given values to its result. Between launches only the lengths of
the lists come back. The given arrays never change, so after a fault a batch simply starts again.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxid.compiler.cpu import Native, waiting_lists
from jaxid.compiler.cuda.batch import Batch
from jaxid.compiler.cuda.driver import DriverError, Gpu, OutOfMemoryError
from jaxid.compiler.cuda.program import Program, program_for
from jaxid.compiler.kernel import Kernel
from jaxid.compiler.signature import DONE, Signature, arrays_in, rows, shared_words

# A thread is many times slower than a CPU's lane, so fewer cells than this finish sooner there.
FEWEST_CELLS = 128
# The host holds the working memory of no more cells than this, however large a batch is.
MOST_HOST_CELLS = 2**14
# The longest list runs next. That of a brief phase counts this many times, as it takes little time
# and its cells may be what fills a long one.
BRIEF_WEIGHT = 64

_thread = threading.local()


class Phases(Protocol):
    """What a card needs of a `Course`."""

    phases: Mapping[int, Any]
    first: int
    lists: int

    def call(self, number: int) -> tuple[Kernel, Signature, list[np.ndarray]]: ...

    def compiled(self, number: int) -> object: ...

    def resume(
        self,
        records: np.ndarray,
        lists: np.ndarray,
        checkpoint: Callable[[], None],
        progress: Callable[[int], None],
    ) -> None: ...


@contextmanager
def limited_to(streams: Mapping[Gpu, threading.Semaphore]) -> Iterator[None]:
    """The calling thread steps its cells on the CPU whenever its card has no stream free."""
    before, _thread.streams = getattr(_thread, "streams", {}), streams
    try:
        yield
    finally:
        _thread.streams = before


def run_on_card(
    course: Phases,
    gpu: Gpu,
    given: Sequence[np.ndarray],
    results: Sequence[np.ndarray],
    checkpoint: Callable[[], None],
    progress: Callable[[int], None],
) -> None:
    """Fill in the `results`. Every array has cells on its last axis."""
    types = course.call(course.first)[1].part_types
    run = _Run(course, gpu, [rows(part) for part in types], checkpoint, progress)
    words = np.zeros((given[0].shape[-1], run.parts[0]), np.int64)
    for place, values in zip(arrays_in(words, types[0]), given, strict=True):
        place[...] = values
    while (first := run.finished) < len(words):
        found = run.some(words[first:])
        for whole, part in zip(results, arrays_in(found, types[1]), strict=True):
            whole[..., first : first + len(found)] = part


class _Remainder(NamedTuple):
    """Cells that the CPU is to finish."""

    cells: np.ndarray  # their places in the batch
    records: np.ndarray
    lists: np.ndarray


class _Run:
    """Cells come in as their given words, and go out as the words of their results."""

    def __init__(
        self,
        course: Phases,
        gpu: Gpu,
        parts: list[int],
        checkpoint: Callable[[], None],
        progress: Callable[[int], None],
    ) -> None:
        self.course, self.gpu, self.parts = course, gpu, parts
        self._checkpoint, self._progress = checkpoint, progress
        self._streams = getattr(_thread, "streams", {}).get(gpu) or threading.Semaphore()
        self._most_cells = 2**29  # halved whenever the card runs out of memory
        self.finished = self._told = 0

    def _count(self, cells: int) -> None:
        """Cells that start again are not reported twice."""
        self.finished += cells
        if self.finished > self._told:
            self._progress(self.finished - self._told)
            self._told = self.finished

    def some(self, given: np.ndarray) -> np.ndarray:
        """The results of the first cells, as many as the card or else the CPU takes at once."""
        results, remainder = self._try_card(given) or self._unstarted(given[:MOST_HOST_CELLS])
        self._finish(results, remainder)
        return results

    def _try_card(self, given: np.ndarray) -> tuple[np.ndarray, _Remainder] | None:
        before = self.finished
        while len(now := given[: self._most_cells]) >= FEWEST_CELLS and not self.gpu.broken:
            if not self._streams.acquire(blocking=False):
                break
            try:
                return self._on_card(now)
            except OutOfMemoryError:
                self._most_cells = -(-len(now) // 2)
                if len(now) < 2 * FEWEST_CELLS:
                    self.gpu.give_up("it has too little free memory")
            except DriverError as error:
                self.gpu.give_up(str(error))
            finally:
                self._streams.release()
            self.finished = before
        return None

    def _unstarted(self, given: np.ndarray) -> tuple[np.ndarray, _Remainder]:
        cells, records = np.arange(len(given)), np.pad(given, ((0, 0), (0, sum(self.parts[1:]))))
        lists = waiting_lists(self.course.lists, self.course.first, cells)
        return np.empty((len(cells), self.parts[1]), np.int64), _Remainder(cells, records, lists)

    def _finish(self, results: np.ndarray, remainder: _Remainder) -> None:
        cells, records, lists = remainder
        self.course.resume(records, lists, self._checkpoint, self._count)
        results[cells] = records[:, self.parts[0] : sum(self.parts[:2])]

    def _on_card(self, given: np.ndarray) -> tuple[np.ndarray, _Remainder]:
        course = self.course
        shared = {number: shared_words(course.call(number)[2]) for number in course.phases}
        with self.gpu.session() as session:
            batch = Batch(session, self.parts, [given], course.first, shared)
            self._launch_all(batch)
            results = batch.results()
            while batch.waiting[DONE + 1 :].sum() > MOST_HOST_CELLS:
                self._finish(results, self._withdrawn(batch))
            return results, self._withdrawn(batch)

    def _launch_all(self, batch: Batch) -> None:
        """Until few cells are left, apart from those that wait for a phase with no native code."""
        weights, programs = np.zeros(self.course.lists, np.int64), dict[int, Program | None]()
        for number, phase in self.course.phases.items():
            weights[number] = 1 if phase.loops else BRIEF_WEIGHT
        while (waiting := batch.waiting)[weights > 0].sum() >= FEWEST_CELLS:
            self._checkpoint()
            if self.gpu.broken:  # another thread has found it out
                raise DriverError(self.gpu.broken)
            if (number := int((waiting * weights).argmax())) not in programs:
                programs[number] = self._program(batch, number)
            if program := programs[number]:
                program.launch(batch, number)
                self._count(int(batch.waiting[DONE] - waiting[DONE]))
            else:
                weights[number] = 0

    def _program(self, batch: Batch, number: int) -> Program | None:
        native, (kernel, _, shared) = self.course.compiled(number), self.course.call(number)
        if not isinstance(native, Native):
            return None
        program = program_for(kernel, native, self.gpu)
        program.prepare(native, shared, batch, number)
        return program

    def _withdrawn(self, batch: Batch) -> _Remainder:
        lists, cells = np.zeros((self.course.lists, 1), np.int64), np.zeros(0, np.int32)
        for number in sorted(self.course.phases):
            cells = np.r_[cells, (taken := batch.withdraw(number, MOST_HOST_CELLS - len(cells)))]
            lists[number] = len(taken)
        # A list is read only as far as its length, so each may run on into the cells of the next.
        places = np.cumsum(lists)[:, None] - lists + np.arange(len(cells))
        return _Remainder(cells, batch.records(cells), np.hstack([lists, places]))
