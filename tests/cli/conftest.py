import signal
from types import SimpleNamespace

import jax
import pytest

from jaxid.cli.app import execute

MODEL = """
import jaxid

print("noise from the model file")

@jaxid.model(state={"x": 1.0}, params={"k": 1.0, "tau": 1.0, "duration": 0.0})
def decay(t, s, p):
    return {"x": -p.k * s.x / p.tau}
"""
SWEEP = """model = "decay.py:decay"
[axes]
k = { start = 1, stop = 3, num = 5 }
tau = [0, 2]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder, with a model and its sweep file in `in/`."""
    (tmp_path / "in").mkdir()
    (tmp_path / "in/decay.py").write_text(MODEL)
    (tmp_path / "in/s.toml").write_text(SWEEP)
    monkeypatch.chdir(tmp_path)
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: getattr(jax.config, name) for name in names}
    yield tmp_path
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.fixture
def jaxid(capsys):
    def call(line):
        status = execute(line.split())
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def interruptible():
    """A background job ignores SIGINT, and would pass that on to the commands that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
