"""Every operation and every rewrite of the graph, against C's library and NumPy."""

import itertools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import jaxid
from jaxid.integration.field import Field

RANDOM = np.random.default_rng(24)
EDGES = np.array(
    [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -5e-324, 1e-310, -3e-309, 1e-300, 1e300, -1e300]
)
HUGE = np.array([1e8, 2.0**27, 3e9, -7e12, 1e15, 2.0**53, 1e22, -1e100, 1.7e308, 709, 721, -730])
WHOLE, TENTHS = np.arange(-12.0, 101), np.arange(-30, 100) / 10
POWERS = np.r_[[float(f"1e{n}") for n in range(-30, 31)], 2.0 ** np.arange(-60, 61)]
SCATTERED = RANDOM.choice([-1, 1], 200) * 10 ** RANDOM.uniform(-300, 300, 200)
SINGLES = np.r_[EDGES, HUGE, WHOLE, TENTHS, POWERS, SCATTERED, np.pi * np.arange(-8, 9) / 4]
FEW = np.r_[EDGES, HUGE, WHOLE[8:25], 49, TENTHS[27:42]]
PAIRS = np.c_[
    np.array(list(itertools.product(FEW, FEW))).T,
    RANDOM.choice(np.r_[WHOLE, TENTHS], (2, 4000)),
    RANDOM.choice(SCATTERED, (2, 300)),
]


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def in_c(name):
    """NumPy's own vector code rounds otherwise on some processors, so it gives only the edges."""

    def one(*x):
        try:
            return getattr(math, name)(*x)
        except ValueError, OverflowError:
            return getattr(np, name)(*x)

    return np.vectorize(one, otypes=[float])


def rates(functions, values, role):
    """Each function of the rows of `values`, which are given as parameters or as states."""
    names, rows = "abc"[: len(values)], {f"r{k}": f for k, f in enumerate(functions)}

    def rhs(t, s, p):
        given = [(p if role == "parameters" else s)[name] for name in names]
        return dict.fromkeys(state, 0.0) | {row: f(*given) * 1.0 for row, f in rows.items()}

    own = dict.fromkeys(names, 1.0)
    state, params = dict.fromkeys(rows, 0.0), own
    x, free = np.zeros((len(rows), values.shape[1])), values
    if role == "states":
        state, params, x, free = state | own, {}, np.r_[x, values], values[:0]
    model = jaxid.model(state=state, params=params)(rhs)
    return Field(model, list(params)).rates(0.0, x, free)[: len(rows)]


def compared(function):
    """The same value, but it has also been compared."""
    return lambda *x: jnp.where(function(*x) > 0.123, function(*x), function(*x))


def assert_ulps(name, found, expected, ulps, given):
    """An infinity counts as the place after the largest number."""
    a, b = (np.clip(x / 2, -(2.0**1023), 2.0**1023) for x in (found, expected))
    close = (np.abs(a - b) <= ulps * np.spacing(np.abs(b))) & (ulps > 0)
    wrong = ~(close | (found == expected) | (np.isnan(found) & np.isnan(expected)))
    assert not wrong.any(), (name, given[:, wrong].T[:5], found[wrong][:5], expected[wrong][:5])


# The most units in the last place by which each may be off, where it is not compared.
UNARY = {
    **dict.fromkeys(("floor", "ceil", "trunc", "rint", "sign", "abs", "sqrt", "negative"), 0),
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "log2", "log10", "cbrt", "tanh"), 4),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh"), 6),
    **dict.fromkeys(("asinh", "acosh", "atanh"), 6),
    "exp2": 1024,
}
BINARY = {
    **dict.fromkeys(("add", "subtract", "multiply", "fmod", "mod", "minimum", "maximum"), 0),
    **dict.fromkeys(("less", "less_equal", "equal", "not_equal", "greater", "copysign"), 0),
    "atan2": 4,
    "pow": 2048,
}


def reference(name):
    exact = name in ("floor", "ceil", "trunc") or not hasattr(math, name)
    return getattr(np, name) if exact else in_c(name)


@pytest.mark.parametrize("role", ["parameters", "states"])
@pytest.mark.parametrize(("table", "values"), [(UNARY, SINGLES[None]), (BINARY, PAIRS)])
def test_every_operation_is_numpys_to_a_few_last_places(table, values, role):
    for name, found in zip(
        table, rates([getattr(jnp, n) for n in table], values, role), strict=True
    ):
        expected = 1.0 * reference(name)(*values)
        kept = np.ones(len(found), bool)
        if name == "pow" and role == "states":  # a state that overshoots zero counts as zero
            kept = ~((values[0] < 0) & (values[0] > -1e-9))
        if name in ("sin", "cos", "tan"):  # beside a zero, the error of a far angle is absolute
            kept = (np.abs(values[0]) < 2**27) | ~(np.abs(np.sin(2 * values[0])) < 0.5)
            np.testing.assert_allclose(np.arctan(found), np.arctan(expected), rtol=0, atol=1e-15)
        assert_ulps(name, found[kept], expected[kept], table[name], values[:, kept])


def test_special_functions_of_extreme_numbers():
    x = np.r_[EDGES[:5], EDGES[9:], HUGE[HUGE < 1e305], WHOLE, TENTHS][None]
    found = rates([jax.lax.erf, jax.lax.erfc, jax.lax.lgamma], x, "parameters")
    expected = scipy.special.erf(x[0]), scipy.special.erfc(x[0]), scipy.special.gammaln(x[0])
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-13, atol=1e-307)
    finite = np.isfinite(x[0])
    np.testing.assert_allclose(found[2, finite], expected[2][finite], rtol=1e-13, atol=1e-13)


def test_compared_functions_are_rounded_as_in_c():
    names = ("exp", "exp2", "log", "log2", "log10", "sin", "cos", "tan", "sqrt", "cbrt")
    x = np.r_[SINGLES, WHOLE**3][None]
    results = rates([compared(getattr(jnp, name)) for name in names], x, "parameters")
    for name, found in zip(names, results, strict=True):
        expected = in_c(name)(x[0])
        assert_ulps(name, found, expected, 3 if name in ("cbrt", "log2", "log10") else 1, x)
        if name not in ("cbrt", "log2", "log10"):  # C itself misses the nearest now and then
            assert (found != expected)[~np.isnan(expected)].mean() < 0.01, name
    np.testing.assert_array_equal(results[-1, -len(WHOLE) :], WHOLE)
    for name, found in zip(names, results, strict=True):
        if name != "cbrt":
            np.testing.assert_array_equal(np.floor(found), np.floor(in_c(name)(x[0])), name)
            np.testing.assert_array_equal(np.ceil(found), np.ceil(in_c(name)(x[0])), name)


@pytest.mark.parametrize("role", ["parameters", "states"])
def test_compared_powers_are_rounded_as_in_c(role):
    values = PAIRS[:, ~((PAIRS[0] < 0) & (PAIRS[0] > -1e-9))]
    (found,), expected = rates([compared(jnp.pow)], values, role), in_c("pow")(*values)
    assert_ulps("pow", found, expected, 1, values)
    assert (found != expected)[~np.isnan(expected)].mean() < 0.005
    exact = (values == np.rint(values)).all(axis=0) & (values[1] >= 0) & (abs(expected) < 2**53)
    np.testing.assert_array_equal(found[exact], expected[exact])


def formula(random, depth):
    """A function of three numbers, which NumPy and JAX both can compute."""
    if depth == 0:
        k, number = random.integers(4), np.float64(random.choice([1, -1, 2, 3, 49, 0.1, 0.7]))
        return lambda *x: x[k] if k < 3 else number
    a, b = formula(random, depth - 1), formula(random, random.integers(depth))
    op = random.choice([operator.add, operator.sub, operator.mul, operator.truediv, None, 2])
    if op is None or op == 2:
        return lambda *x: -a(*x) if op is None else a(*x) * a(*x)
    return lambda *x: op(a(*x), b(*x))


@pytest.mark.parametrize(
    ("role", "backend"), [("parameters", "native"), ("states", "native"), ("states", "xla")]
)
def test_compared_arithmetic_has_numpys_bits(role, backend, monkeypatch):
    monkeypatch.setenv("JAXID_BACKEND", backend)
    random = np.random.default_rng(5)
    formulas = [formula(random, 3) for _ in range(40)]
    # XLA takes subnormal numbers for zero.
    pool = np.r_[WHOLE, TENTHS, EDGES[:5], [*EDGES[5:], *HUGE] * (backend == "native")]
    values = random.choice(pool, (3, 3000))
    results = rates(list(map(compared, formulas)), values, role)
    for function, found in zip(formulas, results, strict=True):
        np.testing.assert_array_equal(found, function(*values) + 0 * found.astype(bool))


REWRITES = [
    *(lambda a, b: a + 0.0, lambda a, b: 0.0 - a, lambda a, b: a - 0.0, lambda a, b: a * 1.0),
    *(lambda a, b: a / 1.0, lambda a, b: -(-a), lambda a, b: a / b, lambda a, b: a / 49.0),  # noqa: B002
    *(lambda a, b: a / 1e-310, lambda a, b: a**0.0, lambda a, b: a**1.0, lambda a, b: a**2),
    *(lambda a, b: a**3, lambda a, b: a**-2.0, lambda a, b: a**7.0),
]


@pytest.mark.parametrize("role", ["parameters", "states"])
def test_the_fast_forms_give_numpys_value_or_no_number(role):
    """A shared reciprocal can overflow where the quotient would not, and is then not finite."""
    for k, found in enumerate(rates(REWRITES, PAIRS, role)):
        expected = REWRITES[k](*PAIRS)
        kept = np.isfinite(found) | (np.abs(PAIRS) > 1e-307).all(axis=0)
        assert_ulps(k, found[kept], expected[kept], 8, PAIRS[:, kept])
        if role == "parameters":
            zero = expected == 0
            np.testing.assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]), k)


def test_a_term_that_is_switched_off_is_dropped_whatever_it_holds():
    assert not rates([lambda a: 0.0 * a, lambda a: 0.0 / a], EDGES[None], "states").any()


CASES = [
    ("flr(2^a)", 3, 0, 8),
    ("flr(a/b)", 49, 49, 1),
    ("ceil(a*b-3)", 0.1, 30, 0),
    ("flr(log10(a))+flr(log2(b))", 1000, 8, 6),
    ("mod(a^b,10)", 3, 4, 1),
    ("mod(a,b)", 1e300, 7, math.fmod(1e300, 7)),
    ("heav(a^3-b)+heav(-1e-310*a)", 10, 1000, 1),
    ("if(a^(1/b)==7)then(2)else(3)", 49, 2, 2),
    ("sin(a)", 1e22, 0, math.sin(1e22)),
    ("exp(a)/(1+exp(a))+1/(1+exp(b))", 3, 800, 1 / (1 + math.exp(-3))),
]


@pytest.mark.parametrize("swept", [True, False])
@pytest.mark.slow
def test_maps_of_whole_numbers_and_tenths(ode, swept):
    lines = [f"par a{k}={a},b{k}={b}" for k, (_, a, b, _) in enumerate(CASES)]
    lines += [
        f"f{k}(a,b)={text} ; x{k}'=f{k}(a{k},b{k})-x{k}" for k, (text, *_) in enumerate(CASES)
    ]
    model, expected = ode(" ; ".join(lines)), [case[-1] for case in CASES]
    axes = {name: [value] for name, value in model.params.items() if swept or name == "b0"}
    np.testing.assert_allclose(jaxid.sweep(model, axes)["mean"].squeeze(), expected, atol=1e-8)


def test_solve_rounds_as_a_sweep_does(ode):
    model = ode("par a=49,b=49,n=3 ; x'=flr(a/b)+flr(2^n)+flr(log10(10^n))+flr(a/49)")
    values = {name: jnp.asarray(value) for name, value in model.params.items()}
    found = jax.jit(lambda p: jaxid.solve(model, [0, 1], params=p)["x"][-1])(values)
    assert found == pytest.approx(13)


def test_an_overflow_is_no_plausible_number(ode):
    model = ode("par a=0,b=0 ; x'=exp(a)/(exp(a)+exp(b))-x")
    result = jaxid.sweep(model, {"a": [-708, 721], "b": [-707, 801]})
    expected = [[1 / (1 + math.e), 0], [1, np.nan]]
    np.testing.assert_allclose(result["mean"].squeeze(), expected, atol=1e-9)


def test_steep_switches_keep_their_values_and_slopes_beyond_overflow(ode):
    model = ode(
        "x'=1/(1+y*exp(x))^2 ; y'=y*exp(x)/(2+exp(x)) ; z'=exp(-y*exp(x))+min(exp(x),5)+tanh(y^x)"
    )
    values, slopes = Field(model, ()).linearize(0.0, np.c_[[900.0, 3, 0]], np.zeros((0, 1)))
    np.testing.assert_array_equal(values[:, 0], [0, 3, 6])
    np.testing.assert_array_equal(slopes[..., 0], np.diag([0, 1, 0]))


def test_a_state_that_stands_still_keeps_its_whole_value(ode):
    model = ode("x'=flr(n)-x ; n'=0 ; init x=0,n=1")
    whole = np.arange(1.0, 30)
    found = jaxid.sweep(model, {"n": whole})["mean"].sel(state="x")
    np.testing.assert_allclose(found, whole, atol=1e-8)


def test_an_index_and_a_large_array_are_exact_too():
    table, many = np.arange(100.0), np.arange(1.0, 601)
    functions = [
        lambda a, b: jnp.asarray(table)[(a / b).astype(int)],
        lambda a, b: jnp.floor(many * a / b).sum(),
        lambda a, b: jax.lax.cond(b > 0, lambda: jnp.floor(b ** (a / b)), lambda: 0.0),
    ]
    b = np.arange(1.0, 99)
    found = rates(functions, np.array([3 * b, b]), "parameters")
    np.testing.assert_array_equal(found, [3 + 0 * b, 3 * many.sum() + 0 * b, b**3])


def test_compared_angles_and_factorials_are_rounded_as_in_c():
    names, values = ("asin", "acos", "atan", "atan2"), np.c_[PAIRS, [SINGLES, SINGLES**0]]
    values = values[:, ~((values != 0) & (abs(values) < 1e-290)).any(axis=0)]
    functions = [lambda *x, n=n: compared(getattr(jnp, n))(*x[: 1 + ("2" in n)]) for n in names]
    functions.append(lambda a, b: jnp.floor(jnp.exp(jax.lax.lgamma(a))))
    *angles, factorials = rates(functions, values, "parameters")
    for name, found in zip(names, angles, strict=True):
        expected = in_c(name)(*values[: 1 + ("2" in name)])
        assert_ulps(name, found, expected, 1, values)
        np.testing.assert_array_equal(found * 180 / np.pi // 1, expected * 180 / np.pi // 1, name)
    for n in (0, 1, 2, 3, 4):
        assert set(factorials[values[0] == n + 1]) == {math.factorial(n)}


@pytest.mark.parametrize("role", ["parameters", "states"])
def test_an_overflow_survives_the_sum_that_follows(role):
    functions = [lambda a, b: jnp.tanh(jnp.exp(a) - jnp.exp(b)), lambda a, b: jnp.exp(a) - 1e308]
    found = rates(functions, np.array([[721.0, 801], [801, 721]]), role)
    np.testing.assert_array_equal(found, [[np.nan] * 2, [np.inf] * 2])


def test_products_of_parameters_overflow_before_they_are_subtracted():
    values = np.array([[1e200, 2e200], [2e200, 1e200]])
    assert np.isnan(rates([lambda a, b: jnp.tanh(a * b - b * b)], values, "parameters")).all()


def test_operations_that_jax_keeps_whole_are_exact_too():
    b = np.arange(1.0, 99)
    functions = [
        lambda a, b: jnp.searchsorted(np.arange(5.0), a / b, side="right"),
        lambda a, b: jnp.ldexp(b / 10, 2),
    ]
    found = rates(functions, np.array([b, b]), "states")
    np.testing.assert_array_equal(found[0], 2)
    np.testing.assert_allclose(found[1], 0.4 * b, rtol=1e-15)


def test_an_overflow_is_no_proof_of_no_equilibrium(ode):
    result = jaxid.equilibria(ode("par a=0 ; x'=exp(a)/exp(a+1)+x^2"), {"a": [1, 721]})
    assert not result.equilibria.any() and list(result.search_complete) == [True, False]


def test_a_jump_at_the_start_is_exact(ode):
    model = ode("par b=49 ; x'=flr(w) ; w'=0 ; v'=-v ; global 0 t {w=v/b} ; init v=49")
    assert jaxid.simulate(model, [0, 1]).x[1] == pytest.approx(1)
