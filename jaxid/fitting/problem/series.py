"""What each series of data observes: a state, an expression, or the increase of one."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxid.batch import jnp, lax
from jaxid.compiler.kernel import kernel_for
from jaxid.errors import InputError, unknown_name
from jaxid.integration.field import Field
from jaxid.models.definition import Model, Observable
from jaxid.models.expressions import expression
from jaxid.models.program import Program
from jaxid.stepping.variational import evaluate

_INCREASE = re.compile(r"\bincrease\s*\(")


class Series(NamedTuple):
    text: str  # without `increase`
    incidence: bool


def series_of(key: object, model: Model) -> Series:
    if not isinstance(key, str):
        raise InputError(f"What is observed must be text, such as 'N' or 'I + R', not {key!r}.")
    if key in model.state or not (call := _INCREASE.search(key)):
        return Series(key, False)
    inside = key[call.end() :].rstrip()
    depths = np.cumsum([(c == "(") - (c == ")") for c in inside])
    if key[: call.start()].strip() or (depths[:-1] < 0).any() or not inside.endswith(")"):
        raise InputError(
            f"In {key!r}, `increase` must enclose the whole expression, as in 'increase(q*C)'."
        )
    return Series(inside[:-1].strip(), True)


def with_factors(model: Model, observe: object, named: Iterable[object]) -> Model:
    """The model with a parameter of 1 for each new name that is `named` and is in an expression."""
    texts = [str(key) for key in observe] if isinstance(observe, Mapping) else []
    words = {word for text in texts for word in re.findall(r"\b[^\W\d]\w*\b(?!\s*\()", text)}
    words -= {*model.params, *model.state, *model.shapes, *model.tied, "t"}
    if lowering := model.vocabulary:
        words = {word for word in words if lowering.key(word) not in lowering.values}
    new = sorted(words.intersection(str(name).partition("[")[0] for name in named))
    return replace(model, params={**model.params, **dict.fromkeys(new, 1.0)})


def observing(model: Model, series: Iterable[Series]) -> Model:
    """The model with the expressions among these as its observed quantities."""
    found = {}
    for text in (text for text, _ in series if text not in model.state):
        try:
            found[text] = Observable(expression(model, text, f"The observed {text!r}"), text)
        except InputError as error:
            if text.isidentifier():
                raise unknown_name("state to observe", text, model.state) from error
            raise InputError(
                f"{error} A name that the model lacks, such as a factor, must be in `free`."
            ) from error
    return replace(model, observed=found)


@dataclass(frozen=True)
class _Reading:
    program: Program
    free: int

    def __call__(
        self, cell: tuple[np.ndarray, np.ndarray, np.ndarray], constants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        time, x, params = cell
        given = jnp.concatenate([x, params])

        def values(given: np.ndarray) -> np.ndarray:
            return evaluate(self.program, time, given[: len(x)], given[len(x) :], constants)

        seeds = np.eye(len(x) + self.free, len(given))
        found, pushed = lax.map(lambda seed: jax.jvp(values, (given,), (seed,)), seeds)
        return found[0], pushed


class Readings:
    """The series' values, and their derivatives in the states and the `free` first parameters."""

    def __init__(self, field: Field, series: list[Series], free: int) -> None:
        states, quantities = list(field.model.state), list(field.model.observed)
        self.incidence = np.array([one.incidence for one in series])
        self._plain = np.array([states.index(t) if t in states else -1 for t, _ in series])
        self.state = np.where(self.incidence, -1, self._plain)  # that each one is, or else -1
        texts, traced = [text for text, _ in series], field.traced
        known = dict(zip([*states, *quantities], [*traced.state, *traced.observed], strict=True))
        needed = traced.graph.ancestors(traced.graph.ref(known[text]) for text in texts)
        if traced.delays:
            past = traced.graph.descendants(lag.value for lag in traced.delays.lags)
            for text, value in zip(quantities, traced.delays.observed, strict=True):
                if traced.graph.ref(value).index in past:
                    raise InputError(
                        f"fit cannot observe {text!r}, which holds a delay. Shift the times of "
                        "those data, or add a state that follows the delayed value."
                    )
        self.observed = np.isin([state.index for state in traced.state], needed)  # by state
        program, self._constants = field.program([known[text] for text in texts])
        self._kernel, self._free = kernel_for(_Reading(program, free), field.target), free

    def __call__(
        self, series: np.ndarray, time: np.ndarray, x: np.ndarray, params: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(cell) and (state or parameter, cell), of one series in each cell."""
        cells = np.arange(len(series))
        if (self._plain >= 0).all():  # with nothing to compile
            state = self._plain[series]
            return x[state, cells], np.eye(len(x) + self._free)[:, state]
        values, slopes = self._kernel((time, x, params), self._constants)
        return values[series, cells], slopes[:, series, cells]
