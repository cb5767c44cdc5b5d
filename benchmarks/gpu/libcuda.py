"""The real cuda-bindings on `libcuda.c`, which covers the conversions that `double` replaces.

A process can load only one driver, so `build` gives the environment for another process, and that
one enters `executing`.
"""

import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.gpu.double import SOURCES, noting_sources
from benchmarks.gpu.threads import HostKernel

NAME = "libcuda.so.1"
_Grid = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int)


def build(folder: Path) -> dict[str, str]:
    flags = "-shared", "-fPIC", "-Wall", f"-Wl,-soname,{NAME}"
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", *flags, source, "-o", folder / NAME, "-ldl"], check=True)
    paths = str(folder), os.environ.get("LD_LIBRARY_PATH")
    return os.environ | {"LD_LIBRARY_PATH": os.pathsep.join(filter(None, paths))}


class Library:
    """The stand-in's own variables."""

    def __init__(self) -> None:
        self.handle = ctypes.CDLL(NAME)

    def count(self, name: str) -> int:
        return ctypes.c_int.in_dll(self.handle, name).value

    def limit_allocations(self, size: int) -> None:
        ctypes.c_size_t.in_dll(self.handle, "largest_allocation").value = size


@contextmanager
def executing() -> Iterator[Library]:
    """The stand-in runs every kernel that jaxid loads, from the IR of its PTX."""
    library, grids = Library(), []

    @ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.POINTER(ctypes.c_int))
    def compile_for_host(ptx: bytes, arguments: Any) -> int:
        kernel = HostKernel(SOURCES[ptx.decode()], ptx.decode())
        grids.append(_Grid(kernel.run))
        arguments[0] = len(kernel.types)
        return ctypes.cast(grids[-1], ctypes.c_void_p).value

    hook = ctypes.c_void_p.in_dll(library.handle, "compile")
    hook.value = ctypes.cast(compile_for_host, ctypes.c_void_p).value
    with noting_sources():
        yield library
    assert not any(map(library.count, ("allocations", "streams", "contexts"))), "not all released"
