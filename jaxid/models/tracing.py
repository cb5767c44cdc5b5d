"""Calling the user's right-hand side under JAX, with plain words for the usual mistakes."""

import inspect
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from jaxid.errors import InputError, unknown_name
from jaxid.models.arrays import Named
from jaxid.models.definition import Model
from jaxid.models.graph import Graph, Ref, Value
from jaxid.models.scalarize import scalarize

_JUMP = "the jump of event"


def named(model: Model, t: Any, state: Sequence[Any], params: Sequence[Any]) -> tuple[Any, ...]:
    """The `(t, s, p)` that the model's functions take."""
    values = dict(zip(model.state, state, strict=True))
    values |= {name: jnp.mod(values[name], turn) for name, turn in model.angles.items()}
    return (
        t,
        Named("state", values),
        Named("parameter", dict(zip(model.params, params, strict=True))),
    )


def derivatives(model: Model, t: Any, state: Sequence[Any], params: Sequence[Any]) -> list[Any]:
    """The model's time derivatives in the order of its states, as float64 scalars."""
    found = model.rhs(*named(model, t, state, params))
    example = "{" + ", ".join(f"{name!r}: ..." for name in model.state) + "}"
    if not isinstance(found, Mapping):
        kind = "None" if found is None else "a list or array" if hasattr(found, "__len__") else ""
        raise InputError(
            f"It returns {kind or 'one value'}. Return a dict with one derivative per state: "
            f"{example}."
        )
    for name in found:
        if name not in model.state:
            raise InputError(f"It returns a key that is no state. {_nearest_state(model, name)}")
    if missing := [name for name in model.state if name not in found]:
        raise InputError(f"It returns no derivative for {missing[0]!r}. Return {example}.")
    rates = [jnp.asarray(found[name]) for name in model.state]
    for name, rate in zip(model.state, rates, strict=True):
        if rate.shape != () or jnp.iscomplexobj(rate):
            raise InputError(
                f"The derivative of {name!r} has shape {rate.shape} and type {rate.dtype}. Each "
                "must be one real scalar: declare the state as an array if it is one."
            )
    return [rate.astype(jnp.float64) for rate in rates]


def _checked(
    function: Callable[..., Any], what: str, arguments: tuple[Any, ...], model: Model
) -> Any:
    """The one number that a user's function gives; of a jump, the new values by state number."""

    def number(found: Any) -> Any:
        if (
            found is None
            or isinstance(found, Mapping)
            or jnp.shape(found)
            or jnp.iscomplexobj(found)
        ):
            raise InputError("It must give one real number.")
        return jnp.asarray(found, jnp.float64)

    try:
        found, places = function(*arguments), {name: i for i, name in enumerate(model.state)}
        if not what.startswith(_JUMP):
            return number(found)
        if not isinstance(found, Mapping):
            raise InputError("It must return a dict of new values, such as {'v': 0.0}.")
        for name in found.keys() - places.keys():
            raise _nearest_state(model, name)
        return {places[name]: number(value) for name, value in found.items()}
    except Exception as error:
        raise _explained(what, function, error) from error


def _nearest_state(model: Model, name: object) -> InputError:
    return unknown_name("state", name, model.state)


class TracedEvent(NamedTuple):
    condition: Value
    direction: int
    jumps: dict[int, Value]  # the new values, by the number of the state


@dataclass(frozen=True)
class Traced:
    """A model as a graph, with every parameter but the `free` ones folded in as a number."""

    graph: Graph
    time: Ref
    state: list[Ref]
    free: list[Ref]
    rates: list[Value]
    observed: list[Value]
    events: list[TracedEvent]
    at_start: list[dict[int, Value]]

    @property
    def outputs(self) -> list[Value]:
        """All that decides an orbit: the rates, then each event's condition and jumps."""
        return [*self.rates, *(v for e in self.events for v in (e.condition, *e.jumps.values()))]

    @property
    def jumping(self) -> set[int]:
        """The states that some event sets."""
        return {i for event in self.events for i in event.jumps}


def trace(model: Model, free: Sequence[str] = ()) -> Traced:
    """Trace afresh on every call, so that a model that reads a global is never stale."""
    graph = Graph()
    time = graph.node("input", detail="time")
    state = [graph.node("input", detail=("state", name)) for name in model.state]
    varied = {name: graph.node("input", detail=("parameter", name)) for name in free}
    params = [varied.get(name, np.float64(value)) for name, value in model.params.items()]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        scalar = jax.ShapeDtypeStruct((), jnp.float64)
        try:
            jaxpr = jax.make_jaxpr(lambda t, s, p: derivatives(model, t, s, p))(
                scalar, [scalar] * len(state), [scalar] * len(params)
            )
            if "custom_vjp" in (text := str(jaxpr)) or "pure_callback" in text:
                zeros = [0.0] * (1 + len(state) + len(params))
                slopes = jax.make_jaxpr(jax.jacfwd(jaxpr_as_fun(jaxpr), argnums=1))(*zeros)
                jax.jit(jaxpr_as_fun(slopes)).lower(*zeros)  # raises if there is no Jacobian
        except Exception as error:
            raise _explained(f"the right-hand side of {model.name}", model.rhs, error) from error

        def traced(function: Callable[..., Any], what: str) -> Any:
            """The values of a function that gives one number, or a dict of them."""

            def call(*given: Any) -> Any:
                return _checked(function, what, named(model, *given), model)

            jaxpr, shape = jax.make_jaxpr(call, return_shape=True)(
                scalar, [scalar] * len(state), [scalar] * len(params)
            )
            values = [value[()] for value in scalarize(graph, jaxpr, [time, *state, *params])]
            return jax.tree.unflatten(jax.tree.structure(shape), values)

        rates = [rate[()] for rate in scalarize(graph, jaxpr, [time, *state, *params])]
        observed = [traced(v.function, f"the quantity {k!r}") for k, v in model.observed.items()]
        events, at_start = [], []
        for number, event in enumerate(model.events, 1):
            jumps = traced(event.jump, f"{_JUMP} {number}")
            jumps = {
                i: value
                for i, value in jumps.items()
                if not (isinstance(value, Ref) and value == state[i])
            }
            if event.when is None:
                at_start += [jumps] * bool(jumps)
            elif jumps:
                condition = traced(event.when, f"the condition of event {number}")
                events.append(TracedEvent(condition, event.direction, jumps))
    return Traced(graph, time, state, list(varied.values()), rates, observed, events, at_start)


def _explained(what: str, function: Callable[..., Any], error: Exception) -> InputError:
    code = getattr(inspect.unwrap(function), "__code__", None)
    takes = code.co_varnames[: code.co_argcount] if code else ()
    if takes[1:2] in (("t",), ("time",)):
        cause = (
            f"It takes ({', '.join(takes)}), which is the order of SciPy's odeint. Write "
            "f(t, s, p): time comes first, and states are read by name, as in s.N."
        )
    elif isinstance(error, TypeError) and re.search(r"\bxor\b|for \^", str(error)):
        cause = "In Python, ^ is not a power. Write ** instead, as in s.N**2."
    elif isinstance(error, jax.errors.TracerBoolConversionError):
        cause = (
            "Python's `if`, `and`, `or`, `min` and `max` cannot test a traced value (a state, a "
            "parameter or t). Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
        )
    elif isinstance(error, jax.errors.TracerArrayConversionError):
        cause = (
            "NumPy cannot work on a traced value (a state, a parameter or t). Use jax.numpy "
            "instead: `import jax.numpy as jnp`, then jnp.exp for np.exp and so on."
        )
    elif isinstance(
        error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError
    ):
        cause = (
            "`math`, `float`, `int` and `range` cannot take a traced value (a state, a parameter "
            "or t). Use jax.numpy instead, such as jnp.exp for math.exp."
        )
    else:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    file = code.co_filename if code else None
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f" ({file}, line {frames[-1].lineno})" if frames else ""
    return InputError(f"In {what}{place}: {cause}")
