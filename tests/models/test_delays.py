"""`jaxid.delay`, and delays and histories in text."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.models.expressions import prepared
from jaxid.models.tracing import trace

NONE = np.zeros((0, 1))
TOML = """[state]
x = 2.0
y = 3.0
[params]
tau = 0.5
[quantities]
late = "delay(x*y, 2*tau)"
[equations]
x = "-delay(x, tau)"
y = "late"
[history]
x = "x*exp(t/tau)"
"""


def along(model, t=0.7):
    """The derivatives where state i has always been (i + 1) * exp(t)."""
    field = Field(model, ())
    x = np.arange(1.0, len(model.state) + 1)[:, None] * np.exp(t)
    past = x[[lag.state for lag in field.lags]] * np.exp(-field.delay_lengths(t, x, NONE))
    return field.linearize_delayed(t, np.r_[x, past], NONE)[0][:, 0]


def history(model, t):
    return Field(model, ()).history(t, np.array([[*model.state.values()]]).T, NONE)[:, 0]


def scalar(rate, **keywords):
    return jaxid.model(state={"x": 1.0}, params={"tau": 0.5}, **keywords)(
        lambda t, s, p: {"x": rate(t, s.x, p.tau)}
    )


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda t, x, tau: jaxid.delay(x, tau) - jaxid.delay(x, 2), np.exp(0.2) - np.exp(-1.3)),
        (lambda t, x, tau: jaxid.delay(jnp.sin(x) * t, tau), np.sin(np.exp(0.2)) * 0.2),
        (lambda t, x, tau: jaxid.delay(x * jaxid.delay(x, 1), tau), np.exp(0.2 - 0.8)),
        (
            lambda t, x, tau: jaxid.delay(x, jnp.arange(3) * tau).sum(),
            np.exp([0.7, 0.2, -0.3]).sum(),
        ),
        (lambda t, x, tau: jax.jit(jaxid.delay)(x, tau) * jaxid.delay(tau, 1), np.exp(0.2) / 2),
    ],
    ids=["several", "expression", "nested", "array of delays", "jit and constant"],
)
def test_a_delay_reads_the_past_of_any_expression(rate, expected):
    assert along(scalar(rate)) == pytest.approx([expected], rel=1e-12)


def test_arrays_have_a_delay_and_a_history_for_each_element():
    @jaxid.model(
        state={"n": [1.0, 5.0]}, params={"tau": [1.0, 2.0]}, history={"n": lambda t, s, p: s.n + t}
    )
    def pair(t, s, p):
        return {"n": jaxid.delay(s.n, p.tau) + jax.vmap(jaxid.delay, (0, None))(s.n, 3.0)[::-1]}

    assert along(pair) == pytest.approx(np.exp([-0.3, -2.3]) + 2 * np.exp([-2.3, -1.3]))
    assert history(pair, -0.5) == pytest.approx([0.5, 4.5])


def test_a_delay_of_zero_leaves_an_ode():
    assert trace(scalar(lambda t, x, tau: -jaxid.delay(x, 0))).delays is None


@pytest.mark.parametrize(
    ("rate", "keywords", "message"),
    [
        (lambda t, x, tau: jaxid.delay(x, x), {}, "state-dependent"),
        (lambda t, x, tau: jaxid.delay(x, jaxid.delay(x, 1)), {}, "state-dependent"),
        (lambda t, x, tau: jaxid.delay(x, t / 2), {}, "time-dependent"),
        (lambda t, x, tau: jaxid.delay(x, tau - 1), {}, r"negative \(-0.5\)"),
        (lambda t, x, tau: jaxid.delay(x, np.inf), {}, "not a finite number"),
        (lambda t, x, tau: jaxid.delay("x", tau), {}, "the state itself"),
        (lambda t, x, tau: jax.grad(jaxid.delay)(x, tau), {}, "cannot be differentiated"),
        (lambda t, x, tau: jaxid.delay(x, 1), {"discrete": True}, "discrete model cannot"),
        (lambda t, x, tau: jaxid.delay(x, 1), {"history": {"x": "delay(x, 1)"}}, "history of"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(rate, keywords, message):
    with pytest.raises(InputError, match=message):
        trace(scalar(rate, **keywords))


def test_toml_has_delays_and_a_history_that_survive_pickling(load):
    model = pickle.loads(pickle.dumps(load(TOML, "toml")))
    assert along(model) == pytest.approx([-np.exp(0.2), 2 * np.exp(-0.6)])
    assert history(model, -1.0) == pytest.approx([2 * np.exp(-2), 3])
    assert history(prepared(model, {"tau": "1/4"}, {"x": 1}), -1.0)[0] == pytest.approx(np.exp(-4))


def test_an_observed_quantity_may_have_a_delay():
    model = scalar(lambda t, x, tau: -x)
    (lag,) = trace(prepared(model, None, None, observe="delay(x, 2*tau)")).delays.lags
    assert (lag.state, lag.delay) == (0, 1)
    with pytest.raises(InputError, match="neutral delay"):
        prepared(model, None, None, observe="delay(x', tau)")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(x, tau)", "(x, 1 + y)", "line 9.*state-dependent"),
        ("(x, tau)", "(x, late)", "line 9.*state-dependent"),
        ("(x, tau)", "(x, t/2)", "line 9.*time-dependent"),
        ("(x, tau)", "(x, -1)", "line 9.*negative"),
        ("(x, tau)", "(x', tau)", "line 9.*neutral"),
        ("(x, tau)", "(2*dx/dt, tau)", "line 9.*neutral"),
        ("delay(x, tau)", "x'(t - tau)", "line 9.*neutral"),
        ("x*y", "late", "line 7.*neutral"),
        ("(x, tau)", "(x)", "line 9.*takes 2 arguments"),
        ("delay(x, tau)", "x(t - tau)", r"line 9.*write delay\(x, tau\)"),
        ("delay(x, tau)", "partial(late, y)", "line 9.*partial cannot act on a delay"),
        ("x*exp(t/tau)", "late", "line 12.*history cannot have a delay"),
        ('x = "x*', 'z = "x*', "line 12.*state 'z'"),
        ("[state]", "discrete = true\n[state]", "line 8.*discrete model cannot have delays"),
        ("[history]", "[[events]]\nevery = 1\nset = {x = 0}\n[history]", "line 7.*with events"),
    ],
)
def test_toml_refusals_give_the_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(TOML.replace(old, new), "toml")


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        ('state.x = 2\nfunctions."delay(a, b)" = "a*b"\nequations.x = "delay(x, 3)"', "toml"),
        ('state.x = 2\nquantities.delay = "3*x"\nequations.x = "delay"', "toml"),
        ('state.delay = 2\nequations.delay = "3*delay"', "toml"),
        ("par delay=3\nx'=delay*x\nx(0)=2", "ode"),
    ],
)
def test_a_model_may_have_its_own_delay(load, rates, text, suffix):
    model = load(text, suffix)
    assert rates(model) == [6] and trace(model).delays is None and not model.history


def test_a_parameter_called_delay_can_be_one(load):
    model = load('state.x = 2\nparams.delay = 1\nequations.x = "delay(x, delay)"', "toml")
    assert along(model) == pytest.approx([np.exp(-0.3)])


# Lines, and the start and the value at t = -0.5 that XPPAUT 8 takes from them.
PASTS = [
    ("", 0, 0),
    ("init x=1", 1, 0),
    ("x(0)=1", 1, 1),
    ("x(0)=1\ninit x=2", 2, 1),
    ("init x=2\nx(0)=1", 1, 1),
    ("x(0)=1+t", 1, 0.5),
    ("par a=3\nx(0)=a*exp(t)\ninit x=1", 1, 3 * np.exp(-0.5)),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("lines", "start", "before"), PASTS)
def test_the_history_of_an_ode_file_is_xppauts(load, lines, start, before):
    model = pickle.loads(pickle.dumps(load(f"x'=-delay(x,1)\n@ delay=2\n{lines}", "ode")))
    assert model.state == {"x": start}
    assert history(model, -0.5) == pytest.approx([before])


def test_a_history_that_xppaut_does_not_start_from_is_noted(load, tmp_path):
    with pytest.warns(UserWarning, match="line 2: .*x starts at 0, as in XPPAUT"):
        assert load("x'=-delay(x,1)\nx(0)=cos(t)\n@ delay=2", "ode").state == {"x": 0}
    assert jaxid.load_model(f"{tmp_path}/m.ode:written").state == {"x": 1}


@pytest.mark.parametrize(
    ("text", "note", "expected"),
    [
        ("x'=delay(x,1)", "@ delay= is not set", np.exp(-0.3)),
        ("x'=delay(q,1)\nq=2*x\n@ delay=1", "only the past of states", 2 * np.exp(-0.3)),
    ],
)
def test_a_delay_that_xppaut_misreads_is_noted(load, text, note, expected):
    with pytest.warns(UserWarning, match=f"line 1: .*{note}"):
        assert along(load(text, "ode")) == pytest.approx([expected])


def test_del_shft_reads_the_past_of_a_later_state(load):
    model = load("x'=del_shft(x,1,2)\ny'=0\n@ delay=2", "ode")
    assert along(model) == pytest.approx([2 * np.exp(-1.3), 0])


def test_loop_analysis_refuses_delays():
    with pytest.raises(InputError, match="mackey_glass has delays, which loop analysis"):
        jaxid.loops.analyze(jaxid.load_model("mackey_glass"))
