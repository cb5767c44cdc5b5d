"""States that only add something up, such as a yield. The rest is judged without them."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from jaxid.attractors.observables import observe
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.settings import Settings
from jaxid.integration.field import Field
from jaxid.integration.system import Systems
from jaxid.models.definition import Model, Observable
from jaxid.models.tracing import derivatives

# A mean rate below this share of the rate's own range, or of the state in the time so far, is zero.
NO_GROWTH = 1e-5
_PER_STATE = ("minimum", "maximum", "mean", "extinct", "point", "turn", "turning_rate")
Settle = Callable[[Systems, np.ndarray, np.ndarray, Settings], Outcome]


def _without_accumulators(field: Field) -> tuple[Model, list[str]]:
    """A model of the other states, which observes the rates of the accumulators."""
    model = field.model
    names = [name for name, flag in zip(model.state, field.accumulating[:, 0], strict=True) if flag]

    def rates(t: Any, s: Any, p: Any) -> dict[str, Any]:
        x = [0.0 if name in names else s[name] for name in model.state]
        found = derivatives(model, t, x, [p[name] for name in model.params])
        return dict(zip(model.state, found, strict=True))

    def rate_of(name: str, *arguments: Any) -> Any:
        return rates(*arguments)[name]

    reduced = replace(
        model,
        rhs=lambda *arguments: {k: v for k, v in rates(*arguments).items() if k not in names},
        state={name: value for name, value in model.state.items() if name not in names},
        observed={name: Observable(partial(rate_of, name)) for name in names},
    )
    return reduced, list(field.free)


def settle_around_accumulators(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    rest: Settle,
    whole: Settle,
) -> Outcome:
    """One that grows has a rate and no range. Any other is followed with the `whole` model."""
    field, own = systems.field, systems.field.accumulating[:, 0]
    reduced = systems.rewritten("accumulators", lambda: _without_accumulators(field))
    fewer = replace(settings, exponents=min(settings.exponents, int((~own).sum())))
    found = rest(reduced, x[~own], params, fewer)
    rates = observe(reduced, found, params, settings)
    outcome = Outcome.blank(len(x), settings.exponents, x.shape[1])
    for name in (f.name for f in fields(Outcome)):
        values, wide = getattr(found, name), getattr(outcome, name)
        wide[~own if name in _PER_STATE else slice(len(values))] = values
    # Each adds an exponent of zero. It comes last, as it has no bearing on stability.
    for values in (outcome.spectrum, outcome.spectrum_error):
        values[fewer.exponents :] = 0 * found.spectrum[0]
    outcome.turning_rate[own] = rates["mean"]
    outcome.point[own] = x[own] + np.nan_to_num(rates["mean"]) * found.elapsed
    noise = rates["maximum"] - rates["minimum"] + np.abs(x[own]) / found.elapsed
    level = np.abs(rates["mean"]) <= NO_GROWTH * noise
    if len(cells := np.flatnonzero(level.all(axis=0))):
        bounded = whole(systems, x[:, cells], params[:, cells], settings)
        same = (bounded.regime == found.regime[cells]) & (bounded.regime != Regime.UNDECIDED)
        bounded.spectrum, bounded.spectrum_error, bounded.floquet = (
            values[..., cells]
            for values in (outcome.spectrum, outcome.spectrum_error, outcome.floquet)
        )
        bounded.turning_rate[own] = 0
        outcome[cells[same]] = bounded[same]
    return outcome
