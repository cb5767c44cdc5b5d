import json

import pytest


def test_tables_and_a_picture(jaxid, folder):
    done = jaxid("loops B2-D1C0 --symbolic -o web.png")
    assert done.status == 0
    assert done.out.startswith("B2-D1C0: fails i.")
    assert "-0.3333" in done.out
    assert "-a[k2,k2] - a[x1,x1]" in done.out
    assert (folder / "web.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_exact(jaxid):
    found = json.loads(jaxid("loops S2-D1C1 --json").out)
    assert found["weighted_hurwitz"][2:] == ["3/5", "13/73", "5/646"]
    assert found["sampled"]["stable"] == pytest.approx(0.43, abs=0.04)
    change = json.loads(jaxid("loops B4+D23C23 --versus B4+D23C2 --json").out)
    assert change["sign"][0][1:4] == ["0", "-", "?"]


def test_a_model(jaxid):
    out = jaxid("loops rosenzweig_macarthur --set K=2").out
    assert "prey = 0.666667, predator = 1.11111 is stable" in out
    assert "Shift of this equilibrium" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("S3+D12", "not a chain's id"),
        ("none.csv", "does not exist"),
        ("S9+D0C0", "limited to 20"),
        ("B2+D0C0 --set K=1", "apply to a model"),
        ("B2+D0C0 --versus B3+D0C0", "same variables"),
        ("B2+D0C0 -o x.png --kind grph", "Did you mean 'graph'"),
        ("rosenzweig_macarthur --near pray=1", "Did you mean 'prey'"),
    ],
)
def test_bad_input_exits_2(jaxid, line, message):
    done = jaxid(f"loops {line}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
