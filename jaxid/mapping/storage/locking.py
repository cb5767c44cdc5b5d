"""Keeping a second run out of a store, also on file systems that have no locks."""

import errno
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from jaxid.errors import InputError
from jaxid.files import explained
from jaxid.mapping.execution.progress import repeating

# Without locks, a run renews a marker this often, and one that is this old is a dead run's.
RENEWAL_SECONDS, STALE_SECONDS = 10.0, 120.0
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def exclusive(store: Path, file: Path) -> Iterator[None]:
    """The system frees a lock when its process dies, however it does. A marker grows stale."""
    with ExitStack() as held:
        with explained(store):
            has_locks, now = _probe(file.parent)
            if not has_locks:
                held.enter_context(_marked(store, file, now))
            else:
                try:
                    held.enter_context(filelock.FileLock(os.path.realpath(file), timeout=0))
                except filelock.Timeout:
                    raise InputError(
                        f"Another run is writing to {store}. Wait for it to end, or stop it."
                    ) from None
        yield


def _probe(folder: Path) -> tuple[bool, float]:
    """Whether the file system has locks, and the time by its own clock."""
    if sys.platform == "win32":
        return True, 0.0
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        now = os.fstat(file.fileno()).st_mtime
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS, now
    return True, now


@contextmanager
def _marked(store: Path, marker: Path, now: float) -> Iterator[None]:
    host, age = socket.gethostname(), 0.0
    process, owner = "?", "another machine"
    with suppress(FileNotFoundError):
        age = now - marker.stat().st_mtime
        process, owner, *_ = *marker.read_text(errors="replace").split(), process, owner
        dead = owner == host and process.isdecimal() and not psutil.pid_exists(int(process))
        if dead or age > STALE_SECONDS:
            marker.unlink()
    try:
        with marker.open("x") as file:
            file.write(f"{os.getpid()}\n{host}\n")
    except FileExistsError:
        raise InputError(
            f"Another run is writing to {store}: process {process} on {owner}, last seen "
            f"{max(age, 0):.0f} s ago. If that run was killed, try again in {STALE_SECONDS:.0f} s, "
            f"or delete {marker}."
        ) from None

    def renew() -> None:
        with suppress(OSError):
            os.utime(marker)

    try:
        with repeating(renew, RENEWAL_SECONDS):
            yield
    finally:
        marker.unlink(missing_ok=True)
