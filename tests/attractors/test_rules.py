"""The table of rules: what results say of it, what the manual shows, and where its numbers are."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import jaxid
from jaxid.attractors import rules, tolerances
from jaxid.attractors.measurements.escape import Escape
from jaxid.attractors.outcome import Reason, Regime, Rule
from tests.helpers import driven, names, radial, radial_sweep, regimes
from tests.manual import ROOT

FOLDER = Path(rules.__file__).parent
JUDGING = [Path(rules.__file__), *FOLDER.glob("measurements/*.py"), *FOLDER.glob("phases/*.py")]
JUDGING += FOLDER.glob("iteration/*.py")


def test_a_result_names_the_rule_that_decided_each_cell():
    # With a = 0 the model is linear, so it has no nonlinear terms, and circles at mu = 0.
    result = radial_sweep(mu=[-0.1, 0, 0.1], a=[0, -1.1], max_steps=2**13)
    assert names(result.rule.sel(a=0))[:2] == ["linear_approach", "neutral_cycle"]
    assert names(result.rule.sel(a=-1.1))[1:] == ["nothing_fits", "attracting_cycle"]
    # Just below its Hopf point at 7/3, this model's quadratic terms far exceed its damping.
    below = jaxid.sweep(jaxid.load_model("rosenzweig_macarthur"), {"K": [2.33]})
    assert names(below.rule) == ["spirals_in"]
    assert names(radial_sweep({"x": 0, "y": 0}, max_steps=2**14).rule) == "on_unstable_orbit"
    assert names(radial_sweep(mu=0.1, a=1).rule) == "blow_up"
    for cell in jaxid.table(result).itertuples():
        regime, reason = rules.verdict(Rule[cell.rule.upper()])
        assert (regime.name.lower(), reason.name.lower()) == (cell.regime, cell.reason)


def test_a_table_gives_the_rule_in_its_last_column():
    rows = jaxid.table(jaxid.sweep(driven, {"k": [0.7, -0.7]}, observe=["2*x"]))
    assert rows.iloc[:, -1].tolist() == ["attracting_cycle", "too_large"] and list(rows)[1:4] == [
        "regime",
        "reason",
        "lyapunov",
    ]


def test_an_axis_may_be_called_rule():
    axes = {"rule": [-0.1, 0.1], **{k: [v] for k, v in radial.params.items() if k != "mu"}}
    result = jaxid.sweep(radial, axes, params={"mu": "rule"}).squeeze()
    assert result["rule"].values.tolist() == [-0.1, 0.1]
    assert regimes(result) == ["equilibrium", "periodic"]
    assert jaxid.table(result)["rule_"][1] == "attracting_cycle"


def test_the_first_rule_that_holds_decides():
    fine = Escape(*map(np.array, (0, 0.0, 1.0, False, False, True, False)))
    stuck = fine._replace(standstill=np.True_, out_of_steps=np.True_)
    racing = stuck._replace(racing=np.True_)
    cases = fine, stuck, racing, racing._replace(outside=np.array(1e3))
    assert [rules.verdict(Rule(rules.decide(case))) for case in cases] == [
        (Regime.UNDECIDED, Reason.NONE),
        (Regime.FAILED, Reason.STALLED),
        (Regime.DIVERGED, Reason.NONE),
        (Regime.FAILED, Reason.LEFT_BOUNDS),
    ]


def test_every_rule_has_one_row():
    listed = [row.rule for _, rows in rules.TABLE.values() for row in rows]
    assert sorted(listed) == list(Rule)[1:] == list(range(1, len(Rule)))


def test_the_manual_shows_the_table_as_it_is():
    lines = ["| `rule` | Verdict | It holds if |", "|---|---|---|"]
    for when, rows in rules.TABLE.values():
        lines.append(f"| **{when}** | | |")
        for row in rows:
            verdict = ", ".join(
                f"`{v.name.lower()}`" for v in rules.verdict(row.rule) if v.name != "NONE"
            )
            lines.append(f"| `{row.rule.name.lower()}` | {verdict} | {row.words} |")
    table = "\n".join(lines)
    assert f"\n{table}\n\n" in (ROOT / "docs/method.md").read_text("utf-8"), table


def test_every_tolerance_has_a_reason_and_a_use():
    source = "".join(file.read_text("utf-8") for file in FOLDER.rglob("*.py"))
    used = set(re.findall(r"\bTOL(?:ERANCES)?\.(\w+)", source))
    explained = re.findall(r"    # .*\n((?:    \w+: .*\n)+)", Path(tolerances.__file__).read_text())
    declared = {field.name for field in fields(tolerances.Tolerances)}
    assert declared == used == set(re.findall(r"(\w+): ", "".join(explained)))


@pytest.mark.parametrize("file", JUDGING, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_no_function_holds_a_threshold_of_its_own(file):
    """Small whole numbers and a half are the arithmetic of formulas."""
    functions = [
        node
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef | ast.Lambda)
    ]
    constants = [n for f in functions for n in ast.walk(f) if isinstance(n, ast.Constant)]
    assert {n.value for n in constants if type(n.value) in (int, float)} <= {0, 0.5, 1, 2, 3, 4}
