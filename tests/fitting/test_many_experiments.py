"""Fits of many experiments, which are solved block by block, against dense linear algebra."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxid
from jaxid.fitting import result
from jaxid.fitting.problem import blocks


@jaxid.model(state={"x": 1.0}, params={"r": 0.5, "T": 1.0})
def growth(t, s, p):
    return {"x": p.r * p.T * s.x}


def wells(count):
    """Exponential growth, seen at 3 to 11 times."""
    random = np.random.default_rng(0)
    well = np.arange(count).repeat(random.integers(3, 12, count))
    time = np.arange(len(well)) - np.searchsorted(well, well)
    logs = random.normal(size=count)[well] + 0.3 * time + 0.1 * random.normal(size=len(well))
    return pd.DataFrame({"well": well, "time": time, "x": np.exp(logs)})


def fitted(data, free, **options):
    return jaxid.fit(growth, data, free=free, experiment="well", noise="lognormal", **options)


@pytest.mark.parametrize("own", [[], [3, 7], range(40)], ids=["shared", "two", "each"])
def test_estimates_and_errors_are_those_of_linear_regression(own):
    data = wells(40)
    found = fitted(data, ["r", *(f"r[{e}]" for e in own), "x"])
    slopes = {f"r[{e}]": data.time * (data.well == e) for e in own}
    shared = {"r": data.time * ~data.well.isin(own)} if len(own) < 40 else {}
    design = pd.DataFrame(shared | slopes | {f"x[{e}]": 1.0 * (data.well == e) for e in range(40)})
    best, (squares,), *_ = np.linalg.lstsq(design, np.log(data.x))
    covariance = np.linalg.inv(design.T @ design) * squares / (len(data) - len(best))
    logged, errors = design.columns.str.startswith("x"), np.sqrt(np.diag(covariance))
    values = np.where(logged, np.exp(best), best)
    assert found.converged and list(found.estimates) == list(design)
    assert list(found.estimates.values()) == pytest.approx(values, rel=1e-6)
    assert list(found.stderr.values()) == pytest.approx(errors * values**logged, rel=1e-5)
    assert found.correlation.values == pytest.approx(
        covariance / np.outer(errors, errors), abs=1e-6
    )


@pytest.mark.parametrize(
    ("free", "options", "groups"),
    [
        (["r", "T", "x"], {}, [["r", "T"]]),
        (["r[*]", "T", "x"], {}, [[*(f"r[{e}]" for e in range(40)), "T"]]),
        (["r", "r[1]", "T[1]", "x"], {}, [["r[1]", "T[1]"]]),
        (["r", "x"], {"detection_limit": 0.3}, []),
        (["r", "x"], {"bounds": {"x": (0.3, 3)}}, []),
    ],
)
def test_blocks_agree_with_one_dense_matrix(free, options, groups, monkeypatch):
    found = fitted(wells(40), free, **options)
    monkeypatch.setattr(blocks, "FEW_UNKNOWNS", 10**6)
    dense = fitted(wells(40), free, **options)
    assert found.unidentifiable == dense.unidentifiable == groups
    assert found.log_likelihood == pytest.approx(dense.log_likelihood, abs=1e-6)
    assert found.stderr == pytest.approx(dense.stderr, rel=1e-4)


def test_memory_grows_in_proportion_to_the_experiments():
    def peak(count):
        data = wells(count)
        tracemalloc.start()
        try:
            assert fitted(data, ["r[*]", "x"], starts=2, threads=1).converged
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    fitted(wells(2), ["r[*]", "x"])  # compiles
    assert peak(200) < 5 * peak(50)  # a dense Jacobian would take 16 times as much


def test_a_large_saved_fit_keeps_the_correlations_within_experiments(tmp_path, monkeypatch):
    found = fitted(wells(40), ["r", "x"])
    monkeypatch.setattr(result, "MOST_CORRELATED", 40)
    found.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())["correlation"]
    assert saved["r"] == pytest.approx(found.correlation["r"].to_dict())
    assert saved["x[5]"] == pytest.approx(found.correlation["x[5]"][["r", "x[5]"]].to_dict())
