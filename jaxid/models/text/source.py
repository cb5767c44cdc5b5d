"""Text that remembers where in its file each character came from."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from jaxid.errors import InputError

LARGEST_FILE = 1_000_000  # bytes
_QUOTED = 40  # characters shown on each side of a mistake


def check_size(path: Path) -> None:
    size = 0
    with suppress(OSError):  # reading the file will say what is wrong
        size = path.stat().st_size
    if size > LARGEST_FILE:
        raise InputError(
            f"{path} has {size:,} bytes, and the limit for a model file is {LARGEST_FILE:,}. "
            "Write so large a model in Python, with arrays."
        )


@dataclass(frozen=True)
class Source:
    """A whole file."""

    path: Path
    text: str

    def line(self, at: int) -> int:
        return self.text.count("\n", 0, at) + 1

    def error(self, at: int, message: str) -> InputError:
        start = self.text.rfind("\n", 0, at) + 1
        before = self.text[max(start, at - _QUOTED) : at].lstrip()
        shown = before + self.text[at : at + _QUOTED].partition("\n")[0]
        shown = "".join(char if char.isprintable() else " " for char in shown).rstrip()
        quote = f"\n  {shown}\n  {' ' * len(before)}^" if shown else ""
        return InputError(f"{self.place(at)}: {message}{quote}")

    def place(self, at: int) -> str:
        column = at - self.text.rfind("\n", 0, at)
        return f"{self.path}, line {self.line(at)}, column {column}"

    @contextmanager
    def located(self, at: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(at, str(error)) from error

    def span(self, start: int, stop: int) -> Span:
        return Span(self, self.text[start:stop], range(start, stop + 1))


class InlineSource(Source):
    """An expression that stands in no file. Its `path` says what it is for."""

    @classmethod
    def of(cls, what: str, text: str) -> InlineSource:
        return cls(Path(what), text)

    def place(self, at: int) -> str:
        return str(self.path)


@dataclass(frozen=True)
class Span:
    """A piece of a file, after any joining of lines and filling in of subscripts."""

    source: Source
    text: str
    offsets: Sequence[int]  # in the file, of each character and of the end

    def cut(self, start: int, stop: int | None = None) -> Span:
        stop = len(self.text) if stop is None else stop
        return Span(self.source, self.text[start:stop], self.offsets[start : stop + 1])

    def strip(self) -> Span:
        start = len(self.text) - len(self.text.lstrip())
        return self.cut(start, start + len(self.text.strip()))

    def standing_for(self, text: str) -> Span:
        """Other text, whose mistakes point at the start of this."""
        return Span(self.source, text, [self.offsets[0]] * len(text) + [self.offsets[-1]])

    def error(self, message: str, index: int = 0) -> InputError:
        return self.source.error(self.offsets[index], message)


def joined(pieces: Iterable[Span]) -> Span:
    parts = list(pieces)
    offsets = [at for part in parts for at in part.offsets[:-1]] + [parts[-1].offsets[-1]]
    return Span(parts[0].source, "".join(part.text for part in parts), offsets)
