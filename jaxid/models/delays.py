"""`jaxid.delay`, and the past values of the states that a model's graph reads through it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from jaxid.errors import InputError
from jaxid.models.definition import Model
from jaxid.models.graph import Graph, Ref, Value

_delay = Primitive("delay")


def delay(value: ArrayLike, lag: ArrayLike) -> Array:
    """Within a right-hand side: the value that a state had `lag` units of time ago.

    Args:
        value: A state, such as `s.N`, or any expression of states. It may be an array.
        lag: A number, or an expression of parameters. It may be zero, but not negative, and it may
            not depend on the states or on time.
    """
    if isinstance(value, str):
        raise InputError(f"delay takes the state itself, as in jaxid.delay(s.{value}, p.tau).")
    if not isinstance(value, jax.core.Tracer) and not isinstance(lag, jax.core.Tracer):
        return jnp.asarray(value, float)  # a constant has no other past
    return _delay.bind(*jnp.broadcast_arrays(jnp.asarray(value, float), jnp.asarray(lag, float)))


def _misplaced(*operands: Any, **details: Any) -> NoReturn:
    raise InputError(
        "delay must stand in the right-hand side itself. It cannot be differentiated there, or "
        "stand within jax.lax.cond, scan or while_loop, or act on more than 512 states at once."
    )


def _batched(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    pairs = zip(operands, axes, strict=True)
    return _delay.bind(*(batching.bdim_at_front(x, axis, size) for x, axis in pairs)), 0


_delay.def_impl(_misplaced)
_delay.def_abstract_eval(lambda value, lag: jax.core.ShapedArray(value.shape, value.dtype))
ad.primitive_jvps[_delay] = _misplaced
batching.primitive_batchers[_delay] = _batched
mlir.register_lowering(_delay, _misplaced)


class Lag(NamedTuple):
    state: int
    delay: Value  # it reads only parameters
    value: Ref  # an input of the graph: the state so long ago


class Delays(NamedTuple):
    """The equations of a model with delays, in which each lag is an input."""

    lags: list[Lag]
    rates: list[Value]
    observed: list[Value]
    history: list[Value]  # each state at a time before zero, from that time and the initial state


def lags_in(
    graph: Graph, time: Ref, state: Sequence[Ref], values: Sequence[Value]
) -> tuple[list[Value], list[Lag]]:
    """The `values` with every delay moved onto single states, and the lags that this leaves."""
    lags: dict[tuple[int, Value], Ref] = {}

    def past(i: int, lag: Value) -> Ref:
        return lags.setdefault((i, lag), graph.input(("lag", i, graph.ref(lag)), moving=True))

    def earlier(node: Any, args: list[Value]) -> Value | None:
        if node.op != "delay":
            return None
        value, lag = args
        _check(graph, lag, state, list(lags.values()))
        if not graph.moves(value) or (not isinstance(lag, Ref) and lag == 0):
            return value
        read = set(graph.ancestors([value]))
        then = {x: past(i, lag) for i, x in enumerate(state) if x.index in read}
        for (i, before), ref in list(lags.items()):
            if ref.index in read:
                then[ref] = past(i, graph.add(before, lag))
        return graph.substituted([value], then | {time: graph.sub(time, lag)})[0]

    found = graph.substituted(values, {}, earlier)
    used = set(graph.ancestors(value for value in found if isinstance(value, Ref)))
    return found, [Lag(i, lag, ref) for (i, lag), ref in lags.items() if ref.index in used]


def _check(graph: Graph, lag: Value, state: Sequence[Ref], past: Sequence[Ref]) -> None:
    if graph.moves(lag):
        refuse_varying(stateful=lag.index in graph.descendants([*state, *past]))
    if not isinstance(lag, Ref):
        check_delays(np.array(lag))


def refuse_varying(stateful: bool) -> NoReturn:
    raise InputError(
        f"A {'state' if stateful else 'time'}-dependent delay is not supported. Each delay "
        "must be a number or an expression of parameters."
    )


def check_can_delay(model: Model) -> None:
    if model.events or model.discrete:
        remedy = "Keep each earlier value in a state of its own." if model.discrete else ""
        what = "A discrete model" if model.discrete else "A model with events"
        raise InputError(f"{what} cannot have delays, as {model.name} does. {remedy}".strip())


def check_delays(lags: np.ndarray) -> None:
    if (lags < 0).any():
        raise InputError(
            f"A delay is negative ({lags[lags < 0].min():g}), so the equations would read the "
            "future. Keep every delay at zero or above."
        )
    if not np.isfinite(lags).all():
        raise InputError("A delay is not a finite number. Check the parameters that it reads.")
