"""A model's identity moves with all that it computes, and with nothing else."""

import functools
import itertools
import json
import math
import os
import random
import subprocess
import sys
import time
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import interpolate

import jaxid
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.mapping.origin import as_in, is_changed
from jaxid.models.expressions import prepared
from jaxid.models.tracing import model_identity, trace
from tests.helpers import DEADLINE


def plain(term, **options):
    @jaxid.model(state={"x": 0.5}, params={"a": 1.0, "b": 2.0}, **options)
    def rhs(t, s, p):
        return {"x": term(s.x, p) - s.x}

    return rhs


def table(k):
    return np.where(np.arange(4000) == 2000, k, 1.0)


def with_slope(slope):
    f = jax.custom_jvp(lambda x: jnp.sin(x))
    f.defjvp(lambda x, dx: (f(x[0]), slope(x[0]) * dx[0]))
    return f


def called_back(k):
    f = jax.custom_jvp(lambda x: jax.pure_callback(lambda y: y * k, x, x, vmap_method="sequential"))
    f.defjvp(lambda x, dx: (f(x[0]), dx[0]))
    return f


def root(function, solve):
    return jax.lax.custom_root(function, 0.0, solve, lambda slope, y: y / slope(1.0))


def event(**entry):
    return plain(lambda x, p: p.a, events=[{"when": "x - 1", "set": {"x": 0}} | entry])


BASE = plain(lambda x, p: p.a * p.b)
EDITS = {
    "table": lambda k: plain(lambda x, p: jnp.interp(p.a, np.arange(4000.0), table(k))),
    "integers": lambda k: plain(lambda x, p: jnp.asarray(table(k).astype(int))[p.a.astype(int)]),
    "last digit": lambda k: plain(lambda x, p: 1 + k * 2.0**-52),
    "power": lambda k: plain(lambda x, p: x ** (k + 1)),
    "operands": lambda k: plain(lambda x, p: p.a / p.b if k == 1 else p.b / p.a),
    "branch": lambda k: plain(lambda x, p: jax.lax.cond(x > 1e9, lambda: k * x, lambda: x)),
    "loop": lambda k: plain(lambda x, p: jax.lax.fori_loop(0, k, lambda i, y: y * x, x)),
    "key": lambda k: plain(lambda x, p: jax.random.normal(jax.random.key(k))),
    "rule": lambda k: plain(lambda x, p: with_slope(lambda y: k * y)(x)),
    "rule's rule": lambda k: plain(lambda x, p: with_slope(with_slope(lambda y: k * y))(x)),
    "callback": lambda k: plain(lambda x, p: called_back(k)(x)),
    "side": lambda k: plain(lambda x, p: jnp.searchsorted(table(1), x, ["left", "right"][k - 1])),
    "root": lambda k: plain(lambda x, p: root(lambda y: y - x, lambda f, y: k * x)),
    "root's rule": lambda k: plain(lambda x, p: root(lambda y: y - k * x, lambda f, y: x)),
    "condition": lambda k: event(when=lambda t, s, p: jnp.where(s.x > 1e9, k, s.x - 1)),
    "jump": lambda k: event(set=lambda t, s, p: {"x": jnp.where(s.x > 1e9, k, 0.0)}),
    "direction": lambda k: event(direction=["up", "down"][k - 1]),
    "observed": lambda k: prepared(BASE, None, None, observe={"q": lambda t, s, p: k * s.x}),
    "tie": lambda k: prepared(BASE, {"b": f"{k}*a"}, None),
    "angle": lambda k: plain(lambda x, p: p.a, angles={"x": k}),
}


@pytest.mark.parametrize("edit", EDITS)
def test_every_edit_changes_the_identity(edit):
    first, again, other = (model_identity(EDITS[edit](k))["parts"] for k in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("make", [lambda k: lambda y: k * y, lambda k: np.poly1d([k, 0])])
def test_two_callbacks_are_two_operations(make):
    def through(function):
        f = jax.custom_jvp(lambda x: jax.pure_callback(lambda y: np.asarray(function(y)), x, x))
        f.defjvp(lambda x, dx: (f(x[0]), dx[0]))
        return f

    one, two = through(make(1.0)), through(make(2.0))
    nodes = trace(plain(lambda x, p: one(x) + two(x) + one(x))).graph.nodes
    assert sum(node.op == "foreign" for node in nodes) == 2


@pytest.mark.slow
def test_comments_places_and_processes_do_not(tmp_path):
    text = (
        "import jax, jaxid\n{}\n@jaxid.model(state=dict(x=1), params=dict(a=1, b=2, c=3))\n"
        "def f(t, s, p):\n    terms = {{k: jax.nn.softplus(p[k]) for k in set('abc')}}\n"
        "    return dict(x=jax.lax.cond(s.x > 0, lambda: terms['a'], lambda: terms['b']))\n"
    )
    (tmp_path / "one.py").write_text(text.format(""))
    (tmp_path / "two.py").write_text(text.format("# A comment\n\n"))
    code = (
        "import json, jaxid; from jaxid.models.tracing import model_identity as i; "
        f"print(json.dumps(i(jaxid.load_model({str(tmp_path / 'two.py')!r}))))"
    )
    other = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "7"}, timeout=DEADLINE
    )
    assert json.loads(other) == model_identity(jaxid.load_model(tmp_path / "one.py"))


def test_a_jitted_helper_reads_its_globals_again():
    level = [1.0]
    helper = jax.jit(lambda a: a * level[0])
    model = plain(lambda x, p: helper(p.a) + x)
    before = model_identity(model)
    level[0] = 3.0
    assert model_identity(model) != before
    assert 3.0 in [node.detail for node in trace(model).graph.nodes]


NOISE = {
    "numpy": np.random.normal,
    "generator": lambda: np.random.default_rng().random(),
    "coin": lambda: random.choice([1.0, 2.0]),
    "clock": lambda: time.perf_counter_ns() * 1e-9,
    "counter": itertools.count().__next__,
}


def jitted(f):
    helper = jax.jit(lambda y: f() * y)
    return lambda x, p: helper(x)


PLACES = {
    "right-hand side": lambda f: plain(lambda x, p: f() * x),
    "right-hand side of": lambda f: plain(jitted(f)),
    "the right-hand side": lambda f: plain(lambda x, p: with_slope(lambda y: f() * y)(x)),
    "condition of event 1": lambda f: event(when=lambda t, s, p: s.x - f()),
    "jump of event 1": lambda f: event(set={"x": lambda t, s, p: f()}),
    "quantity 'q'": lambda f: prepared(BASE, None, None, observe={"q": lambda t, s, p: f()}),
}


@pytest.mark.parametrize("noise", NOISE)
@pytest.mark.parametrize("place", PLACES)
def test_a_model_that_traces_differently_twice_is_refused(place, noise):
    with pytest.raises(InputError, match=f"{place}.*different equations each time"):
        trace(PLACES[place](NOISE[noise]))


def test_nan_and_seeded_numbers_repeat_and_are_checked_once():
    calls = []

    def term(x, p):
        calls.append(1)
        return jnp.where(x < 0, np.nan, np.random.default_rng(1).normal())

    model = plain(term)
    for _ in range(3):
        trace(model)
    assert len(calls) == 4


def test_a_saved_map_knows_its_model_from_one_of_the_same_text():
    result = jaxid.sweep(EDITS["table"](1), {"a": [1.0]}, params={"b": 5})
    changed = [is_changed(result, as_in(result, EDITS["table"](k))) for k in (1, 2)]
    assert changed == [False, True]


def scope(k, text):
    """`f` of a user's file, in which `k` is the number that was edited."""
    constants = types.ModuleType("constants")
    constants.K = k
    names = {"__name__": "users", "constants": constants, "np": np, "functools": functools}
    exec(text.replace("#", str(k)), names)
    return names["f"]


KNOTS = np.arange(5.0)
HIDDEN = {
    "spline": lambda k: interpolate.CubicSpline(KNOTS, KNOTS**k),
    "method": lambda k: interpolate.UnivariateSpline(KNOTS, KNOTS**k).__call__,
    "interp1d": lambda k: interpolate.interp1d(KNOTS, KNOTS**k),
    "frame": lambda k: pd.DataFrame({"y": KNOTS * k, "note": "dry"}).y.get,
    "vectorized": lambda k: np.vectorize(lambda y: k * y),
    "builtin": lambda k: [math.sin, math.cos][k - 1],
    "ufunc": lambda k: [np.sin, np.cos][k - 1],
    "module": lambda k: scope(k, "f = lambda y: constants.K * y"),
    "inner": lambda k: scope(k, "K = #\nf = lambda y: sum(K * y for _ in 'ab')"),
    "keyword": lambda k: scope(k, "f = lambda y, *, k=#: k * y"),
    "set": lambda k: scope(k, "f = lambda y: y in {#, 'a', 'b'}"),
    "listed": lambda k: scope(k, "fs = {'a': lambda y: # * y}\nf = lambda y: fs['a'](y)"),
    "cached": lambda k: scope(k, "f = functools.cache(lambda y: # * y)"),
    "class": lambda k: scope(k, "class C:\n K = #\n def g(s, y): return s.K * y\nf = C().g"),
}


@pytest.mark.parametrize("edit", HIDDEN)
def test_the_identity_covers_what_a_callback_reaches(edit):
    def identity(k):
        hidden = HIDDEN[edit](k)
        model = plain(lambda x, p: jax.pure_callback(lambda y: hidden(y), x, x))
        return model_identity(model)["parts"]

    assert identity(1) == identity(1) != identity(2)


def test_a_callback_in_single_precision_is_explained():
    def single(x):
        return jax.pure_callback(np.float32, x, x, vmap_method="expand_dims")

    f = jax.custom_jvp(single)
    f.defjvp(lambda x, dx: (f(x[0]), dx[0]))
    with pytest.raises(InputError, match="single precision"):
        Field(plain(lambda x, p: f(x)), ()).rates(0.0, np.ones((1, 1)), np.zeros((0, 1)))
