"""Reading TOML, and finding where its keys and strings stand, which `tomllib` does not tell."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jaxid.errors import InputError
from jaxid.files import read_text
from jaxid.models.text.source import Source, Span, check_size

Keys = tuple[str, ...]
_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\])*"''' + r"""|'''.*?'{3,5}|'[^']*'"""
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|[\w+:-]+|[^ \t]", re.S)
_CHARACTER = re.compile(r"(\\[ \t]*\n\s*)|\\u.{4}|\\U.{8}|\\x..|\\.|.", re.S)


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """A file's content, and its text."""
    check_size(path)
    text = read_text(path)
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError as error:
        raise _invalid(Source(path, text), str(error)) from error
    except (RecursionError, ValueError) as error:
        message = "This TOML is nested too deeply, or has a number that is too long."
        raise InputError(f"{path}: {message}") from error


def _invalid(source: Source, cause: str) -> InputError:
    at, hint = len(source.text.rstrip()), ""
    if found := re.search(r"at line (\d+), column (\d+)", cause):
        lines, column = source.text.split("\n")[: int(found[1])], int(found[2]) - 1
        at = sum(len(line) + 1 for line in lines[:-1]) + column
        if lines[-1][column : column + 1] == "\xa0":
            hint = " Replace this no-break space with a plain one."
        elif "=" in lines[-1][:column]:
            hint = ' An expression goes in straight quotes, as in x = "r*x".'
        elif "=" in lines[-1]:
            hint = ' A key with Greek letters or brackets goes in quotes, as in "f(x)" = "2*x".'
    return source.error(at, f"This is not valid TOML: {cause.rpartition(' (at ')[0]}.{hint}")


class Places:
    """The keys of a valid TOML file, below the table `root`."""

    def __init__(self, source: Source, root: Keys = ()) -> None:
        self.source, self._root = source, root
        self._keys: dict[Keys, int] = {}
        self._values: dict[Keys, Span] = {}
        # Each open table, array and value: its opening sign and its keys.
        opened: list[tuple[str, Keys]] = [("", ())]
        keys: Keys = ()
        self._counts: dict[Keys, int] = {}  # of the tables so far in each array of them
        for token in _TOKEN.finditer(source.text):
            text, (inside, outer) = token[0], opened[-1]
            if text[0] == "#" or text == ".":
                continue
            if inside in ("=", "["):
                self._values.setdefault(outer, source.span(*token.span()))
                if text in ("[", "{"):
                    if (inside, text) == ("[", "{"):
                        outer = self._next_table(outer, token.start())
                    opened.append((text, outer))
                    keys = outer
                elif text == "]":
                    opened.pop()
                elif inside == "=" and text in (",", "}", "\n"):
                    del opened[-2 if text == "}" else -1 :]
                    keys = opened[-1][1]
            elif text == "=":
                opened.append((text, keys))
            elif text == "}":
                opened.pop()
            elif text == "[":
                keys = ()
            elif text == "]":
                if source.text.startswith("]", token.end()):
                    keys = self._next_table(keys, token.start())
                opened[0] = ("", keys)
            elif text not in (",", "\n"):
                if keys in self._counts:
                    keys += (str(self._counts[keys]),)
                keys += (tomllib.loads(f"key = {text}")["key"] if text[0] in "\"'" else text,)
                self._keys.setdefault(keys, token.start())

    def _next_table(self, array: Keys, at: int) -> Keys:
        """The tables of an array have the keys "1", "2" and so on."""
        self._counts[array] = self._counts.get(array, 0) + 1
        keys = (*array, str(self._counts[array]))
        self._keys[keys] = (
            self.source.text.rfind("[[", 0, at) if self.source.text[at] == "]" else at
        )
        return keys

    def key(self, *keys: str) -> int:
        """The offset of a key, or of the nearest table around a missing one."""
        path = self._root + keys
        while path and path not in self._keys:
            path = path[:-1]
        return self._keys.get(path, 0)

    def string(self, text: str, *keys: str) -> Span:
        """The string `text`, which is the value of `keys`."""
        at = self.key(*keys)
        raw = self._values.get(self._root + keys, self.source.span(at, at))
        quotes = 3 if raw.text[:3] in ('"""', "'''") else 1
        start = quotes + raw.text.startswith("\n", quotes)
        offsets = list(raw.offsets[start:])
        if raw.text.startswith('"'):
            found = _CHARACTER.finditer(raw.text, start)
            offsets = [raw.offsets[match.start()] for match in found if not match[1]]
        if len(offsets) <= len(text):
            return raw.standing_for(text)
        return Span(self.source, text, offsets[: len(text) + 1])
