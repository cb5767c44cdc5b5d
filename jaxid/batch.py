"""Records of arrays whose last axis runs over cells, and the types of those arrays."""

from functools import reduce
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxid import shortcuts

# Inside a kernel the same records hold JAX's arrays, which have NumPy's interface. Code that runs
# there takes `jnp` and `lax` from here, so that mypy checks it as it checks the rest.
if TYPE_CHECKING:
    jnp = np
    lax: Any
else:
    jnp, lax = shortcuts.numpy, jax.lax

type Scalars = Float[np.ndarray, "cell"]
type Flags = Bool[np.ndarray, "cell"]
type Numbers = Int[np.ndarray, "cell"]
type Vectors = Float[np.ndarray, "state cell"]
type StateFlags = Bool[np.ndarray, "state cell"]
type Params = Float[np.ndarray, "parameter cell"]
type Spectra = Float[np.ndarray, "exponent cell"]


class Batch:
    """Base of dataclasses that are indexed by cell, all fields at once."""

    def __getitem__(self, cells: np.ndarray) -> Self:
        index = np.flatnonzero(cells) if cells.dtype == bool else cells
        return jax.tree.map(lambda leaf: leaf.take(index, axis=-1), self)

    def __setitem__(self, cells: np.ndarray, values: Self) -> None:
        index = np.flatnonzero(cells) if cells.dtype == bool else cells
        for leaf, value in zip(jax.tree.leaves(self), jax.tree.leaves(values), strict=True):
            leaf[..., index] = value

    def join(self, *others: Self) -> Self:
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), self, *others)

    def __len__(self) -> int:
        return int(jax.tree.leaves(self)[0].shape[-1])


def batch[Record](record: type[Record]) -> type[Record]:
    """Make a `Batch` dataclass a pytree."""
    return jax.tree_util.register_dataclass(record)


def namespace(array: Any) -> Any:
    """NumPy or `jax.numpy`, for code that runs both on the host and inside a kernel."""
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def select[Record](which: np.ndarray, chosen: Record, otherwise: Record) -> Record:
    """Inside a kernel, one of two records."""
    flag = which.reshape(())

    def leaf(a: Any, b: Any) -> Any:
        return a if a is b and isinstance(a, jax.Array) else jnp.where(flag, a, b)

    return jax.tree.map(leaf, chosen, otherwise)


def total(array: np.ndarray, axis: int = 0) -> np.ndarray:
    """A sum in the order of its terms.

    NumPy's own sums and `einsum` choose their order by the layout in memory, and so would make a
    cell's last bits depend on how many others lie beside it.
    """
    if not isinstance(array, np.ndarray):
        return array.sum(axis=axis)
    return reduce(np.add, np.moveaxis(array, axis, 0))


def matmul(matrix: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The product of a (row, column, cell) matrix with a vector or a matrix of each cell."""
    columns = matrix.swapaxes(0, 1) if other.ndim == 2 else matrix.swapaxes(0, 1)[:, :, None]
    return reduce(np.add, map(np.multiply, columns, other))


def matrices(array: np.ndarray) -> np.ndarray:
    """From (row, column, cell) to the (cell, row, column) of `numpy.linalg`."""
    return np.moveaxis(array, -1, 0)


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve one linear system per cell. A singular one gives NaN and leaves the others alone."""
    stack = matrices(matrix)
    sides = matrices(vector if vector.ndim == 3 else vector[:, None])
    try:
        found = np.linalg.solve(stack, sides)
    except np.linalg.LinAlgError:
        regular = np.abs(np.linalg.slogdet(stack).sign) > 0  # a complex sign is 1 only to rounding
        found = np.full(sides.shape, np.nan, np.result_type(stack, sides))
        found[regular] = np.linalg.solve(stack[regular], sides[regular])
    return np.moveaxis(found, 0, -1).reshape(vector.shape)


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Eigenvalues along the first axis; NaN for a cell whose matrix is not finite."""
    finite = np.isfinite(matrix).all(axis=(0, 1))
    found = np.full(matrix.shape[1:], np.nan, complex)
    found[:, finite] = np.linalg.eigvals(matrices(matrix)[finite]).T
    return found


def descending(values: np.ndarray) -> np.ndarray:
    """Sorted along the first axis, largest first and NaN last."""
    return -np.sort(-values, axis=0)
