"""The error for bad input, and the checks that every entry point shares."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import wraps
from numbers import Integral
from typing import Any

# What SciPy, Matplotlib, joblib and jaxid's other functions call the keyword on the right.
_SYNONYMS = {
    "n_jobs workers processes cores nthreads": "threads",
    "verbose progress_bar": "progress",
    "method": "solver",
    "tol atol tolerance": "rtol",
    "x0 y0": "initial",
    "args": "params",
    "t t_eval ts": "times",
    "random_state rng": "seed",
    "palette color colors colours": "cmap",
    "clim norm": "vmin",
    "axes": "ax",
}


class InputError(ValueError):
    """A mistake the user can mend. The message names the cause and the fix."""


class KeywordError(InputError, TypeError):
    """A keyword that a function does not take, for which Python itself raises a TypeError."""


def unknown_name(kind: str, name: object, valid: Iterable[str], hint: str = "") -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = list(valid)
    folded = {known.casefold(): known for known in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = hint or (f" Did you mean {folded[nearest[0]]!r}?" if nearest else "")
    choices = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")


def finite_number(what: str, value: Any) -> float:
    """`value` as a float, or an error that says what `what` should have been."""
    try:
        scalar = not isinstance(value, str | bytes) and getattr(value, "ndim", 0) == 0
        number = float(value) if scalar else math.nan
    except TypeError, ValueError, OverflowError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be one finite number, not {value!r}.")
    return number


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def with_keyword_hints[**Arguments, Result](
    function: Callable[Arguments, Result], module: str
) -> Callable[Arguments, Result]:
    """The function, answering a keyword that it does not take with the one that was meant."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in (name for name in keywords if name not in known):
            hint = _meant(name, known, args[0] if args else keywords.get("model"))
            raise KeywordError(
                *unknown_name(f"keyword of {function.__name__}:", name, known, hint).args
            )
        return function(*args, **keywords)

    checked.__module__ = module  # where pickle must look for it
    return checked


def _meant(name: str, known: list[str], model: object) -> str:
    for keyword, attribute in (("params", "params"), ("initial", "state")):
        values = getattr(model, attribute, None) if keyword in known else None
        if isinstance(values, Mapping) and name in values:
            return f" To set the model's {name}, write {keyword}={{{name!r}: ...}}."
    alike = (own for others, own in _SYNONYMS.items() if name in others.split() and own in known)
    return next((f" Did you mean {own!r}?" for own in alike), "")


def bound_pair(name: str, pair: object) -> tuple[float, float]:
    """A user's `(low, high)`, infinite where an end is None."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {name!r} must be (low, high), with None for no limit.")
    low, high = (
        absent if end is None or end == absent else finite_number(f"A bound of {name!r}", end)
        for end, absent in zip(pair, (-math.inf, math.inf), strict=True)
    )
    return low, high


def known_names(kind: str, given: str | Iterable[str], valid: Collection[str]) -> list[str]:
    """One name or several as a list, or the error for the first that is not `valid`."""
    for name in (names := [given] if isinstance(given, str) else list(given)):
        if name not in valid:
            raise unknown_name(kind, name, valid)
    return names
