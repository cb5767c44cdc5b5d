"""Determinants and permanents of integer matrices, with no rounding."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest
from math import factorial

from sympy import ZZ
from sympy.polys.matrices import DomainMatrix

Matrix = Sequence[Sequence[int]]


def _over_integers(matrix: Matrix) -> DomainMatrix:
    return DomainMatrix.from_list([list(row) for row in matrix], ZZ)


def characteristic(matrix: Matrix) -> list[int]:
    """The coefficients of det(zI - A), from that of z^n down."""
    return [int(p) for p in _over_integers(matrix).to_sparse().charpoly()]


def adjugate(matrix: Matrix) -> list[list[int]]:
    return [[int(entry) for entry in row] for row in _over_integers(matrix).adjugate().to_list()]


def _partial_permanents(matrix: Matrix) -> list[dict[int, int]]:
    """For each k, the permanents of the first k rows, by the bit mask of their k columns."""
    layers = [{0: 1}]
    for row in matrix:
        grown: dict[int, int] = {}
        for column, entry in enumerate(row):
            if entry:
                bit = 1 << column
                for used, value in layers[-1].items():
                    if not used & bit:
                        grown[used | bit] = grown.get(used | bit, 0) + entry * value
        layers.append(grown)
    return layers


def permanental(links: Matrix) -> list[int]:
    """The coefficients of per(zI + A) for a matrix of 0 and 1, from that of z^n down."""
    n = len(links)
    # No coefficient exceeds n!, so in a larger base z they are the digits of a single permanent.
    z = factorial(n) + 1
    shifted = [[entry + z * (i == j) for j, entry in enumerate(row)] for i, row in enumerate(links)]
    [value] = _partial_permanents(shifted)[n].values()
    return [value // z ** (n - k) % z for k in range(n + 1)]


def permanent_minors(matrix: Matrix) -> list[list[int]]:
    """At [i][j], the permanent without row j and column i."""
    n = len(matrix)
    above, below = _partial_permanents(matrix[:-1]), _partial_permanents(matrix[:0:-1])

    def minor(row: int, column: int) -> int:
        others, rest = (1 << n) - 1 - (1 << column), below[n - 1 - row]
        # Where `used` holds the column, the mask has too many bits to be found.
        return sum(value * rest.get(others ^ used, 0) for used, value in above[row].items())

    return [[minor(j, i) for j in range(n)] for i in range(n)]


def _hurwitz(p: Sequence[int], order: int) -> list[list[int]]:
    places = range(1, order + 1)
    return [[p[2 * c - r] if 0 <= 2 * c - r < len(p) else 0 for c in places] for r in places]


def hurwitz_determinant(p: Sequence[int], order: int) -> int:
    return int(_over_integers(_hurwitz(p, order)).det()) if order else 1


def hurwitz_permanents(p: Sequence[int]) -> list[int]:
    """Of order 0 to n - 1."""
    layers = _partial_permanents(_hurwitz(p, len(p) - 2))
    return [layer.get((1 << order) - 1, 0) for order, layer in enumerate(layers)]


def is_stable(matrix: Matrix) -> bool:
    """Whether every eigenvalue has a negative real part, by Routh's table."""
    p = [Fraction(value) for value in characteristic(matrix)]
    upper, lower = p[::2], p[1::2]
    while lower and lower[0] > 0:
        ratio = upper[0] / lower[0]
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [a - ratio * b for a, b in pairs]
    return not lower
