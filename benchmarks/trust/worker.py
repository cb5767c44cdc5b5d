"""A process for the benchmark's tasks, so that a map that never ends does not end the run."""

import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from time import process_time
from typing import Any


def _timed[T](limit: float, task: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    signal.setitimer(signal.ITIMER_PROF, limit)  # its signal ends the process, even in native code
    began = process_time()
    return task(*arguments), process_time() - began


class Worker:
    def __init__(self) -> None:
        self._renew()

    def _renew(self) -> None:
        self._pool = ProcessPoolExecutor(1, get_context("spawn"))

    def run[T](self, task: Callable[..., T], *arguments: Any, limit: float = 0) -> tuple[T, float]:
        """The result and the processor seconds that it took.

        Raises `ChildProcessError` if the process crashes, or takes more than a `limit` above 0.
        """
        try:
            return self._pool.submit(_timed, limit, task, *arguments).result()
        except BrokenProcessPool as error:
            self._renew()
            raise ChildProcessError from error
