import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from jaxid.cli.file_kinds import prepare
from jaxid.cli.sweep_files.loading import Request

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
# x survives where r > m + h.
BASE = """
model.state.x = 0.5
model.params = { r = 1, K = 2, m = 0.5, h = 0.25 }
model.equations.x = "x*(r*(1 - x/K) - m - h)"
model.presets = { mild = { h = 0.2 }, harsh = { h = 0.7 } }
axes.r = { start = 0.25, stop = 2.25, num = 5 }
axes.K = { start = 1, stop = 3, num = 3 }
"""
GRID = BASE + '[figure]\nrows = { preset = ["mild", "harsh"] }\ncolumns = { m = [0.1, 0.4, 0.9] }\n'


def texts(svg):
    return re.findall(r"<!-- (.*?) -->", Path(svg).read_text())


def test_a_grid_of_panels_has_one_legend_and_resumes(jaxid):
    Path("f.toml").write_text(GRID)
    assert jaxid("run f.toml -o f.svg").status == 0
    assert texts("f.svg").count("$x$ extinct") == 1
    assert any(text.startswith("(f) preset harsh, $m$ = 0.9") for text in texts("f.svg"))
    for name, loss in zip("abcdef", (0.3, 0.6, 1.1, 0.8, 1.1, 1.6), strict=True):
        panel = xr.load_dataset(f"f.panels/{name}.nc")
        np.testing.assert_allclose(panel.lyapunov.isel(K=0), -abs(panel.r - loss))

    Path("f.panels/a.nc").unlink()
    Path("f.toml").write_text(GRID.replace("0.9]", "0.8]") + 'kind = "exponent"')
    again = json.loads(jaxid("run f.toml --json").out)
    assert [part["computed"] for part in again["panels"]] == [True, False, True, False, False, True]


def test_the_size_comes_from_the_file_or_the_command(jaxid):
    Path("f.toml").write_text(f'size = "one-column"\n{BASE}')
    for command, millimetres in (
        ("run f.toml", 89),
        ("run f.toml --size two-column", 183),
        ("plot f.nc --size 127", 127),
    ):
        assert jaxid(command).status == 0
        assert imread("f.png").shape[1] == pytest.approx(300 * millimetres / 25.4, abs=1)
    Path("g.toml").write_text(f'size = "wide"\n{BASE}')
    assert "one-column" in jaxid("run g.toml").err and not Path("g.nc").exists()


def test_diagrams_and_orbits_as_panels(jaxid):
    figure = 'figure.panels = [{ axes = ["r"], params = { m = 0.6 } }, { axes = ["K"] }]'
    Path("d.toml").write_text(f'analysis = "continuation"\n{BASE}\n{figure}')
    assert jaxid("run d.toml -o d.svg").status == 0 and "transcritical" in texts("d.svg")
    assert xr.load_dataset("d.panels/a.nc").point_r.item() == pytest.approx(0.85)
    assert jaxid("plot d.panels/a.nc -o a.svg").status == 0 and "transcritical" in texts("a.svg")

    times = "axes.time = { start = 2, stop = 4, num = 3 }\nfigure.columns = { k = [0.5, 2] }"
    Path("o.toml").write_text(f'model = "in/decay.py"\nanalysis = "simulation"\n{times}')
    assert jaxid("run o.toml").status == 0
    np.testing.assert_allclose(xr.load_dataset("o.panels/b.nc").x, np.exp([-4, -6, -8]), rtol=1e-7)


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ("row = { m = [1] }", "Did you mean 'rows'"),
        ("rows = { mm = [1] }", "rows: Unknown parameter 'mm'"),
        ("rows = { m = [] }", "Give one name with its values"),
        ('rows = { m = ["a"] }', "finite number"),
        ('rows = { preset = ["mild", "hars"] }', "panel b: preset: Unknown preset"),
        ("rows = { K = [1, 2] }\nkind = 'surface'", "needs two axes, and this has 1"),
        ("panels = [{ axes = ['r', 'k'] }]", "Did you mean 'K'"),
        ("panels = [{}]\nrows = { m = [1] }", "not both"),
        ("kind = 'zones'", "needs `starts`"),
        ("kind = 'regimes'", "Did you mean 'regime'"),
        ("lines = { m = [1, 2] }", "`lines` are for"),
        ("states = ['y']", "Unknown state 'y'"),
    ],
)
def test_mistakes_are_found_before_any_computing(jaxid, figure, message):
    Path("f.toml").write_text(f"{BASE}\n[figure]\n{figure}")
    done = jaxid("run f.toml")
    assert done.status == 2 and message in done.err and not Path("f.panels").exists()


def test_a_strangers_file_among_the_panels_is_left_alone(jaxid):
    Path("f.toml").write_text(GRID)
    Path("f.panels").mkdir()
    Path("f.panels/c.nc").write_text("mine")
    assert "c.nc exists and was not written" in jaxid("run f.toml").err


@pytest.mark.parametrize("file", sorted(ROOT.glob("sweeps/*.toml")), ids=lambda file: file.stem)
def test_every_shipped_file_is_valid_and_has_its_picture(file):
    assert prepare(file, None, Request()).outputs[-1].name == f"{file.stem}.png"
    assert (ROOT / "figures" / f"{file.stem}.png").exists()
