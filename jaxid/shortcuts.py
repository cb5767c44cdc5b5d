"""Tracing the commonest operations several times faster, while a kernel is being traced.

JAX treats every operator as a jitted function, and traces it anew for each shape. Here JAX is asked
once what an operation comes to for some types of number, and those equations are then repeated for
any shape. So JAX's own rules of promotion hold, and whatever is unusual is left to JAX.

The operators of JAX's tracer are wrapped for this. The wrappers do nothing but call the originals,
except in a thread that is within `jaxpr_of`.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr

with suppress(ImportError):  # `jaxpr_of` then does without them
    from jax._src import core, dtypes, linear_util, source_info_util
    from jax._src.interpreters.partial_eval import (
        DynamicJaxprTrace,
        DynamicJaxprTracer,
        trace_to_jaxpr_dynamic,
    )

Shape = tuple[int, ...]
Function = Callable[..., Any]

_ARITHMETIC = {"add", "sub", "mul", "truediv", "and", "or", "xor"}
_OPERATORS = {*_ARITHMETIC, *(f"r{name}" for name in _ARITHMETIC), "neg", "abs", "invert"}
_OPERATORS |= {"lt", "le", "gt", "ge", "eq", "ne"}
_FUNCTIONS = {"where", "maximum", "minimum", "clip", "abs", "isfinite", "isnan", "isinf"}
_FUNCTIONS |= {"sqrt", "exp", "log", "log1p", "floor", "sign", "square"}
_REDUCTIONS = ("max", "min", "sum", "all", "any")
# The primitives that mean the same for arrays as for scalars.
_ELEMENTWISE = {*_OPERATORS, *_FUNCTIONS, "div", "not", "max", "min", "is_finite", "select_n"}
_ELEMENTWISE |= {"convert_element_type"}
_CONSTANTS = {bool, int, float, np.bool_, np.int64, np.float64, np.ndarray}
_installing = threading.Lock()


class _Thread(threading.local):
    taking = False


_thread = _Thread()


def jaxpr_of(function: Function, types: Sequence[tuple[Shape, str]]) -> Any:
    """The closed jaxpr of a function from arrays to a list of arrays, in double precision."""
    with jax.enable_x64(True):
        # A release of JAX may change its private parts. The function's own faults show below.
        with suppress(Exception):
            with _installing:
                _install()
            # The types that are made here say nothing of a mesh of devices.
            with _taking(jax.sharding.get_abstract_mesh().empty):
                avals = [_type(shape, np.dtype(dtype), False) for shape, dtype in types]
                return ClosedJaxpr(*_traced(function, avals))
        return jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct(*kind) for kind in types))


def _traced(function: Function, avals: list[Any]) -> tuple[Any, list[Any]]:
    """A jaxpr and its constants. `make_jaxpr` would spend 0.1 ms on each argument."""
    wrapped = linear_util.wrap_init(
        function, debug_info=core.DebugInfo("jaxid", "kernel", None, None)
    )
    jaxpr, _, constants = trace_to_jaxpr_dynamic(wrapped, avals)
    return jaxpr, constants


@contextmanager
def _taking(wanted: bool) -> Iterator[None]:
    before, _thread.taking = _thread.taking, wanted
    try:
        yield
    finally:
        _thread.taking = before


@lru_cache(maxsize=4096)
def _type(shape: Shape, dtype: np.dtype, weak: bool) -> Any:
    return core.ShapedArray(shape, dtype, weak_type=weak)


@cache
def _recipe(function: Function, shape: Shape, *kinds: tuple[np.dtype, bool]) -> Any:
    """The jaxpr of a function, with all calls in it spelled out."""
    with _taking(False), jax.disable_jit():
        return _traced(lambda *x: [function(*x)], [_type(shape, *kind) for kind in kinds])[0]


def _spread(x: Any) -> Any:
    return lax.broadcast(x, (2,))


class _Place(NamedTuple):
    """Where the next equation goes."""

    trace: Any
    source: Any

    def tracer(self, x: Any) -> Any:
        known = x if type(x) is DynamicJaxprTracer else dtypes.canonicalize_value(x)
        return self.trace.to_jaxpr_tracer(known, self.source)

    def repeat(self, eqn: Any, operands: list[Any], shape: Shape, params: dict[str, Any]) -> Any:
        """An equation like this one, but for these parameters and the shape of its result."""
        like = eqn.outvars[0].aval
        results = [_type(shape, like.dtype, like.weak_type)]
        return self.trace.emit_eqn(
            operands, results, eqn.primitive, eqn.params | params, eqn.effects, self.source
        )[0]

    def broadcast(self, x: Any, shape: Shape) -> Any:
        if (aval := x.aval).shape == shape:
            return x
        (eqn,) = _recipe(_spread, (), (aval.dtype, aval.weak_type)).eqns
        axes = tuple(range(len(shape) - len(aval.shape), len(shape)))
        return self.repeat(eqn, [x], shape, {"shape": shape, "broadcast_dimensions": axes})

    def widened(self, eqn: Any, operands: list[Any]) -> Any:
        """An equation on scalars, repeated for arrays."""
        if eqn.primitive is lax.convert_element_type_p:  # JAX folds that of a constant
            stage = self.trace.default_process_primitive
            return stage(eqn.primitive, operands, eqn.params, self.source)
        shape = _common(*[x.aval.shape for x in operands])
        for k, x in enumerate(operands):
            # Scalars and axes of length 1 are broadcast by every primitive but a choice.
            if eqn.primitive is lax.select_n_p and (k or x.aval.shape):
                operands[k] = self.broadcast(x, shape)
            elif 0 < (rank := len(x.aval.shape)) < len(shape):
                operands[k] = self.broadcast(x, (1,) * (len(shape) - rank) + x.aval.shape)
        return self.repeat(eqn, operands, shape, {})


_common = lru_cache(maxsize=4096)(np.broadcast_shapes)


def _place() -> _Place | None:
    """There is none under a transformation, such as `jax.jvp`."""
    if _thread.taking and type(trace := core.trace_ctx.trace) is DynamicJaxprTrace:
        return _Place(trace, source_info_util.current())
    return None


def _is_plain(operands: Sequence[Any]) -> bool:
    """Whether they are plain arrays or numbers, and not all known."""
    traced = [type(x.aval) is core.ShapedArray for x in operands if type(x) is DynamicJaxprTracer]
    known = sum(type(x) in _CONSTANTS for x in operands)
    return 0 < sum(traced) == len(operands) - known


def _elementwise(function: Function) -> Function:
    @wraps(function)
    def quick(*operands: Any, **options: Any) -> Any:
        if options or not (place := _place()) or not _is_plain(operands):
            return function(*operands, **options)
        given = [place.tracer(x) for x in operands]
        try:
            shape = _common(*[x.aval.shape for x in given])
            recipe = _recipe(function, (), *[(x.aval.dtype, x.aval.weak_type) for x in given])
        except TypeError, ValueError:  # JAX says best what is wrong
            return function(*operands)
        if any(eqn.primitive.name not in _ELEMENTWISE for eqn in recipe.eqns):
            return function(*operands)
        values = dict(zip(recipe.invars, given, strict=True))

        def read(var: Any) -> Any:
            return place.tracer(var.val) if type(var) is core.Literal else values[var]

        for eqn in recipe.eqns:
            values[eqn.outvars[0]] = place.widened(eqn, [read(var) for var in eqn.invars])
        return place.broadcast(read(recipe.outvars[0]), shape)

    return quick


def _reduction(method: Function) -> Function:
    @wraps(method)
    def quick(x: Any, axis: Any = None, *more: Any, **options: Any) -> Any:
        if not more and not options and (place := _place()) and _is_plain([x]):
            shape = x.aval.shape
            axes = tuple(k for k in range(len(shape)) if axis is None or _is_axis(axis, k, shape))
            if axes and 0 not in shape:
                eqns = _recipe(method, (2,), (x.aval.dtype, x.aval.weak_type)).eqns
                if len(eqns) == 1:
                    rest = tuple(size for k, size in enumerate(shape) if k not in axes)
                    return place.repeat(eqns[0], [place.tracer(x)], rest, {"axes": axes})
        return method(x, axis, *more, **options)

    return quick


def _is_axis(axis: Any, k: int, shape: Shape) -> bool:
    return type(axis) is int and axis in (k, k - len(shape))


@cache
def _install() -> None:
    wrappers = {f"__{name}__": _elementwise for name in _OPERATORS}
    for name, wrap in (wrappers | dict.fromkeys(_REDUCTIONS, _reduction)).items():
        setattr(DynamicJaxprTracer, name, wrap(getattr(DynamicJaxprTracer, name)))


# `jax.numpy`, in which some functions take the same shortcut.
numpy = SimpleNamespace(
    **vars(jax.numpy) | {name: _elementwise(getattr(jax.numpy, name)) for name in _FUNCTIONS}
)
