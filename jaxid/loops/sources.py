"""Signs from whatever the user has: a matrix, a chain's id, a file or a model."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxid.errors import InputError
from jaxid.loops.chains import ID, chain
from jaxid.loops.reading import read_signs
from jaxid.loops.signs import MINUSES, SignMatrix, from_array

if TYPE_CHECKING:
    from jaxid.loops.linearization import Linearization

# The work and the memory of a permanent double with each variable. 20! also just fits in int64.
MOST_VARIABLES = 20


def signs_from(
    source: Any,
    variables: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **options: Mapping[str, float] | None,
) -> tuple[SignMatrix, Linearization | None]:
    """`options` are those of a model, None where not given."""
    # Nobody can hold a model unless its module, and so JAX, has been imported already.
    models = sys.modules.get("jaxid.models.definition")
    found = None
    if (sheet or encoding) and not is_file(source):
        raise InputError(f"`{'sheet' if sheet else 'encoding'}` applies only to a file of signs.")
    if models and isinstance(source, models.Model):
        from jaxid.loops.linearization import linearize

        _check_size(len(source.state))
        source, found = linearize(source, **options)
    elif given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"`{given[0]}` applies only to a model, such as jaxid.load_model gives.")
    elif isinstance(source, str) and is_chain(source):
        source = chain(source)
    elif isinstance(source, str | os.PathLike):
        if not Path(source).suffix and not os.path.exists(source):
            raise InputError(
                f"{os.fspath(source)!r} is neither a file nor a chain's id such as 'S3+D12C1'. "
                "For a model, pass jaxid.load_model(name)."
            )
        source = read_signs(Path(source), sheet, encoding)
    if isinstance(source, list | tuple) or getattr(source, "ndim", 0) == 2:
        _check_size(len(source))
    return from_array(source, variables), found


def is_file(source: object) -> bool:
    return isinstance(source, os.PathLike) or (isinstance(source, str) and not is_chain(source))


def is_chain(text: str) -> bool:
    return bool(ID.fullmatch(text.strip().translate(MINUSES)))


def _check_size(count: int) -> None:
    if count > MOST_VARIABLES:
        raise InputError(
            f"Loop analysis is limited to {MOST_VARIABLES} variables, and this has {count}: the "
            "work doubles with each one. Merge some, or analyse a part of the system."
        )
