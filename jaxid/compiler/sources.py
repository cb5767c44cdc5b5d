"""The files of jaxid that can have a hand in a kernel, and a digest of them.

A kernel is made by the compiler, from objects. So it depends on the compiler's modules, on those
that define the objects, and on all that they import. Nothing is imported to find these.
"""

import gc
import hashlib
import re
import time
from collections.abc import Iterable
from dataclasses import is_dataclass
from functools import cache, partial
from pathlib import Path
from types import FunctionType, MethodType

import psutil
from jax.tree_util import PyTreeDef

PACKAGE = Path(__file__).parents[1]
# Parsing the files would take longer than a cached sweep does. This finds every import and a little
# more: a module's name counts even in a string, where it may be on its way to `import_module`.
_MENTION = re.compile(
    r"jaxid((?:\.\w+)*)(?: +import +(\((?:#.*|[^)#])*\)|(?:.*\\\n)*.*)|(\.[{\"']))?"
)
_STARTED = psutil.Process().create_time()
_CONTAINERS = (tuple, list, set, frozenset, dict, partial, MethodType)


def digest(key: object, *modules: str) -> str | None:
    """Of the source behind an object and some modules. None if it may not be what is running."""
    return _digest(frozenset(filter(_is_ours, modules)) | modules_of(key))


def modules_of(key: object) -> set[str]:
    """The modules of jaxid that define an object, or any that it holds."""
    waiting, seen, found = [key], dict[int, object](), set[str]()
    while waiting:
        if id(x := waiting.pop()) in seen:
            continue
        seen[id(x)] = x
        if isinstance(x, type):
            found.update(base.__module__ for base in x.__mro__)
        elif isinstance(x, FunctionType):
            found.add(x.__module__ or "")
            waiting += [x.__defaults__, *gc.get_referents(*x.__closure__ or ())]
        elif isinstance(x, PyTreeDef):
            waiting += [x.node_data(), *x.children()]
        elif isinstance(x, _CONTAINERS) or is_dataclass(x) or _is_ours(type(x).__module__):
            waiting += [type(x), *gc.get_referents(x)]
    return set(filter(_is_ours, found))


def files_of(modules: Iterable[str]) -> set[Path]:
    """These modules, all that they import, their packages, and the data files beside them."""
    waiting, reached = [_file(name) for name in modules], set()
    while waiting:
        if (file := waiting.pop()) and file not in reached:
            reached.add(file)
            waiting += _imported(file)
    folders = {file.parent for file in reached}
    return reached.union([PACKAGE / "__init__.py"], *map(_beside, folders))


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "jaxid"


@cache
def _file(module: str) -> Path | None:
    path = PACKAGE.joinpath(*module.split(".")[1:])
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)


@cache
def _imported(file: Path) -> list[Path | None]:
    # The top package names every module but loads none, so it counts only where it is itself used.
    packages = file.parts[len(PACKAGE.parts) : -1]
    found = [_file(".".join(("jaxid", *packages[: k + 1]))) for k in range(len(packages))]
    text = file.read_text("utf-8")
    for mention in _MENTION.finditer(text):
        path, names, unfinished = mention.groups()
        module = f"jaxid{path}"
        if unfinished:  # the rest of the name is known only at run time
            found += PACKAGE.joinpath(*path.split(".")).rglob("*.py")
        if names:
            found += [_file(f"{module}.{n}") or _file(module) for n in re.findall(r"\w+", names)]
        elif path or text.endswith("import ", 0, mention.start()):
            found.append(_file(module))
    return found


@cache
def _beside(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.suffix != ".py" and file.is_file()]


@cache
def _digest(modules: frozenset[str]) -> str | None:
    try:
        parts = [_read(file) for file in files_of(modules)]
    except OSError:
        return None
    if not all(parts) or not all(map(_file, modules)):
        return None
    return hashlib.sha256(repr((sorted(modules), sorted(parts))).encode()).hexdigest()


@cache
def _read(file: Path) -> str:
    """A file's name and digest. Empty if it was saved since this process may have imported it."""
    contents = hashlib.sha256(file.read_bytes()).hexdigest()
    name = file.parts[len(PACKAGE.parts) :]
    return "" if _STARTED < file.stat().st_mtime <= time.time() else f"{name} {contents}"
