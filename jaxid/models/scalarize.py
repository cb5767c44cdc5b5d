"""Turning a jaxpr into graph nodes, one per array element."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var
from numpy.typing import ArrayLike

from jaxid.models.graph import Foreign, Graph, Ref, Value
from jaxid.models.structure.fingerprint import Fingerprint, aval_of, digest, expanded, literal

# Beyond this many scalar operations, compiling one array operation unrolled costs more than it
# saves. It stays an array operation, and its result a single graph value.
LARGEST_UNROLLED_ARRAY = 512

_ARITHMETIC = {"add": "add", "add_any": "add", "sub": "sub", "neg": "neg", "mul": "mul"}
_ARITHMETIC |= {"div": "div", "pow": "power"}
_FUNCTIONS = {"exp", "log", "log2", "sin", "cos", "tanh"}
# JAX writes these logarithms as the natural one and a constant, which misses the whole numbers.
_LOGARITHMS = {("mul", 0.4342944819032518): "log10", ("div", math.log(2)): "log2"}
# Known numbers go through C's library or NumPy, since XLA rounds otherwise and flushes subnormals.
_IN_C = {*_FUNCTIONS, "log10", "tan", "asin", "acos", "atan"}
_IN_NUMPY = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_IN_NUMPY |= {"sign": np.sign, "abs": np.abs, "max": np.maximum, "min": np.minimum}
_IN_NUMPY |= {"sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil, "rem": np.fmod}
_JUMPING = {"eq", "ne", "lt", "le", "gt", "ge", "lt_to", "le_to", "sort", "argmax", "argmin"}
_JUMPING |= {"floor", "ceil", "round", "rem", "sign"}
_REDUCTIONS = {"reduce_sum": ("add", 0.0), "reduce_prod": ("mul", 1.0)}
_ELEMENTWISE = {
    *("abs", "sign", "floor", "ceil", "round", "rem", "max", "min", "sqrt", "rsqrt", "cbrt"),
    *("log1p", "expm1", "logistic", "tan", "sinh", "cosh", "asin", "acos", "atan", "atan2"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "select_n", "is_finite"),
    *("convert_element_type", "stop_gradient"),
}
# Operations that only move elements, and how many leading operands they move.
_MOVES = dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice"), 1)
_MOVES |= {"dynamic_slice": 1, "gather": 1, "dynamic_update_slice": 2}
_MOVES_ALL = {"concatenate", "stack", "unstack", "split", "pad", "tile", "copy"}
# The commonest of those in NumPy, as JAX would compile each before it ran it.
_NUMPY_MOVES: dict[str, Callable[..., Sequence[ArrayLike]]] = {
    "squeeze": lambda p, x: [x.squeeze(p["dimensions"])],
    "slice": lambda p, x: [
        x[tuple(map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim))]
    ],
    "broadcast_in_dim": lambda p, x: [_broadcast(x, p["shape"], p["broadcast_dimensions"])],
    "concatenate": lambda p, *parts: [np.concatenate(parts, p["dimension"])],
    "stack": lambda p, *parts: [np.stack(parts, p["axis"])],
    "unstack": lambda p, x: list(np.moveaxis(x, p["axis"], 0)),
}


def scalarize(graph: Graph, closed: ClosedJaxpr, inputs: Sequence[ArrayLike]) -> list[np.ndarray]:
    """Evaluate a closed jaxpr on arrays whose elements are graph values."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.constvars, map(np.array, closed.consts), strict=True))  # copies
    values.update(zip(jaxpr.invars, map(np.asarray, inputs), strict=True))

    def read(var: Var | Literal) -> np.ndarray:
        return literal(var) if isinstance(var, Literal) else values[var]

    logarithms: dict[Var | Literal, np.ndarray] = {}  # what each is taken of
    for eqn in jaxpr.eqns:
        name, operands = eqn.primitive.name, [read(var) for var in eqn.invars]
        if name == "log" and _is_unrolled(eqn, operands) and aval_of(eqn.invars[0]).dtype == float:
            logarithms[eqn.outvars[0]] = operands[0]
        base = name in ("mul", "div") and not operands[1].ndim and (name, operands[1].item())
        if base in _LOGARITHMS and any(var is eqn.invars[0] for var in logarithms):
            function = partial(_function, graph, _LOGARITHMS[base])
            results = _each(function, [logarithms[eqn.invars[0]]])
        else:
            results = _equation(graph, eqn, operands)
        for var, result in zip(eqn.outvars, results, strict=True):
            values[var] = _settled(np.asarray(result), aval_of(var))
    return [read(var) for var in jaxpr.outvars]


def _settled(array: np.ndarray, aval: ShapedArray) -> np.ndarray:
    """An ordinary array, if simplification left no run-time value in it."""
    if array.dtype == object and not any(isinstance(item, Ref) for item in array.flat):
        return array.astype(aval.dtype)
    return array


def _objects(array: np.ndarray) -> np.ndarray:
    """The elements as objects that keep their NumPy type."""
    boxed = np.empty(array.size, object)
    boxed[:] = list(array.flat)
    return boxed.reshape(array.shape)


def _bind(eqn: JaxprEqn, operands: Sequence[jax.Array]) -> list[jax.Array]:
    found = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return list(found) if eqn.primitive.multiple_results else [found]


def _each(function: Callable[..., Value], operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.asarray(np.frompyfunc(function, len(operands), 1)(*map(_objects, operands)))]


def _is_unrolled(eqn: JaxprEqn, operands: list[np.ndarray]) -> bool:
    run_time = [var for var, x in zip(eqn.invars, operands, strict=True) if x.dtype == object]
    return all(aval_of(var).size <= LARGEST_UNROLLED_ARRAY for var in (*eqn.outvars, *run_time))


def _function(graph: Graph, name: str, x: Value) -> Value:
    if isinstance(x, Ref):
        return graph.node(name, (x,))
    try:
        return np.float64(getattr(math, name)(x))
    except ValueError, OverflowError:  # where C gives NaN or an infinity
        return getattr(np, name)(x)


def _jumps(eqn: JaxprEqn) -> bool:
    """Whether it compares or rounds a float, at any depth. `x != x` only looks for NaN."""
    name, first = eqn.primitive.name, eqn.invars[:1]
    if first and getattr(aval_of(first[0]).dtype, "kind", "") == "f":
        if name == "convert_element_type":
            return aval_of(eqn.outvars[0]).dtype.kind in "biu"
        if name in _JUMPING:
            return name != "ne" or eqn.invars[0] is not eqn.invars[1]
    params = jax.tree.leaves([eqn.params, expanded(eqn)])
    inner = (getattr(param, "jaxpr", param) for param in params)
    return any(_jumps(one) for jaxpr in inner for one in getattr(jaxpr, "eqns", ()))


def _equation(graph: Graph, eqn: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    name = eqn.primitive.name
    if name in ("jit", "pjit"):
        return scalarize(graph, eqn.params["jaxpr"], operands)
    if _is_unrolled(eqn, operands) and (unrolled := _unrolled(graph, eqn, operands)) is not None:
        return unrolled
    if all(operand.dtype != object for operand in operands):
        return [np.asarray(result) for result in _bind(eqn, [jnp.asarray(x) for x in operands])]
    return _foreign(graph, eqn, operands)


def _unrolled(graph: Graph, eqn: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray] | None:
    """The equation element by element, or None where there is no rule for that."""
    name, params = eqn.primitive.name, eqn.params
    doubles = all(aval_of(var).dtype == np.float64 for var in (*eqn.invars[:1], *eqn.outvars))
    if name == "delay":
        return _each(lambda *args: graph.node(name, args), operands)
    if doubles and name in _ARITHMETIC:
        if (
            all(aval_of(var).dtype == np.float64 for var in eqn.invars)
            or operands[1].dtype != object
        ):
            cast = [x if x.dtype == object else x.astype(np.float64) for x in operands]
            return _each(getattr(graph, _ARITHMETIC[name]), cast)
    elif doubles and name in ("integer_pow", "square"):
        return _each(lambda x: graph.integer_power(x, params.get("y", 2)), operands)
    elif doubles and name == "convert_element_type":
        return operands
    elif doubles and name == "exp2":
        return _each(partial(graph.power, np.float64(2)), operands)
    known = all(operand.dtype != object for operand in operands)
    if doubles and name in (_IN_C if known else _FUNCTIONS):
        return _each(partial(_function, graph, name), operands)
    if known:
        floats = operands and all(operand.dtype == np.float64 for operand in operands)
        return [_IN_NUMPY[name](*operands)] if floats and name in _IN_NUMPY else None
    if doubles and name in _REDUCTIONS:
        op, start = _REDUCTIONS[name]
        axes, shape = params["axes"], aval_of(eqn.outvars[0]).shape
        rows = np.moveaxis(operands[0], axes, range(len(axes))).reshape(-1, *shape)
        return reduce(
            lambda total, row: _each(getattr(graph, op), [total[0], np.asarray(row)]),
            rows,
            [np.full(shape, start)],
        )
    if doubles and name == "dot_general":
        return _dot(graph, eqn, *operands)
    if name in _ELEMENTWISE:
        scalar = Foreign(name, repr(params), lambda *args: _bind(eqn, args)[0], False, _jumps(eqn))
        return _each(lambda *args: graph.node("foreign", args, scalar), operands)
    moved = len(operands) if name in _MOVES_ALL else _MOVES.get(name, 0)
    if moved and all(operand.dtype != object for operand in operands[moved:]):
        return _move(eqn, operands[:moved], operands[moved:])
    return None


def _broadcast(x: np.ndarray, shape: tuple[int, ...], kept: tuple[int, ...]) -> np.ndarray:
    x = x.transpose(np.argsort(kept).tolist())
    return np.broadcast_to(
        np.expand_dims(x, tuple(k for k in range(len(shape)) if k not in kept)), shape
    )


def _move(
    eqn: JaxprEqn, data: list[np.ndarray], indices: list[np.ndarray]
) -> list[np.ndarray] | None:
    """Run the operation on element numbers to see where each element goes."""
    pool = np.concatenate([_objects(array).ravel() for array in data])
    starts = np.cumsum([0] + [array.size for array in data])
    numbers = [
        np.asarray(start + np.arange(array.size, dtype=float).reshape(array.shape))
        for start, array in zip(starts, data, strict=False)
    ]
    if eqn.params.get("fill_value") is not None and not np.isnan(eqn.params["fill_value"]):
        return None
    found: Sequence[ArrayLike]
    if eqn.primitive.name in _NUMPY_MOVES:
        found = _NUMPY_MOVES[eqn.primitive.name](eqn.params, *numbers)
    else:
        found = _bind(eqn, [jnp.asarray(x) for x in (*numbers, *indices)])
    places = [np.asarray(place) for place in found]
    if any(np.isnan(place).any() for place in places):  # an index out of range
        return None
    return [pool[place.astype(int).ravel()].reshape(place.shape) for place in places]


def _dot(
    graph: Graph, eqn: JaxprEqn, left: np.ndarray, right: np.ndarray
) -> list[np.ndarray] | None:
    sums, batches = eqn.params["dimension_numbers"]
    shape = aval_of(eqn.outvars[0]).shape
    if any(array.dtype not in (object, np.float64) for array in (left, right)):
        return None

    def arrange(array: np.ndarray, side: int) -> np.ndarray:
        leading = (*batches[side], *sums[side])
        sizes = [int(np.prod([array.shape[i] for i in axes[side]])) for axes in (batches, sums)]
        return np.moveaxis(array, leading, range(len(leading))).reshape(*sizes, -1)

    left, right = arrange(left, 0), arrange(right, 1)
    if np.einsum("bki,bkj->", (left != 0) * 1, (right != 0) * 1) > LARGEST_UNROLLED_ARRAY:
        return None
    result = np.empty((len(left), left.shape[2], right.shape[2]), object)
    for b, i, j in np.ndindex(result.shape):
        products = map(graph.mul, left[b, :, i], right[b, :, j])
        result[b, i, j] = reduce(graph.add, products, np.float64(0))
    return [result.reshape(shape)]


def _foreign(graph: Graph, eqn: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    """Keep an operation whole: gather its operands into arrays, and pick its results apart."""
    avals = [aval_of(var) for var in eqn.invars]

    def run(*values: jax.Array) -> list[jax.Array]:
        rest = iter(values)
        arrays = [
            jnp.stack(list(itertools.islice(rest, operand.size))).reshape(aval.shape)
            if operand.dtype == object
            else jnp.asarray(operand)
            for operand, aval in zip(operands, avals, strict=True)
        ]
        return _bind(eqn, arrays)

    elements, types = [], []
    for operand, aval in zip(operands, avals, strict=True):
        if operand.dtype == object:
            shape = () if operand.shape == aval.shape else aval.shape
            elements += list(operand.flat)
            types += [jax.ShapeDtypeStruct(shape, aval.dtype)] * operand.size
    # The lowered code shows what a library's own primitive keeps in objects of its own.
    traced = jax.jit(run).trace(*types)
    whole = Fingerprint(traced.jaxpr)
    key = digest(whole.digest, whole.unread, traced.lower().as_text())
    operation = Foreign(eqn.primitive.name, key, run, True, _jumps(eqn))
    call = graph.node("foreign", elements, operation)
    results = []
    for number, var in enumerate(eqn.outvars):
        result = np.empty(
            aval_of(var).shape if aval_of(var).size <= LARGEST_UNROLLED_ARRAY else (), object
        )
        for index in np.ndindex(result.shape):
            result[index] = graph.node("item", (call,), (number, index))
        results.append(result)
    return results
