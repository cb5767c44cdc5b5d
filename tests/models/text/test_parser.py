import random
import re
from pathlib import Path

import pytest

from jaxid.errors import InputError
from jaxid.models.text.parser import STANDARD, XPPAUT, parse
from jaxid.models.text.source import Source
from jaxid.models.tracing import trace

DATA = Path(__file__).parents[2] / "data"
# From the weakest to the strongest, written out here apart from the parser's own tables.
LEVELS = {
    False: [["|"], ["&"], ["<", ">", "<=", ">=", "==", "!="], ["+", "-"], ["*", "/"], ["^"]],
    True: [["+", "-", "|"], ["*", "/", "&"], ["^", "<", ">", "<=", ">=", "==", "!="]],
}


def shape(text, grammar=STANDARD):
    def plain(tree):
        return (tree.text, *map(plain, tree.args))

    return plain(parse(Source(Path("f"), text).span(0, len(text)), grammar))


def random_expression(rng, depth, xppaut):
    """A tree, its text with only the brackets that it needs, and the level of its top sign."""
    levels = LEVELS[xppaut]
    top = len(levels)

    def part(lowest):
        tree, text, level = random_expression(rng, depth - 1, xppaut)
        return tree, f"({text})" if level < lowest else text

    draw = rng.random()
    if depth == 0 or draw < 0.1:
        leaf = rng.choice(["x", "lambda", "E", "I", "γ", "N_2", "2", "1.", ".5", "1e-3", "2.5E+2"])
        return (leaf,), leaf, top
    if draw < 0.2:
        tree, text = part(top - 1)
        return ("neg", tree), f"-{text}", top - 2
    if draw < 0.3:
        trees, texts = zip(*(part(0) for _ in range(3)), strict=True)
        form = "if({})then({})else({})" if xppaut else "if({}, {}, {})"
        return ("if", *trees), form.format(*texts), top
    level = rng.randrange(top)
    sign, space = rng.choice(levels[level]), rng.choice(["", " "])
    from_right = sign == "^" and not xppaut
    unchained = level == 2 and not xppaut
    left, right = part(level + (from_right or unchained)), part(level + (not from_right))
    spelt = rng.choice(["^", "**"]) if sign == "^" else sign
    return (sign, left[0], right[0]), space.join([left[1], spelt, right[1]]), level


@pytest.mark.parametrize("grammar", [STANDARD, XPPAUT])
def test_random_expressions_round_trip(grammar):
    rng = random.Random(6)
    for _ in range(1500):
        tree, text, _ = random_expression(rng, 5, grammar.xppaut)
        assert shape(text, grammar) == tree, text


def test_signs_pasted_from_a_paper():
    assert shape("r·x × (1 − x) – 1") == shape("r*x*(1-x)-1")


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("2 x", 3, r"Write \* for a product"),
        ("a*(b + c", 3, "never closed"),
        ("a + ", 4, "ends where"),
        ("0,5*x", 2, "decimals"),
        ("a*[b]", 3, "round brackets"),
        ("0 < x < 1", 7, "do not chain"),
        ("1e999", 1, "too large"),
        ("x.real", 2, "Expected an operator"),
        ("__import__('os')", 12, "Expected a number"),
        ("(" * 5000, 102, "nested over 100"),
        ("-" * 5000, 102, "nested over 100"),
        ("x^" * 5000, 203, "nested over 100"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_mistakes_have_a_place(text, column, message):
    with pytest.raises(InputError, match=f"line 1, column {column}: .*{message}"):
        shape(text)


PIECES = [
    *"()[]{}+-*/^,=<>!&|'\"#%@\\.; \n\t0123456789xjté²\0",
    *("..", "[1..3]", "[j-1]", "%[1..2]\n", "\n%\n", "1e400", "inf", "nan", "true", "[]", "{}"),
    *("if(", ")then(", ")else(", "sum(0,2)of(", "shift(x1,", "i'", "partial(", "hill(", "not"),
    *("\npar ", "\ninit ", "\naux ", "\nset s {", "\n@ total=", "(0)=", "\n!", "D1", "x1"),
    *("\n[bounds]\nx1=", "\n[presets.a]\n", "\ntraits=", '"""', "{value=1}"),
]


@pytest.mark.parametrize("suffix", ["toml", "ode"])
def test_damaged_files_load_or_are_refused_with_a_place(load, suffix):
    rng, original = random.Random(6), (DATA / f"tritrophic.{suffix}").read_text()
    loaded, messages = [], []
    for _ in range(600):
        text = original
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(2, len(text))
            text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 0, 1, 4]) :]
        try:
            loaded.append(load(text, suffix))
        except InputError as error:
            messages.append(str(error))
    assert len(loaded) > 10 and len(messages) > 300
    assert [text for text in messages if not re.search(r", line \d+, column \d+: ", text)] == []
    for model in loaded[:10]:
        assert len(trace(model).rates) == len(model.state)


@pytest.mark.parametrize("grammar", [STANDARD, XPPAUT])
def test_random_text_parses_or_is_refused(grammar):
    rng, refused = random.Random(6), 0
    for _ in range(5000):
        try:
            shape("".join(rng.choices(PIECES, k=rng.randint(0, 8))), grammar)
        except InputError:
            refused += 1
    assert 4000 < refused < 5000
