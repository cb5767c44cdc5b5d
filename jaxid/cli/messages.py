"""Saying things in the right place: results on standard output, all else on standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout

from jaxid.errors import InputError

# What to tell the user if Ctrl-C comes now. The last is the most specific.
interrupt_hints: list[str] = []


@contextmanager
def located(place: object, dropping: str = "") -> Iterator[None]:
    """Put the file, table or flag in front of any input error from the block."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {str(error).removeprefix(dropping)}",)
        raise


@contextmanager
def if_interrupted(words: str) -> Iterator[None]:
    interrupt_hints.append(words)
    try:
        yield
    finally:
        interrupt_hints.pop()


def prints_to_stderr() -> redirect_stdout:
    """Keep a `print` in the user's model out of the output that scripts read."""
    return redirect_stdout(sys.stderr)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))


def table(rows: Iterable[Sequence[str]]) -> str:
    """Indented, aligned columns. Empty columns take no room."""
    columns = [column for column in zip(*rows, strict=True) if any(column)]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*padded, strict=True))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
