"""The solver as one JAX operation, which is float64 inside whatever the program's settings.

JAX's transforms never look into it. Its derivative is a larger operation of the same kind, times
the tangents: that is linear, so JAX can transpose it for reverse mode.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxid.differentiating.sensitivities import Sensitivities
from jaxid.dynamics.interface import Dynamics
from jaxid.errors import InputError
from jaxid.models.program import Program
from jaxid.stepping.piecewise import Piecewise


@dataclass(frozen=True)
class Plan:
    """All that the compiled code depends on."""

    dynamics: Dynamics
    pieces: Piecewise
    phases: Program
    bounds: tuple[tuple[float, float], ...]
    solver: str
    dtype: np.dtype  # of the result
    places: tuple[tuple[int, ...], ...]  # of each traced array's elements among the inputs
    capacity: int  # of a delay equation: the steps that its past has room for
    derivatives: tuple[tuple[int, ...], ...] = ()  # the inputs to differentiate in, for each order


def as_words(values: Any) -> np.ndarray:
    """Float64 numbers as pairs of integers, which JAX passes on whole even with x64 off."""
    return np.array(values, np.float64).reshape(-1).view(np.uint32).reshape(-1, 2)


def _numbers(array: Array) -> Any:
    if array.dtype == np.uint32:
        return lax.bitcast_convert_type(array, jnp.float64)
    return array.astype(jnp.float64)


@partial(jax.jit, static_argnames=("plan", "lanes"))
def _computed(*operands: Array, plan: Plan, lanes: int) -> Array:
    """The operands are those of `solution`, in a row. Their first `lanes` axes are batches."""
    if lanes:  # in turn, so that each takes its own steps with its own solver
        return lax.map(lambda lane: _computed(*lane, plan=plan, lanes=lanes - 1), operands)
    times, *rest = map(_numbers, operands)
    traced, (inputs, (rtol, max_steps), constants) = (
        rest[: len(plan.places)],
        rest[len(plan.places) :],
    )
    for places, values in zip(plan.places, traced, strict=True):
        inputs = inputs.at[np.array(places)].set(values)
    elapsed, (low, high) = times - inputs[0], np.array(plan.bounds).T
    given = inputs[1 : 1 + len(low)]
    valid = jnp.isfinite(inputs).all() & jnp.isfinite(elapsed).all()
    valid &= (jnp.diff(elapsed, prepend=0.0) >= 0).all() & ((low <= given) & (given <= high)).all()
    if plan.dynamics.discrete:
        valid &= (times % 1 == 0).all() & (inputs[0] % 1 == 0)
    equations = Sensitivities(
        plan.dynamics, plan.pieces, plan.phases, constants, inputs, plan.derivatives, rtol
    )
    elapsed = jnp.where(valid, elapsed, 0.0)
    found, full = equations.solved(elapsed, plan.solver, max_steps, plan.capacity)  # type: ignore[arg-type]
    if plan.capacity:
        flag = jax.ShapeDtypeStruct((), bool)
        valid = lax.cond(full, partial(jax.pure_callback, _warn_of_full, flag), lambda x: x, valid)
    return jnp.where(valid, found, jnp.nan).astype(plan.dtype)


def _warn_of_full(valid: np.ndarray) -> np.ndarray:
    """Compiled code cannot raise an error of its own."""
    warnings.warn(
        "jaxid.solve: one delay holds more steps than there is room for, so the rest of the orbit "
        "is NaN. Raise `max_steps`, with which that room grows, or raise `rtol`.",
        RuntimeWarning,
        stacklevel=1,
    )
    return valid


def _evaluated(*operands: Any, **options: Any) -> Array:
    with jax.enable_x64(True):
        return _computed(*operands, **options)


def _lowered(context: Any, *operands: Any, **options: Any) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(_computed, multiple_results=False)(context, *operands, **options)


def _result_type(times: Any, *_: Any, plan: Plan, lanes: int) -> Any:
    rows = [len(wrt) + 2 for wrt in reversed(plan.derivatives)]
    return jax.core.ShapedArray((*times.shape[: lanes + 1], *rows, len(plan.bounds)), plan.dtype)


def _batched(operands: Any, axes: Any, *, plan: Plan, lanes: int) -> tuple[Array, int]:
    pairs = list(zip(operands, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    stacked = [lax.broadcast(a, (size,)) if k is None else jnp.moveaxis(a, k, 0) for a, k in pairs]
    return _solve.bind(*stacked, plan=plan, lanes=lanes + 1), 0


_solve = Primitive("jaxid_solve")
_solve.def_impl(_evaluated)
_solve.def_abstract_eval(_result_type)
mlir.register_lowering(_solve, _lowered)
batching.primitive_batchers[_solve] = _batched


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solution(plan: Plan, times: Any, traced: list[Array], fixed: list[Any]) -> Array:
    """The (time, state) values. `fixed` has the inputs, `rtol` with `max_steps`, and constants."""
    return _solve.bind(times, *traced, *fixed, plan=plan, lanes=0)


def _solution_jvp(plan: Plan, primals: Any, tangents: Any) -> tuple[Array, Array]:
    if plan.derivatives and plan.capacity:
        raise InputError(
            "solve gives only first derivatives of a model with delays, so it has no Hessian. "
            "Use jax.jacfwd for a Gauss-Newton matrix, or differences of jax.grad."
        )
    if plan.derivatives and not plan.pieces.inert.all():
        raise InputError(
            "solve gives only first derivatives of a model with events, switches or declared "
            "angles. Use jax.jacfwd for a Gauss-Newton matrix, or differences of jax.grad."
        )
    pairs = zip(plan.places, tangents[1], strict=True)
    moved = {places: change for places, change in pairs if not isinstance(change, SymbolicZero)}
    if plan.dynamics.discrete and ((0,) in moved or not isinstance(tangents[0], SymbolicZero)):
        raise InputError(
            "A discrete model has no derivative in `times` or `start`, which are whole numbers. "
            "Pass them as integers, or through jax.lax.stop_gradient."
        )
    # With only the times moving, the start stands in: there must be something to differentiate in.
    wrt = tuple(place for places in moved for place in places) or (0,)
    rows = solution(replace(plan, derivatives=(*plan.derivatives, wrt)), *primals)
    value, slopes, rate = rows[:, 0], jnp.moveaxis(rows[:, 1:-1], 1, -1), rows[:, -1]
    if wrt[0] == 0:  # the solver's times count from the start
        slopes = slopes.at[..., 0].add(-rate)
    terms = []
    if moved:
        change = jnp.concatenate(list(moved.values())).astype(plan.dtype)
        terms.append((slopes * change).sum(axis=-1))
    if not isinstance(tangents[0], SymbolicZero):
        terms.append(rate * tangents[0].astype(plan.dtype).reshape(-1, *[1] * (rate.ndim - 1)))
    return value, sum(terms[1:], terms[0])


solution.defjvp(_solution_jvp, symbolic_zeros=True)
