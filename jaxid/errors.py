"""The error for bad input, and the checks that every entry point shares."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A mistake the user can mend. The message names the cause and the fix."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = list(valid)
    folded = {known.casefold(): known for known in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def finite_number(what: str, value: Any) -> float:
    """`value` as a float, or an error that says what `what` should have been."""
    try:
        scalar = not isinstance(value, str | bytes) and getattr(value, "ndim", 0) == 0
        number = float(value) if scalar else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be one finite number, not {value!r}.")
    return number
