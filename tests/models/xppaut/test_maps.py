"""Difference equations in .ode files."""

import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError
from jaxid.models.definition import Run

# The first three values of x, worked out from the text. XPPAUT's engine must give them too.
FILES = {
    "x(t+1)=x/2+t\ninit x=1": [1, 0.5, 1.25],
    "x( T + 1 )=x/2+t\ninit x=1\n@ dt=.5,t0=2": [1, 2.5, 4.25],
    "x(t+1)=x/2+t\ninit x=1\n@ dt=.5,meth=euler": [1, 0.5, 1.25],
    "x'=x/2+t\ninit x=1\n@ METHOD=Disc,dt=-1": [1, 0.5, 1.25],
    "dx/dt=x/2+t\ninit x=1\n@ meth=euler\n@ meth=d": [1, 0.5, 1.25],
    "x'=x/2+t\ninit x=1\n@ meth=0": [1, 0.5, 1.25],
    "q=y+t\ny(t+1)=q+1\nx'=q+y\ninit y=1": [0, 2, 5],
    "y[1..2](t+1)=y[j]+[j]\nx(t+1)=y1+y2": [0, 0, 3],
    "x(t+1)=x*x/4+2.5\ninit x=2\n@ fold=x,tor_per=3": [2, 0.5, 2.5625],
}


@pytest.mark.filterwarnings("ignore:.*makes the file a map")
@pytest.mark.parametrize("text", FILES)
def test_a_map_is_iterated_in_steps_of_one(load, text):
    model = load(text, "ode")
    np.testing.assert_allclose(jaxid.simulate(model, model.run.start + np.arange(3)).x, FILES[text])


@pytest.mark.xppaut
@pytest.mark.parametrize("text", FILES)
def test_xppaut_iterates_it_alike(tmp_path, text):
    (path := tmp_path / "m.ode").write_text(f"{text}\ndone\n")
    with pytest.importorskip("xpplab").load(path) as engine:
        np.testing.assert_allclose(engine.run()["X"][:3], FILES[text])


def test_the_last_method_counts_and_the_run_is_whole(load):
    assert not load("x'=-x\n@ meth=discrete\n@ meth=euler", "ode").discrete
    assert load("x(t+1)=x\n@ t0=2,trans=4.5,total=10.6", "ode").run == Run(2, 3, 7)


@pytest.mark.parametrize("line", ["y'=x", "@ meth=rk4"])
def test_what_reads_as_an_ode_in_a_map_is_noted(load, line):
    with pytest.warns(UserWarning, match="line 2: .*makes the file a map"):
        assert load(f"x(t+1)=x\n{line}", "ode").discrete


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("global 1 x-1 {x=0}", "global flags in a map"),
        ("@ t0=0.5", "t0 is not a whole number"),
        ("set s {meth=euler}", "a set that turns a map"),
        ("a=b\nb=x\ny(t+1)=a", "quantity above its definition"),
        ("y(t+1)=delay(x,1)", "discrete model cannot have delays"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(load, lines, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        load(f"x(t+1)=x/2\n{lines}", "ode")
