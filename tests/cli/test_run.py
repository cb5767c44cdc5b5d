import functools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from jaxid.api import maps
from jaxid.cli import outputs
from tests.plotting.synthetic import sweep_result


@pytest.fixture
def sweeps(monkeypatch):
    """Stand in for the computation, and list the sweeps that were started."""
    started = []

    @functools.wraps(maps.sweep)
    def instant(model, axes, **settings):
        started.append(model.name)
        return sweep_result(axes)

    monkeypatch.setattr(maps, "sweep", instant)
    monkeypatch.setattr("jaxid.cli.jobs.sweep", instant)
    return started


def test_from_sweep_file_to_result_picture_and_summary(jaxid):
    first = jaxid("run in/s.toml --num 3")
    assert first.status == 0 and sorted(os.listdir()) == ["in", "s.nc", "s.png"]
    for words in ("equilibrium  3   50.0%", "3 failed: the right-hand side is NaN", "k=1 tau=0"):
        assert words in first.out
    assert "Remedy: check" in first.out and "0/6 cells" in first.err
    result = xr.load_dataset("s.nc")
    np.testing.assert_allclose(result.lyapunov.sel(tau=2), [-0.5, -1, -1.5], rtol=1e-9)

    again = json.loads(jaxid("run in/s.toml --json").out)  # and it may replace its own files
    assert again["axes"] == {"k": 5, "tau": 2} and again["picture"] == "s.png"
    assert [(p["reason"], p["cells"]) for p in again["problems"]] == [("not_finite", 5)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in/s.toml gone.toml", "gone.toml does not exist"),
        ("in/s.toml in/branch.toml", "in/branch.toml: In the right-hand side"),
        ("in/s.toml in/S.TOML", "would both write"),
        ("in/s.toml in/S.TOML -o a.nc", "give an existing folder"),
        ("in/s.toml -o gone/a.nc", "no folder"),
        ("in/s.toml -o in/s.toml", "ends in .nc"),
        ("in/s.toml -o link.nc", "is an input"),
        ("in/s.toml -o field.nc", "field.nc exists and was not written by"),
        ("in/s.toml -o photo.nc", "photo.png exists and was not written by"),
        ("field.nc", "is a result, not a sweep file"),
    ],
)
def test_everything_is_checked_before_any_computation(jaxid, sweeps, folder, line, message):
    Path("in/S.TOML").write_text(Path("in/s.toml").read_text())
    Path("in/branch.toml").write_text('model = "branch.py"')
    Path("in/branch.py").write_text(Path("in/decay.py").read_text().replace("s.x", "max(s.x, 0)"))
    Path("link.nc").symlink_to("in/s.toml")
    Path("photo.png").write_text("a photograph")
    xr.Dataset({"hares": ("year", [3])}).to_netcdf("field.nc", engine="h5netcdf")
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    done = jaxid(f"run {line}")
    assert (done.status, done.out, sweeps) == (2, "", []) and message in done.err
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


def test_failed_picture_loses_no_result(jaxid, sweeps, monkeypatch):
    monkeypatch.setattr(outputs, "plot", lambda *_: 1 / 0)
    shutil.copy("in/s.toml", "in/t.toml")
    os.mkdir("out")
    done = jaxid("run in/s.toml in/t.toml -o out --json")
    assert done.status == 1 and "The result is safe in out/s.nc" in done.err
    assert [json.loads(line)["picture"] for line in done.out.splitlines()] == [None, None]
    assert sorted(os.listdir("out")) == ["s.nc", "t.nc"]


def test_three_axes_give_a_slice_and_say_so(jaxid, sweeps):
    Path("cube.toml").write_text('model = "lorenz"\naxes = {x=[1, 2], y=[1, 2], z=[1, 2]}')
    done = jaxid("run cube.toml")
    assert done.status == 0 and "jaxid plot cube.nc --at z=VALUE" in done.err
    assert xr.load_dataset("cube.nc").regime.shape == (2, 2, 2) and Path("cube.png").exists()
