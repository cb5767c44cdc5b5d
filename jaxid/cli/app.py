"""The `jaxid` program: its commands, and how it ends."""

import io
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import Annotated

import typer

from jaxid._version import __version__
from jaxid.cli import commands
from jaxid.cli.messages import interrupt_hints
from jaxid.errors import InputError
from jaxid.files import discard_unfinished

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help is faster, and leaves a TOML [table] as it is
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each module there holds the command of its own name, with a trailing _ if that is a keyword.
for name in (module.name for module in pkgutil.iter_modules(commands.__path__)):
    app.command(name.rstrip("_"))(getattr(import_module(f"jaxid.cli.commands.{name}"), name))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxid {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Map what a dynamical model does in the long run, everywhere in parameter space."""


def execute(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit status."""
    try:
        app(list(arguments), prog_name="jaxid")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(bool(end.code))
    except InputError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 2
    except Exception as error:
        if os.environ.get("JAXID_DEBUG"):
            raise
        print(f"Error: {type(error).__name__}: {error}", file=sys.stderr)
        for line in getattr(error, "__notes__", ()):
            print(line, file=sys.stderr)
        print("Run again with JAXID_DEBUG=1 to see where it happened.", file=sys.stderr)
        return 1
    return 0


def main() -> None:
    # Pictures go to files, whichever window system or notebook started this process.
    os.environ["MPLBACKEND"] = "agg"
    warnings.formatwarning = lambda message, *where: f"Warning: {message}\n"  # type: ignore[assignment]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    sys.exit(execute(sys.argv[1:]))


def _stop(number: int, frame: FrameType | None) -> None:
    """Leave at once: a normal exit would wait for every thread that is compiling."""
    discard_unfinished()
    show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
    with suppress(OSError):
        os.write(
            2, show_cursor + os.fsencode(" ".join(["Interrupted.", *interrupt_hints[-1:]]) + "\n")
        )
    os._exit(128 + number)
