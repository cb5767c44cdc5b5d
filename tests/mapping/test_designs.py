"""Samples, tied parameters, hysteresis, arrays, and tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxid
from jaxid.errors import InputError
from jaxid.mapping import tabulating
from tests.helpers import driven, radial, regimes
from tests.mapping.logistic import logistic

pytestmark = pytest.mark.slow

FRAME = pd.DataFrame({"r": [2, 0.5, 3, 1.5], "K": [1, 4, 2, 3], "x": [1, 2, 3, 4]}, [7, 3, 5, 9])


def test_samples_in_memory_in_a_store_and_as_equilibria(tmp_path):
    options = {"observe": {"growth": "r*x"}, "starts": 2}
    result = jaxid.sweep(logistic, FRAME, **options)
    assert result.regime.dims == ("sample",) and result["sample"].values.tolist() == [7, 3, 5, 9]
    np.testing.assert_allclose(result.observed_mean[:, 0], FRAME.r * FRAME.K)
    stored = jaxid.sweep(logistic, FRAME, store=tmp_path / "s.zarr", tile=3, **options)
    xr.testing.assert_equal(stored, result)
    with pytest.raises(InputError, match="`observe` is"):
        jaxid.sweep(logistic, FRAME, store=tmp_path / "s.zarr", starts=2)
    listed = jaxid.table(jaxid.equilibria(logistic, FRAME))
    np.testing.assert_allclose(listed.equilibrium2_x, FRAME.K)


def test_tied_parameters_and_a_new_axis():
    ties = {"r": "2*K", "K": "size^2"}
    result = jaxid.sweep(logistic, {"size": [1, 2]}, params=ties, observe=["r + size"])
    np.testing.assert_allclose(result.lyapunov, [-2, -8])
    np.testing.assert_allclose(result.observed_mean[:, 0], [3, 10])
    for params, axes, message in [
        ({"r": "K", "K": "r"}, {}, "depend on themselves"),
        ({"r": "x"}, {}, "only on parameters"),
        ({"r": "K"}, {"r": [1]}, "both tied and an axis"),
        ({"r": "K"}, {"k": [1]}, "Unknown axis 'k'. Did you mean 'K'"),
        ({"rr": "K"}, {}, "Unknown parameter 'rr'"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxid.sweep(logistic, axes, params=params)


def test_up_and_down_a_cusp_and_a_subcritical_hopf_point(ode):
    a = np.linspace(-0.6, 0.6, 13)
    result = jaxid.sweep(ode("par a=0 ; x'=a+x-x^3 ; init x=-1"), {"a": a[::-1]}, hysteresis="a")
    x, fold = result["mean"].sel(a=a, state="x"), 2 / 27**0.5
    np.testing.assert_array_equal(x.sel(direction="up") > 0, a > fold)
    np.testing.assert_array_equal(x.sel(direction="down") > 0, a > -fold)
    axes, params = {"mu": [-0.3, -0.2, -0.1, 0.1]}, {"a": 1, "b": -1}
    result = jaxid.sweep(radial, axes, params=params, hysteresis="mu")
    assert (result.regime.T == 2).values.tolist() == [[0, 0, 0, 1], [0, 1, 1, 1]]


def test_an_extinct_species_returns_and_forcing_keeps_its_phase(ode):
    result = jaxid.sweep(logistic, {"r": [0.5, 2]}, params={"m": 1}, hysteresis="r")
    assert result.alive.squeeze().values.tolist() == [[False, False], [True, True]]
    # The two responses are mirror images, and half a period of forcing would swap them.
    model = ode("par e=.1 ; y'=-y+4*sin(t) ; x'=-x+y ; z'=e*(z-z^3) ; init z=1")
    assert (jaxid.sweep(model, {"e": [0.1, 0.2]}, hysteresis="e")["mean"][..., 2] > 0.99).all()
    assert set(np.ravel(regimes(jaxid.sweep(driven, {"k": [1, 2]}, hysteresis="k")))) == {
        "periodic"
    }


def test_a_web_as_its_matrix_equation():
    matrix = np.eye(3) + 0.2 * np.arange(9).reshape(3, 3) / 9

    @jaxid.model(
        state={"n": np.full(3, 0.3)},
        params={"A": matrix, "r": [1, 1.1, 1.2]},
        bounds={"n": (0, None)},
    )
    def web(t, s, p):
        return {"n": s.n * (p.r - p.A @ s.n)}

    observe = {"total": lambda t, s, p: s.n.sum(), "pair": "n[0] + n[2]*A[0,0]"}
    result = jaxid.sweep(web, {"r[1]": [1, 2]}, observe=observe, initial={"n": [1, 2, 3]})
    expected = np.linalg.solve(matrix, [[1, 1], [1, 2], [1.2, 1.2]]).T
    assert result.state.values.tolist() == ["n[0]", "n[1]", "n[2]"]
    np.testing.assert_allclose(result["mean"], expected)
    np.testing.assert_allclose(result.observed_mean.T, [expected.sum(1), expected[:, ::2].sum(1)])
    with pytest.raises(InputError, match=r"'r' has the shape \(3,\), but is given \(2,\)"):
        jaxid.sweep(web, {}, params={"r": [1, 2]})


def test_slips_in_the_axes():
    with pytest.warns(UserWarning, match=r"np.linspace\(1, 5, 32\)"):
        assert jaxid.sweep(logistic, {"K": (1, 5, 32)}).regime.size == 3
    columns = np.random.default_rng(0).uniform(1, 2, (3, 10_000))
    with pytest.raises(InputError, match=r"10,000 samples.*DataFrame"):
        jaxid.sweep(logistic, dict(zip("rKm", columns, strict=True)))


def test_a_table_has_a_row_for_each_cell_and_no_formula(tmp_path, monkeypatch):
    axes = {"r": [0.5, 2, 3], "K": [1, 2]}
    result = jaxid.sweep(
        logistic, axes, params={"m": 1}, observe={"=cmd": "-x", "x": "x"}, maxima=2
    )
    result["note"] = result.regime.dims, np.full((3, 2), "@SUM(A1)")
    rows = jaxid.table(result)
    assert list(rows)[:4] == ["r", "K", "regime", "reason"] and set(rows.regime) == {"equilibrium"}
    np.testing.assert_allclose(rows.x_mean, rows.K * np.maximum(1 - 1 / rows.r, 0))
    np.testing.assert_allclose(rows["=cmd_mean"], -rows.x_observed_mean)
    monkeypatch.setattr(tabulating, "ROWS_AT_ONCE", 4)
    tabulating.write_csv(result, tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv")
    assert set(read.note) == {"'@SUM(A1)"} and np.allclose(read["'=cmd_mean"], rows["=cmd_mean"])
    assert len(jaxid.table(result.sel(r=2, K=1))) == 1
    assert np.asarray(result.format_version).dtype == np.int32  # R's ncdf4 warns of 64 bits


def test_curves_and_a_bar_from_python(capsys):
    model, axes = jaxid.load_model("rosenzweig_macarthur"), {"K": [1, 3, 6], "m": [0.2, 0.7]}
    result = jaxid.equilibria(model, axes, curves=True, progress=True)
    m, K = result.curve_position[result.curve_kind == "hopf"].sel(curve_axis=["m", "K"]).T
    np.testing.assert_allclose(K, (1 + m.values) / (1 - m.values))
    assert "0/6 cells" in capsys.readouterr().err
