"""The text of a table that may be in a legacy code page.

A table holds too few words for statistical detectors. A code page is accepted only if it is the
one in which every word is well formed.
"""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from jaxid.errors import InputError
from jaxid.files import read_text

_SIGNS = "\xa0\xadµ°²³¹±×·–—‘’“”„«»…‰€£§½¼¾®©™•†‡ºª´¿¡"
_LOWER, _UPPER = "ß-öø-ÿœšž", "À-ÖØ-ÞŒŠŽ"
_WESTERN = re.compile(
    rf"[àéèåøöÅØÖ]|(?=.*[A-Za-z])(?!.*[^A-Za-z]{{3}})"
    rf"([A-Zß{_UPPER}]+|[A-Z]*[{_UPPER}]?[a-z{_LOWER}]([A-Za-z{_LOWER}]|[{_UPPER}][a-z])*)"
)
_CYRILLIC = re.compile(
    r"(?i:(?=.*[аеёиоуыэюяіїє]|.{1,4}$)(?![ъыь]))([А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+)"
)
_GREEK = re.compile(
    r"(?!.*ς.)(?!.*σ$)(?=[^ά-ίό-ώΆ-Ώ]*[ά-ίό-ώΆ-Ώ][^ά-ίό-ώ]*$|.{1,3}$)[Ά-Ω]?[ά-ώ]+|[Α-Ω]+"
)
_HEBREW = re.compile(r"(?!.*[ךםןףץ].)(?!.*[כמנפצ]$)[א-ת]+")
_ALPHABETS = {"cp1251": _CYRILLIC, "cp1253": _GREEK, "cp1255": _HEBREW}
# For each East Asian code page, the ranges of two bytes that hold its everyday characters.
_EVERYDAY = {
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "big5": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}
_ONLY_IF_NAMED = ("cp1250", "cp1254", "cp1256", "cp1257", "koi8-r", "euc-jp", "mac-roman")
_AS_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class Decoded(NamedTuple):
    text: str
    encoding: str = ""  # if it was inferred
    garbled: str = ""  # the complaint, if it could not be


def decoded(path: Path, encoding: str | None, expected: Collection[str]) -> Decoded:
    """`expected` are names that the file should hold, which can settle its code page."""
    try:
        return Decoded(read_text(path, encoding))
    except InputError as error:
        cause = error.__cause__
        if encoding or not isinstance(cause, UnicodeDecodeError) or cause.encoding != "utf-8":
            raise
        content = re.sub(rb"\r\n?", b"\n", cause.object)
    # Byte by byte, for a UTF-8 file with something pasted into it.
    escaped = content.decode("utf-8", "surrogateescape")
    western = escaped.translate(_AS_WESTERN)
    pieces = set(re.findall(r"[^\t\n,;]*[\udc80-\udcff][^\t\n,;]*", _foreign_lines(escaped)))
    names = [name.casefold() for name in expected if not name.isascii()]
    if all(map(_is_western, pieces)) and all(name in western.casefold() for name in names):
        return Decoded(western, "cp1252")
    sample = _foreign_lines(escaped).encode("utf-8", "surrogateescape")
    readings = {"cp1252": sample.decode("utf-8", "surrogateescape").translate(_AS_WESTERN)}
    for page in (*_ALPHABETS, *_EVERYDAY, *_ONLY_IF_NAMED):
        if "\ufffd" not in (text := sample.decode(page, "replace")):
            readings[page] = text
    named = [page for page, text in readings.items() if any(n in text.casefold() for n in names)]
    if "cp1252" in named or (not named and all(map(_is_western, pieces))):
        return Decoded(western, "cp1252")
    likely = named or [page for page, text in readings.items() if _is_well_formed(page, text)]
    if len({readings[page] for page in likely}) == 1:
        return Decoded(content.decode(likely[0], "replace"), likely[0])
    line = next(n for n, text in enumerate(escaped.split("\n"), 1) if _has_stray(text))
    shown = [
        f"{readings[page].splitlines()[0][:40]!r} in {page}" for page in likely or [*readings][:4]
    ]
    return Decoded(
        western,
        garbled=f"{path}, line {line}: this is not UTF-8, and could be {' or '.join(shown)}.",
    )


def _has_stray(text: str) -> bool:
    return bool(re.search("[\udc80-\udcff]", text))


def _foreign_lines(escaped: str) -> str:
    """The lines that are not ASCII, starting with those that are not UTF-8 either."""
    lines = [line for line in escaped.split("\n") if not line.isascii()]
    return "\n".join(sorted(lines, key=_has_stray, reverse=True)[:2000])


def _is_western(piece: str) -> bool:
    # A sign amid letters, or a run of signs, is a letter of some other code page.
    text = piece.translate(_AS_WESTERN)
    if re.search(r"[^\W\d][³¹±¾¼¿£][a-z]|[²³¹±×½¼¾°µ]{2}(?![a-zA-Z])", text):
        return False
    signs = {code for code, char in _AS_WESTERN.items() if char in _SIGNS}
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", piece.translate(dict.fromkeys(signs, " ")))
    return all(_WESTERN.fullmatch(w.translate(_AS_WESTERN)) for w in words if _has_stray(w))


def _is_well_formed(page: str, text: str) -> bool:
    if page in _ALPHABETS:
        words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", re.sub("[\xa0°µ±–—«»№]", " ", text))
        return all(_ALPHABETS[page].fullmatch(word) for word in words if not word.isascii())
    if page not in _EVERYDAY:
        return False
    characters = {char for char in text if not char.isascii()}
    rare = sum(not re.fullmatch(_EVERYDAY[page], c.encode(page, "replace")) for c in characters)
    # An accent beside a Latin letter can pass for one character, but is glued to the word.
    return 5 * rare <= len(characters) and not re.search(r"[a-z][^\0-\x7f][a-z]", text)
