"""The Dask client that `--scheduler` or `--workers` asks for."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxid.errors import InputError
from jaxid.mapping.execution.cluster import dask
from jaxid.mapping.execution.tiles import usable_cores

if TYPE_CHECKING:
    from distributed import Client, LocalCluster, Worker

CONNECT_SECONDS = 15
_LOCAL = {
    # Dask's low threshold makes every large NumPy array a fresh allocation from the system.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.preload": [__name__],
    "distributed.admin.tick.limit": "1h",  # tracing a large model holds Python's lock
}


def dask_setup(worker: Worker) -> None:
    """Dask calls this in each local worker, which shares the command's terminal."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when the command does
    sys.stdout = sys.stderr


@contextmanager
def cluster(
    scheduler: str | None, workers: int | None, cache: Path | None
) -> Iterator[Client | None]:
    """A client, or None for this process's own threads."""
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield client
    elif workers is not None:
        with _start(workers, cache) as local, dask().Client(local) as client:
            yield client
    else:
        yield None


def _connect(scheduler: str) -> Client:
    client = dask().Client
    try:
        return client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error


@contextmanager
def _start(workers: int, cache: Path | None) -> Iterator[LocalCluster]:
    local = dask().LocalCluster
    from dask import config

    shared = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
    with (
        config.set(_LOCAL),
        local(
            n_workers=workers,
            threads_per_worker=max(usable_cores() // workers, 1),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.ERROR,
            env=shared if cache else {},
        ) as started,
    ):
        yield started
