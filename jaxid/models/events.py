"""Events: moments at which states jump."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxid.errors import InputError, finite_number, known_names, unknown_name

Function = Callable[[Any, Any, Any], Any]
KEYS = ("when", "direction", "every", "first", "set")
_DIRECTIONS = {"up": 1, "down": -1, "both": 0, 1: 1, -1: -1, 0: 0}


@dataclass(frozen=True)
class Event:
    """Its functions take `(t, s, p)`. `jump` gives a dict of new values, all from the old state.

    It fires when `when` crosses zero: upwards for a `direction` of 1, downwards for -1, and either
    way for 0. With no `when`, it fires once, at the start.
    """

    jump: Function
    when: Function | None = None
    direction: int = 1
    text: str = ""  # for a result's record, where the model's own text does not show it

    def adapted(self, adapt: Callable[[Function], Function]) -> Event:
        return replace(self, jump=adapt(self.jump), when=self.when and adapt(self.when))


@dataclass(frozen=True)
class Periodically:
    """A `when` that rises through zero at `first`, and after `every` interval from then on.

    `first` lies within the first interval, and is by default its end.
    """

    every: Function
    first: Function | None = None

    def __call__(self, t: Any, s: Any, p: Any) -> Any:
        import jax.numpy as jnp

        interval = self.every(t, s, p)
        first = interval if self.first is None else self.first(t, s, p)
        valid = (first > 0) & (first <= interval)
        # Dividing first makes the phase at time 0 exactly one turn, so that nothing fires then.
        return jnp.sin(2 * math.pi * ((t - first) / jnp.where(valid, interval, jnp.nan)))


def event_from(
    entry: Any, function: Callable[[Any, str], Function], describe: Callable[[Any], str]
) -> Event:
    """An event from a user's dict. `function(value, key)` reads each text, number or function."""
    if not isinstance(entry, Mapping):
        raise InputError(
            f"An event is a dict such as {{'when': 'v - 1', 'set': {{'v': 0}}}}, not {entry!r}."
        )
    known_names("key of an event:", entry, KEYS)
    if ("when" in entry) == ("every" in entry) or not entry.get("set"):
        raise InputError("An event needs `set`, and either `when` or `every`.")
    if ("first" if "when" in entry else "direction") in entry:
        raise InputError("`direction` goes with `when`, and `first` with `every`.")
    if (way := entry.get("direction", 1)) not in list(_DIRECTIONS):
        raise unknown_name("direction", way, ("up", "down", "both"))
    if "when" in entry:
        when = function(entry["when"], "when")
    elif type(entry["every"]) in (int, float) and finite_number("`every`", entry["every"]) <= 0:
        raise InputError(f"`every` must be above zero, not {entry['every']}.")
    else:
        when = Periodically(*(function(entry[k], k) for k in ("every", "first") if k in entry))
    if callable(jump := entry["set"]):
        jump = function(jump, "set")
    elif isinstance(jump, Mapping):
        jump = Assignments({name: function(value, name) for name, value in jump.items()})
    else:
        raise InputError(f"`set` must give new values by name, such as {{'v': 0}}, not {jump!r}.")
    return Event(jump, when, _DIRECTIONS[way], describe(entry))


@dataclass(frozen=True)
class Assignments:
    values: Mapping[str, Function]

    def __call__(self, t: Any, s: Any, p: Any) -> dict[str, Any]:
        return {name: value(t, s, p) for name, value in self.values.items()}
