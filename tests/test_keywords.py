"""Keywords that a user expects from sibling functions work, and others name the nearest."""

import pickle
import threading

import pandas as pd
import pytest

import jaxid
from jaxid.bifurcation.cycles import seed_orbits

FUNCTIONS = sorted(set(jaxid.__all__) - {"Model", "__version__", "loops"})


@jaxid.model(state={"x": 1.0}, params={"r": 1.0})
def logistic(t, s, p):
    return {"x": s.x * (p.r - s.x)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_unknown_keyword_is_named(name):
    function = getattr(jaxid, name)
    with pytest.raises(TypeError, match=f"keyword of {name}: 'zzz'") as caught:
        function(zzz=1)
    assert isinstance(caught.value, ValueError)
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize(
    ("name", "keyword", "hint"),
    [
        ("continuation", "thread", "mean 'threads'"),
        ("sweep", "n_jobs", "mean 'threads'"),
        ("simulate", "method", "mean 'solver'"),
        ("plot", "colormap", "mean 'cmap'"),
        ("equilibria", "r", "params={'r'"),
        ("solve", "x", "initial={'x'"),
    ],
)
def test_the_hint_is_what_was_meant(name, keyword, hint):
    with pytest.raises(TypeError, match=hint):
        getattr(jaxid, name)(logistic, **{keyword: 1})


def test_continuation_counts_its_branches(capsys):
    counts = []
    found = jaxid.continuation(logistic, {"r": (1, 2)}, progress=counts.append, threads=1)
    assert sum(counts) == len(found.branches) == 2 and not capsys.readouterr().err
    shown = jaxid.continuation(logistic, {"r": (1, 2)}, progress=True)
    assert "logistic: continuing, branch 1" in capsys.readouterr().err
    pd.testing.assert_frame_equal(shown.points, found.points)


@pytest.mark.parametrize("threads", [1, 2])
def test_only_a_second_thread_searches_beside_the_branches(threads, monkeypatch):
    monkeypatch.setattr(seed_orbits, "seed_orbits", lambda *_: threading.get_ident())
    with seed_orbits.searching(None, None, 1, threads) as found:
        assert (found() != threading.get_ident()) == (threads == 2)


def test_a_fit_takes_a_seed_and_a_function_for_progress():
    data, steps = {"time": [0, 1, 2, 3], "x": [1.0, 1.5, 1.7, 1.9]}, []
    found = jaxid.fit(logistic, data, free=["r"], seed=5, progress=steps.append)
    assert set(steps) == {1} and found.settings["seed"] == 5
    assert found.estimates == pytest.approx(jaxid.fit(logistic, data, free=["r"]).estimates)


@pytest.mark.parametrize("name", sorted(set(jaxid.loops.__all__) - {"Analysis"}))
def test_loop_analysis_names_an_unknown_keyword(name):
    function = getattr(jaxid.loops, name)
    with pytest.raises(TypeError, match=f"keyword of {name}: 'zzz'"):
        function(zzz=1)
    assert pickle.loads(pickle.dumps(function)) is function
