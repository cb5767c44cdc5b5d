"""Pictures, the explorer, stores and commands, for a delay equation."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import lambertw

import jaxid
from jaxid.cli.app import execute
from jaxid.errors import InputError
from jaxid.exploring.cell_view import details
from jaxid.mapping.dataset import provenance
from jaxid.mapping.grid import make_grid
from jaxid.mapping.origin import is_changed, stored_model
from jaxid.mapping.probing import Prober
from jaxid.mapping.storage.identity import differences, identity

pytestmark = pytest.mark.slow

# x = sin(t) solves it, so x(t - tau) = -cos(t).
SINE = """[model]
state = { x = 0.0 }
params = { tau = 1.5707963267948966 }
equations = { x = "-delay(x, tau)" }
history = { x = "sin(t)" }
"""


def loaded(folder, text):
    (folder / "m.toml").write_text(text)
    return jaxid.load_model(folder / "m.toml")


def test_a_saved_orbit_of_one_state_is_drawn_against_its_past(tmp_path, capsys):
    loaded(tmp_path, SINE)
    execute(["simulate", f"{tmp_path}/m.toml", "--duration=10", "-o", f"{tmp_path}/r.nc", "--json"])
    assert json.loads(capsys.readouterr().out)["states"]["x"]["final"] == pytest.approx(np.sin(10))
    orbit = xr.load_dataset(tmp_path / "r.nc")
    ax, time = jaxid.plot(orbit, "phase").axes[0], orbit.time.values
    expected = [np.where(time < np.pi / 2, np.nan, -np.cos(time)), np.sin(time)]
    np.testing.assert_allclose(ax.lines[0].get_data(), expected, atol=1e-6)
    assert ax.get_xlabel() == "$x$($t$ − 1.5708)"
    with pytest.raises(InputError, match="longer than the delay"):
        jaxid.plot(orbit.sel(time=slice(1)), "phase")


def test_a_portrait_has_no_flow_and_the_true_stability():
    """Without its lag, this equilibrium would be stable."""
    orbit = jaxid.simulate(jaxid.load_model("delayed_defense"), np.linspace(0, 100, 200))
    ax = jaxid.plot(orbit, "phase").axes[0]
    assert not ax.collections
    (focus,) = (line for line in ax.lines if np.isclose(line.get_xdata(), 0.455176).any())
    assert focus.get_markerfacecolor() != jaxid.plotting.style.INK


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ("[model]", "# A comment\n[model]", []),
        ("sin(t)", "sin(2*t)", ["the model's histories differ"]),
        ('history = { x = "sin(t)" }', "", ["the model's histories differ"]),
        ("(x, tau)", "(x, 2*tau)", ["the model's equations differ"]),
    ],
)
def test_a_store_knows_its_delays_and_its_history(tmp_path, old, new, found):
    def attributes(model):
        return provenance(model, "sweep", {}, "cpu") | identity(make_grid(model, {"tau": [1, 2]}))

    saved, other = attributes(loaded(tmp_path, SINE)), loaded(tmp_path, SINE.replace(old, new))
    assert differences(saved, wanted := attributes(other)) == found
    assert (saved["fingerprint"] != wanted["fingerprint"]) == bool(found)
    result = xr.Dataset(attrs=saved)
    assert is_changed(result, other) == bool(found) and not is_changed(result, stored_model(result))


def test_a_cell_shows_the_settled_cycle_and_the_characteristic_roots(tmp_path):
    model, store = jaxid.load_model("mackey_glass"), tmp_path / "map.zarr"
    jaxid.sweep(model, {"tau": [10.0]}, store=store, starts=2)
    result = jaxid.sweep(model, {"tau": [10.0]}, store=store, starts=2)
    probe = Prober(stored_model(result), result).probe(result.isel(tau=0))
    view = details(probe, "x", "x", False)
    cycle = view.select_one({"name": "phase"}).renderers[1].data_source.data
    past, now = (cycle[side][np.isfinite(cycle["x"])] for side in "xy")
    np.testing.assert_allclose([past[0], now[0]], [past[-1], now[-1]], atol=1e-3)
    assert np.ptp(past) == pytest.approx((result.maximum - result.minimum).item(), rel=1e-3)
    # At x = 1 the roots solve z + 0.1 = -0.4 exp(-10 z).
    root = lambertw(-4 * np.e) / 10 - 0.1
    assert f"{root.real:.4g} ± {root.imag:.4g}i" in view.select_one({"name": "equilibria"}).text
