"""Reading people's text files, and writing files whole or not at all."""

import codecs
import math
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxid.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_unfinished: set[Path] = set()


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text with Unix line ends. A legacy code page is refused rather than guessed."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {_cause(error)}.") from error
    remedy = "Name another encoding." if encoding else "Save the file as UTF-8."
    # A byte order mark is surer than a name that was given for several files.
    marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = encoding if encoding and not marked else _encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1251, gbk or cp932."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text. {remedy}"
        ) from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero byte of its first, ASCII, character.
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def check_writable(path: Path) -> None:
    """Raise now if `atomic_write(path)` would fail later. Leaves nothing behind."""
    with explained(path):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {target.parent}.")
        # Unlike `exists`, `stat` reports a name that is too long.
        with suppress(FileNotFoundError):
            target.stat()
            if not target.is_file():
                raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
            if not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {path}: the file is read-only.")
        with _draft_beside(target) as draft:
            draft.write_bytes(b"\0")  # a full disk still lets an empty file be made


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, which becomes `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))  # write through a link instead of replacing it
    with explained(path), _draft_beside(target) as draft:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def discard_unfinished() -> None:
    """Remove the drafts of writes in progress, for a process that exits without unwinding."""
    for draft in list(_unfinished):
        with suppress(OSError):
            draft.unlink()


def draft_name(target: Path) -> Path:
    """An unused name in the same folder, from which a rename is one step."""
    # Not `tempfile`, whose files only their owner may read, whatever the umask.
    return target.with_name(f".jaxid-{secrets.token_hex(8)}.tmp")


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    _unfinished.add(draft := draft_name(target))
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()
        _unfinished.discard(draft)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a plain message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_cause(error)}.") from error


def _cause(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else str(error)


def for_json(value: Any) -> Any:
    """With JSON's own containers, and null for whatever is not finite."""
    if isinstance(value, Mapping):
        return {key: for_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(for_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
