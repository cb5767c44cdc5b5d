"""Events as TOML and .ode files write them."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError

NEURON = """[state]
v = 0.0
n = 0.0
[params]
I = 2.0
[equations]
v = "I - v"
n = 0
[[events]]
when = "v - 1"
set = { v = 0 }
[[events]]
every = "I/2"
[events.set]
n = "n + 1"
"""
TIMES = np.array([0, 0.5, 1.25, 2.5])
VOLTAGES = 2 * (1 - np.exp(-(TIMES % math.log(2))))


def test_toml_events_fire(load):
    orbit = jaxid.simulate(pickle.loads(cloudpickle.dumps(load(NEURON, "toml"))), TIMES)
    np.testing.assert_allclose([orbit.v, orbit.n], [VOLTAGES, [0, 0, 1, 2]], atol=1e-5)


def test_events_in_a_sweep_file_stay_in_the_models_text(load):
    text = NEURON.replace("[[", "[[model.").replace("\n[s", "\n[model.s")
    for table in ("state", "params", "equations", "events.set"):
        text = text.replace(f"[{table}]", f"[model.{table}]")
    first, second = load(load(text, "toml").equations, "toml").events
    assert first.when(0.0, {"v": 3.0}, {}) == 2
    assert second.jump(0.0, {"n": 3.0}, {}) == {"n": 4}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"n + 1"', '"n + q"', "line 15, column 10: Unknown name 'q'"),
        ('"I/2"', '"v"', "line 13, column 1: `every` may depend only"),
        ('"I/2"', "-1", "line 12, column 1: `every` must be above"),
        ("{ v = 0 }", "{ I = 0 }", "line 11, column 9: Unknown state 'I'"),
        ("when", "wen", "line 10, column 1: .*Did you mean 'when'"),
        ('"v - 1"', '"v -"', "line 10, column 12: The expression ends"),
    ],
)
def test_a_mistake_in_an_event_is_located(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(NEURON.replace(old, new), "toml")


@pytest.mark.xppaut
def test_a_flag_sees_new_states_but_old_parameters_and_quantities(load, tmp_path):
    xpplab = pytest.importorskip("xpplab")
    flag = "global 1 {t-.333} {a=7; x=3; y=a+10*q+f(0)}"
    model = load(f"x'=0\ny'=0\nz'=a\ninit x=1\npar a=1\nq=2*x\nf(u)=x+u\n{flag}\ndone\n", "ode")
    assert (model.switched, model.traits, model.params) == (("a",), ("a",), {})
    with xpplab.load(tmp_path / "m.ode") as engine:
        run = engine.run(total=1, dt=0.01)
        expected = [run[name][-1] for name in "XYZ"]
    assert expected == pytest.approx([3, 24, 0.333 + 7 * 0.667])
    orbit = jaxid.simulate(model, [0, 1])
    np.testing.assert_allclose([orbit[name][-1] for name in "xyz"], expected, 1e-5)


@pytest.mark.filterwarnings("ignore:.*fires at its time")
@pytest.mark.parametrize(
    ("flag", "end"),
    [("0 t", 6), ("0 t-a", 6), ("0 t-.25", 5.75), ("-1 .5-t", 5.5), ("-1 t-.5", 1)],
)
def test_the_signs_of_flags(load, flag, end):
    model = load(f"x'=1\npar a=0\nglobal {flag} {{x=5}}", "ode")
    assert float(jaxid.simulate(model, [0, 1]).x[-1]) == pytest.approx(end, 1e-5)


@pytest.mark.parametrize(("choice", "count"), [("written", 2), ("xppaut", 0)])
def test_a_crossing_of_sign_0_has_two_readings(load, tmp_path, choice, count):
    with pytest.raises(InputError, match="line 3: a flag of sign 0"):
        load("x'=cos(t)\nn'=0\nglobal 0 x-.5 {n=n+1}", "ode")
    model = jaxid.load_model(f"{tmp_path / 'm.ode'}:{choice}")
    assert jaxid.simulate(model, [0, 4]).n[-1] == count


@pytest.mark.parametrize(("choice", "count"), [("written", 1), ("xppaut", 0)])
def test_time_rising_from_the_start_has_two_readings(load, tmp_path, choice, count):
    with pytest.raises(InputError, match="line 2: a flag on t rising from 0"):
        load("n'=0\nglobal 1 t {n=n+1}", "ode")
    assert jaxid.simulate(jaxid.load_model(f"{tmp_path / 'm.ode'}:{choice}"), [0, 1]).n[-1] == count


def test_an_array_of_flags(load):
    model = load("v[1..2]'=2-v[j]\nglobal 1 v[1..2]-1 {v[j]=0}", "ode")
    orbit = jaxid.simulate(model, TIMES)
    np.testing.assert_allclose([orbit.v1, orbit.v2], [VOLTAGES] * 2, atol=1e-5)
