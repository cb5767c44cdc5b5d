"""A delay equation as an ODE that stays smooth where a delay goes to zero.

The elements are those of `integration.delay_lines`. A line that shrank with its delay would become
infinitely stiff, so here it keeps a least length, and each element is read short of its far end.
The lines hold the past values themselves, which have the same range as their state.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxid.integration.delay_lines import DEGREE, POINTS, SLOPES
from jaxid.integration.field import Field
from jaxid.models.definition import Model
from jaxid.models.program import replayed


def line_length(delay: Any, least: Any, exp: Any = np.exp) -> Any:
    """It is the delay itself, to rounding, from 36 times the `least`."""
    return delay + least * exp(-delay / least)


def line_ages(delay: float, least: float, elements: int) -> np.ndarray:
    """How long ago the values in a line were current."""
    within = POINTS[1:] * line_length(delay, least)
    return (delay * np.arange(elements)[:, None] + within).ravel() / elements


def _weights(share: Any) -> Any:
    """Those of an element's values in its polynomial, at this share of its length."""
    others = np.array([np.delete(POINTS, j) for j in range(DEGREE + 1)])
    return jnp.prod(share - others, axis=1) / np.prod(POINTS[:, None] - others, axis=1)


def lined_model(field: Field, least: np.ndarray, elements: int) -> Model:
    """Its first states are the model's own. `least` is the least length of each lag's line."""
    model, traced, delays = field.model, field.traced, field.traced.delays
    assert delays
    own = list(model.state)
    lines = np.array(
        [[f"/past {k} {j}" for j in range(elements * DEGREE)] for k in range(len(field.lags))]
    ).reshape(-1, elements, DEGREE)

    def rhs(t: Any, s: Any, p: Any) -> dict[str, Any]:
        given = {traced.time: t} | {ref: s[n] for ref, n in zip(traced.state, own, strict=True)}
        given |= {ref: p[name] for ref, name in zip(traced.free, field.free, strict=True)}
        rates: dict[str, Any] = {}
        for lag, shortest, line in zip(field.lags, least, lines.tolist(), strict=True):
            (delay,) = replayed(traced.graph, [lag.delay], given)
            length, value = line_length(delay, shortest, jnp.exp), s[own[lag.state]]
            weights = _weights(delay / length)
            for names in line:
                # Differences, so that a constant past is at rest exactly.
                held = jnp.stack([s[name] - value for name in names])
                rates |= dict(zip(names, -elements / length * (SLOPES[:, 1:] @ held), strict=True))
                value = value + weights[1:] @ held
            given[lag.value] = value
        return dict(zip(own, replayed(traced.graph, delays.rates, given), strict=True)) | rates

    state = dict(model.state)
    for lag, line in zip(field.lags, lines, strict=True):
        state |= dict.fromkeys(line.ravel().tolist(), model.state[own[lag.state]])
    return replace(model, rhs=rhs, state=state, observed={}, history={})
