import json
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxid
from jaxid.errors import InputError
from jaxid.plotting.saving import save_figure
from jaxid.plotting.typography.notation import notation, prose, wrapped
from tests.plotting.synthetic import sweep_result

PLANE = {"eps_xz": np.linspace(0, 1, 40), "supply": np.linspace(0, 1, 40)}


@jaxid.model(
    state={"prey": 1.0},
    params={"supply": (1.0, "cost in $ of a_b, or $x$", "$/h")},
    symbols={"prey": "N", "supply": r"\hat{S}"},
)
def chemostat(t, s, p):
    return {"prey": p.supply - s.prey}


def test_a_saved_diagram_keeps_its_symbols_and_the_users_words(tmp_path):
    diagram = jaxid.continuation(chemostat, {"supply": (1, 2)}, cycles=False)
    diagram.to_dataset().to_netcdf(tmp_path / "diagram.nc")
    ax = jaxid.plot(xr.load_dataset(tmp_path / "diagram.nc")).axes[0]
    assert ax.get_ylabel() == "$N$"
    assert ax.get_xlabel().replace("\n", " ") == r"cost in \$ of a_b, or \$x\$, $\hat{S}$ (\$/h)"


@pytest.mark.parametrize(
    ("saved", "shown"), [({}, "supply"), ({"supply": "S"}, "$S$"), ({"supply": r"\no{"}, "supply")]
)
def test_a_result_is_drawn_with_no_symbols_or_a_bad_one(saved, shown):
    result = sweep_result(PLANE).assign_attrs({"symbols": json.dumps(saved)} if saved else {})
    ax = jaxid.plot(result, "regime").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\varepsilon_{xz}$", shown)


@pytest.mark.parametrize(
    ("model", "text", "typeset"),
    [
        ("tritrophic", "M1 = 0.5, x2, x3 extinct", "$M_{1}$ = 0.5, $x_{2}$, $x_{3}$ extinct"),
        ("two_predator", "EA_y = 1 against z", "$EA_y$ = 1 against $z$"),
        ("rossler", "a run in 2 x-rays, file_x.csv", "a run in 2 x-rays, file_x.csv"),
        ("lorenz", "the beta version, at beta = 2", r"the beta version, at $\beta$ = 2"),
    ],
)
def test_only_a_models_names_become_symbols_in_text(model, text, typeset):
    with notation(jaxid.load_model(model)):
        assert prose(text) == typeset
    assert prose(text) == text


def test_two_names_never_share_a_default_symbol():
    ax = jaxid.plot(sweep_result({"K1": [0, 1], "K_1": [0, 1]}), "regime").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("K1", "K_1")


def test_lines_break_outside_symbols_units_and_equations():
    assert wrapped(r"rate $\alpha b$ = 2 (mg C/L)", 4) == "rate\n$\\alpha b$ = 2\n(mg C/L)"


def test_a_file_has_the_chosen_width_and_vector_text_over_a_raster_map(tmp_path):
    figure = jaxid.plot(sweep_result(PLANE), "exponent", size=127)
    for suffix in ("png", "svg"):
        save_figure(figure, tmp_path / f"map.{suffix}")
    figure.savefig(tmp_path / "map.pdf")
    assert pyplot.imread(tmp_path / "map.png").shape[1] == 5 * 300
    pdf, svg = (tmp_path / "map.pdf").read_bytes(), (tmp_path / "map.svg").read_text("utf-8")
    assert re.search(rb"/MediaBox \[ 0 0 360 ", pdf)
    assert b"/Subtype /Image" in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert "<image" in svg and '<g id="text_' in svg and svg.count("<path") < 40 * 40 / 4


@pytest.mark.parametrize("size", ["column", 3.5, float("nan"), True, [89]])
def test_an_unknown_size_is_refused(size):
    with pytest.raises(InputError, match="'one-column', 'two-column', or a width"):
        jaxid.plot(sweep_result(PLANE), size=size)


def test_the_users_axes_are_not_resized():
    with pytest.raises(InputError, match="Drop one"):
        jaxid.plot(sweep_result(PLANE), "regime", size=89, ax=pyplot.subplots()[1])
