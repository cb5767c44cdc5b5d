"""Spellings with one meaning, lines with two, and noise that is turned off."""

import warnings

import numpy as np
import pytest
import xarray as xr

import jaxid
from jaxid.cli.app import execute
from jaxid.errors import InputError
from jaxid.mapping.origin import stored_model

TWO_WAYS = """par g=0.02*(4^0.5), vl=-60, k=1e-0.5
init v=vl, h=1-.25
n(0)=half(h)
half(u)=u/2
v'=g
h'=k
n'=0
"""


def test_each_odd_spelling_is_noted_once_with_its_line(load, rates):
    text = "x[1...3]'=a*[j]\nparam x1(0)=-70\na=b+c\nThe leak current [nA]\nb=x1\nc=2\nx2(0)=0*c"
    with pytest.warns(UserWarning) as notes:
        model = load(text, "ode")
    assert [str(note.message).split(", line ")[1][0] for note in notes] == list("12347")
    assert (model.state, model.params) == ({"x1": -70, "x2": 0, "x3": 0}, {})
    assert list(rates(model)) == [-68, -136, -204]


def test_lines_with_two_readings_are_listed_at_once(load):
    with pytest.raises(InputError) as caught:
        load(TWO_WAYS, "ode")
    _, *lines, advice = str(caught.value).split("\n")
    assert lines == [
        "  line 1: g=0.02*(4^0.5) is 0.04 as written, and 0.02 in XPPAUT",
        "  line 1: k=1e-0.5 is 0.316227766017 as written, and 1 in XPPAUT",
        "  line 2: v=vl is -60 as written, and 0 in XPPAUT",
        "  line 2: h=1-.25 is 0.75 as written, and 1 in XPPAUT",
        "  line 3: n=half(h) is 0.375 as written, and 0 in XPPAUT",
    ]
    assert "m.ode:written" in advice and "m.ode:xppaut" in advice


@pytest.mark.slow
def test_the_choice_is_followed_recorded_and_restored(tmp_path):
    (path := tmp_path / "m.ode").write_text(TWO_WAYS)
    written = jaxid.load_model(f"{path}:written")
    assert written.state == {"v": -60, "h": 0.75, "n": 0.375}
    assert written.params == pytest.approx({"g": 0.04, "vl": -60, "k": 10**-0.5})
    assert execute(["simulate", f"{path}:written", "-o", str(tmp_path / "r.nc")]) == 0
    assert stored_model(xr.load_dataset(tmp_path / "r.nc")).reading == {"choice": "written"}
    with pytest.raises(InputError, match="Did you mean 'written'"):
        jaxid.load_model(f"{path}:writen")


@pytest.mark.xppaut
def test_xppauts_reading_is_its_engines(tmp_path):
    xpplab = pytest.importorskip("xpplab")
    (path := tmp_path / "m.ode").write_text(TWO_WAYS + "par u=3mV\ndone\n")
    model = jaxid.load_model(f"{path}:xppaut")
    with xpplab.load(path) as engine:
        assert model.params == dict(engine.parameters)
        assert list(model.state.values()) == list(engine.ics.values())
    with pytest.raises(InputError, match=r"line 8.*u=3mV has no value"):
        jaxid.load_model(f"{path}:written")


@pytest.mark.parametrize("term", ["s*w", "sqrt(2*s*x/k)*w", "w*k*s/3", "normal(0,s)", "s*(w+x)"])
def test_noise_of_no_amplitude_is_no_noise(load, rates, term):
    text = f"wiener w\npar s=%s, k=2\nx'=-k*x+{term}\nset loud {{s=1}}\nset fast {{k=3,s=0}}"
    with pytest.warns(UserWarning) as notes:
        model = load(text % 0, "ode")
    assert "s is fixed at 0" in str(notes[0].message)
    assert (model.params, model.presets) == ({"k": 2}, {"fast": {"k": 3}})
    np.testing.assert_array_equal(rates(model, [[1.0, 3.0]]), [[-2, -6]])
    with pytest.raises(InputError, match="'s'"):
        jaxid.simulate(model, [0, 1], params={"s": 0.1})
    with pytest.raises(InputError, match=r"support noise.*deterministic part.*are: .*s"):
        load(text % 0.1, "ode")


@pytest.mark.parametrize(
    "rest", ["s*w+w", "(s+1)*w", "s*w\nglobal 1 x {s=1}", "0\nglobal 1 x {x=w}"]
)
def test_noise_that_can_act_is_refused(load, rest):
    with pytest.raises(InputError, match="support noise"), warnings.catch_warnings(action="error"):
        load(f"wiener w\npar s=0\nx'={rest}", "ode")


def test_noise_in_an_output_alone_is_noted(load):
    with pytest.warns(UserWarning, match="line 2: This quantity is observed without its noise"):
        load("x'=-x\naux seen=x+normal(0,1)", "ode")


def test_a_sweep_file_names_the_reading(tmp_path):
    (tmp_path / "m.ode").write_text("par a=1/4, k=1\nx'=a-k*x")
    (sweep := tmp_path / "s.toml").write_text('model = "m.ode:written"\n[axes]\nk = [1, 2]')
    assert execute(["run", str(sweep), "-o", str(tmp_path / "r.nc")]) == 0
    assert stored_model(xr.load_dataset(tmp_path / "r.nc")).params["a"] == 0.25
