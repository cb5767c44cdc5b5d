"""The eigenvalues of a real matrix, by Francis's double-shift QR iteration.

All lanes work at the same row. One that has nothing to do there is rotated by an angle of 0, which
can change only the signs of its zeros. Nothing here depends on those signs, and the results have
none, so a cell's bits do not depend on its neighbours.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxid.compiler import arrays
from jaxid.compiler.arrays import Array
from jaxid.compiler.ir import BOOL, FLOAT, INT, Code, Value
from jaxid.compiler.rules.scratch import Matrix, Variable, largest_entry, upward, when

EPSILON = 2.0**-52
# The largest entry is scaled to this, which leaves room for sums and keeps small ones normal.
SCALED_SIZE = 2.0**900
NEGLIGIBLE = 2.0**-970
MOST_BALANCING_PASSES = 200
# These count the sweeps spent on one eigenvalue.
MOST_SWEEPS, STRICT_SWEEPS, EXCEPTIONAL_EVERY = 300, 30, 10


class _Bordered(Matrix):
    """A square matrix that also has rows and columns -1 and n, of zeros."""

    def __init__(self, code: Code, matrix: Array) -> None:
        self.n = matrix.shape[0]
        super().__init__(code, self.n + 3, self.n + 1)
        self.clear()
        self.put(matrix)

    def offset(self, row: Any, column: Any) -> Any:
        return row * self.columns + (self.columns + 1) + column


class _Rotation(NamedTuple):
    """In the plane of two rows, and of the same two columns."""

    cosine: Value
    sine: Value

    def __call__(self, x: Value, y: Value) -> tuple[Value, Value]:
        return self.cosine * x + self.sine * y, self.cosine * y - self.sine * x


def _unit(size: Value) -> Value:
    """The power of two that brings a size below 2**1023 to between 1 and 2."""
    return ((2046 << 52) - (size.bits_as(INT) & (2047 << 52))).bits_as(FLOAT)


def _clipped(size: Value) -> Value:
    return (size < 2.0**1022).choose(size, 2.0**1022)


def _rotation(x: Value, y: Value, wanted: Value) -> tuple[_Rotation, Value]:
    """What turns (x, y) into (r, 0), and r. If x is 0 it is a swap, and rounds nothing."""
    turns, unit = wanted & y.ne(0), _unit(abs(x) + abs(y))
    along, across = x * unit, y * unit
    length = (along * along + across * across).apply("sqrt")
    found = _Rotation(turns.choose(along / length, 1.0), turns.choose(across / length, 0.0))
    return found, found(x, y)[0]


def _rotate(h: Matrix, places: Sequence[tuple[Any, Any]], rotations: Sequence[_Rotation]) -> None:
    """Apply the rotations to neighbouring entries of the list, beginning with its last two."""
    entries = [h[place] for place in places]
    for k in reversed(range(len(rotations))):
        entries[k : k + 2] = rotations[k](entries[k], entries[k + 1])
    for place, entry in zip(places, entries, strict=True):
        h[place] = entry


def _pair(a: Value, b: Value, c: Value, d: Value) -> tuple[Value, Value, Value]:
    """The real parts of the eigenvalues of [[a, b], [c, d]], and the first one's imaginary part.

    Real ones are found as corrections to a and d, so that a small one keeps its digits.
    """
    half = 0.5 * a - 0.5 * d
    unit = _unit(_clipped(abs(half) + abs(b).apply("sqrt") * abs(c).apply("sqrt")))
    gap, product = half * unit, (b.eq(0) | c.eq(0)).choose(0.0, (b * unit) * (c * unit))
    discriminant = gap * gap + product
    root, spiral = abs(discriminant).apply("sqrt"), discriminant < 0
    correction = product.eq(0).choose(0.0, product / (gap + (gap < 0).choose(-root, root)) / unit)
    mean = 0.5 * a + 0.5 * d
    return (
        spiral.choose(mean, a + correction),
        spiral.choose(mean, d - correction),
        spiral.choose(root / unit, 0.0),
    )


def _decouple(h: _Bordered, scale: Value) -> None:
    """Scale the entries that lie on a cycle of the matrix's graph, and make all others 0.

    Those have no part in any eigenvalue. Without them the diagonal blocks of a matrix that is
    block triangular in some order never mix, so each is as accurate as it would be alone.
    """
    code, n, words = h.code, h.n, -(-h.n // 64)
    paths = Matrix(code, n, words, INT)  # Warshall's closure, with a bit for each column
    paths.clear()

    def bit(column: Value) -> Value:
        return code.constant(1, INT) << (column & 63)

    def leads(start: Value, end: Value) -> Value:
        return (paths[start, end >> 6] & bit(end)).ne(0)

    with code.loop(n) as i, code.loop(n) as j:
        paths[i, j >> 6] |= h[i, j].ne(0).choose(bit(j), 0)
    with code.loop(n) as k, code.loop(n) as i:
        through = leads(i, k)
        with code.loop(words) as word:
            paths[i, word] |= through.choose(paths[k, word], 0)
    with code.loop(n) as i, code.loop(n) as j:
        h[i, j] = leads(j, i).choose(h[i, j] * scale, 0.0)


def _balance(h: _Bordered) -> None:
    """Change the units by powers of two, until each row is about as large as its column."""
    code, zero = h.code, h.code.constant(0, FLOAT)
    with code.loop(MOST_BALANCING_PASSES):
        changed = Variable(code.constant(False, BOOL))
        with code.loop(h.n) as i:
            diagonal, h[i, i] = h[i, i], zero
            row_sum, column_sum = Variable(zero), Variable(zero)
            with code.loop(h.n) as j:
                row_sum.set(row_sum.get() + abs(h[i, j]))
                column_sum.set(column_sum.get() + abs(h[j, i]))
            row, column = row_sum.get(), column_sum.get()
            # A float's bits are nearly its logarithm, so this is about sqrt(row / column).
            exponent = (row.bits_as(INT) >> 1) - (column.bits_as(INT) >> 1) + (2047 << 51)
            factor = (exponent & (2047 << 52)).bits_as(FLOAT)
            gains = column * factor + row * _unit(factor) < 0.95 * (column + row)
            factor = gains.choose(factor, 1.0)
            changed.set(changed.get() | gains)
            with when(gains), code.loop(h.n) as j:
                h[i, j] *= _unit(factor)
                h[j, i] *= factor
            h[i, i] = diagonal
        code.exit_unless(changed.get())


def _hessenberg(h: _Bordered) -> None:
    """Rotations, unlike reflections, skip the zeros and keep decoupled blocks exactly apart."""
    code, n = h.code, h.n
    with code.loop(n - 2) as k, upward(code, k + 2, n) as i, when(needed := h[i, k].ne(0)):
        rotation, h[k + 1, k] = _rotation(h[k + 1, k], h[i, k], needed)
        h[i, k] = code.constant(0, FLOAT)
        with upward(code, k + 1, n) as j:
            _rotate(h, [(k + 1, j), (i, j)], [rotation])
        with code.loop(n) as j:
            _rotate(h, [(j, k + 1), (j, i)], [rotation])


def _split(h: _Bordered, last: Value, pending: Value, strict: Value) -> Value:
    """The first row of the unreduced block that ends at `last`. The entry left of it becomes 0.

    The strict test is that of Ahues and Tisseur, which spares the digits of small eigenvalues.
    The other asks only that the entry be small beside its neighbours.
    """
    code = h.code
    first = Variable(code.constant(-1, INT))
    with upward(code, 0, last + 1) as counter:
        k, found = last - counter, first.get()
        code.exit_unless(searching := pending & (found < 0))
        a, d, entry = h[k - 1, k - 1], h[k, k], h[k, k - 1]
        below, above, gap = abs(entry), abs(h[k - 1, k]), abs(a - d)
        near = abs(a) + abs(d)
        # In row 0 the entry is 0, so it does not matter what stands in for its upper neighbour.
        around = abs(h[k + 1, k]) + abs(h[k - 1, (k > 0).choose(k - 2, 0)])
        small = below <= EPSILON * (strict & near.ne(0)).choose(near, near + around)
        unit = _unit(below + above + gap + abs(d))
        harmless = below * (above * unit) <= EPSILON * abs(d) * (gap * unit)
        splits = searching & ((below <= NEGLIGIBLE) | (small & (harmless | ~strict)))
        h[k, k - 1] = splits.choose(0.0, entry)
        first.set(splits.choose(k, found))
    return first.get()


def _sweep(h: _Bordered, first: Value, last: Value, real: Value, imag: Value) -> None:
    """Chase a bulge from row `first` to `last`, with the shifts real ± i imag."""
    code = h.code
    with upward(code, 0, last) as k, when(inside := first <= k):
        # The first column of the product of the two shifted matrices, but for a factor.
        shifted, below = h[k, k] - real, h[k + 1, k]
        unit = _unit(abs(shifted) + abs(imag) + abs(below))
        start = (
            shifted * (shifted * unit) + imag * (imag * unit) + h[k, k + 1] * (below * unit),
            (shifted + (h[k + 1, k + 1] - real)) * (below * unit),
            h[k + 2, k + 1] * (below * unit),
        )
        rows, chasing = (k, k + 1, k + 2), first < k
        bulge = [h[i, k - 1] for i in rows]
        x, y, z = map(chasing.choose, bulge, start)
        lower, y = _rotation(y, z, inside)
        upper, x = _rotation(x, y, inside)
        for i, new, old in zip(rows, (x, 0.0, 0.0), bulge, strict=True):
            h[i, k - 1] = chasing.choose(new, old)
        with upward(code, k, last + 1) as j:
            _rotate(h, [(i, j) for i in rows], [upper, lower])
        # The rows above a lane's block have no part in its eigenvalues, rotated or not.
        lowest = (k + 3 < last).choose(k + 3, last)
        with upward(code, 0, lowest + 1) as counter:
            code.exit_unless(first <= lowest - counter)
            _rotate(h, [(lowest - counter, j) for j in rows], [upper, lower])


def _iterate(h: _Bordered, finite: Value, found: Matrix) -> Value:
    """Fill the two rows of `found`, from the last column. Gives whether that was finished."""
    code, n = h.code, h.n
    unsolved = Variable(finite.choose(code.constant(n - 1, INT), n))  # the last such row
    with code.loop(n) as counter, code.loop(MOST_SWEEPS) as sweep:
        last, row = n - 1 - counter, unsolved.get()
        code.exit_unless(pending := row.eq(last))
        first = _split(h, last, pending, sweep < STRICT_SWEEPS)
        below, corner = h[last, last - 1], h[last, last]
        other, real, imag = _pair(h[last - 1, last - 1], h[last - 1, last], below, corner)
        # Whatever is not yet an eigenvalue is overwritten later.
        before = (last > 0).choose(last - 1, 0)
        for column, parts in ((before, (other, imag)), (last, (real, -imag))):
            for k, part in enumerate(parts):
                found[k, column] = pending.choose(part, found[k, column])
        unsolved.set((pending & (first >= last - 1)).choose(first - 1, row))
        code.exit_unless(going := pending & (first < last - 1))
        # The usual shifts can go round in a cycle, as they do for a permutation.
        exceptional = (sweep + 1).eq((sweep + 1) // EXCEPTIONAL_EVERY * EXCEPTIONAL_EVERY)
        size = abs(below) + abs(h[last - 1, last - 2])
        real = exceptional.choose(corner + 0.75 * size, real)
        _sweep(h, going.choose(first, n), last, real, exceptional.choose(0.66 * size, imag))
    return unsolved.get() < 0


def _closed_form(code: Code, matrix: Array) -> list[Array]:
    entries = [matrix.at(index) for index in arrays.indices(matrix.shape)]
    finite, parts = code.constant(True, BOOL), [entries, [code.constant(0, FLOAT)]]
    for entry in entries:
        finite &= abs(entry) < math.inf
    if len(entries) > 1:
        first, second, imag = _pair(*entries)
        parts = [[first, second], [imag, 0.0 - imag]]
    return [
        arrays.unrolled(code, matrix.shape[:1], FLOAT, [finite.choose(x, math.nan) for x in part])
        for part in parts
    ]


def eigenvalues(code: Code, matrix: Array) -> list[Array]:
    """Their real parts and their imaginary parts."""
    if (n := matrix.shape[0]) <= 2:
        return _closed_form(code, matrix)
    h, found = _Bordered(code, matrix), Matrix(code, 2, n)
    largest = largest_entry(h, n)
    scale = _unit(_clipped(largest + 2.0**-100)) * SCALED_SIZE
    _decouple(h, scale)
    _balance(h)
    _hessenberg(h)
    solved = _iterate(h, largest < math.inf, found)
    with code.loop(2) as k, code.loop(n) as column:
        found[k, column] = solved.choose(found[k, column] / scale + 0.0, math.nan)
    parts = arrays.in_memory(code, found.buffer, (2, n))
    return [Array((n,), FLOAT, lambda i, k=k: parts.at((k, *i))) for k in range(2)]  # type: ignore[misc]
