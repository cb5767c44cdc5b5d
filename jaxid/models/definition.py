"""A model: named states and parameters, and the right-hand side that joins them."""

import inspect
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.models.arrays import Shapes, WithArrays, by_element, elements, shape_of
from jaxid.models.events import Event
from jaxid.models.symbols import checked_symbols

RightHandSide = Callable[[Any, Any, Any], Mapping[str, Any]]
Declared = ArrayLike | tuple[ArrayLike, str] | tuple[ArrayLike, str, str]
Limits = tuple[float | None, float | None]


class Run(NamedTuple):
    """The stretch of time that `jaxid simulate` covers unless it is told otherwise."""

    start: float = 0.0
    transient: float = 0.0
    duration: float = 100.0


class Observable(NamedTuple):
    function: Callable[[Any, Any, Any], Any]
    text: str = ""
    threshold: float = -math.inf  # that a peak must exceed


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A system of ODEs. Make one with `@jaxid.model` or `jaxid.load_model`.

    It is immutable. Change values with the `params` and `initial` that every analysis takes.

    Attributes:
        name: The name shown on plots and stored with results.
        state: The default initial value of each state.
        params: The default value of each parameter.
        bounds: The `(low, high)` limits of the states that have them.
        traits: The states that are not species.
        presets: Named sets of values.
        preset: The preset in use, if any.
        equations: The equations, as text.
        citation: The model's source.
    """

    name: str
    rhs: RightHandSide
    state: Mapping[str, float]
    params: Mapping[str, float]
    bounds: Mapping[str, Limits] = field(default_factory=dict)
    traits: tuple[str, ...] = ()
    presets: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    preset: str | None = None
    descriptions: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str = ""
    summary: str = ""
    citation: str = ""
    equations: str = ""
    # The values before any preset, so that one preset never leaks into the next.
    _declared: Mapping[str, float] = field(default_factory=dict)
    run: Run = field(default_factory=Run)
    angles: Mapping[str, float] = field(default_factory=dict)  # the length of a turn of each
    shapes: Shapes = field(default_factory=dict)  # of the states and parameters that are arrays
    vocabulary: Any = None  # the quantities and functions of a model file, for text to refer to
    observed: Mapping[str, Observable] = field(default_factory=dict)
    tied: Mapping[str, str] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    # Parameters of a model file that an event sets. They are states, but `params` still takes them.
    switched: tuple[str, ...] = ()
    # What else a model file's equations rest on, as plain data. Results keep it under `reading`.
    reading: Mapping[str, Any] = field(default_factory=dict)
    symbols: Mapping[str, str] = field(default_factory=dict)  # TeX, where the default will not do

    def __repr__(self) -> str:
        preset = f", preset {self.preset}" if self.preset else ""
        return f"<Model {self.name}{preset}: {', '.join(self.state)}; {len(self.params)} params>"


def model(
    *,
    state: Mapping[str, Declared],
    params: Mapping[str, Declared] | None = None,
    bounds: Mapping[str, Limits] | None = None,
    traits: Iterable[str] = (),
    angles: Iterable[str] | Mapping[str, float] = (),
    events: Iterable[Mapping[str, Any]] = (),
    presets: Mapping[str, Mapping[str, float]] | None = None,
    symbols: Mapping[str, str] | None = None,
    time_unit: str = "",
    citation: str = "",
) -> Callable[[RightHandSide], Model]:
    r"""Turn a function `f(t, s, p)` into a model.

    The function reads states and parameters as `s.prey` and `p.K` (or `s["prey"]`), and returns
    a dict with the time derivative of every state. It may do anything JAX can trace.

    Args:
        state: Each state's default initial value, or `(value, description, unit)`.
        params: Each parameter's default value, or `(value, description, unit)`. A value of either
            kind may be an array. `s.n` is then an array, and its elements are named like `n[3]`.
        bounds: `(low, high)` limits that a state never leaves; `None` is no limit.
        traits: States that are not species, so that reaching 0 is no extinction.
        angles: States that live on a circle, or the length of a turn of each if it is not 2π. The
            function sees them within the first turn. A state that enters only through `sin`,
            `cos`, `tan` or `%` is an angle without being named.
        events: Jumps of the states. Each is a dict such as `{"when": "v - 1", "direction": "up",
            "set": {"v": 0}}` or `{"every": "T", "set": {"N": "(1 - E)*N"}}`. Any value may be a
            number, an expression, or a function of `(t, s, p)`.
        presets: Named sets of parameter and initial values, for `load_model`.
        symbols: What pictures show for a state or a parameter, in TeX, such as `{"prey": "N",
            "attack": r"\alpha_{12}"}`. Names like `K1`, `E_y` and `eps_xz` need none: they get
            their Greek letters and subscripts by default.
        time_unit: Shown on plots.
        citation: Shown by `jaxid models` and stored with results.
    """
    shapes: dict[str, tuple[int, ...]] = {}
    declared = _declarations(state, "state", shapes), _declarations(params or {}, "params", shapes)
    starts, defaults = ({name: entry[0] for name, entry in part.items()} for part in declared)
    entries = declared[0] | declared[1]
    if not starts:
        raise InputError("A model needs at least one state, such as state={'x': 1.0}.")
    if shared := (starts.keys() & defaults.keys()) | (state.keys() & (params or {}).keys()):
        raise InputError(f"{min(shared)!r} is both a state and a parameter. Rename one of them.")
    listed = (traits,) if isinstance(traits, str) else traits
    marked = tuple(one for name in listed for one in elements(name, shapes))
    turns, bounds = _each(_turns(angles, bounds or {}), shapes), _each(bounds or {}, shapes)
    for name in (*marked, *turns, *(bounds or {})):
        if name not in starts:
            raise unknown_name("state", name, starts)
    checked_bounds = {name: _limits(name, pair) for name, pair in (bounds or {}).items()}
    checked_presets = {
        str(label): _numbers(values, entries, f"name in preset {label!r}:", shapes)
        for label, values in (presets or {}).items()
    }
    checked = checked_symbols({} if symbols is None else symbols, entries, shapes)

    def decorate(rhs: RightHandSide) -> Model:
        made = Model(
            name=getattr(rhs, "__name__", "model"),
            rhs=WithArrays(rhs, shapes) if shapes else rhs,
            shapes=shapes,
            state=starts,
            params=defaults,
            bounds=checked_bounds,
            traits=marked,
            angles=turns,
            presets=checked_presets,
            descriptions={name: entry[1] for name, entry in entries.items() if entry[1]},
            units={name: entry[2] for name, entry in entries.items() if entry[2]},
            symbols=checked,
            time_unit=time_unit,
            summary=inspect.cleandoc(rhs.__doc__ or ""),
            citation=citation,
            equations=source_of(rhs),
            _declared=starts | defaults,
        )
        for name, value in starts.items():
            check_start(made, name, value)
        if not events:
            return made
        # Expressions are read with a model's names, so that module builds on this one.
        return import_module("jaxid.models.expressions").with_events(made, events)

    return decorate


def with_preset(base: Model, preset: str) -> Model:
    """The model with a preset's values in place of its defaults."""
    if preset not in base.presets:
        raise unknown_name(f"preset of {base.name}:", preset, base.presets)
    values = {**base.state, **base.params, **base._declared, **base.presets[preset]}
    params = {name: values[name] for name in base.params}
    initial = {name: values[name] for name in base.state}
    return replace(with_values(base, params, initial), preset=preset)


def with_values(
    base: Model, params: Mapping[str, float] | None, initial: Mapping[str, float] | None
) -> Model:
    """The model with some parameters and initial values overridden by name."""
    if not isinstance(base, Model):
        raise InputError(
            f"Expected a model, not {base!r}. Make one with @jaxid.model(...) or "
            "jaxid.load_model(name)."
        )
    if isinstance(params, Mapping) and (
        own := {k: params[k] for k in base.switched if k in params}
    ):
        params, initial = (
            {k: v for k, v in params.items() if k not in own},
            {**own, **(initial or {})},
        )
    for name in params if isinstance(params, Mapping) else ():
        if name in base.state:
            raise InputError(f"{name!r} is a state, not a parameter. Set it under `initial`.")
    for name in initial if isinstance(initial, Mapping) else ():
        if name in base.params:
            raise InputError(f"{name!r} is a parameter, not a state. Set it under `params`.")
    starts = _numbers(initial, base.state, "state", base.shapes)
    for name, value in starts.items():
        check_start(base, name, value)
    values = _numbers(params, base.params, "parameter", base.shapes)
    return replace(base, state={**base.state, **starts}, params={**base.params, **values})


def rewritten(base: Model, arguments: Callable[..., tuple[Any, ...]], **changes: Any) -> Model:
    """The model with some `changes`. Its functions get the `(t, s, p)` that `arguments` gives."""

    def adapted(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(t: Any, s: Any, p: Any) -> Any:
            return function(*arguments(t, s, p))

        call.__wrapped__ = function  # type: ignore[attr-defined]
        return call

    observed = {k: v._replace(function=adapted(v.function)) for k, v in base.observed.items()}
    events = tuple(event.adapted(adapted) for event in base.events)
    return replace(
        replace(base, rhs=adapted(base.rhs), observed=observed, events=events), **changes
    )


def refuse_events(model: Model, analysis: str) -> None:
    if model.events:
        raise InputError(
            f"{model.name} has events, which {analysis} cannot handle. Use sweep or simulate."
        )


def limits(of: Model, name: str) -> tuple[float, float]:
    """A state's bounds, infinite where it has none."""
    low, high = of.bounds.get(name, (None, None))
    return -math.inf if low is None else low, math.inf if high is None else high


def check_start(of: Model, name: str, value: float) -> None:
    low, high = limits(of, name)
    if not low <= value <= high:
        raise InputError(
            f"The initial value {name} = {value:g} is outside its bounds [{low:g}, {high:g}]. "
            "Start inside them, or widen the model's bounds."
        )


def _each(table: Mapping[str, Any], shapes: Shapes) -> dict[str, Any]:
    return {one: value for name, value in table.items() for one in elements(name, shapes)}


def _numbers(given: Any, known: Mapping[str, Any], kind: str, shapes: Shapes) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"Give values by name, as a dict such as {{'K': 3.0}}, not {given!r}.")
    for name in (given := by_element(given, shapes)):
        if name not in known:
            raise unknown_name(kind, name, known)
    return {name: finite_number(f"The value of {name!r}", v) for name, v in given.items()}


def _declarations(
    given: Any, argument: str, shapes: dict[str, Any]
) -> dict[str, tuple[float, str, str]]:
    if not isinstance(given, Mapping):
        raise InputError(f"`{argument}` must be a dict of names and values, not {given!r}.")
    entries = {}
    for name, entry in given.items():
        if not isinstance(name, str) or not name.strip() or "/" in name:
            raise InputError(f"Names in `{argument}` must be text with no '/', not {name!r}.")
        value, *words = entry if isinstance(entry, tuple) and entry else (entry,)
        if len(words) > 2 or not all(isinstance(word, str) for word in words):
            raise InputError(f"Declare {name!r} as a number or as (number, description, unit).")
        description, unit = [*words, "", ""][:2]
        if shape := shape_of(name, value):
            shapes[name] = shape
        for one, number in by_element({name: value}, shapes).items():
            if one in entries:
                raise InputError(f"{one!r} is declared twice.")
            entries[one] = finite_number(f"The value of {one!r}", number), description, unit
    return entries


def _turns(angles: Any, bounds: Mapping[str, Limits]) -> dict[str, float]:
    names = [*angles] if isinstance(angles, Iterable) and not isinstance(angles, str) else [angles]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"`angles` must name states, such as ['phase'], not {angles!r}.")
    given = angles if isinstance(angles, Mapping) else dict.fromkeys(names, 2 * math.pi)
    turns = {name: finite_number(f"A turn of {name!r}", turn) for name, turn in given.items()}
    for name, turn in turns.items():
        if turn <= 0:
            raise InputError(f"A turn of {name!r} must be above zero, not {turn:g}.")
        if name in bounds:
            raise InputError(f"{name!r} is an angle, so it has no bounds. Remove them.")
    return turns


def _limits(name: str, pair: Any) -> Limits:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {name!r} must be (low, high), with None for no limit.")
    low, high = (
        None if end is None or end == absent else finite_number(f"A bound of {name!r}", end)
        for end, absent in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"The bounds of {name!r} must have low < high, not {pair!r}.")
    return low, high


def source_of(rhs: Callable[..., Any]) -> str:
    """The function's text without its decorator, or nothing where Python has not kept it."""
    try:
        text = textwrap.dedent(inspect.getsource(rhs))
    except (OSError, TypeError):
        return ""
    return text[text.find("\ndef ") + 1 :] if text.startswith("@") else text
