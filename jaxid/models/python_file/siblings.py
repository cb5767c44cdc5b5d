"""The modules beside a model's file. Each load has its own, read from their source."""

import builtins
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module, invalidate_caches
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from weakref import WeakKeyDictionary

from jaxid.models.python_file.statements import IMPORTER, compiled, imported_names

# A model is of no use with another copy of these.
_NEVER_SHADOWED = ("jaxid", "jax", "numpy")
_INSTALLED = ("site-packages", "dist-packages")
_PREFIX = "_jaxid_user_"
_loading = threading.RLock()
# The folders that files have put on `sys.path`.
_added: set[str] = set()
# The source of each module that the program itself had imported, when a model first shared it.
_shared: WeakKeyDictionary[ModuleType, bytes] = WeakKeyDictionary()


class _Source(NamedTuple):
    file: str | None  # None for a package with no __init__.py
    text: bytes
    folders: list[str] | None  # of a package


class _Module(ModuleType):
    def __reduce__(self) -> tuple[object, ...]:
        """By value, since a worker may have no module of this name, or another one."""
        contents = {name: value for name, value in vars(self).items() if name != "__builtins__"}
        return _Module, (self.__name__,), contents


class Siblings:
    """Imports for one file, from its folder and from any that it adds to `sys.path`."""

    def __init__(self, file: Path) -> None:
        self._file, self._folders = file, list[str]()
        self._folder = str(file.resolve().parent)
        self._outer_path: list[str] | None = None  # set while the file runs
        self._sources: dict[str, _Source | None] = {}
        self._modules: dict[str, ModuleType] = {}

    def run(self) -> dict[str, object]:
        """Run the file, and give its globals."""
        source = _Source(str(self._file), self._file.read_bytes(), None)
        with _loading, self._on_path():
            self._execute(main := _blank(self._file.stem, source), source)
            self._read_ahead(source, "", set())
        return vars(main)

    @contextmanager
    def _on_path(self) -> Iterator[None]:
        """For libraries that import on the file's behalf, as `pickle` does. It shadows nothing."""
        known, writes = set(sys.modules), sys.dont_write_bytecode
        sys.path.append(last := os.path.join(self._folder, ""))
        self._outer_path, sys.dont_write_bytecode = list(sys.path), True
        invalidate_caches()
        try:
            yield
        finally:
            self._folders = self._search_path()
            new = {name: sys.modules[name] for name in sys.modules.keys() - known}
            own = {k for k, module in new.items() if "." not in k and self._is_beside(k, module)}
            for name in new:
                if name.partition(".")[0] in own:
                    del sys.modules[name]
            self._outer_path, sys.dont_write_bytecode = None, writes
            with suppress(ValueError):
                sys.path.remove(last)

    def _is_beside(self, name: str, module: ModuleType) -> bool:
        source = self._find(name)
        return source is not None and source.file == getattr(module, "__file__", None)

    def _search_path(self) -> list[str]:
        if self._outer_path is None:
            return self._folders
        outer, entries = list(map(str, self._outer_path)), list(map(str, sys.path))
        added = list(Counter(entries) - Counter(outer))
        ahead = entries[: entries.index(outer[0])] if outer[0] in entries else []
        _added.update(set(added) - {self._folder})
        # A file may add a folder only if it is missing, and then an earlier load has done so.
        folders = dict.fromkeys([*ahead, self._folder, *added, *(e for e in outer if e in _added)])
        return [folder for folder in folders if not folder.endswith(_INSTALLED)]

    def _find(self, name: str) -> _Source | None:
        """The source of a module, or None if it is not one of ours."""
        if (known := self._sources.get(name)) or (name in self._sources and not self._outer_path):
            return known
        parent, _, last = name.rpartition(".")
        if parent:
            package = self._find(parent)
            spec = PathFinder.find_spec(last, package.folders or []) if package else None
        else:
            spec = self._top_level(name)
        self._sources[name] = source = _source_of(spec) if spec else None
        return source

    def _top_level(self, name: str) -> ModuleSpec | None:
        if name in _NEVER_SHADOWED or BuiltinImporter.find_spec(name):
            return None
        spec = PathFinder.find_spec(name, self._search_path())
        if spec is None or FrozenImporter.find_spec(name):
            return None
        if spec.origin is None:  # a plain folder gives way to any real module, as in Python
            outer = None if name in sys.modules else find_spec(name)
            real = getattr(sys.modules.get(name), "__file__", outer and outer.origin)
            return None if real else spec
        itself = Path(spec.origin) == self._file.resolve()
        return None if itself and name in sys.modules else spec

    def _read_ahead(self, source: _Source, package: str, seen: set[str]) -> None:
        """Read now what functions will import, so that a later edit does not change this model."""
        with suppress(SyntaxError, ValueError):  # reported if it is ever imported
            for full in imported_names(source.text, package):
                for name in (full.rsplit(".", k)[0] for k in range(full.count(".") + 1)):
                    if name not in seen and (found := self._find(name)):
                        seen.add(name)
                        self._read_ahead(found, _package_of(name, found), seen)

    def module(self, name: str) -> ModuleType:
        top, (parent, _, last) = name.partition(".")[0], name.rpartition(".")
        with _loading:
            if top not in self._modules and (source := self._find(top)):
                if shared := _imported_already(top, source):
                    self._modules[top] = shared
                else:
                    self._load(top)
            if name not in self._modules and isinstance(self._modules.get(top), _Module):
                package = self.module(parent)
                if name not in self._modules:  # its package may have imported it
                    self._load(name)
                    setattr(package, last, self._modules[name])
            if name in self._modules:
                return self._modules[name]
        return import_module(name)

    def redirected(self, function: Callable[..., ModuleType]) -> Callable[..., ModuleType]:
        """Ours in place of `importlib.import_module`."""
        if function is not import_module:
            return function
        return lambda name, package=None: self.module(
            resolve_name(name, package and package.removeprefix(_PREFIX))
        )

    def _load(self, name: str) -> None:
        parent = name.rpartition(".")[0]
        if (source := self._find(name)) is None:
            spec = PathFinder.find_spec(name, getattr(self._modules[parent], "__path__", []))
            if spec is None or spec.loader is None:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            self._modules[name] = module_from_spec(spec)  # it is compiled code
            return spec.loader.exec_module(self._modules[name])
        self._modules[name] = _blank(name, source)
        try:
            self._execute(self._modules[name], source)
        except BaseException:
            del self._modules[name]
            raise

    def _execute(self, module: ModuleType, source: _Source) -> None:
        vars(module).update({IMPORTER: self, "__builtins__": vars(builtins)})
        sys.modules[name := module.__name__] = module  # a dataclass looks for its module there
        try:
            exec(compiled(source.text, source.file or ""), vars(module))
        finally:
            sys.modules.pop(name, None)

    def member(self, name: str, package: str, wanted: str) -> object:
        """`from name import wanted`, in a module of this `package`."""
        module = self.module(name := resolve_name(name, package))
        with suppress(AttributeError):
            return getattr(module, wanted)
        try:
            return self.module(f"{name}.{wanted}")
        except ModuleNotFoundError as error:
            if error.name != f"{name}.{wanted}":
                raise
        raise ImportError(f"cannot import name {wanted!r} from {name!r}", name=name)

    def star(self, name: str, package: str, into: dict[str, object]) -> None:
        module = self.module(resolve_name(name, package))
        public = [key for key in vars(module) if not key.startswith("_")]
        names: Sequence[str] = getattr(module, "__all__", public)
        into.update({key: self.member(name, package, key) for key in names})


def _imported_already(name: str, source: _Source) -> ModuleType | None:
    """The program's own import of this file, in which it may have set values, until an edit."""
    module = sys.modules.get(name)
    if not (module and source.file and (file := getattr(module, "__file__", None))):
        return None
    same = Path(file).resolve() == Path(source.file).resolve()
    return module if same and _shared.setdefault(module, source.text) == source.text else None


def _source_of(spec: ModuleSpec) -> _Source | None:
    folders = spec.submodule_search_locations
    if spec.origin is None:
        return _Source(None, b"", list(folders or ()))
    if not spec.origin.endswith(".py"):
        return None
    return _Source(spec.origin, Path(spec.origin).read_bytes(), folders and list(folders))


def _package_of(name: str, source: _Source) -> str:
    return name.rpartition(".")[0] if source.folders is None else name


def _blank(name: str, source: _Source) -> ModuleType:
    module = _Module(_PREFIX + name)
    vars(module).update(__file__=source.file, __package__=_package_of(name, source))
    if source.folders is not None:
        module.__path__ = source.folders
    return module
