"""Signs from a list of links."""

import re
from pathlib import Path

import numpy as np

from jaxid.errors import InputError
from jaxid.loops.direction import SOURCES, TARGETS
from jaxid.loops.signs import SignMatrix, checked_signs, labelled, sign_of
from jaxid.tables import Row, columns

_SIGNS = ("sign", "effect", "weight", "polarity", "interaction", "influence", "type", "value")
_VERBS = {"+": "activat|promot|stimulat|increas|enhanc", "-": "inhibit|repress|suppress|decreas"}


def is_name(cell: str) -> bool:
    """A word, as opposed to a sign or a number that was meant as one."""
    return sign_of(cell) is None and bool(re.search(r"[^\W\d_]", cell))


def folded(name: str) -> str:
    """What stays the same when a name is typed twice."""
    return columns.folded(name.replace(".", " "))


def link_columns(header: list[str], body: list[Row]) -> list[int]:
    """The columns of from, to and sign, if this is the header of an edge list."""
    filler = r"\b(node|variable|species|name|id|link|edge)\b|\(.*\)"
    words = [" ".join(re.sub(filler, " ", folded(cell)).split()) for cell in header]

    def named(names: tuple[str, ...]) -> list[int]:
        return [words.index(name) for name in names if name in words]

    def holds_signs(i: int) -> bool:
        cells = [cells[i] for _, cells in body if len(cells) > i]
        return 2 * sum(sign_of(_as_sign(cell)) is not None for cell in cells) > len(cells)

    ends = named(SOURCES)[:1] + (named(TARGETS) or named(("effect",)))[:1]
    is_link = any(sign_of(cell) is not None for cell in header[:3])
    heads_matrix = {cells[0] for _, cells in body} == set(filter(None, header))
    if len(ends) < 2 or is_link or heads_matrix:
        return []
    signs = [i for i in named(_SIGNS) if i not in ends]
    if not signs and not all(map(holds_signs, ends)):
        signs = [i for i, word in enumerate(words) if word and i not in ends and holds_signs(i)]
        signs = signs if len(signs) == 1 else []
    return [*ends, next(filter(holds_signs, signs), signs[0])] if signs else []


def _as_sign(entry: str) -> str:
    verbs = (
        sign for sign, stems in _VERBS.items() if re.fullmatch(rf"({stems})\w+", entry.lower())
    )
    return next(verbs, entry)


def _is_garbled_as(name: str, other: str) -> bool:
    """Whether `other` is `name` with a letter lost or misread in a change of encoding."""
    if name == other or name.isascii():
        return False
    misread = name.encode().decode("cp1252", "replace")
    holes = re.sub(r"\\\?|\ufffd", r"[^\\0-\\x7f]", re.escape(other))
    return other == misread or bool(re.fullmatch(holes, name))


def edge_list(path: Path, rows: list[Row], used: list[int]) -> SignMatrix:
    entries = [[cells[i] if i < len(cells) else "" for i in used] for _, cells in rows]
    places = [f"{path}, line {line}" for line, _ in rows]
    for place, cells in zip(places, entries, strict=True):
        if not all(cells):
            raise InputError(
                f"{place}: a link needs all of from, to and sign, but this has {cells}."
            )
    written = [_as_sign(entry) for _, _, entry in entries]
    found = checked_signs(written, places, is_matrix=False)
    links: dict[tuple[str, str], tuple[int, int]] = {}
    for (line, _), place, (source, target, _), sign in zip(
        rows, places, entries, found, strict=True
    ):
        earlier, other = links.setdefault((source, target), (line, sign))
        if other != sign:
            raise InputError(
                f"{place}: line {earlier} gives the link from {source!r} to {target!r} another "
                "sign. Keep one."
            )
    if not links:
        raise InputError(f"{path} has no links. Add rows of from, to, sign.")
    names = list(dict.fromkeys(name for link in links for name in link))
    spellings: dict[str, str] = {}
    for name in names:
        first = spellings.setdefault(folded(name), name)
        first = next((other for other in names if _is_garbled_as(other, name)), first)
        if first != name and len(name) > 1:
            line = max(next(n for n, cells in rows if one in cells) for one in (first, name))
            raise InputError(
                f"{path}, line {line}: {first!r} and {name!r} are nearly the same. Spell them "
                "alike, or rename one if they are two variables."
            )
    index = {name: i for i, name in enumerate(names)}
    signs = np.zeros((len(names), len(names)), int)
    for (source, target), (_, sign) in links.items():
        signs[index[target], index[source]] = sign
    return labelled(signs, names, path.name)
