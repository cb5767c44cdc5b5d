"""Quantities, samples, ties and tables from sweep files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

HEAD = 'model = "decay.py:decay"\nobserve = { rate = "k/tau" }\n'


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_a_design_with_a_tie_becomes_a_table(jaxid, method):
    Path("in/d.toml").write_text(
        f'{HEAD}params.tau = "k/speed"\nsamples = {{ method = "{method}", num = 16 }}\n'
        'axes.k = { start = 1, stop = 3 }\naxes.speed = { start = 1, stop = 100, scale = "log" }'
    )
    assert jaxid("run in/d.toml -o d.csv --observe twice=2*k").status == 0
    rows = pd.read_csv("d.csv")
    assert sorted(np.floor(8 * np.log10(rows.speed))) == list(range(16))
    np.testing.assert_allclose([rows.rate_mean, -rows.lyapunov], [rows.speed] * 2)
    np.testing.assert_allclose(rows.twice_mean, 2 * rows.k)
    assert jaxid("plot d.nc --kind rate").status == 0


@pytest.mark.parametrize(
    "text", ['"","k","tau"\n"a",1.5,1\n"=b",3,2\n', "k;tau\na;1,5;1\n=b;3;2\n"]
)
def test_samples_from_a_file_through_a_store(jaxid, text):
    Path("in/rows.csv").write_text(text)
    Path("in/d.toml").write_text(f'{HEAD}samples.file = "rows.csv"')
    assert jaxid("run in/d.toml -o d.zarr").status == jaxid("table d.zarr").status == 0
    rows = pd.read_csv("d.csv")
    assert rows["sample"].tolist() == ["a", "'=b"] and rows.rate_mean.tolist() == [1.5, 1.5]
    refused = jaxid("table d.zarr -o in/rows.csv")
    assert refused.status == 2 and Path("in/rows.csv").read_text() == text


def test_hysteresis_is_drawn_both_ways_and_one_way(jaxid):
    Path("in/d.toml").write_text(f'{HEAD}axes.k = [1, 2, 3]\nsettings.hysteresis = "k"')
    assert jaxid("run in/d.toml").status == 0
    assert jaxid("plot d.nc --at direction=down --kind exponent").status == 0
    assert "Choose one way" in jaxid("plot d.nc --kind exponent").err


def test_a_design_too_large_to_sweep_is_not_drawn(jaxid, monkeypatch):
    monkeypatch.setattr("jaxid.mapping.capacity.memory", lambda: 1e9)
    monkeypatch.delattr("jaxid.cli.sweep_files.samples._draws")
    Path("in/d.toml").write_text(f"{HEAD}samples = {{}}\naxes.k = {{ start = 1, stop = 2 }}")
    assert "The result of 20,000,000 cells" in jaxid("run in/d.toml --num 20000000").err
