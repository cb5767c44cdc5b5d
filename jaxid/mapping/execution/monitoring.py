"""Following the workers of a Dask cluster: how many there are, and whether more may come."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxid.errors import InputError

if TYPE_CHECKING:
    from distributed import Adaptive, Client

# Assumed of a cluster that has no workers yet, and does not say how many will come.
UNKNOWN_THREADS = 128
# Tasks handed out for each thread: one to work on, and one to start next.
QUEUED = 2
# An adaptive cluster asks for the workers that would finish its tasks in a target time, by default
# these seconds. Tasks for a multiple of that time let it grow by that factor, again and again.
TARGET_DURATION, GROWTH = 5.0, 3
# More tasks than this would burden the scheduler.
LONGEST_BACKLOG = 4096
# In seconds: between two counts of the workers, before the first reminder that there are none,
# and before a cluster that starts no more of them is given up.
POLL, FIRST_REMINDER, GRACE = 1.0, 30.0, 15.0


class Monitor:
    def __init__(self, client: Client, clock: Callable[[], float] = time.monotonic) -> None:
        self._client, self._cluster, self._clock = client, client.cluster, clock
        self._polled = -math.inf
        self._empty_since: float | None = None
        self._dead_since: float | None = None
        self._reminder = 0.0
        self._finished = deque[float](maxlen=LONGEST_BACKLOG)  # the times of the latest tasks
        self._threads = self._count()

    @property
    def expected(self) -> int:
        """The threads to cut the work for, since a batch system's workers come late."""
        each = max(self._threads, default=1)
        if adaptive := self._adaptive():
            planned = int(min(adaptive.maximum * each, UNKNOWN_THREADS))
        else:
            planned = len(getattr(self._cluster, "plan", None) or ())
        return max(sum(self._threads), planned) or UNKNOWN_THREADS

    @property
    def backlog(self) -> int:
        """The tasks to keep on the cluster. One known only by its address may be adaptive too."""
        adaptive = self._adaptive()
        if not (len(self._threads) < adaptive.maximum if adaptive else self._cluster is None):
            return QUEUED * max(sum(self._threads), 1)
        now, ahead = self._clock(), GROWTH * getattr(adaptive, "target_duration", TARGET_DURATION)
        while self._finished and self._finished[0] < now - ahead:
            self._finished.popleft()
        rate = len(self._finished) / max(now - self._finished[0], POLL) if self._finished else 0
        threads = self.expected if adaptive else max(sum(self._threads), 1)
        return max(QUEUED * threads, min(math.ceil(rate * ahead), LONGEST_BACKLOG))

    def count_finished(self) -> None:
        self._finished.append(self._clock())

    def poll(self) -> None:
        """Warn while there are no workers, ever less often, and raise if none can come."""
        if (now := self._clock()) - self._polled < POLL:
            return
        self._polled, self._threads = now, self._count()
        if self._threads:
            self._empty_since = self._dead_since = None
            return
        if self._empty_since is None:
            self._empty_since, self._reminder = now, 0.0
        if (waited := now - self._empty_since) >= self._reminder:
            self._reminder = max(2 * waited, FIRST_REMINDER)
            logging.getLogger("jaxid").warning(
                "The cluster has no workers at present. Waiting for them%s; Ctrl-C stops the run.",
                f", for {waited:,.0f} s so far" if waited else "",
            )
        if not self._is_dead():
            self._dead_since = None
        elif self._dead_since is None:
            self._dead_since = now
        elif now - self._dead_since >= GRACE:
            raise InputError(
                "All the cluster's workers have died, and it is not starting others. Their logs "
                "should say why; a common cause is too little memory. Start the cluster again."
            )

    def _count(self) -> list[int]:
        try:
            return list(self._client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise InputError(f"The cluster's scheduler no longer answers: {error}") from error

    def _adaptive(self) -> Adaptive | None:
        """What scales the cluster, if anything does. Dask has no public name for it."""
        adaptive = getattr(self._cluster, "_adaptive", None)
        return adaptive if getattr(adaptive, "periodic_callback", None) else None

    def _is_dead(self) -> bool:
        """A job in a batch queue, or a worker that is restarting, still counts as running."""
        jobs = getattr(self._cluster, "workers", None)
        if not isinstance(jobs, dict) or not self._cluster.plan or self._adaptive():
            return False
        states = (getattr(getattr(job, "status", None), "name", "") for job in list(jobs.values()))
        return all(state in ("closed", "failed") for state in states)
