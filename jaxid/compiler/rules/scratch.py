"""Working memory and loops, for rules that are algorithms and change a matrix in place."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxid.compiler import arrays
from jaxid.compiler.arrays import Array
from jaxid.compiler.ir import FLOAT, Buffer, Code, Value


class Variable:
    """A number of each cell that outlasts the turns of a loop."""

    def __init__(self, initial: Value) -> None:
        self.code, self.buffer = initial.code, Buffer(1, initial.dtype)
        self.set(initial)

    def get(self) -> Value:
        return self.code.load(self.code.contents(self.buffer), 0)

    def set(self, value: Value) -> None:
        self.code.store(self.buffer, 0, value)


class Matrix:
    """Each element is read and written where the code says so. Indices must be uniform."""

    def __init__(self, code: Code, rows: int, columns: int, dtype: np.dtype = FLOAT) -> None:
        self.code, self.columns, self.buffer = code, columns, Buffer(rows * columns, dtype)

    def offset(self, row: Any, column: Any) -> Any:
        return row * self.columns + column

    def __getitem__(self, index: tuple[Any, Any]) -> Value:
        return self.code.load(self.code.contents(self.buffer), self.offset(*index))

    def __setitem__(self, index: tuple[Any, Any], value: Value) -> None:
        self.code.store(self.buffer, self.offset(*index), value)

    def clear(self) -> None:
        with self.code.loop(self.buffer.size) as offset:
            self.code.store(self.buffer, offset, self.code.constant(0, self.buffer.dtype))

    def put(self, block: Array, column: int = 0) -> None:
        """Copy in a matrix or a vector, from that column on."""
        arrays.write(self.code, block, self.buffer, lambda i: self.offset(i[0], sum(i[1:], column)))


@contextmanager
def upward(code: Code, start: Any, stop: Any) -> Iterator[Value]:
    """A loop over `range(start, stop)`, whose ends are uniform."""
    with code.loop(None) as counter:
        code.exit_unless(start + counter < stop)
        yield start + counter


@contextmanager
def when(needed: Value) -> Iterator[None]:
    """Code that is skipped if no lane needs it. It must do no harm in the other lanes."""
    with needed.code.loop(1):
        needed.code.exit_unless(needed)
        yield


def largest_entry(matrix: Matrix, n: int) -> Value:
    """In magnitude, of the first n rows and columns. NaN wins."""
    code = matrix.code
    largest = Variable(code.constant(0, FLOAT))
    with code.loop(n) as i, code.loop(n) as j:
        size, before = abs(matrix[i, j]), largest.get()
        largest.set(((size > before) | size.ne(size)).choose(size, before))
    return largest.get()
