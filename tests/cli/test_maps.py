"""Discrete models in model files, sweep files and commands."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxid import load_model
from jaxid.errors import InputError
from jaxid.mapping.origin import stored_model

LOGISTIC = """discrete = true
[state]
x = 0.25
[params]
r = 2.0
[equations]
"x(t+1)" = "r*x*(1 - x)"
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("true", '"yes"', "line 1.*true or false"),
        ("true", "false", "line 7.*put discrete = true"),
        ("x(t+1)", "dx/dt", "line 7.*is a derivative"),
        ("r = 2.0", "r = 2.0\ndiscrete = true", "line 6.*Move `discrete` up"),
        ("[params]", '[[events]]\nevery = 1\nset = {x = "0"}\n[params]', "cannot have events"),
    ],
)
def test_a_muddled_file_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "m.toml").write_text(LOGISTIC.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_model(path)


@pytest.mark.slow
def test_simulate_records_each_iteration(jaxid, tmp_path):
    (path := tmp_path / "m.toml").write_text(LOGISTIC)
    assert pickle.loads(pickle.dumps(load_model(path))).discrete
    assert json.loads(jaxid(f"models {path} --json").out)["discrete"]
    jaxid(f"simulate {path} --transient 2 --duration 5 -o {tmp_path}/r.nc")
    orbit, times = xr.load_dataset(tmp_path / "r.nc"), np.arange(2, 8)
    np.testing.assert_array_equal(orbit.time, times)
    np.testing.assert_allclose(orbit.x, (1 - 0.5 ** (2**times)) / 2)
    assert stored_model(orbit).discrete
    for flags, message in {
        "--duration 2.5": "whole numbers",
        "--num 8": "do not divide",
        "--set rtol=1e-6": "no solver",
    }.items():
        assert message in jaxid(f"simulate {path} {flags}").err


@pytest.mark.slow
def test_a_sweep_file_holds_a_map_with_a_superstable_point(jaxid, tmp_path):
    inline = "[model]\n" + LOGISTIC.replace("\n[", "\n[model.")
    (path := tmp_path / "s.toml").write_text(f"{inline}[axes]\nr = [2.0, 2.8, 3.2]")
    jaxid(f"run {path} -o {tmp_path}/r.nc")
    assert stored_model(xr.load_dataset(tmp_path / "r.nc")).discrete
    jaxid(f"table {tmp_path}/r.nc -o {tmp_path}/r.csv")
    rows = pd.read_csv(tmp_path / "r.csv")
    assert list(rows.regime) == ["equilibrium", "equilibrium", "periodic"]
    np.testing.assert_allclose(rows.lyapunov, [-np.inf, np.log(0.8), np.log(0.16) / 2])
