"""Cells on a card: their records, and the lists on which they wait. `thread.ll` has the layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxid.compiler.cuda.driver import DriverError, Session

# The numbers in the tally that each launch counts afresh.
_COUNTERS = 2


class Batch:
    """Each part of the records is one (cell, row) block of words, of the width that `parts` says.

    The first parts are `sent`, and the others start as zeros, as they do on the host. All cells
    start on the list of `phase`. `shared` has the shared words of each phase.
    """

    def __init__(
        self,
        session: Session,
        parts: Sequence[int],
        sent: Sequence[np.ndarray],
        phase: int,
        shared: Mapping[int, np.ndarray],
    ) -> None:
        self._session, self.parts, self.shared, self.count = session, parts, shared, len(sent[0])
        lists = max(shared) + 1
        # A launch may put all its cells back while the places that they had are still being read.
        self._room = 1 << (2 * self.count - 1).bit_length()
        self._taken = np.zeros(lists, np.int64)
        self._tally = np.zeros(_COUNTERS + lists, np.int64)
        self._tally[_COUNTERS + phase] = self.count
        # It is one allocation, since freeing each would wait for the work of all other streams.
        head = [self._tally, *shared.values()]
        words = [*map(len, head), *(self.count * part for part in parts), lists * self._room // 2]
        start = session.allocate(8 * sum(words))
        self._tally_at, *places, self._lists, _ = (start + 8 * np.cumsum([0, *words])).tolist()
        self._shared, self._blocks = dict(zip(shared, places, strict=False)), places[len(shared) :]
        session.clear(start, self._lists - start)
        session.upload(start, np.concatenate(head))
        for address, block in zip(self._blocks, sent, strict=False):
            session.upload(address, np.ascontiguousarray(block))
        session.upload(self._place(phase, 0), np.arange(self.count, dtype=np.int32))

    @property
    def waiting(self) -> np.ndarray:
        """The length of each list."""
        return self._tally[_COUNTERS:] - self._taken

    def launch(self, function: Any, phase: int, threads: int, passes: int, linger: int) -> int:
        """Work on the cells of one list. Gives the most passes that a thread made."""
        queue = self._room, phase, int(self._taken[phase]), (waiting := int(self.waiting[phase]))
        places = self._shared[phase], *self._blocks, self._lists, self._tally_at
        self._session.clear(self._tally_at, 8 * _COUNTERS)
        self._session.launch(function, threads, [*places, *queue, passes, linger])
        self._session.download([(self._tally_at, self._tally)])
        asked, made = self._tally[:_COUNTERS].tolist()
        self._taken[phase] += min(asked, waiting)
        if not 0 < made <= passes or self.waiting.min() < 0 or self.waiting.sum() != self.count:
            raise DriverError("it miscounted its cells")
        return made

    def _place(self, phase: int, position: int) -> int:
        return self._lists + 4 * (phase * self._room + position)

    def listed(self, phase: int, most: int) -> np.ndarray:
        """The first cells on a list."""
        cells = np.empty(min(self.waiting[phase], most), np.int32)
        first = int(self._taken[phase]) % self._room
        pieces = np.split(cells, [self._room - first])
        if len(cells):
            self._session.download(
                [(self._place(phase, first), pieces[0]), (self._place(phase, 0), pieces[1])]
            )
        if ((cells < 0) | (cells >= self.count)).any():
            raise DriverError("it listed a cell that it does not have")
        return cells

    def withdraw(self, phase: int, most: int) -> np.ndarray:
        """Take the first cells off a list. No launch may follow."""
        cells = self.listed(phase, most)
        self._taken[phase] += len(cells)
        return cells

    def records(self, cells: np.ndarray) -> np.ndarray:
        """The whole records of some cells, as (cell, row) words."""
        found = np.empty((len(cells), sum(self.parts)), np.int64)
        parts = zip(self._blocks, np.split(found, np.cumsum(self.parts)[:-1], axis=1), strict=True)
        self._session.download(
            [
                (address + cell * words.nbytes, words)
                for address, block in parts
                for cell, words in zip(cells.tolist(), block, strict=True)
            ]
        )
        return found

    def results(self) -> np.ndarray:
        found = np.empty((self.count, self.parts[1]), np.int64)
        self._session.download([(self._blocks[1], found)])
        return found
