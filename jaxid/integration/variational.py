"""A program's values with its derivatives along some vectors, for one cell, in JAX."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxid.errors import InputError
from jaxid.models.program import Program

# A longer right-hand side would take many minutes to differentiate and compile.
MOST_OPERATIONS = 100_000


def evaluate(program: Program, time: Any, x: Any, params: Any, constants: Any) -> Array:
    inputs = (value for array in (x, params, constants) for value in jnp.unstack(array))
    return jnp.stack(program(time, *inputs))


@lru_cache(maxsize=64)
def _pushforward(program: Program) -> Any:
    """Jitted, so that JAX traces the model once for all the kernels that hold it."""
    if len(program.nodes) > MOST_OPERATIONS:
        raise InputError(
            f"The right-hand side has {len(program.nodes):,} operations, and jaxid differentiates "
            f"at most {MOST_OPERATIONS:,}. A large matrix product in Python counts as only a few."
        )

    @jax.jit
    def push(vector: Array, time: Array, x: Array, params: Array, constants: Array) -> Any:
        return jax.jvp(lambda x: evaluate(program, time, x, params, constants), (x,), (vector,))

    return push


def linearized(
    program: Program, time: Any, x: Array, vectors: Any, params: Array, constants: Array
) -> tuple[Any, Any]:
    """The values at `x`, and the Jacobian times each row of `vectors`."""
    if not len(vectors):
        return evaluate(program, time, x, params, constants), vectors
    push = _pushforward(program)
    values, pushed = lax.map(lambda vector: push(vector, time, x, params, constants), vectors)
    return values[0], pushed
