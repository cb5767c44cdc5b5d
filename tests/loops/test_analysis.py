import json
import math
import pickle
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

from jaxid import loops
from jaxid.errors import InputError
from jaxid.loops import strength

REFERENCE = json.loads((Path(__file__).parents[1] / "data/loops.json").read_text())
HARE = [[-1, -1, 0], [1, 0, -1], [1, 1, -1]]


def fractions(texts):
    return [None if text is None else Fraction(text) for text in texts]


def food_chain(n):
    return np.eye(n, k=-1) - np.eye(n, k=1) - np.eye(n)


def test_the_whole_family_matches_the_reference():
    family = loops.family()
    assert list(family) == [model["id"] for model in REFERENCE["models"]]
    assert (len(family), sum(found.stable for found in family.values())) == (130, 40)
    references = {entry["n"]: fractions(entry["wdet"]) for entry in REFERENCE["reference_chains"]}
    for model in REFERENCE["models"]:
        found = family[model["id"]]
        assert loops.chain(model["id"]).tolist() == model["sign_matrix"]
        assert list(found.variables) == model["variables"]
        assert list(found.feedback) == model["F"]
        assert list(found.feedback_terms) == model["F_abs"]
        assert list(found.weighted_feedback) == fractions(model["wF"])
        assert list(found.hurwitz) == model["det"]
        assert list(found.hurwitz_terms) == model["det_abs"]
        assert list(found.weighted_hurwitz) == fractions(model["wdet"])
        assert list(found.reference_hurwitz) == references[len(found.variables)]
        assert found.adjoint.tolist() == model["adjoint"]
        assert found.absolute_feedback.tolist() == model["absolute_feedback"]
        weights = [fractions(row) for row in model["weighted_predictions"]]
        assert found.weighted_predictions.tolist() == weights
        for key in ("criterion_i", "criterion_ii", "stable"):
            assert getattr(found, key) is model[key]
            assert model["published"][key] in (None, getattr(found, key))


@pytest.mark.slow
def test_every_modification_matches_the_reference():
    assert len(REFERENCE["modifications"]) == 51
    for expected in REFERENCE["modifications"]:
        found = loops.compare(expected["model"], expected["base"])
        n = len(expected["net"])
        for key in ("net", "terms", "sign"):
            block = np.where(np.eye(n), None, getattr(found, key)[:n, :n])
            assert block.tolist() == expected[key], (expected["model"], expected["base"], key)


def test_the_snowshoe_hare_of_the_qmm_documentation():
    found = loops.analyze(HARE)
    assert (found.feedback, found.feedback_terms) == ((-1, -2, -3, -1), (1, 2, 3, 3))
    assert found.weighted_hurwitz[2] == Fraction(5, 9)
    assert found.absolute_feedback.tolist() == [[1, 1, 1], [2, 1, 1], [1, 2, 1]]
    assert (found.adjoint / found.absolute_feedback).tolist() == [[1, -1, 1], [0, 1, -1], [1, 0, 1]]


def test_a_chain_responds_in_fibonacci_numbers():
    column = loops.analyze(food_chain(10)).adjoint[:, 0]
    assert column.tolist() == [55, 34, 21, 13, 8, 5, 3, 2, 1, 1]


def test_sixteen_variables_with_every_link():
    found = loops.analyze(-np.ones((16, 16)))
    assert found.feedback == (-1, -16, *[0] * 15)
    assert found.feedback_terms == tuple(math.perm(16, k) for k in range(17))
    assert (found.absolute_feedback == math.factorial(15)).all()


@pytest.mark.parametrize("n", [1, 2, 3, 4, 4, 5])
def test_symbolic_results_are_those_of_sympy(n):
    signs = np.random.default_rng(n).integers(-1, 2, (n, n))
    found = loops.analyze(signs, variables=["a", "b", "c", "d", "e"][:n])
    names = found.variables
    matrix = sympy.Matrix(n, n, lambda i, j: signs[i, j] * strength(names[i], names[j]))
    for level, p in zip(found.symbolic_feedback(), matrix.charpoly().all_coeffs(), strict=True):
        assert sympy.expand(level + p) == 0
    adjoint = found.symbolic_adjoint()
    assert adjoint == (-matrix).adjugate().expand()
    assert adjoint.subs(dict.fromkeys(adjoint.free_symbols, 1)).tolist() == found.adjoint.tolist()
    counts = adjoint.applyfunc(lambda entry: len(sympy.Add.make_args(entry)) if entry else 0)
    assert counts.tolist() == found.absolute_feedback.tolist()


def test_too_many_terms_are_refused():
    found = loops.analyze(np.ones((9, 9)))
    for call in (found.symbolic_feedback, found.symbolic_adjoint):
        with pytest.raises(InputError, match="limit is 20,000"):
            call()


def test_stated_inequalities_settle_a_sign():
    # The new links give x2 a response to its own input of a11 a33 - a13 a31.
    base, model = np.diag([0, -1, -1]), [[-1, 0, 1], [0, -1, 0], [1, 0, -1]]
    own, mutual = (strength("x1", a) * strength("x3", b) for a, b in [("x1", "x3"), ("x3", "x1")])

    def sign(*assume):
        return loops.compare(model, base, assume=assume).sign[1, 1]

    assert loops.compare(model, base).symbolic[1, 1] == own - mutual
    assert [sign(), sign(own > mutual), sign(own < mutual)] == ["?", "+", "-"]
    assert [sign(own / mutual > 1.5), sign(2 * own > mutual)] == ["+", "?"]
    assert sign(own > 1, strength("x1", "x3") < 1, strength("x3", "x1") < 1) == "+"
    for assume, message in [
        ((own > mutual, mutual > own), "contradicts"),
        ((own >= mutual,), "strict inequality"),
        ((strength("x1", "x2") > 1,), "not the strength of a link"),
        ((sympy.sqrt(own) > mutual,), "only sums"),
    ]:
        with pytest.raises(InputError, match=message):
            sign(*assume)


def test_sampled_shares_are_those_of_theory():
    # Two competitors are stable if a11 a22 > a12 a21, which is half of the time.
    rivals = loops.analyze(-np.ones((2, 2)), draws=10_000).sampled
    assert rivals.stable == pytest.approx(0.5, abs=0.02)
    assert (rivals.agreement == 1).all()
    again = loops.analyze(-np.ones((2, 2)), draws=10_000).sampled
    assert again.stable == rivals.stable != loops.analyze(-np.ones((2, 2)), seed=1).sampled.stable
    assert loops.analyze("B2-D1C0").sampled.stable == pytest.approx(0.78, abs=0.03)


def test_sampled_responses_agree_with_a_plain_loop():
    found, random = loops.analyze("B3+D12C2", draws=6000), np.random.default_rng(5)
    draws = [found.signs * random.random((5, 5)) for _ in range(6000)]
    kept = np.array([np.linalg.inv(-a) for a in draws if np.linalg.eigvals(a).real.max() < 0])
    predicted = found.adjoint != 0
    shares = (np.sign(kept) == np.sign(found.adjoint)).mean(axis=0)
    assert found.sampled.agreement[predicted] == pytest.approx(shares[predicted], abs=0.04)
    assert np.isnan(found.sampled.agreement[~predicted & (found.absolute_feedback > 0)]).all()


def test_rounding_decides_no_draw():
    neutral = loops.analyze("B2-D0C0").sampled
    assert neutral.stable == 0
    assert np.isnan(neutral.agreement).all()
    # Stable for all strengths, although some real parts are below 1e-16.
    signs = food_chain(16) + np.diag([0] + [1] * 15)
    assert loops.analyze(signs, draws=300).sampled.stable == 1


def test_long_chains_follow_the_link_rules():
    signs = loops.chain("S12-D1,10,C10,")
    assert signs.shape == (35, 35)
    cue = signs[:, signs.variables.index("k11")]
    reached = {name: sign for name, sign in zip(signs.variables, cue, strict=True) if sign}
    assert reached == {"x9": 1, "x10": 1, "s10": -1, "s11": -1, "k11": -1}


def test_names_follow_a_matrix_only_while_they_are_right():
    signs = loops.chain("B2+D1C0")
    for same in (signs.copy(), pickle.loads(pickle.dumps(signs))):
        assert loops.analyze(same).variables == ("x1", "x2", "k2")
    assert loops.analyze(signs[::-1, ::-1]).variables == ("x1", "x2", "x3")
    frame = pd.DataFrame(HARE, index=list("vhp"), columns=list("vhp"))
    found = loops.analyze(frame[list("pvh")])
    assert (found.variables, found.signs.tolist()) == (tuple("vhp"), HARE)


@pytest.mark.parametrize(
    ("signs", "options", "message"),
    [
        ([[1, 0, 1], [0, 1, 0]], {}, "square"),
        ([[1, 0], [0]], {}, "row 2 has 1"),
        ([], {}, "square matrix"),
        (None, {}, "square matrix"),
        ([[-1, 0.5], [1, 0]], {}, "Row 1, column 2: 0.5 is not a sign"),
        ([[math.nan]], {}, "not a sign"),
        (np.ones((21, 21)), {}, "limited to 20"),
        (HARE, {"variables": ["a", "b", "a"]}, "used twice"),
        (HARE, {"params": {"K": 1}}, "only to a model"),
        (HARE, {"draws": 0}, "draws"),
        ("S3D1", {}, "neither a file nor"),
        ("B3+D3C0", {}, "species 1 to 2"),
        ("B3+D1C2", {}, "only a defended"),
        ("B3+D12C12", {}, r"Use B3\+D12C2"),
        ("B1+D0C0", {}, "2 levels"),
    ],
)
def test_bad_input_is_explained(signs, options, message):
    with pytest.raises(InputError, match=message):
        loops.analyze(signs, **options)


def test_signs_need_no_jax():
    code = "import sys, jaxid; jaxid.loops.analyze('B2+D1C0').sampled; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
