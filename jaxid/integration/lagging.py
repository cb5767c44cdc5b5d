"""The coordinates in which the method of steps follows a model with delays."""

import numpy as np

from jaxid.integration.delay_lines import history, stay_positive
from jaxid.integration.field import Field
from jaxid.integration.system import System, chart_faces
from jaxid.models.graph import Ref
from jaxid.stepping.chart import Chart

# The elements of a delay line at whose points the history's sign is read.
_PROBED_ELEMENTS = 4


def delayed_system(field: Field, x: np.ndarray, params: np.ndarray) -> System:
    """One that holds for all these columns.

    A face must hold whatever the past is. So `x' = -delay(x, 1)` has none, though `x' = -x` has.
    """
    traced, faces = field.traced, chart_faces(field, x, params)
    assert traced.delays
    ends = np.c_[faces[::2].min(axis=1), faces[1::2].max(axis=1)]
    for i, end in np.argwhere(np.isfinite(ends)).tolist():
        there = {traced.state[i]: ends[i, end]}
        with np.errstate(all="ignore"):
            (rate,) = traced.graph.substituted([traced.delays.rates[i]], there)
        if isinstance(rate, Ref) or rate != 0:
            ends[i, end] = np.inf if end else -np.inf
    positive = stay_positive(field, x, history(field, x, params, _PROBED_ELEMENTS), params)
    low = np.where(positive, np.maximum(field.low, 0), field.low).min(axis=1, keepdims=True)
    return System(field, Chart(tuple(map(tuple, ends.tolist()))), low, lambda: None)
