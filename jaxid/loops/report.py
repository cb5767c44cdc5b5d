"""Results of loop analysis as plain values for JSON, and as rows of text."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from fractions import Fraction

import numpy as np
import sympy

from jaxid.loops.analysis import Analysis, Family
from jaxid.loops.modification import Modification

# A heading, and the table under it.
Section = tuple[str, list[Sequence[str]]]
_VERDICT = ("name", "variables", "stable", "criterion_i", "criterion_ii", "verdict", "signs")
_FEEDBACK = ("feedback", "feedback_terms", "weighted_feedback")
_HURWITZ = ("hurwitz", "hurwitz_terms", "weighted_hurwitz", "reference_hurwitz")
_PRESS = ("adjoint", "absolute_feedback", "weighted_predictions")
_CAUTION = "The criteria are heuristics, not proofs."


def as_values(result: Analysis | Family | Modification, symbolic: bool) -> object:
    if isinstance(result, Family):
        return {name: as_values(found, symbolic) for name, found in result.items()}
    if isinstance(result, Modification):
        return _plain({k: v for k, v in vars(result).items() if symbolic or k != "symbolic"})
    found = {name: getattr(result, name) for name in _VERDICT + _FEEDBACK + _HURWITZ + _PRESS}
    if symbolic:
        found["symbolic_feedback"] = result.symbolic_feedback()
        found["symbolic_adjoint"] = result.symbolic_adjoint()
    found["sampled"] = asdict(result.sampled)
    found["numerical"] = asdict(result.numerical) if result.numerical else None
    return _plain(found)


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Fraction | sympy.Basic):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_sections(result: Analysis | Family | Modification, symbolic: bool) -> Iterator[Section]:
    if isinstance(result, Family):
        rows = [(name, r.verdict, _share(r.sampled.stable)) for name, r in result.items()]
        passed = sum(found.stable for found in result.values())
        heading = f"{passed} of {len(result)} chains meet both criteria. {_CAUTION}"
        yield heading, [("chain", "verdict", "stable draws"), *rows]
    elif isinstance(result, Modification):
        names = result.variables
        yield (
            "Assuming" if result.assumed else "Assuming nothing.",
            [[str(a)] for a in result.assumed],
        )
        heading = "Change in the response of each row to input to each column (?: not settled)"
        yield heading, _matrix(names, str, result.sign)
        yield (
            "Net / all terms of the change",
            _matrix(names, "{}/{}".format, result.net, result.terms),
        )
        if symbolic:
            yield "The changes in full", _expressions(names, result.symbolic)
    else:
        yield from _stability(result)
        yield from _responses(result)
        if symbolic:
            levels = enumerate(result.symbolic_feedback())
            heading = "Feedback, where a[i,j] > 0 is the strength of the effect of j on i"
            yield heading, [(f"F{level}", str(value)) for level, value in levels if level]
            yield "Adjoint", _expressions(result.variables, result.symbolic_adjoint())


def _stability(result: Analysis) -> Iterator[Section]:
    sampled, names = result.sampled, result.variables
    lines = [
        f"{result.name}: {result.verdict}. {_CAUTION}",
        f"Stable in {_share(sampled.stable)} of {sampled.draws:,} draws of random strengths.",
    ]
    if found := result.numerical:
        place = ", ".join(f"{name} = {value:.6g}" for name, value in found.equilibrium.items())
        lines.append(
            f"The equilibrium {place} is {'' if found.stable else 'not asymptotically '}stable."
        )
    yield "\n".join(lines), []
    yield "Effect of each column on each row", _matrix(names, "0+-".__getitem__, result.signs)
    met = {True: "holds", False: "fails"}
    levels = zip(result.feedback, result.feedback_terms, result.weighted_feedback, strict=True)
    rows = [(str(k), str(f), str(terms), _weight(w)) for k, (f, terms, w) in enumerate(levels)]
    yield (
        f"Criterion i {met[result.criterion_i]}: weighted feedback must be -0.5 or less",
        [("level", "feedback", "terms", "weighted"), *rows[1:]],
    )
    orders = enumerate(zip(result.weighted_hurwitz, result.reference_hurwitz, strict=True))
    weights = [(str(k), _weight(w), _weight(least)) for k, (w, least) in orders][2:]
    rule = "weighted Hurwitz determinants must reach a plain chain's"
    rule = rule if weights else "it tests nothing below 3 variables"
    yield (
        f"Criterion ii {met[result.criterion_ii]}: {rule}",
        [("order", "weighted", "plain chain"), *weights] if weights else [],
    )


def _responses(result: Analysis) -> Iterator[Section]:
    def predicted(net: int, terms: int) -> str:
        return f"{net:+}/{terms}" if net else f"0/{terms}" if terms else "0"

    names = result.variables
    yield (
        "Response of each row to sustained input to each column, if stable: net / all terms",
        _matrix(names, predicted, result.adjoint, result.absolute_feedback),
    )
    if result.sampled.stable:
        yield (
            "Share of the stable draws with the predicted sign (?: no prediction)",
            _matrix(names, _share, result.sampled.agreement),
        )
    if (found := result.numerical) and np.isnan(found.response).any():
        yield "The Jacobian is singular, so there is no numerical response.", []
    elif found:
        caveat = "" if found.stable else ", which orbits do not follow as it is not stable"
        heading = f"Shift of this equilibrium per unit of input{caveat}"
        yield heading, _matrix(names, lambda v: f"{v:+.4g}" if v else "0", found.response)


def _matrix(
    names: Sequence[str], show: Callable[..., str], *arrays: np.ndarray
) -> list[Sequence[str]]:
    rows = [(name, *map(show, *row)) for name, *row in zip(names, *arrays, strict=True)]
    return [("", *names), *rows]


def _expressions(names: Sequence[str], matrix: sympy.Matrix) -> list[Sequence[str]]:
    entries = [(i, j) for i, j in np.ndindex(matrix.shape) if matrix[i, j] != 0]
    return [(f"{names[i]} to input to {names[j]}", str(matrix[i, j])) for i, j in entries]


def _weight(value: Fraction | None) -> str:
    return "undefined" if value is None else f"{float(value):.4g}"


def _share(value: float) -> str:
    """Only all is 100%, and only none is 0%."""
    if math.isnan(value):
        return "?"
    return f"{value:.0%}" if value in (0, 1) else f"{min(max(value, 0.001), 0.999):.1%}"
