"""The symbols that stand for a model's names in pictures, in Matplotlib's subset of TeX."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from jaxid.errors import InputError, unknown_name
from jaxid.models.arrays import Shapes, elements

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# Python reserves `lambda`, so models shorten it.
_GREEK = {name: f"\\{name}" for name in _LETTERS.split()} | {
    "eps": r"\varepsilon",
    "epsilon": r"\varepsilon",
    "lam": r"\lambda",
    "lambda_": r"\lambda",
}
_NAME = re.compile(rf"({'|'.join(_GREEK)}|[A-Za-z])([0-9]*)((?:_[A-Za-z0-9]+)*)(?:\[([0-9, ]+)\])?")
# Certain to be valid, so that such a symbol does not wait for Matplotlib to load.
_PLAIN = re.compile(r"[A-Za-z]+(_[A-Za-z0-9])?")
LONGEST = 160


def default_symbol(name: str) -> str | None:
    """`E_y`, `eps_xz`, `K1` and `n[3]` as a letter with a subscript. None for a word."""
    if not (found := _NAME.fullmatch(name)):
        return None
    letter, number, suffixes, index = found.groups()
    below = ",".join(map(_subscript, filter(None, [*suffixes.split("_"), index])))
    below = number + "," * bool(number and below[:1].isdigit()) + below
    return _GREEK.get(letter, letter) + (f"_{{{below}}}" if below else "")


def _subscript(part: str) -> str:
    """Indices are italic, and words such as `max` upright."""
    if part in _GREEK:
        return _GREEK[part]
    return rf"\mathrm{{{part}}}" if part == "in" or re.search("[A-Za-z]{3}", part) else part


def checked_symbols(given: object, names: Collection[str], shapes: Shapes) -> dict[str, str]:
    """The symbol of each name. The elements of an array take its symbol, with their index."""
    if not isinstance(given, Mapping):
        raise InputError(f"`symbols` must be a dict such as {{'prey': 'N'}}, not {given!r}.")
    found: dict[str, str] = {}
    for name, written in given.items():
        if name not in names and name not in shapes:
            raise unknown_name("name in `symbols`:", name, [*shapes, *names])
        symbol = written
        if isinstance(written, str) and re.fullmatch(r"\$.*\$", written):
            symbol = written[1:-1]
        if fault := symbol_fault(symbol) if isinstance(symbol, str) else "it is not text":
            raise InputError(
                f"The symbol of {name!r}, {written!r}, cannot be typeset: {fault}. Write TeX such "
                r"as \alpha_{12}, in a raw string in Python or in single quotes in TOML."
            )
        if name not in shapes:
            found[name] = symbol
            continue
        for one in elements(name, shapes):
            found.setdefault(one, f"{{{symbol}}}_{{{one[len(name) + 1 : -1]}}}")
    return found


@lru_cache(maxsize=1024)
def symbol_fault(symbol: str) -> str:
    """Why Matplotlib could not draw this between dollar signs, or nothing if it can."""
    if not symbol.strip() or len(symbol) > LONGEST:
        return f"it must have 1 to {LONGEST} characters"
    if not symbol.isprintable():
        return "it holds a control character, as when a backslash is read as an escape"
    if "$" in symbol or symbol.endswith("\\"):
        return "it holds a $ or ends in a backslash"
    if _PLAIN.fullmatch(symbol):
        return ""
    from matplotlib.font_manager import findfont, get_font
    from matplotlib.mathtext import MathTextParser

    font = get_font(findfont("DejaVu Sans"))
    if absent := [one for one in symbol if not font.get_char_index(ord(one))]:
        return f"the font has no {absent[0]!r}"
    try:
        MathTextParser("path").parse(f"${symbol}$")
    except Exception as error:  # the parser also raises on deep nesting and on empty boxes
        reason = str(error).rpartition("Exception: ")[2]
        reason = re.sub(r"(?s),? +(found .*)?\(at char.*", "", reason)
        return reason.strip() or "it is not valid TeX"
    return ""
