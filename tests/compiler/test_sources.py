import ast
import os
import shutil
import time
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pytest

from jaxid.compiler import cache, cpu, sources
from jaxid.compiler.kernel import Kernel
from jaxid.compiler.llvm import Processor
from jaxid.models.graph import Node
from jaxid.models.program import Program, extract

PROGRAM = Program((Node("input", detail=0),), (0,), 0)


def forget():
    for function in (
        sources._file,
        sources._imported,
        sources._beside,
        sources._digest,
        sources._read,
    ):
        function.cache_clear()


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Add to a file in a copy of the package, as if before this process began."""
    copy = tmp_path / "jaxid"
    shutil.copytree(sources.PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(sources, "PACKAGE", copy)
    monkeypatch.setenv("JAXID_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("JAXID_CACHE", raising=False)

    def add(name, text="\n", saved=0):
        with (copy / name).open("a") as file:
            file.write(text)
        os.utime(copy / name, (saved, saved))
        forget()

    forget()
    yield add
    forget()


@dataclass(frozen=True)
class Doubled:
    program: Program

    def __call__(self, x, shared):
        return 2 * self.program(x)[0]


def test_a_kernel_is_built_again_only_after_an_edit_that_can_change_it(edit, monkeypatch):
    built, source = [], cpu.source
    monkeypatch.setattr(cpu, "source", lambda *args: built.append(1) or source(*args))

    def builds():
        built.clear()
        assert Kernel(Doubled(PROGRAM))(np.array([1.5]))[0] == 3
        return bool(built)

    assert builds()
    for name in ("plotting/__init__.py", "cli/app.py", "catalog/lorenz.py", "mapping/grid.py"):
        edit(name)
    assert not builds()
    for name in (
        "models/program.py",
        "models/graph.py",
        "compiler/rules/special.py",
        "compiler/driver.ll",
    ):
        edit(name)
        assert builds() and not builds(), name


def test_source_saved_while_it_runs_is_not_cached(edit):
    edit("models/program.py", saved=time.time())
    assert [cache.cached(PROGRAM, lambda n=n: n) for n in (b"1", b"2")] == [b"1", b"2"]


def test_every_way_to_import_is_followed(edit):
    for number, text in enumerate(
        [
            "from jaxid.cli.app import main",
            "from jaxid.cli import (\n    jobs,  # (a note)\n    app as other,\n)",
            "from jaxid.cli import jobs, \\\n    app",
            "def late():\n    import jaxid.cli.app",
            "import_module('jaxid.cli.app')",
            "import_module(f'jaxid.cli.{name}')",
            "import_module('jaxid.cli.' + name)",
            "import jaxid",
            "from jaxid import sweep",
        ]
    ):
        edit(f"new{number}.py", text)
        assert sources.PACKAGE / "cli/app.py" in sources.files_of([f"jaxid.new{number}"]), text


@pytest.mark.slow
def test_no_import_that_python_sees_is_missed():
    for file in sources.PACKAGE.rglob("*.py"):
        named = set()
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                named |= {sources._file(a.name) for a in node.names if sources._is_ours(a.name)}
            elif isinstance(node, ast.ImportFrom) and (node.level or sources._is_ours(node.module)):
                within = (sources._file(f"{node.module}.{alias.name}") for alias in node.names)
                named |= {found or sources._file(node.module) for found in within}
        assert named <= set(sources._imported(file)), file


def test_whatever_a_key_holds_brings_its_module():
    held = Program((Node("foreign", detail={"rule": partial(extract)}),), (0,), 0)
    assert sources.modules_of(Doubled(held)) == {"jaxid.models.program", "jaxid.models.graph"}
    assert sources.modules_of(lambda: held) == sources.modules_of(held)
    assert sources.modules_of([partial(cpu.source)]) == {"jaxid.compiler.cpu"}
    assert sources.modules_of(jax.tree.structure([Processor("")])) == {"jaxid.compiler.llvm"}
