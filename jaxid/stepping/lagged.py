"""The programs of a model with delays, in which past values are further inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxid.batch import jnp
from jaxid.models.graph import Foreign, Value
from jaxid.models.program import extract
from jaxid.models.tracing import Traced
from jaxid.stepping.chart import Chart
from jaxid.stepping.piecewise import Piecewise, piecewise

_EITHER = Foreign("either", None, lambda flag, a, b: jnp.where(flag > 0, a, b))


def sampled_pieces(
    traced: Traced,
    chart: Chart,
    rates: Sequence[Value],
    starts: bool = False,
    sliding: bool = False,
) -> tuple[Piecewise, np.ndarray]:
    """As `piecewise` gives them for a sampled orbit. Any delayed equations replace `rates`."""
    if traced.delays:
        return _lagged_pieces(traced, chart, sliding)
    return piecewise(traced, chart, rates, sampled=True, starts=starts, sliding=sliding)


def _lagged_pieces(traced: Traced, chart: Chart, sliding: bool) -> tuple[Piecewise, np.ndarray]:
    """The pieces of the true equations.

    After the states, the programs take each lag's value in the orbit's own past. For each delay
    they take whether that past has begun, and the time at which to read the history otherwise. Last
    come the initial values. The history is part of the programs, so its switches are located too.
    """
    assert traced.delays
    graph, (lags, rates, _, history) = traced.graph, traced.delays
    delays = list(dict.fromkeys(lag.delay for lag in lags))
    places = [(lag.state, delays.index(lag.delay)) for lag in lags]
    stored = [graph.input(("stored", *place), moving=True) for place in places]
    begun, times = (
        [graph.input((name, k), moving=True) for k in range(len(delays))]
        for name in ("begun", "then")
    )
    origin = [graph.input(("origin", i), moving=False) for i in range(len(traced.state))]
    values = {}
    for lag, (i, k), own in zip(lags, places, stored, strict=True):
        given = dict(zip([traced.time, *traced.state], [times[k], *origin], strict=True))
        (before,) = graph.substituted([history[i]], given)
        values[lag.value] = graph.node("foreign", (begun[k], own, before), _EITHER)
    rates = graph.substituted(rates, values)
    wide = replace(
        traced,
        state=[*traced.state, *stored],
        rates=[*rates, *[np.float64(0)] * len(stored)],
        free=[*begun, *times, *origin, *traced.free],
    )
    charted = chart.rates(graph, traced.state, rates)
    pieces, constants = piecewise(wide, chart, charted, sampled=True, sliding=sliding)
    lengths, more = extract(graph, [traced.time, *traced.free], delays, exact=True)
    return replace(pieces, delays=lengths, lags=tuple(places)), np.r_[constants, more]
