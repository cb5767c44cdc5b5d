import json
import math
import shutil
from pathlib import Path

import pytest

from examples.simulate_plankton import START, TRUTH

EXAMPLE = Path(__file__).parents[2] / "examples/simulated-plankton.csv"
FIT = "fit bitrophic d.csv --observe x=algae --observe y=rotifers --free E_y,M_x,a_y,x,y"


@pytest.fixture(autouse=True)
def data(folder):
    shutil.copy(EXAMPLE, folder / "d.csv")


def test_the_example_recovers_its_truth_and_feeds_a_sweep_file(jaxid, folder):
    from jaxid.cli.sweep_files.loading import load_job

    done = jaxid(f"{FIT} --noise lognormal --bound a_y=0.1: --set starts=4 --json")
    found = json.loads(done.out)
    assert (done.status, found["converged"], found["notes"]) == (0, True, [])
    for name, value in (TRUTH | START).items():
        assert abs(found["estimates"][name] - value) < 3 * found["stderr"][name] < 0.2 * value
    assert (folder / found["picture"]).stat().st_size
    (folder / "s.toml").write_text(f'model = "bitrophic"\nfit = "{found["result"]}"\n')
    assert load_job(folder / "s.toml", {}).model.params == found["params"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--time days", "Did you mean 'day'"),
        ("--observe algae", "like --observe prey=Hare"),
        ("--bound a_y=3", "like a_y=1:10"),
        ("--map d.csv", "not a jaxid result"),
        ("-o mine.json", "left alone"),
    ],
)
def test_bad_input_exits_with_its_cause(jaxid, folder, flags, message):
    (folder / "mine.json").write_text("{}")
    done = jaxid(f"{FIT} {flags}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_counts_in_two_files_with_a_factor_and_a_value_for_one_experiment(jaxid, folder):
    (folder / "m.ode").write_text("par k=1\nx'=-k*x\ninit x=1\n")
    for name, start in (("a", 1024), ("b", 4096)):
        rows = "".join(f"{t},{start >> t}\n" for t in range(1, 9))
        (folder / f"{name}.csv").write_text(f"hour,n\n{rows}")
    flags = "--observe q*x=n --free k,q --set x[b]=4 --start 0 --noise poisson --time hour"
    found = json.loads(jaxid(f"fit m.ode a.csv b.csv {flags} --json").out)
    assert found["estimates"] == pytest.approx({"k": math.log(2), "q": 1024}, rel=1e-6)
    assert (folder / found["picture"]).exists()
