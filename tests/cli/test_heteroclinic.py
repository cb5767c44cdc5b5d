"""Summaries count heteroclinic cells as a finding, and not as a problem."""

import json
from pathlib import Path

import pytest

# May and Leonard's three competitors coexist at rest where alpha + beta < 2. Beyond that, with
# alpha < 1, they approach a heteroclinic cycle.
MAY_LEONARD = """
model.state = { x = 0.5, y = 0.3, z = 0.1 }
model.params = { alpha = 0.5, beta = 1.2 }
model.equations.x = "x*(1 - x - alpha*y - beta*z)"
model.equations.y = "y*(1 - y - alpha*z - beta*x)"
model.equations.z = "z*(1 - z - alpha*x - beta*y)"
axes.beta = [1.1, 1.3, 1.8, 2.0]
"""


@pytest.fixture(autouse=True)
def sweep_file(folder):
    Path("m.toml").write_text(MAY_LEONARD)


def test_they_have_their_own_count_and_no_remedy(jaxid):
    words = jaxid("run m.toml").out
    assert ["heteroclinic", "2", "50.0%"] in [line.split() for line in words.splitlines()]
    assert "undecided" not in words and "Remedy" not in words
    found = json.loads(jaxid("run m.toml --json").out)
    assert {k: n for k, n in found["regimes"].items() if n} == {"equilibrium": 2, "heteroclinic": 2}
    assert found["problems"] == []


def test_several_starts_that_all_approach_the_cycle_are_not_undecided(jaxid):
    words = jaxid("run m.toml --set starts=3").out
    assert "only a heteroclinic cycle  2   50.0%" in words
    assert "undecided" not in words and "no attractor" not in words


def test_becoming_heteroclinic_is_a_change_of_regime(jaxid):
    found = json.loads(jaxid("sensitivity m.toml --only alpha --vary 0.7 --json").out)["changes"]
    shares = {r["direction"]: (r["regime"], r["survivors"], r["undecided"]) for r in found}
    # The border moves from beta = 1.5 to 1.85, and to 1.15.
    assert shares == {"down": (0.25, 0, 0), "up": (0.25, 0, 0)}
