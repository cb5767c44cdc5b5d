"""Choosing XLA's fusions for it, so that no part of a solver step is computed twice.

XLA's CPU fusion copies a shared value into each of its users. Over the six stages of a
Runge-Kutta step that multiplies the work about tenfold. A barrier after every value that feeds
more than one fusion leaves a few hundred short SIMD loops with no repeated work.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.extend.core import Literal

from jaxid.models.scalarize import literal

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "closed_call": "call_jaxpr"}
_CALLS["custom_jvp_call"] = "call_jaxpr"
_FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice"}


class _Flat:
    """A jaxpr with its calls inlined and equal operations merged. Values are numbered."""

    def __init__(self) -> None:
        self.given: dict[int, Any] = {}
        self.steps: list[tuple[Any, tuple[int, ...], list[int]]] = []
        self._seen: dict[Any, list[int]] = {}
        self._count = 0

    def number(self) -> int:
        self._count += 1
        return self._count

    def give(self, value: Any) -> int:
        self.given[self.number()] = value
        return self._count

    def inline(self, closed: Any, inputs: list[int]) -> list[int]:
        jaxpr = closed.jaxpr
        numbers = dict(zip(jaxpr.constvars, map(self.give, closed.consts), strict=True))
        numbers.update(zip(jaxpr.invars, inputs, strict=True))

        def read(var: Any) -> int:
            if not isinstance(var, Literal):
                return numbers[var]
            value = literal(var)
            key = value.dtype, value.shape, value.tobytes()
            if key not in self._seen:
                self._seen[key] = [self.give(value)]
            return self._seen[key][0]

        for eqn in jaxpr.eqns:
            results = self._equation(eqn, [read(var) for var in eqn.invars])
            numbers.update(zip(eqn.outvars, results, strict=True))
        return [read(var) for var in jaxpr.outvars]

    def _equation(self, eqn: Any, args: list[int]) -> list[int]:
        name = eqn.primitive.name
        if name in _CALLS:
            return self.inline(eqn.params[_CALLS[name]], args)
        if name == "convert_element_type" and eqn.invars[0].aval.dtype == eqn.params["new_dtype"]:
            return args
        key: Any = (name, tuple(args), *eqn.params.values())
        try:
            hash(key)
        except TypeError:
            key = object()
        if key not in self._seen:
            self._seen[key] = [self.number() for _ in eqn.outvars]
            self.steps.append((eqn, tuple(args), self._seen[key]))
        return self._seen[key]


def without_repeats(function: Callable[..., Any], barriers: bool) -> Callable[..., Any]:
    """`function` with common subexpressions merged and, if asked, barriers after shared values."""

    def planned(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        flat = _Flat()
        outputs = flat.inline(closed, [flat.give(leaf) for leaf in jax.tree.leaves(args)])
        feeds: dict[int, set[int]] = defaultdict(set, {number: {-number} for number in outputs})
        for eqn, operands, results in reversed(flat.steps):
            fusions = set().union(*(feeds[number] for number in results))
            if len(fusions) > 1 and eqn.primitive.name not in _FREE:
                fusions = {results[0]}
            for number, var in zip(operands, eqn.invars, strict=True):
                feeds[number] |= fusions
                if fusions and 1 < var.aval.size < eqn.outvars[0].aval.size:
                    feeds[number].add(0)  # or it is computed again for every tangent vector
        values = dict(flat.given)
        for eqn, operands, results in flat.steps:
            if not any(feeds[number] for number in results):
                continue
            params = eqn.primitive.get_bind_params(eqn.params)
            found = eqn.primitive.bind(*(values[number] for number in operands), **params)
            found = found if eqn.primitive.multiple_results else [found]
            for number, value in zip(results, found, strict=True):
                shared = len(feeds[number]) > 1 and eqn.primitive.name not in _FREE
                values[number] = lax.optimization_barrier(value) if barriers and shared else value
        return jax.tree.unflatten(jax.tree.structure(shapes), [values[n] for n in outputs])

    return planned
