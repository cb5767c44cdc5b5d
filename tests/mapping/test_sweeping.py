import json
import threading

import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.api.diagnosis import diagnose
from jaxid.compiler.kernel import Kernel
from tests.helpers import DEADLINE, regimes

MODEL = jaxid.load_model("rosenzweig_macarthur")


def test_dataset_says_how_it_was_made_and_survives_netcdf(tmp_path):
    axes = {"prey": [1, 2], "K": [1.5, 2, 3], "predator": [0.5]}
    result = jaxid.sweep(MODEL, axes, params={"m": 0.41}, rtol=np.float64(1e-7))
    assert result.minimum.dims == ("prey", "K", "predator", "state")
    assert result.regime.dtype == np.int8 and result.alive.dtype == bool
    meanings = "undecided equilibrium periodic quasiperiodic chaotic diverged failed"
    assert result.regime.attrs["flag_meanings"] == meanings
    assert json.loads(result.attrs["params"])["m"] == 0.41
    assert json.loads(result.attrs["settings"])["rtol"] == 1e-7
    assert result.attrs["format_version"] == 1
    result.to_netcdf(tmp_path / "map.nc")
    with xr.open_dataset(tmp_path / "map.nc") as opened:
        xr.testing.assert_identical(opened, result)


def test_an_axis_may_share_its_name_with_a_result():
    model = jaxid.model(state={"x": 2.0}, params={"mean": 1})(lambda t, s, p: {"x": p.mean - s.x})
    result = jaxid.sweep(model, {"mean": [3, 4]})
    np.testing.assert_allclose(result["mean"][:, 0], result["mean_"])


def test_early_exit_changes_the_time_spent_and_not_the_answer():
    axes, run = {"K": [1.5, 3]}, {"transient": 500, "duration": 1500}
    full, early = (jaxid.sweep(MODEL, axes, early_exit=flag, **run) for flag in (False, True))
    assert regimes(full) == regimes(early) == ["equilibrium", "periodic"]
    np.testing.assert_allclose(full.elapsed, 2000)
    assert (early.elapsed < 1000).all()
    np.testing.assert_allclose(full.period, early.period, rtol=1e-6)


def test_sweeping_again_compiles_nothing(monkeypatch):
    jaxid.sweep(MODEL, {"K": [1.5, 3]})
    monkeypatch.setattr(Kernel, "_compile", lambda *args: pytest.fail("compiled again"))
    counted = []
    axes = {"K": np.linspace(1, 4, 200)}
    jaxid.sweep(MODEL, axes, params={"m": 0.3}, rtol=1e-7, duration=300, progress=counted.append)
    assert sum(counted) == 200


def test_a_model_that_reads_a_changed_global_is_not_stale():
    rate = [2.0]
    model = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": -rate[0] * s.x})
    assert jaxid.sweep(model, {}).lyapunov == pytest.approx(-2)
    rate[0] = 3.0
    assert jaxid.sweep(model, {}).lyapunov == pytest.approx(-3)


def test_an_interrupt_stops_the_workers():
    def interrupt(cells):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxid.sweep(MODEL, {"K": np.linspace(1, 4, 500)}, progress=interrupt, threads=2)
    for thread in threading.enumerate():
        if thread.name.startswith("jaxid"):
            thread.join(DEADLINE)
            assert not thread.is_alive()


def test_the_fast_path_is_active():
    assert diagnose()["fast_path"]


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"k": [1]}, {}, "Unknown axis 'k'. Did you mean 'K'"),
        ({"K": []}, {}, "'K' is empty"),
        ({"K": [1, np.nan]}, {}, "nan at position 1.*finite"),
        ({"K": [np.inf]}, {}, "finite"),
        ({"K": 3}, {}, "flat list"),
        ({"K": ["a"]}, {}, "real numbers"),
        ([1, 2], {}, "as a dict"),
        ({"prey": [1, -1]}, {}, "prey = -1 is outside its bounds"),
        ({}, {"initial": {"prey": -1}}, "outside its bounds.*Start inside"),
        ({}, {"initial": {"pray": 1}}, "Did you mean 'prey'"),
        ({}, {"params": {"prey": 1}}, "is a state.*`initial`"),
        ({}, {"params": {"K": np.nan}}, "finite"),
        ({}, {"duration": 0}, "duration must be above zero"),
        ({}, {"transient": -1}, "transient must be zero or more"),
        ({}, {"rtol": 0}, "rtol must lie between"),
        ({}, {"exponents": 3}, "only 2 states"),
        ({}, {"threads": 0}, "threads must be a whole number"),
    ],
)
def test_bad_input(axes, options, message):
    with pytest.raises(ValueError, match=message):
        jaxid.sweep(MODEL, axes, **options)
