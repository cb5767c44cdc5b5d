"""Flags that several commands share."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any

import typer

from jaxid.errors import InputError

Negative = Annotated[
    bool, typer.Option("--negative", help="Also draw equilibria and branches below zero.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Preset = Annotated[
    str | None, typer.Option(metavar="NAME", help="One of the model's named sets of values.")
]
Num = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Put N values on every start-to-stop axis.")
]
Device = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="cpu, gpu or gpu:N. By default the best that is present."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Override a parameter, an initial value or a setting. May be repeated.",
    ),
]


def output_flag(metavar: str, words: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=words)


def assignments(flag: str, texts: Iterable[str] | None) -> dict[str, Any]:
    """The names and values of a repeated NAME=VALUE flag. The last of a name wins."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} {text}: write NAME=VALUE, such as {flag} K=3.5.")
        found[name] = _value(value)
    return found


def _value(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
