"""A family's text as heyoka's expressions, in coordinates of order one. No part of jaxid is used.

A density's coordinate is its logarithm, so that no trough is lost and no ratio is distorted. Any
other state is divided by its scale.
"""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import combinations
from typing import Any

import heyoka as hy
import numpy as np
import sympy as sp
from sympy.core.parameters import distribute

from benchmarks.trust.families import Family

TIME, HEAV = sp.Symbol("t"), sp.Function("heav")
_SMOOTH = ("sin", "cos", "exp", "tanh", "cosh", "sqrt", "log")
_NAMES = {name: getattr(sp, name) for name in _SMOOTH} | {
    "t": TIME,
    "pi": np.pi,
    "heav": HEAV,
    "abs": lambda a: a * (2 * HEAV(a) - 1),
    "max": lambda a, b: a * HEAV(a - b) + b * (1 - HEAV(a - b)),
    "min": lambda a, b: b * HEAV(a - b) + a * (1 - HEAV(a - b)),
}


def _rates(family: Family) -> dict[sp.Symbol, sp.Expr]:
    ranges = family.params | dict.fromkeys(family.starts, (0, 0))
    names = _NAMES | {n: sp.Symbol(n, positive=low > 0 or None) for n, (low, _) in ranges.items()}
    rates = {}
    for left, right in (line.split("=") for line in family.text.split(" ; ")):
        value = sp.sympify(eval(right.replace("^", "**"), {}, names))
        if left.endswith("'"):
            rates[names[left[:-1]]] = value
        else:
            names[left] = value
    if not family.simplex:
        return rates
    # With the states as shares of their sum, which is drawn back to 1 and so cannot run away.
    whole = sum(rates)
    shares = {x: x / whole for x in rates}
    return {x: rate.xreplace(shares) - 8 * x * (whole - 1) for x, rate in rates.items()}


def _per_head(rate: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """`rate / x`, with the division carried into sums, where it cancels or makes a ratio."""
    factors = sp.Mul.make_args(rate)
    inner = next((factor for factor in factors if factor.is_Add and factor.has(x)), None)
    if inner is None or x in factors:
        return rate / x
    rest = sp.Mul(*(factor for factor in factors if factor is not inner))
    return sp.Add(*(_per_head(rest * term, x) for term in inner.args))


def _log_of_sum(a: Any, b: Any) -> Any:
    larger = hy.select(hy.gt(a, b), a, b)
    return larger + hy.log(hy.exp(a - larger) + hy.exp(b - larger))


class Equations:
    """The parameters of the expressions are an offset for each state, and then the family's."""

    @distribute(False)  # so that a factor and a divisor that vanish together round alike
    def __init__(self, family: Family) -> None:
        self.family, rates = family, _rates(family)
        self.states = [x.name for x in rates]
        self.angles = np.isin(self.states, family.angles)
        self.logs = np.isin(
            self.states, self.states if family.densities is True else family.densities or []
        )
        used = set().union(*(rate.free_symbols for rate in rates.values()))
        self.accumulators = np.array([x not in used for x in rates])
        self.is_planar = (~self.accumulators).sum() + (TIME in used) < 3
        sizes = np.array([np.abs(family.starts[name]).max() for name in self.states], float)
        self.scale = np.where(sizes > 0, sizes, sizes.max())
        self.variables = [hy.expression(name) for name in self.states]
        self.coordinates = [variable + hy.par[i] for i, variable in enumerate(self.variables)]
        self._densities = {x for x, log in zip(rates, self.logs, strict=True) if log}
        self._rates = [
            _per_head(rate, x) if x in self._densities else rate / scale
            for (x, rate), scale in zip(rates.items(), self.scale, strict=True)
        ]
        self.switches = sorted(set().union(*(rate.atoms(HEAV) for rate in rates.values())), key=str)
        self.ratios = self._ratios()

    def to_coordinates(self, values: Mapping[str, float]) -> np.ndarray:
        shares = np.array([values[name] for name in self.states]) / self.scale
        return np.log(shares, out=shares, where=self.logs)

    def to_states(self, coordinates: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(coordinates, out=coordinates.copy(), where=self.logs)

    def translated(self, switch: Callable[[int, Any], Any]) -> tuple[list[Any], list[Any]]:
        """The coordinates' rates and the switches' arguments.

        `switch` gives the value of a `heav` from its number and its argument.
        """
        known = {name: hy.par[i] for i, name in enumerate(self.family.params, len(self.states))}
        known["t"], logs = hy.time, {}
        for i, (name, scale) in enumerate(zip(self.states, self.scale, strict=True)):
            logs[name] = self.coordinates[i] + np.log(scale)
            known[name] = hy.exp(logs[name]) if self.logs[i] else scale * self.coordinates[i]

        def logarithm(term: sp.Expr) -> Any:
            if not self._vanishes(term):
                return hy.log(value(term))
            if term.is_Pow:
                return value(term.exp) * logarithm(term.base)
            if term.is_Symbol:
                return logs[term.name]
            parts = [logarithm(part) for part in term.args]
            return hy.sum(parts) if term.is_Mul else reduce(_log_of_sum, parts)

        @cache
        def value(term: sp.Expr) -> Any:
            if term.is_number:
                return hy.expression(float(term))
            if term.is_Symbol:
                return known[term.name]
            if term.is_Mul and any(map(self._divides, term.args)):
                small, others = sp.sift(term.args, self._vanishes, binary=True)
                return hy.prod([hy.exp(hy.sum([*map(logarithm, small)])), *map(value, others)])
            if term.func == sp.log:
                return logarithm(term.args[0])
            if term.is_Pow and not term.exp.is_Integer and self._vanishes(term):
                return hy.exp(logarithm(term))
            if term.is_Add and (1 - term).func == sp.exp:  # as in the gates of a neuron
                return -hy.expm1(value((1 - term).args[0]))
            parts = [value(part) for part in term.args]
            if term.is_Add or term.is_Mul:
                return hy.sum(parts) if term.is_Add else hy.prod(parts)
            if term.is_Pow and term.exp.is_Integer and term.exp > 2:
                # The series of a general power divides by its base, which may be 0.
                half, odd = divmod(term.exp, 2)
                return hy.prod([value(term.base**half) ** 2.0, value(term.base**odd)])
            if term.is_Pow:
                return parts[0] ** parts[1]
            if term.func == HEAV:
                return switch(self.switches.index(term), parts[0])
            return getattr(hy, term.func.__name__)(*parts)

        return [*map(value, self._rates)], [value(heav.args[0]) for heav in self.switches]

    def _vanishes(self, term: sp.Expr) -> bool:
        """Whether `term` is made of densities by sums, products and powers, and so is positive."""
        if term.is_Mul:
            factors = [factor for factor in term.args if not factor.is_positive]
            return bool(factors) and all(map(self._vanishes, factors))
        if term.is_Pow:
            return self._vanishes(term.base)
        return all(map(self._vanishes, term.args)) if term.is_Add else term in self._densities

    def _divides(self, term: sp.Expr) -> bool:
        return bool(term.is_Pow and term.exp.is_negative and self._vanishes(term))

    def _ratios(self) -> list[dict[int, float]]:
        """The densities and the ratios of densities in the rates, as the power of each state."""
        found = set(self._densities)
        for term in set().union(*(rate.atoms(sp.Mul) for rate in self._rates)):
            if divisors := [*filter(self._divides, term.args)]:
                plain = [part for part in term.args if part.as_base_exp()[0] in self._densities]
                found.add(sp.Mul(*plain))
                for divisor in divisors:
                    rivals = sorted(divisor.free_symbols & self._densities, key=str)
                    found |= {a / b for a, b in combinations(rivals, 2)}
        powers = [ratio.as_powers_dict() for ratio in sorted(found - {sp.S.One}, key=str)]
        return [{self.states.index(x.name): float(p) for x, p in one.items()} for one in powers]
