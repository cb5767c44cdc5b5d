import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

from jaxid import __version__
from jaxid.catalog import NAMES
from jaxid.cli import outputs
from jaxid.cli.cache import enable_cache
from tests.helpers import DEADLINE, next_line
from tests.plotting.synthetic import sweep_result

ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parents[2])}


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "jaxid", "--help"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | ENVIRONMENT, timeout=DEADLINE
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "doctor" in done.stdout and "typer" in imported
    assert not imported & {"jax", "numpy", "xarray", "matplotlib", "pydantic"}


@pytest.mark.usefixtures("interruptible")
@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_busy_threads():
    Path("slow.py").write_text(
        "import threading\n"
        "threading.Thread(target=threading.Event().wait).start()\n"
        "print('started', flush=True)\n"
        "threading.Event().wait()\n"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "jaxid", "models", "slow.py"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | ENVIRONMENT,
    ) as process:
        try:
            assert next_line(process.stderr) == "started\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(DEADLINE) == 130 and process.stderr.read() == "Interrupted.\n"
        finally:
            process.kill()


def test_version(jaxid):
    assert jaxid("--version").out == f"jaxid {__version__}\n"


def test_models(jaxid):
    assert [model["name"] for model in json.loads(jaxid("models --json").out)] == list(NAMES)
    page = jaxid("models tritrophic --preset biological").out
    for words in ("def hill(density, u, v):", "def holling(", "1.42", "birth rate", "Ramos-Jilib"):
        assert words in page
    assert "def hill" not in jaxid("models rosenzweig_macarthur").out
    assert json.loads(jaxid("models in/decay.py --json").out)["params"]["k"]["value"] == 1


def test_simulate_discards_the_transient(jaxid):
    done = jaxid("simulate in/s.toml --set k=2 --set x=3 --transient 1 --duration 2 --num 5 --json")
    series = xr.load_dataset("s-simulation.nc")
    np.testing.assert_allclose(series.x, 3 * np.exp(-2 * np.linspace(1, 3, 5)), rtol=1e-7)
    assert json.loads(done.out)["states"]["x"]["final"] == pytest.approx(3 * np.exp(-6))
    assert Path("s-simulation.png").exists()


def test_plot_takes_the_nearest_slice(jaxid, monkeypatch):
    drawn, plot = [], outputs.plot
    monkeypatch.setattr(outputs, "plot", lambda r, *a, **k: drawn.append(r) or plot(r, *a, **k))
    outputs.save_result(sweep_result({"a": [0, 1], "b": [5, 1, 3]}), Path("r.nc"))
    assert jaxid("plot r.nc --kind regime --at b=2.8").out == "Wrote r-regime.png.\n"
    assert drawn[0].b == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plot gone.nc", "does not exist"),
        ("plot in/s.toml", "not a jaxid result"),
        ("plot r.nc -o r.jpg", ".png or .pdf or .svg"),
        ("plot r.nc --kind regim", "r.nc: Unknown kind"),
        ("plot r.nc --at A=0", "Did you mean 'a'"),
        ("plot r.nc --at a=9", "spans 0 to 1"),
        ("models lorentz", "Did you mean 'lorenz'"),
        ("simulate lorenz --duration nan", "--duration must be"),
        ("simulate lorenz --set sigm=1", "Did you mean 'sigma'"),
        ("run", "Missing argument"),
    ],
)
def test_bad_input_exits_2(jaxid, line, message):
    outputs.save_result(sweep_result({"a": [0, 1]}), Path("r.nc"))
    done = jaxid(line)
    assert (done.status, done.out) == (2, "") and message in done.err


def test_cache_follows_the_environment(monkeypatch, folder):
    monkeypatch.setenv("JAXID_CACHE_DIR", "cache")
    assert enable_cache() == folder / "cache/xla"
    assert jax.config.jax_compilation_cache_dir == str(folder / "cache/xla")
    assert jax.config.jax_persistent_cache_min_compile_time_secs == 0


def test_doctor_reports_an_unwritable_cache_and_carries_on(jaxid, monkeypatch):
    monkeypatch.setenv("JAXID_BACKEND", "xla")
    monkeypatch.setenv("JAXID_CACHE_DIR", "in/s.toml/cache")
    done = jaxid("doctor")
    assert done.status == 0 and "not active" in done.out and "Set JAXID_CACHE_DIR" in done.out
    assert "because JAXID_BACKEND is xla" in done.out
    assert json.loads(jaxid("doctor --json").out)["versions"]["jax"] == jax.__version__
