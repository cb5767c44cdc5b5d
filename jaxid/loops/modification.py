"""`compare`: how added or removed links change the press responses."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.relational import Relational
from sympy.polys.rings import PolyElement, PolyRing

from jaxid.errors import InputError
from jaxid.loops import exact, symbolic
from jaxid.loops.chains import Chain, chain, parse
from jaxid.loops.signs import SignMatrix
from jaxid.loops.sources import is_chain, is_file, signs_from
from jaxid.loops.symbolic import Term, strength

# A strength, and the numerator and denominator of what takes its place.
_Substitution = tuple[PolyElement, PolyElement, PolyElement]


@dataclass(frozen=True, eq=False)
class Modification:
    """The adjoint of a model less that of its base. Shared links have the same strengths.

    Attributes:
        net: The positive terms less the negative ones. A 0 may hide a change.
        terms: The number of terms.
        sign: "+", "-", "0", or "?" where the assumptions were not shown to settle it.
        symbolic: The change, in the symbols of `strength`.
    """

    variables: tuple[str, ...]
    assumed: tuple[Relational, ...]
    net: np.ndarray
    terms: np.ndarray
    sign: np.ndarray
    symbolic: sympy.Matrix


def compare(
    model: ArrayLike | PathLike[str],
    base: ArrayLike | PathLike[str],
    *,
    assume: Sequence[Relational] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Modification:
    """The sign of the change in each entry of the adjoint, from `base` to `model`.

    Args:
        model: A sign matrix, a chain's id or a file, as for `analyze`.
        base: Another with the same variables.
        assume: Strict inequalities between strengths, such as
            `strength("a", "b") * strength("b", "a") > strength("a", "a") * strength("b", "b")`.
            By default none, but for a chain those of its defenses and costs: Φ, Ω, Ψ < 0.
        sheet: The sheet to read of each workbook.
        encoding: That of each text file, where it cannot be told.
    """
    new, old = (
        signs_from(one, None, *((sheet, encoding) if is_file(one) else ()))[0]
        for one in (model, base)
    )
    names, n = new.variables, len(new)
    if set(names) != set(old.variables):
        raise InputError(
            f"Both systems must have the same variables, but one has {', '.join(names)} and the "
            f"other {', '.join(old.variables)}."
        )
    order = [old.variables.index(name) for name in names]
    pair = np.asarray(new), np.asarray(old)[np.ix_(order, order)]
    for signs in pair:
        symbolic.check_terms(sum(map(sum, exact.permanent_minors(np.abs(signs).tolist()))))
    if assume is None:
        assume = list(dict.fromkeys([*_usual(new), *_usual(old)]))
    elif not isinstance(assume, list | tuple):
        raise InputError(f"Give `assume` as a list of inequalities, not {assume!r}.")
    links = [(i, j) for i, j in np.ndindex(n, n) if pair[0][i, j] or pair[1][i, j]]
    ring = PolyRing([strength(names[i], names[j]) for i, j in links], sympy.QQ)
    substitutions = _substitutions(assume, ring)

    def difference(added: list[Term], removed: list[Term]) -> PolyElement:
        total = Counter({factors: sign for sign, factors in added})
        total.subtract({factors: sign for sign, factors in removed})
        return ring({tuple(int(link in f) for link in links): c for f, c in total.items() if c})

    after, before = map(symbolic.adjoint, pair)
    changes = [difference(after[i][j], before[i][j]) for i, j in np.ndindex(n, n)]
    return Modification(
        variables=names,
        assumed=tuple(assume),
        net=np.reshape([int(sum(change.values())) for change in changes], (n, n)),
        terms=np.reshape([int(sum(map(abs, change.values()))) for change in changes], (n, n)),
        sign=np.reshape([_sign(_substituted(c, substitutions)) for c in changes], (n, n)),
        symbolic=sympy.Matrix(n, n, [change.as_expr() for change in changes]),
    )


def _usual(signs: SignMatrix) -> list[Relational]:
    """Nothing, unless this is a chain that has not been edited."""
    if is_chain(signs.name) and np.array_equal(signs, chain(signs.name)):
        return list(_inequalities(parse(signs.name)))
    return []


def _inequalities(spec: Chain) -> Iterator[Relational]:
    """Φ, Ω and Ψ < 0: no path through a cue outweighs the direct one beside it."""
    a = strength
    for i in spec.defended:
        x, predator, cue, fed = f"x{i}", f"x{i + 1}", f"k{i + 1}", spec.intake(i + 1)
        yield a(x, predator) * a(cue, cue) > a(x, cue) * a(cue, predator)
        yield a(fed, cue) * a(x, x) > a(x, cue) * a(fed, x)
        if spec.kind == "S" and i > 1 and i in spec.costly:
            store, prey = f"s{i}", f"x{i - 1}"
            yield a(store, cue) * a(prey, prey) > a(store, prey) * a(prey, cue)


def _substitutions(inequalities: Sequence[Relational], ring: PolyRing) -> list[_Substitution]:
    """Changes of variable after which the inequalities say only that every symbol is positive."""
    found: list[_Substitution] = []
    for inequality in inequalities:
        excess = _substituted(_excess(inequality, ring), found)
        if _sign(excess) in "-0":
            raise InputError(f"{inequality} contradicts the assumptions before it. Remove one.")
        if _sign(excess) == "?":
            found.append(_solved(excess, inequality))
    return found


def _excess(inequality: Relational, ring: PolyRing) -> PolyElement:
    """The polynomial that the inequality says is positive."""
    if not isinstance(inequality, sympy.StrictGreaterThan | sympy.StrictLessThan):
        raise InputError(
            "An assumption must be a strict inequality that some positive strengths meet and some "
            f"do not, such as strength('a', 'b') > strength('b', 'a'), not {inequality!r}."
        )
    if unknown := inequality.free_symbols - set(ring.symbols):
        raise InputError(
            f"{min(map(str, unknown))} is not the strength of a link of either system. Write "
            "jaxid.loops.strength(target, source)."
        )
    excess = sympy.nsimplify(inequality.gts - inequality.lts, rational=True)
    try:
        numerator, denominator = map(ring, excess.as_numer_denom())
    except ValueError:
        raise InputError(f"{inequality}: use only sums, products and ratios.") from None
    return numerator if _sign(denominator) == "+" else numerator * denominator


def _solved(excess: PolyElement, inequality: Relational) -> _Substitution:
    """One strength as its bound and a slack, for which its own symbol then stands."""
    linear = [x for x in excess.ring.gens if excess.degree(x) == 1]
    parts = [(x, excess.coeff_wrt(x, 1), excess.coeff_wrt(x, 0)) for x in linear]
    for x, slope, rest in parts:
        if (_sign(slope), _sign(rest)) == ("+", "-"):
            return x, slope * x - rest, slope
    for x, slope, rest in parts:
        if (_sign(slope), _sign(rest)) == ("-", "+"):
            return x, rest, -slope * (1 + x)
    raise InputError(
        f"{inequality} cannot be solved for one strength with a positive bound, given the "
        "assumptions before it. Simplify it, or put it first."
    )


def _substituted(value: PolyElement, substitutions: Sequence[_Substitution]) -> PolyElement:
    """Up to a positive factor, which clears the denominators."""
    for x, numerator, denominator in substitutions:
        if (degree := value.degree(x)) > 0:
            value = sum(
                value.coeff_wrt(x, power) * numerator**power * denominator ** (degree - power)
                for power in range(degree + 1)
            )
    return value


def _sign(value: PolyElement) -> str:
    signs = {"+" if coefficient > 0 else "-" for coefficient in value.values()} or {"0"}
    return signs.pop() if len(signs) == 1 else "?"
