"""Computing tiles on a Dask cluster. Results come back here, so only this process writes."""

import asyncio
import inspect
import os
import pickle
import queue
import secrets
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import CancelledError, wait
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from jaxid._version import __version__
from jaxid.attractors.settings import Settings
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.mapping.execution import devices, tiles
from jaxid.mapping.execution.devices import Processor
from jaxid.mapping.execution.executor import (
    LocalExecutor,
    Progress,
    Worker,
    unreported,
)
from jaxid.mapping.execution.monitoring import POLL, Monitor
from jaxid.mapping.execution.monitoring import QUEUED as QUEUED
from jaxid.mapping.grid import Grid
from jaxid.models.definition import RightHandSide

if TYPE_CHECKING:
    from distributed import Client, Future

# Sweeps for which a worker stays ready.
KEPT_EXECUTORS = 4

_executors: dict[str, LocalExecutor] = {}
_preparing = threading.Lock()


def dask() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install it with: pip install "dask[distributed]>=2027.1"'
        ) from None
    return distributed


class DaskExecutor:
    """The executor of a Dask client. Workers may come and go at any time."""

    remote = True

    def __init__(
        self, grid: Grid, settings: Settings, device: devices.Device, client: Client
    ) -> None:
        if not isinstance(client, dask().Client):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        if not isinstance(device, str | None):
            raise InputError("With a client, name the workers' device as text, such as 'gpu'.")
        # This traces the model, so that its mistakes show here, and at once.
        field = Field(grid.model, grid.free)
        self.obstacle, self.drifting = field.obstacle(), field.drifting
        self.grid, self.settings, self._client = grid, settings, client
        self.device = f"{device or 'auto'} on a Dask cluster"
        on_gpu = str(device).lower().startswith(("gpu", "cuda"))
        self.lanes = devices.WIDEST // len(field.low) if on_gpu else 1
        self._monitor = Monitor(client)
        # No two sweeps share an executor, in case the model has read a global that changed.
        self._name = secrets.token_hex()
        self._recipe = _pickled(grid, settings, device)

    @property
    def threads(self) -> int:
        return self._monitor.expected

    def share[Part, Result](
        self,
        work: Callable[[Worker, Part], Result],
        parts: Iterable[Part],
        progress: Progress = unreported,
    ) -> Iterator[tuple[Part, Result]]:
        client, waiting = self._client, iter(parts)
        # A task, not scattered data, so that the scheduler can make it again if its worker dies.
        recipe = client.submit(bytes, self._recipe, pure=False)
        running: dict[Future, Part] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while True:
                for part in islice(waiting, max(self._monitor.backlog - len(running), 0)):
                    task = self._name, __version__, recipe, work, _Opaque(part)
                    running[future := client.submit(_on_worker, *task, pure=False)] = part
                    future.add_done_callback(done.put)
                if not running:
                    return
                self._monitor.poll()
                try:
                    future = done.get(timeout=POLL)
                except queue.Empty:
                    continue
                found, part = self._fetch(future), running.pop(future)
                future.release()
                self._monitor.count_finished()
                yield part, found
                progress(len(cast(Sized, part)))
        finally:
            for future in (recipe, *running):
                future.release()

    def _fetch(self, future: Future) -> Any:
        """A finished result dies with its worker, and `future.result` then waits without limit."""

        async def result() -> Any:
            return await future

        fetching = asyncio.run_coroutine_threadsafe(result(), self._client.loop.asyncio_loop)
        try:
            while not wait([fetching], POLL).done:
                self._monitor.poll()
            return fetching.result()
        except dask().KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} workers in turn died while they held the same tile. "
                "If they ran out of memory, give them more, or choose a smaller `tile`."
            ) from error
        except CancelledError as error:
            raise InputError(
                "The cluster dropped the sweep's tasks, as it does when it is closed or restarted."
            ) from error
        finally:
            fetching.cancel()


class _Opaque:
    """Keeps Dask from searching a part for tasks, and from rebuilding it."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _pickled(grid: Grid, settings: Settings, device: devices.Device) -> bytes:
    """With the code of the user's own modules, which workers may be unable to import."""
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    own = [module for module in _modules_beside(grid.model.rhs) if module.__name__ not in known]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps((grid, settings, device))
    except Exception as error:
        raise InputError(
            f"{grid.model.name} cannot be sent to the workers: {error}. Its right-hand side may "
            "use only functions, numbers and arrays."
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _modules_beside(function: RightHandSide) -> list[ModuleType]:
    """Those imported from the function's own folder, or from the current one."""
    source = getattr(getattr(inspect.unwrap(function), "__code__", None), "co_filename", "")
    folders = {Path(source).absolute().parent, Path.cwd()}
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and isinstance(file := vars(module).get("__file__"), str)
        and module.__name__ == name != "jaxid"
        and "." not in name
        and any(Path(file) in (f / f"{name}.py", f / name / "__init__.py") for f in folders)
        and "site-packages" not in Path(file).parts
    ]


def _on_worker[Part, Result](
    name: str, version: str, recipe: bytes, work: Callable[[Worker, Part], Result], part: _Opaque
) -> Result:
    if version != __version__:
        raise InputError(f"A worker has jaxid {__version__}, not {version}. Install the same.")
    with _preparing:
        if name not in _executors:
            _executors[name] = _executor(recipe)
        executor = _executors[name]
        for old in list(_executors)[:-KEPT_EXECUTORS]:
            del _executors[old]
    return executor.do(work, part.value)


def _executor(recipe: bytes) -> LocalExecutor:
    # Or the first worker of a machine would take most of the memory of every GPU in it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        grid, settings, device = pickle.loads(recipe)
    except ImportError as error:
        raise InputError(f"A worker cannot load the model: {error}. Install it there.") from None
    worker = dask().get_worker()
    threads = min(worker.state.nthreads, tiles.usable_cores())
    # Unless GPUs were asked for, the tiles have been cut for CPUs.
    orbits = min(grid.size * settings.starts, threads * tiles.LARGEST_TILE)
    found = devices.find_devices(device, orbits, len(grid.model.state), threads)
    if cards := [one for one in found if devices.is_accelerator(one)]:
        own = own_share(cards, worker.address, list(dask().get_client().nthreads()))
        found = own + [one for one in found if one not in cards]
        threads = max(threads, devices.THREADS_PER_GPU * len(own))
    return LocalExecutor(grid, settings, found, threads)


def own_share(found: Sequence[Processor], worker: str, everyone: Sequence[str]) -> list[Processor]:
    """The GPUs of one worker, when those on a machine deal them out in turn."""
    host = worker.rpartition(":")[0]
    here = sorted({worker, *(other for other in everyone if other.rpartition(":")[0] == host)})
    return list(found[here.index(worker) % len(found) :: len(here)])
