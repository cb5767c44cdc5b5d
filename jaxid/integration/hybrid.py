"""What a model's events imply before any step is taken."""

import numpy as np

from jaxid.integration.field import Field, scatter

PROBES = 8
# How often a start is moved halfway back towards the model's own, to get before its events.
HALVINGS = 12


def jumps_keep(field: Field, x: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (state, cell) flags of those that jumps only multiply by a positive factor, and of those
    that they leave at zero or above. Both are tried at scattered positive states."""
    traced, (scaled, positive) = field.traced, np.ones((2, *x.shape), bool)
    jumps = [pair for event in traced.events for pair in event.jumps.items()]
    if not jumps:
        return scaled, positive
    evaluate, size = field.evaluator([value for _, value in jumps]), np.where(x == 0, 1, np.abs(x))
    for draw in (*scatter(PROBES, len(x)).T[:, :, None], np.full((len(x), 1), -1.0)):
        for (i, _), values in zip(
            jumps, evaluate(1.0, size * 10 ** (6 * draw - 3), params), strict=True
        ):
            scaled[i] &= values > 0
            positive[i] &= values >= 0
    for i, value in jumps:
        scaled[i] &= traced.graph.quotient(value, traced.state[i]) is not None
    return scaled, positive


def started(field: Field, x: np.ndarray, params: np.ndarray, time: float = 0.0) -> np.ndarray:
    """The initial values after the events that fire at the start."""
    for jumps in field.traced.at_start:
        x = x.copy()
        x[list(jumps)] = field.evaluator(list(jumps.values()), exact=True)(time, x, params)
    return x


def before_events(field: Field, x: np.ndarray, own: np.ndarray, params: np.ndarray) -> np.ndarray:
    """Other starts `x`, none of which is past a threshold that the cell's `own` start is before."""
    if not field.traced.events:
        return x
    directions = np.array([[event.direction] for event in field.traced.events])
    before = directions * field.conditions(0.0, own, params)[0] <= 0
    for turn in range(HALVINGS + 1):
        past = (before & (directions * field.conditions(0.0, x, params)[0] > 0)).any(axis=0)
        x = np.where(past, own if turn == HALVINGS else (x + own) / 2, x)
    return x
