import pytest

import jaxid
from jaxid.catalog import NAMES
from jaxid.models.tracing import trace

SOURCE = """
import jaxid

@jaxid.model(state={"x": 1.0}, params={"k": 2.0}, presets={"fast": {"k": 5, "x": 3}})
def decay(t, s, p):
    return {"x": -p.k * s.x}

other = 3
"""


@pytest.mark.parametrize("name", NAMES)
def test_every_model_traces_in_every_preset(name):
    for preset in (None, *jaxid.load_model(name).presets):
        model = jaxid.load_model(name, preset)
        assert len(trace(model).rates) == len(model.state)
        assert model.citation and model.equations.startswith(f"def {name}(")


def test_presets():
    assert " ".join(jaxid.load_model("two_predator").presets) == "1a 1b 2a 2b 3 4 5a 5b"
    assert jaxid.load_model("tritrophic", "biological").params["r"] == 1.42
    assert jaxid.load_model("tritrophic").params["r"] == 7.44
    with pytest.raises(ValueError, match="Did you mean 'biological'"):
        jaxid.load_model("tritrophic", "biologic")
    with pytest.raises(ValueError, match="Did you mean 'tritrophic'"):
        jaxid.load_model("tritropic")


def test_own_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(SOURCE)
    assert jaxid.load_model(f"{path}:decay").params == {"k": 2}
    assert jaxid.load_model(path, "fast").state == {"x": 3}
    path.write_text(SOURCE.replace("2.0", "4.0"))
    assert jaxid.load_model(path).params == {"k": 4}


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        (SOURCE, ":decai", "Did you mean 'decay'"),
        (SOURCE, ":other", "not a model"),
        ("x = 1", "", "has no model"),
        ("\n\n1 / 0", "", "line 3: ZeroDivisionError"),
        ("def (", "", "SyntaxError"),
        (None, "", "does not exist"),
    ],
)
def test_bad_file(tmp_path, text, suffix, message):
    path = tmp_path / "mine.py"
    if text is not None:
        path.write_text(text)
    with pytest.raises(ValueError, match=message):
        jaxid.load_model(f"{path}{suffix}")
