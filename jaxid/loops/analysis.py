"""`analyze`: feedback, the two criteria of stability, and press responses.

After Dambacher and others (2002, Ecology 83:1372; 2003, The American Naturalist 161:876).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from jaxid.errors import InputError, check_count
from jaxid.loops import exact, symbolic
from jaxid.loops.chains import published_family
from jaxid.loops.sampling import DRAWS, MOST_DRAWS, Sampled, sample
from jaxid.loops.sources import signs_from

if TYPE_CHECKING:
    from jaxid.loops.linearization import Linearization

# The usual cut for weighted feedback and predictions: three terms of one sign to one of the other.
RELIABLE = Fraction(1, 2)
Weights = tuple[Fraction | None, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Exact results. Feedback is indexed by level 0..n, and Hurwitz determinants by order 0..n-1.

    In a matrix, [i, j] is the effect on variable i of variable j, or of a sustained input to it.

    Attributes:
        variables: The names of the variables.
        signs: The sign matrix.
        feedback: The positive terms less the negative ones, at each level.
        hurwitz: The same, of each Hurwitz determinant.
        adjoint: The same, of each response to a sustained input.
        absolute_feedback: The number of terms in each entry of the adjoint.
    """

    name: str
    variables: tuple[str, ...]
    signs: np.ndarray
    feedback: tuple[int, ...]
    feedback_terms: tuple[int, ...]
    hurwitz: tuple[int, ...]
    hurwitz_terms: tuple[int, ...]
    adjoint: np.ndarray
    absolute_feedback: np.ndarray
    numerical: Linearization | None  # for a model
    _draws: int
    _seed: int

    @property
    def weighted_feedback(self) -> Weights:
        """None at a level with no feedback at all."""
        return _weighted(self.feedback, self.feedback_terms)

    @property
    def weighted_hurwitz(self) -> Weights:
        """Each Hurwitz determinant divided by its number of terms."""
        return _weighted(self.hurwitz, self.hurwitz_terms)

    @property
    def reference_hurwitz(self) -> Weights:
        """The weighted determinants of a plain food chain with as many variables."""
        return _reference(len(self.variables))

    @property
    def weighted_predictions(self) -> np.ndarray:
        """Fractions from 0 to 1, and 1 where there is certainly no response."""
        weight = np.frompyfunc(
            lambda net, terms: Fraction(abs(net) if terms else 1, terms or 1), 2, 1
        )
        return weight(self.adjoint, self.absolute_feedback)

    @property
    def criterion_i(self) -> bool:
        """Weighted feedback is -1/2 or less at every level."""
        return all(w is not None and w <= -RELIABLE for w in self.weighted_feedback)

    @property
    def criterion_ii(self) -> bool:
        """No weighted Hurwitz determinant, from order 2 on, is below the reference chain's."""
        pairs = list(zip(self.weighted_hurwitz, self.reference_hurwitz, strict=True))[2:]
        return all(w is not None and least is not None and w >= least for w, least in pairs)

    @property
    def stable(self) -> bool:
        """Both criteria hold. This is a heuristic and no proof: see `sampled.stable`."""
        return self.criterion_i and self.criterion_ii

    @property
    def verdict(self) -> str:
        """Which of the two criteria fail, if any, in words."""
        failed = "i" if self.criterion_ii else "ii" if self.criterion_i else "both"
        return "stable" if self.stable else f"fails {failed}"

    @cached_property
    def sampled(self) -> Sampled:
        """The outcome with independent strengths, uniform on (0, 1]. Drawn on first use."""
        return sample(self.signs, self.adjoint, self.absolute_feedback, self._draws, self._seed)

    def symbolic_feedback(self) -> tuple[sympy.Expr, ...]:
        """The feedback at each level, in the symbols of `strength`."""
        symbolic.check_terms(sum(self.feedback_terms))
        return symbolic.feedback(self.signs, self.variables)

    def symbolic_adjoint(self) -> sympy.Matrix:
        """The responses, in the symbols of `strength`, up to their common factor 1 / det(-A)."""
        symbolic.check_terms(sum(self.absolute_feedback.ravel().tolist()))
        entries = symbolic.adjoint(self.signs)
        return sympy.Matrix([[symbolic.summed(e, self.variables) for e in row] for row in entries])

    def __repr__(self) -> str:
        return f"<Analysis of {self.name or ', '.join(self.variables)}: {self.verdict}>"


class Family(dict[str, Analysis]):
    """Analyses by the id of their chain."""


def analyze(
    signs: Any,
    *,
    variables: Sequence[str] | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    near: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Analysis:
    """Judge stability and predict press responses from the signs of a Jacobian alone.

    Args:
        signs: A square matrix of -1, 0 and 1 whose [i][j] is the effect of j on i; a chain's id;
            the path of a matrix or an edge list; or a model. At most 20 variables.
        variables: Their names, if the matrix has none.
        params: A model's parameters to override, by name.
        initial: A model's initial values to override. They set the scale of the search.
        near: Values of some of a model's states: the nearest equilibrium is analysed. Needed
            unless exactly one equilibrium has every species present.
        draws: The number of random sets of strengths behind `.sampled`.
        seed: Of those draws.
        sheet: The sheet of a workbook. By default, the one that holds signs.
        encoding: That of a text file, such as "cp1251", where it cannot be told.
    """
    check_count("draws", draws)
    check_count("seed", seed, least=0)
    if draws > MOST_DRAWS:
        raise InputError(f"`draws` must be at most {MOST_DRAWS:,}, not {draws:,}.")
    matrix, numerical = signs_from(
        signs, variables, sheet, encoding, params=params, initial=initial, near=near
    )
    values = np.array(matrix)
    p, links = exact.characteristic(values.tolist()), np.abs(values).tolist()
    terms = exact.permanental(links)
    return Analysis(
        name=matrix.name,
        variables=matrix.variables,
        signs=values,
        feedback=tuple(-coefficient for coefficient in p),
        feedback_terms=tuple(terms),
        hurwitz=tuple(exact.hurwitz_determinant(p, order) for order in range(len(values))),
        hurwitz_terms=tuple(exact.hurwitz_permanents(terms)),
        adjoint=np.array(exact.adjugate((-values).tolist())),
        absolute_feedback=np.array(exact.permanent_minors(links)),
        numerical=numerical,
        _draws=int(draws),
        _seed=int(seed),
    )


def family(*, draws: int = DRAWS, seed: int = 0) -> Family:
    """The analyses of all 130 chains of 2 to 4 levels, as a dict by id that `jaxid.plot` draws."""
    return Family({c.id: analyze(c.id, draws=draws, seed=seed) for c in published_family()})


def _weighted(net: Sequence[int], terms: Sequence[int]) -> Weights:
    return tuple(Fraction(a, b) if b else None for a, b in zip(net, terms, strict=True))


@cache
def _reference(n: int) -> Weights:
    signs = np.eye(n, k=-1, dtype=int) - np.eye(n, k=1, dtype=int)
    signs[0, 0] = -1
    # All its feedback is negative, so each coefficient is also the number of its terms.
    p = exact.characteristic(signs.tolist())
    determinants = [exact.hurwitz_determinant(p, order) for order in range(n)]
    return _weighted(determinants, exact.hurwitz_permanents(p))
