from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.errors import InputError
from jaxid.exploring.layers import layer, layer_names
from jaxid.mapping.dataset import provenance
from jaxid.mapping.origin import as_in, stored_model
from jaxid.mapping.probing import Prober
from tests.helpers import driven, radial, radial_sweep

DATA = Path(__file__).parents[1] / "data"


def saved(model):
    return xr.Dataset(attrs=provenance(model, "sweep", {}, "cpu"))


@pytest.mark.parametrize("name", ["tritrophic", DATA / "tritrophic.toml", DATA / "tritrophic.ode"])
def test_built_in_and_text_models_come_back_with_their_values(name):
    result = saved(model := jaxid.load_model(name))
    result.attrs["params"] = result.params.replace("7.44", "7.5")
    assert stored_model(result).params == model.params | {"r": 7.5}


def test_a_python_model_must_be_named_and_must_fit():
    result = saved(radial).assign_attrs(model="lorenz")
    assert stored_model(result) is None and as_in(result, radial).rhs is radial.rhs
    with pytest.raises(InputError, match="driven is not the model of this result"):
        as_in(result, driven)


def test_a_click_finds_both_attractors_and_the_eigenvalues():
    result = radial_sweep(mu=[-0.1, 0.1], a=1.0, b=-1.0)
    probe = Prober(radial, result).probe(result.isel(mu=0))
    radii = [np.hypot(path.x, path.y).values for path in probe.paths]
    np.testing.assert_allclose(radii[0], np.sqrt(0.5 + np.sqrt(0.15)), rtol=1e-4)
    assert len(radii) == 2 and radii[1] == pytest.approx([0], abs=1e-9)
    np.testing.assert_allclose(probe.equilibria.eigenvalue_real, -0.1)
    assert float(probe.orbit.time[-1]) == pytest.approx(12 * 2 * np.pi / 1.3, rel=1e-5)
    for name in layer_names(result):
        shown = layer(result, name)
        shade = shown.scale.shade if shown.scale else shown.index / len(shown.classes)
        assert shade.shape == (2,) and ((shade >= 0) & (shade <= 1)).all()
