import json
from pathlib import Path

import pytest

# x survives where r > m, whatever K is.
HARVEST = """
model.state.x = 0.5
model.params = { K = 2, r = 1, m = 1.1, off = 0 }
model.equations.x = "x*(r*(1 - x/K) - m - off)"
axes.r = { start = 0.2, stop = 2, num = 10 }
"""


def test_parameters_are_ranked_by_the_cells_they_change(jaxid):
    Path("h.toml").write_text(HARVEST)
    found = json.loads(jaxid("sensitivity h.toml --vary 0.4 --json").out)
    rows = [
        (r["parameter"], r["direction"], r["changed"], r["survivors"]) for r in found["changes"]
    ]
    # From m = 1.1 to 0.66 lie r = 0.8 and 1; to 1.54 lie 1.2 and 1.4.
    assert rows == [
        ("m", "down", 0.2, 0.2),
        ("m", "up", 0.2, 0.2),
        ("K", "down", 0, 0),
        ("K", "up", 0, 0),
    ]
    assert found["not_varied"] == ["off"] and Path("h-sensitivity.png").exists()
    lines = jaxid("sensitivity h.toml --only m --vary 0.7 -o m.svg").out.splitlines()
    assert lines[2].split() == ["m", "down", "0.33", "40.0%", "0.0%", "40.0%", "0.0%"]


def test_a_cell_with_no_answer_is_no_change(jaxid):
    found = json.loads(jaxid("sensitivity in/s.toml --set tau=2 --only tau --vary 1 --json").out)
    assert [(r["changed"], r["undecided"]) for r in found["changes"]] == [(0, 1), (0, 0)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary 50", "such as 0.5"),
        ("--vary nan", "such as 0.5"),
        ("--only r", "Unknown fixed parameter 'r'"),
        ("--only off", "off is 0"),
        ("-o gone/a.png", "no folder"),
    ],
)
def test_refusals(jaxid, flags, message):
    Path("h.toml").write_text(HARVEST)
    done = jaxid(f"sensitivity h.toml {flags}")
    assert done.status == 2 and message in done.err
