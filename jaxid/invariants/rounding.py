"""How far rounding may have moved a rate, which is how nearly it can be asked to vanish.

This is a running error bound (Higham, Accuracy and Stability of Numerical Algorithms, 3.3). Each
operation adds its own size to the errors of its operands, weighted by its slopes. Bounds are in
units of `EPSILON`, so they are about the size of the terms that cancel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import jax
import numpy as np

from jaxid.batch import jnp, lax
from jaxid.compiler.kernel import kernel_for
from jaxid.integration.field import Field
from jaxid.invariants.refinement import BESIDE_ZERO
from jaxid.models.graph import Foreign, Node
from jaxid.models.program import Program, extract, run
from jaxid.models.tracing import trace

EPSILON = float(np.finfo(float).eps)
# These give 0 in place of a tiny number. Their bound stays above 0, as that of no true zero does.
_UNDERFLOWING, _UNDERFLOW = {"exp", "power", "logistic", "reciprocal"}, 1e-200
# The slopes of these are at most 1.
_AT_MOST_ONE = {"add", "sub", "neg", "abs", "sin", "cos", "saturated"}
# These return an operand as it is, or a whole number.
_EXACT = {"neg", "abs", "min", "max", "select_n", "saturated", "undershot", "sign", "floor", "ceil"}


def with_rounding(
    program: Program, *arrays: np.ndarray, errors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """In JAX, the outputs at time 0 and their bounds, from the states, parameters and constants.

    The inputs are exact, or the first ones have these `errors`. A bound is NaN where an operation
    on whole arrays hides its terms.
    """
    inputs = [jnp.zeros(()), *(value for array in arrays for value in jnp.unstack(array))]
    given = {} if errors is None else dict(enumerate(jnp.unstack(errors), 1))
    values: list[Any] = []
    bounds: list[Any] = []  # None for what is exact
    for node in program.nodes:
        if node.op == "input":
            values.append(inputs[cast(int, node.detail)])
            bounds.append(given.get(cast(int, node.detail)))
            continue
        operands = [values[arg] for arg in node.args]
        values.append(run(node, operands))
        bounds.append(_bound(node, values[-1], operands, [bounds[arg] for arg in node.args]))
        # Only where it is asked for, since arithmetic that underflows is slow.
        if errors is not None and node.name in _UNDERFLOWING:
            bounds[-1] += _UNDERFLOW
    found = [jnp.zeros(()) if bounds[i] is None else bounds[i] for i in program.outputs]
    return jnp.stack([values[i] for i in program.outputs]), jnp.stack(found)


def _bound(node: Node, value: Any, operands: Sequence[Any], errors: Sequence[Any]) -> Any:
    if node.op == "literal" or (isinstance(node.detail, Foreign) and node.detail.whole):
        return None
    if value.dtype != float:
        return None
    if node.op == "item":
        return jnp.full((), np.nan)
    terms = [
        _passed_on(node, value, operands, i, error)
        for i, error in enumerate(errors)
        if error is not None
    ]
    if node.name not in _EXACT:
        terms.append(abs(value))
    return sum(terms[1:], terms[0]) if terms else None


def _passed_on(node: Node, value: Any, operands: Sequence[Any], place: int, error: Any) -> Any:
    """What the `error` of one operand does to the result. The commonest need no tracing."""
    if node.name in _AT_MOST_ONE:
        return error
    if node.op == "exp":
        return value * error
    if node.op == "tanh":
        return (1 - value * value) * error
    if node.op == "integer_power" and (power := cast(int, node.detail)) > 1:
        return power * abs(lax.integer_pow(operands[0], power - 1)) * error
    if node.op == "mul":
        return abs(operands[1 - place]) * error
    if node.op == "reciprocal":
        return jnp.where(value == 0, 0.0, value * (value * error))

    def result(operand: Any) -> Any:
        return run(node, [*operands[:place], operand, *operands[place + 1 :]])

    return abs(jax.jvp(result, (operands[place],), (error,))[1])


@dataclass(frozen=True)
class _Rounding:
    program: Program
    of_params: bool = False  # whether the parameters are rounded, as the states are

    def __call__(self, cell: Any, constants: np.ndarray) -> Any:
        x, params = cell
        at = jnp.where(x == 0, BESIDE_ZERO, x)
        if self.of_params:
            errors = abs(jnp.concatenate([at, params]))
        else:  # what stands in for 0 is all error, and so is its square root
            errors = jnp.where(x == 0, BESIDE_ZERO / EPSILON, abs(x))
        return with_rounding(self.program, at, params, constants, errors=errors)


class Rates:
    """`rates(x, params)` gives them and their bounds, which include the rounding of the states."""

    def __init__(self, field: Field) -> None:
        self.field = field
        program, self._constants = field.program(field.residual)
        self._kernel = kernel_for(_Rounding(program), field.target)

    def __call__(self, x: np.ndarray, params: np.ndarray) -> Sequence[np.ndarray]:
        return self._kernel((x, params), self._constants) if x.size else (x, x)


@lru_cache(maxsize=4)
def _unfolded(field: Field) -> tuple[list[str], Program, np.ndarray]:
    """A field's fixed parameters, and its program with those as inputs. Zeros stay folded in."""
    fixed = [k for k, value in field.model.params.items() if value and k not in field.free]
    traced = trace(field.model, [*field.free, *fixed])
    inputs = [traced.time, *traced.state, *traced.free]
    return fixed, *extract(traced.graph, inputs, field.dynamics.residual(traced))


def all_terms(field: Field, x: np.ndarray, params: np.ndarray) -> np.ndarray:
    """The bounds with the rounding of every parameter, since 0.3 - 0.1 - 0.2 is meant to be 0."""
    fixed, program, constants = _unfolded(field)
    values = np.outer([field.model.params[name] for name in fixed], np.ones(x.shape[1]))
    kernel = kernel_for(_Rounding(program, of_params=True), field.target)
    return kernel((x, np.vstack([params, values])), constants)[1]
