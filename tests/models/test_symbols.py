import numpy as np
import pytest

import jaxid
from jaxid.errors import InputError
from jaxid.models.symbols import default_symbol, symbol_fault


def decay(symbols):
    declare = jaxid.model(state={"n": np.ones(2)}, params={"loss": 1.0}, symbols=symbols)
    return declare(lambda t, s, p: {"n": -p.loss * s.n})


@pytest.mark.parametrize(
    ("name", "tex"),
    [
        ("E_y", "E_{y}"),
        ("eps_xz", r"\varepsilon_{xz}"),
        ("omega", r"\omega"),
        ("K1", "K_{1}"),
        ("s1_y", "s_{1y}"),
        ("a_1_2", "a_{1,2}"),
        ("r_max", r"r_{\mathrm{max}}"),
        ("tau_alpha", r"\tau_{\alpha}"),
        ("lambda_", r"\lambda"),
        ("n[3]", "n_{3}"),
    ],
)
def test_default_symbols(name, tex):
    assert default_symbol(name) == tex
    assert not symbol_fault(tex)


@pytest.mark.parametrize("name", ["prey", "attack_rate", "CO2", "pike", "_x", "a$b", "a b"])
def test_words_have_no_default_symbol(name):
    assert default_symbol(name) is None


def test_the_elements_of_an_array_share_its_symbol():
    model = decay({"n[1]": "P", "n": "N", "loss": r"$\mu$"})
    assert model.symbols == {"n[0]": "{N}_{0}", "n[1]": "P", "loss": r"\mu"}


@pytest.mark.parametrize(
    "bad",
    [r"\alpa", "a_{", "a_b_c", "", " ", "\alpha", "a$b$", "a\\", 3, "{" * 70, "鱼"],
)
def test_a_bad_symbol_is_refused_with_the_model(bad):
    with pytest.raises(InputError, match=r"The symbol of 'loss'.*cannot be typeset"):
        decay({"loss": bad})


def test_a_symbol_needs_a_known_name():
    with pytest.raises(InputError, match="Did you mean 'loss'"):
        decay({"los": "m"})


def test_a_model_file_gives_symbols_and_the_line_of_a_bad_one(tmp_path):
    file = tmp_path / "decay.toml"
    text = "[state]\nprey = { value = 1, symbol = '%s' }\n[equations]\nprey = '-prey'\n"
    file.write_text(text % r"\hat{N}")
    assert jaxid.load_model(file).symbols == {"prey": r"\hat{N}"}
    file.write_text(text % r"\hatt{N}")
    with pytest.raises(InputError, match=r"(?s)decay.toml\D*2.*Unknown symbol"):
        jaxid.load_model(file)
