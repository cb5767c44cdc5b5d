"""Feedback and responses term by term, in the strengths of the links."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import sympy

from jaxid.errors import InputError

MOST_TERMS = 20_000
Link = tuple[int, int]  # target, source
Term = tuple[int, tuple[Link, ...]]  # a sign and its factors
_Choice = tuple[int, int, tuple[Link, ...]]  # a row's column, with the term found there


def strength(target: str, source: str) -> sympy.Symbol:
    """The positive symbol `a[target,source]`: the size of the effect of `source` on `target`."""
    names = [repr(name) if "," in name else name for name in map(str, (target, source))]
    return sympy.Symbol(f"a[{','.join(names)}]", positive=True)


def check_terms(count: int) -> None:
    if count > MOST_TERMS:
        raise InputError(
            f"The symbolic result would have {count:,} terms, and the limit is {MOST_TERMS:,}. "
            "Use the counts of terms, or a system with fewer links."
        )


def summed(terms: Sequence[Term], names: Sequence[str]) -> sympy.Expr:
    return sympy.Add(
        *(
            sympy.Mul(sign, *(strength(names[i], names[j]) for i, j in links))
            for sign, links in terms
        )
    )


def feedback(signs: np.ndarray, names: Sequence[str]) -> tuple[sympy.Expr, ...]:
    # In det(zI - A) a row may also take z from the diagonal, which lowers the level by one.
    rows = [[*row, (i, 1, ())] for i, row in enumerate(_negated(signs))]
    levels: list[list[Term]] = [[] for _ in range(len(signs) + 1)]
    for sign, links in _determinant(rows):
        levels[len(links)].append((-sign, links))
    return tuple(summed(terms, names) for terms in levels)


def adjoint(signs: np.ndarray) -> list[list[list[Term]]]:
    """The terms of each entry of adj(-A): det(-A) with row j replaced by a 1 in column i."""
    rows, n = _negated(signs), len(signs)
    return [
        [list(_determinant([*rows[:j], [(i, 1, ())], *rows[j + 1 :]])) for j in range(n)]
        for i in range(n)
    ]


def _negated(signs: np.ndarray) -> list[list[_Choice]]:
    return [
        [(j, -sign, ((i, j),)) for j, sign in enumerate(row) if sign]
        for i, row in enumerate(signs.tolist())
    ]


def _determinant(rows: Sequence[Sequence[_Choice]]) -> Iterator[Term]:
    """Leibniz's terms. Dead ends are remembered, so few terms take little work."""

    @cache
    def choices(used: int) -> list[_Choice]:
        row = used.bit_count()
        free = [choice for choice in rows[row] if not used >> choice[0] & 1]
        return [c for c in free if row + 1 == len(rows) or choices(used | 1 << c[0])]

    def terms(used: int, sign: int, links: tuple[Link, ...]) -> Iterator[Term]:
        if used.bit_count() == len(rows):
            yield sign, links
            return
        for column, factor, link in choices(used):
            parity = (-1) ** (used >> column).bit_count()
            yield from terms(used | 1 << column, sign * factor * parity, links + link)

    return terms(0, 1, ())
