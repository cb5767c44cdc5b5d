import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

import jaxid
from jaxid.errors import InputError
from jaxid.exploring.layers import layer, layer_names
from tests.mapping.logistic import logistic


@pytest.fixture(scope="module")
def result():
    found = jaxid.sweep(logistic, {"r": [1, 2, 3], "K": [1, 2]}, observe={"twice": "2*x"})
    return found.assign(signed=found.r - 2 + 0 * found.K, wide=10 ** (3 * found.r) * found.K)


@pytest.mark.parametrize(
    ("name", "norm"), [("twice", Normalize), ("signed", CenteredNorm), ("wide", LogNorm)]
)
def test_a_variable_gets_a_scale_that_fits_on_the_users_axes(result, name, norm):
    figure, ax = pyplot.subplots()
    assert jaxid.plot(result, name, ax=ax) is figure and type(ax.collections[0].norm) is norm
    expected = result[name] if name in result else result.observed_mean[..., 0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected.T)
    with pytest.raises(InputError, match="2 panels"):
        jaxid.plot(result, ax=ax)


def test_the_explorer_lists_them(result):
    assert {"signed", "mean of twice"} <= set(layer_names(result))
    np.testing.assert_allclose(layer(result, "signed").scale.shade[:, 0], [0, 0.5, 1])


def test_a_phase_portrait_of_a_python_model_has_its_nullclines():
    model = jaxid.model(state={"x": 2.0, "y": 0.5})(
        lambda t, s, p: {"x": s.y - s.x**2, "y": 2 - s.x - s.y}
    )
    (ax,) = jaxid.plot(jaxid.simulate(model, np.linspace(0, 5, 50)), "phase").axes
    (x, y), (u, v) = (lines.get_paths()[0].vertices.T for lines in ax.collections[1:])
    np.testing.assert_allclose(y, x**2, atol=1e-4)
    np.testing.assert_allclose(v, 2 - u, atol=1e-9)
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[1, 1]])


def test_a_notebook_does_not_show_a_figure_again(result, monkeypatch):
    monkeypatch.setattr("jaxid.plotting.canvas.get_backend", lambda: "inline")
    figure = jaxid.plot(result)
    assert pyplot.fignum_exists(figure.number)
    figure._repr_mimebundle_(include=None)
    assert not pyplot.fignum_exists(figure.number)
