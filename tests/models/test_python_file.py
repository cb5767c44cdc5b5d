"""Each model file gets the modules of its own folder."""

import os
import pickle
import py_compile
import shutil
import sys
from importlib import import_module

import pytest

import jaxid
from jaxid.errors import InputError

MODEL = """import jaxid
{top}
@jaxid.model(state=dict(x=0.0))
def rhs(t, s, p):
    {inside}
    return dict(x=K)
"""
HELPERS = {
    "constants.py": "K = {K}",
    "nested.py": "from constants import *",
    "pack/__init__.py": "from . import inner",
    "pack/inner.py": "import pack\nfrom .deep.last import K",
    "pack/deep/last.py": "from ..values import K",
    "pack/values.py": "K = {K}",
    "lib/far.py": "K = {K}",
    "random.py": "K = {K}",
    "json/notes.txt": "A plain folder shadows nothing.",
    "record.py": "from __future__ import annotations\nimport dataclasses, json\n"
    "@dataclasses.dataclass\nclass Record:\n    K: float = json.loads('{K}')",
}
IMPORTS = [
    "import constants; K = constants.K",
    "from nested import K",
    "import pack.inner; K = pack.inner.K",
    "import pack.deep.last as last; K = last.K",
    "from random import K",
    "from record import Record; K = Record().K",
    "import importlib; K = importlib.import_module('constants').K",
]
BY_PATH = "import os, sys; sys.path.append(os.path.dirname(__file__) + '/lib'); from far import K"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(folder, K, top="", inside=""):
        for name, text in (HELPERS | {"model.py": MODEL}).items():
            (file := tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text.format(K=K, top=top, inside=inside))
            os.utime(file, (1e9, 1e9))  # so that Python would take old bytecode for current
        return tmp_path / folder / "model.py"

    return write


def value(model):
    return model.rhs(0, None, None)["x"]


@pytest.mark.parametrize(
    "line", [{place: line} for line in IMPORTS for place in ("top", "inside")] + [{"top": BY_PATH}]
)
def test_each_load_has_its_own_helpers_also_on_a_worker(write, tmp_path, line):
    cloudpickle, standard = pytest.importorskip("cloudpickle"), sys.modules["random"]
    models = [jaxid.load_model(write(folder, K, **line)) for folder, K in (("a", 1), ("b", 2))]
    py_compile.compile(tmp_path / "a/constants.py")
    models.append(jaxid.load_model(write("a", 3, **line)))
    sent = cloudpickle.dumps(models)
    assert list(map(value, models)) == [1, 2, 3]
    shutil.rmtree(tmp_path)
    assert list(map(value, pickle.loads(sent))) == [1, 2, 3]
    assert sys.modules["random"] is standard and not {"constants", "pack"} & sys.modules.keys()


def test_the_programs_own_import_is_shared_until_it_is_edited(write, monkeypatch):
    file = write("a", 1, IMPORTS[0])
    monkeypatch.syspath_prepend(file.parent)
    try:
        import_module("constants").K = 5
        assert value(jaxid.load_model(file)) == 5
        assert value(jaxid.load_model(write("b", 2, IMPORTS[0]))) == 2
        assert value(jaxid.load_model(write("a", 3, IMPORTS[0]))) == 3
    finally:
        del sys.modules["constants"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import pack.absent", "ModuleNotFoundError: No module named 'pack.absent'"),
        ("from constants import Q", "ImportError: cannot import name 'Q' from 'constants'"),
        ("from . import constants", "ImportError"),
    ],
)
def test_a_failed_import_names_its_line(write, line, message):
    with pytest.raises(InputError, match=f"line 2: {message}"):
        jaxid.load_model(write("a", 1, line))
