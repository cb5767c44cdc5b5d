"""A model's names as mathematics, and the user's words as plain text."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import xarray as xr

from jaxid.models.symbols import default_symbol, symbol_fault

_MATH = r"(?<!\\)\$[^$]+\$"
# A short unit in brackets counts as one word.
_WORD = re.compile(rf"(?:{_MATH}|\([^()$\n]{{1,14}}\)|\S)+")
_NAME_IN_TEXT = re.compile(r"(?<![^\s(])(\w+(?:\[[0-9, ]+\])?)(?=( = )|[\s,;:)′]|\.?$)")
# No English word looks like this.
_CODE = re.compile(r"[^aAI]|.*[0-9_].*")


@dataclass(frozen=True)
class _Notation:
    symbols: Mapping[str, str] = field(default_factory=dict)
    states: frozenset[str] = frozenset()


_current: ContextVar[_Notation | None] = ContextVar("notation", default=None)


@contextmanager
def notation(source: object) -> Iterator[None]:
    """Use the symbols of a model, or of a result's model, for the length of a `with` block.

    Outside such a block names stay as they are typed, as the explorer needs them.
    """
    if isinstance(source, xr.Dataset):
        states, params, given = (
            json.loads(source.attrs.get(key, "{}")) for key in ("initial", "params", "symbols")
        )
        params = [*params, *map(str, source.coords)]
    else:
        model = getattr(source, "model", source)
        states, params, given = (getattr(model, key, {}) for key in ("state", "params", "symbols"))
    known = {name: tex for name in (*states, *params) if (tex := default_symbol(name))}
    uses = Counter(known.values())  # names such as `K1` and `K_1` must not look alike
    known = {name: tex if uses[tex] == 1 else "" for name, tex in known.items()}
    # A file may come from a Matplotlib that knows more TeX than this one.
    known |= {name: tex for name, tex in given.items() if not symbol_fault(str(tex))}
    token = _current.set(_Notation(known, frozenset(states)))
    try:
        yield
    finally:
        _current.reset(token)


def symbol(name: object, width: int = 48) -> str:
    """The symbol of a state or a parameter, or else its name."""
    name, now = str(name), _current.get()
    if now is None:
        return literal(name, width)
    # A result calls a parameter `period_` where `period` is taken.
    tex = now.symbols.get(name, now.symbols.get(name.removesuffix("_"), default_symbol(name)))
    return f"${tex}$" if tex else literal(name, width)


def literal(text: object, width: int = 48) -> str:
    """The user's words, wrapped, and safe from being read as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def prose(text: object, width: int = 48) -> str:
    """Like `literal`, but with symbols for the names in `E_y = 2` and in `x1 extinct`."""
    now = _current.get() or _Notation()

    def typeset(found: re.Match[str]) -> str:
        name = found[1]
        meant = found[2] or (_CODE.fullmatch(name) and (name in now.states or len(name) > 1))
        return f"${now.symbols[name]}$" if meant and now.symbols.get(name) else name

    return wrapped(_NAME_IN_TEXT.sub(typeset, str(text).replace("$", r"\$")), width)


def label(variable: xr.DataArray, width: int = 44) -> str:
    """The description, symbol and unit of a parameter or a state."""
    name, meaning = str(variable.name), variable.attrs.get("long_name")
    text, unit = symbol(name, width), variable.attrs.get("units")
    if meaning == f"initial {name}":
        text = f"initial {text}"
    elif meaning and meaning != name:
        text = f"{prose(meaning, 999)}, {text}"
    return wrapped(f"{text} ({literal(unit)})" if unit else text, width)


def length(text: str) -> int:
    """About how many characters wide one line of typeset text is."""

    def glyphs(math: re.Match[str]) -> str:
        return re.sub(r"\\math[a-z]+|[$_^{} ]", "", re.sub(r"\\(?!math)[A-Za-z]+", "x", math[0]))

    return len(re.sub(_MATH, glyphs, text).replace(r"\$", "$"))


def wrapped(text: str, width: int) -> str:
    """Typeset text on new lines of at most `width`, never broken in a symbol or around `=`."""
    words: list[str] = []
    for word in _WORD.findall(text):
        if words and (word == "=" or words[-1].endswith(" =")):
            words[-1] += f" {word}"
        else:
            words += [word] if "$" in word else textwrap.wrap(word, max(width, 16))
    lines = words[:1]
    for word in words[1:]:
        if length(joined := f"{lines[-1]} {word}") <= width:
            lines[-1] = joined
        else:
            lines.append(word)
    return "\n".join(lines)
