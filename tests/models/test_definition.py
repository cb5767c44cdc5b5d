import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid


def test_descriptions_units_and_traits():
    model = jaxid.load_model("intraguild")
    assert model.traits == ("B",)
    assert (model.descriptions["K"], model.units["K"]) == ("carrying capacity", "mg C/L")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"state": {}}, "at least one state"),
        ({"state": {"x": math.nan}}, "finite number"),
        ({"state": {"x": [1, [2, 3]]}}, "rows differ in length"),
        ({"state": {"x": 1}, "params": {"x": 1}}, "both a state and a parameter"),
        ({"state": {"prey": 1}, "bounds": {"pray": (0, None)}}, "Did you mean 'prey'"),
        ({"state": {"x": 1}, "bounds": {"x": (2, 1)}}, "low < high"),
        ({"state": {"x": -1}, "bounds": {"x": (0, None)}}, "outside its bounds"),
        ({"state": {"x": 1}, "traits": ["y"]}, "Unknown state 'y'"),
        ({"state": {"x": 1}, "presets": {"a": {"k": 1}}}, "preset 'a'"),
    ],
)
def test_bad_declaration(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxid.model(**arguments)(lambda t, s, p: {})


@jax.custom_vjp
def reverse_only(x):
    return x


reverse_only.defvjp(lambda x: (x, None), lambda _, slope: (slope,))


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        (lambda t, s, p: {"x": np.exp(s.x)}, "NumPy.*jnp.exp"),
        (lambda t, s, p: {"x": math.exp(p.rate)}, "math.*jax.numpy"),
        (lambda t, s, p: {"x": 1 if s.x > 0 else 0}, r"line \d+.*`if`.*jnp.where"),
        (lambda t, s, p: [s.x], "Return a dict"),
        (lambda t, s, p: None, "returns None"),
        (lambda t, s, p: {}, "no derivative for 'x'"),
        (lambda t, s, p: {"x": s.x, "y": 1}, "no state"),
        (lambda t, s, p: {"x": jnp.ones(2)}, r"shape \(2,\).*scalar"),
        (lambda t, s, p: {"x": p.rat}, "Did you mean 'rate'"),
        (lambda t, s, p: {"x": reverse_only(s.x)}, "forward-mode"),
    ],
)
def test_bad_right_hand_side(rhs, message):
    with pytest.raises(ValueError, match=message):
        jaxid.sweep(jaxid.model(state={"x": 1}, params={"rate": 2})(rhs), {})
