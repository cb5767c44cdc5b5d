"""Linear systems and eigenvalues of one cell, as primitives of JAX. Neither has a derivative."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxid.compiler.arrays import Array, Index
from jaxid.compiler.ir import FLOAT, INT, Code, Value
from jaxid.compiler.rules import spectrum
from jaxid.compiler.rules.scratch import Matrix, Variable, largest_entry, upward, when


def solve(matrix: Any, sides: Any) -> Any:
    """The x of `matrix @ x = sides`, for sides of the shape (n,) or (n, k).

    All of it is NaN if the matrix is not finite, or so singular that a pivot is 0.
    """
    matrix, sides = _square(matrix), jnp.asarray(sides, float)
    if sides.ndim > 2 or sides.shape[:1] != matrix.shape[:1]:
        raise ValueError(f"Sides of the shape {sides.shape} do not fit a matrix of {matrix.shape}.")
    return _solve.bind(matrix, sides)[0] if sides.size else sides


def eigenvalues(matrix: Any) -> tuple[Any, Any]:
    """Their real and imaginary parts, in no particular order.

    All are NaN if the matrix is not finite, or if the iteration does not converge.
    """
    matrix = _square(matrix)
    real, imag = _eigenvalues.bind(matrix) if matrix.size else jnp.zeros((2, 0))
    return real, imag


def _square(matrix: Any) -> Any:
    matrix = jnp.asarray(matrix, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A matrix of the shape {matrix.shape} is not square.")
    return matrix


def _solve_by_xla(matrix: Any, sides: Any) -> list[Any]:
    from jax.scipy.linalg import lu_factor, lu_solve  # slow to import, and seldom needed

    factors = lu_factor(matrix)
    regular = jnp.isfinite(matrix).all() & (jnp.diagonal(factors[0]) != 0).all()
    return [jnp.where(regular, lu_solve(factors, sides), jnp.nan)]


def _eigenvalues_by_xla(matrix: Any) -> list[Any]:
    finite = jnp.isfinite(matrix).all()
    found = jnp.linalg.eigvals(jnp.where(finite, matrix, 0.0))
    valid = finite & ~jnp.isnan(found).any()
    return [jnp.where(valid, part, jnp.nan) for part in (found.real, found.imag)]


def _primitive(name: str, by_xla: Callable[..., list[Any]], types: Callable[..., Any]) -> Primitive:
    def batched(operands: Any, axes: Any) -> tuple[list[Any], list[int]]:
        found = jax.vmap(by_xla, tuple(axes))(*operands)
        return found, [0] * len(found)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(by_xla)
    primitive.def_abstract_eval(types)
    batching.primitive_batchers[primitive] = batched
    mlir.register_lowering(primitive, mlir.lower_fun(by_xla, multiple_results=True))
    return primitive


_solve = _primitive("cell_solve", _solve_by_xla, lambda matrix, sides: [sides])
_eigenvalues = _primitive(
    "cell_eigenvalues",
    _eigenvalues_by_xla,
    lambda matrix: [jax.core.ShapedArray(matrix.shape[:1], matrix.dtype)] * 2,
)


def _raise_pivot(a: Matrix, k: Value, n: int) -> None:
    """Swap into row k the row below it that is largest in column k. Each lane has its own."""
    code = a.code
    largest, place = Variable(abs(a[k, k])), Variable(code.constant(-1, INT))
    with upward(code, k + 1, n) as i:
        size, before = abs(a[i, k]), largest.get()
        largest.set((size > before).choose(size, before))
        place.set((size > before).choose(i, place.get()))
    with (
        upward(code, k + 1, n) as i,
        when(swapped := place.get().eq(i)),
        upward(code, k, a.columns) as j,
    ):
        upper, lower = a[k, j], a[i, j]
        a[k, j], a[i, j] = swapped.choose(lower, upper), swapped.choose(upper, lower)


def _eliminate(code: Code, matrix: Array, sides: Array) -> list[Array]:
    """Gaussian elimination with partial pivoting, on the matrix with its sides beside it."""
    n = matrix.shape[0]
    a = Matrix(code, n, n + sides.size // n)
    a.put(matrix)
    a.put(sides, n)
    regular = Variable(largest_entry(a, n) < math.inf)
    with code.loop(n) as k:
        _raise_pivot(a, k, n)
        pivot = a[k, k]
        regular.set(regular.get() & pivot.ne(0))
        with upward(code, k + 1, n) as i, when(needed := a[i, k].ne(0)):
            factor = a[i, k] / pivot
            with upward(code, k + 1, a.columns) as j:
                entry = a[i, j]
                a[i, j] = needed.choose(entry - factor * a[k, j], entry)
    with code.loop(n) as counter, upward(code, n, a.columns) as j:
        k = n - 1 - counter
        a[k, j] = x = regular.get().choose(a[k, j] / a[k, k], math.nan)
        with upward(code, 0, k) as i:
            a[i, j] -= a[i, k] * x
    contents = code.contents(a.buffer)

    def at(index: Index) -> Value:
        return code.load(contents, a.offset(index[0], sum(index[1:], n)))

    return [Array(sides.shape, FLOAT, at)]


RULES: dict[str, Callable[..., list[Array]]] = {
    _solve.name: _eliminate,
    _eigenvalues.name: spectrum.eigenvalues,
}
