"""A model's Jacobian at an equilibrium, its signs, and its numerical press responses."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.integration.field import Field
from jaxid.invariants.search import find_roots
from jaxid.invariants.stability import resolved_rates
from jaxid.invariants.winding import RootField
from jaxid.loops import exact
from jaxid.loops.signs import SignMatrix, labelled
from jaxid.models.definition import Model, refuse_delays, refuse_events, with_values

# An entry that so small a relative move of the equilibrium can change by its own size is zero.
NUDGE = 1e-10
# If that move changes an entry by this share of its whole row, the Jacobian jumps there.
JUMP = 1e-4
Values = Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Linearization:
    equilibrium: dict[str, float]
    jacobian: np.ndarray  # of the change in unit time, which for a map is its own less the identity
    stable: bool  # by its eigenvalues
    response: np.ndarray  # -J^-1: the shift of i per unit of input to j; NaN if J is singular


def linearize(
    model: Model, params: Values, initial: Values, near: Values
) -> tuple[SignMatrix, Linearization]:
    model = with_values(model, params, initial)
    if near is not None and not isinstance(near, Mapping):
        raise InputError(f"Give `near` as a dict of states and values, not {near!r}.")
    for name, value in (near or {}).items():
        if name not in model.state:
            raise unknown_name("state", name, model.state)
        finite_number(f"The value of {name!r}", value)
    refuse_events(model, "loop analysis")
    field = RootField(model, ())
    refuse_delays(model, field.lags, "loop analysis")
    if field.forced:
        raise InputError(
            f"{model.name} depends on time, so it has no equilibrium to analyse. Switch the "
            "forcing off with a parameter."
        )
    roots, _ = find_roots(field, np.array([[*model.state.values()]]).T, np.empty((0, 1)))
    x = _chosen(field, roots.x.T, near)
    jacobian = _jacobian(field, x)
    stable = bool(resolved_rates(field.dynamics, np.linalg.eigvals(jacobian))[0].max() < 0)
    if field.dynamics.discrete:
        warnings.warn(
            f"{model.name} is discrete, so the signs are those of its change in one iteration. "
            "The criteria and the random draws cannot see it overshoot, and may call it stable "
            f"when it is not. By its eigenvalues, this point is {'not ' * (not stable)}stable.",
            stacklevel=5,
        )
    place = dict(zip(model.state, x.tolist(), strict=True))
    signs = labelled(np.sign(jacobian), list(model.state), model.name)
    return signs, Linearization(place, jacobian, stable, _response(jacobian))


def _chosen(field: Field, points: np.ndarray, near: Values) -> np.ndarray:
    model, names = field.model, list(field.model.state)
    if not len(points):
        raise InputError(
            f"No equilibrium of {model.name} was found. Check its parameters, or give initial "
            "values close to one."
        )
    if near:
        given = points[:, [names.index(name) for name in near]]
        wanted = np.array([float(value) for value in near.values()])
        sizes = np.maximum(np.abs(given).max(axis=0), np.abs(wanted))
        distance = np.linalg.norm((given - wanted) / np.where(sizes, sizes, 1), axis=1)
        candidates = points[distance <= distance.min() + 1e-9]
        trouble = "Several equilibria are equally near"
    else:
        absent = (points == field.low.T) | ((points == 0) & field.factors)
        candidates = points[(~absent | np.isin(names, model.traits)).all(axis=1)]
        trouble = f"{len(candidates) or 'No'} equilibria have every species present"
    if len(candidates) == 1:
        return candidates[0]
    listed = "".join(
        "\n  " + ", ".join(f"{name}={value:.6g}" for name, value in zip(names, x, strict=True))
        for x in (candidates if len(candidates) else points)[:16]
    )
    raise InputError(f"{trouble}. Choose with `near`, or --near STATE=VALUE, from:{listed}")


def _jacobian(field: Field, x: np.ndarray) -> np.ndarray:
    """With exact zeros for entries that vanish at the equilibrium, in whatever units."""

    def at(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return field.linearize(0.0, points, np.empty((0, points.shape[1])))

    rates, slopes = at(x[:, None])
    jacobian = slopes[..., 0]
    if np.isfinite(jacobian).all():
        # What is left of Newton's step covers a state that should be 0, and so has no scale.
        left = np.linalg.lstsq(jacobian, rates[:, 0])[0]
        steps = np.diag(NUDGE * np.abs(x) + 4 * np.abs(left) * (x != 0))
        probes = np.clip(x[:, None] + np.hstack([steps, -steps]), field.low, field.high)
        doubt = np.abs(at(probes)[1] - slopes).sum(axis=-1)
        if (doubt * np.abs(x) <= JUMP * (np.abs(jacobian) @ np.abs(x))[:, None]).all():
            return np.where(np.abs(jacobian) <= doubt, 0, jacobian)
    raise InputError(
        f"The Jacobian of {field.model.name} has no definite signs at this equilibrium, which is "
        "degenerate or lies on a kink. Change a parameter a little, or choose another."
    )


def _response(jacobian: np.ndarray) -> np.ndarray:
    try:
        response = -np.linalg.inv(jacobian)
        # Unlike the usual condition number, this one does not depend on the units.
        condition = np.abs(np.linalg.eigvals(np.abs(response) @ np.abs(jacobian))).max()
    except np.linalg.LinAlgError:
        condition = np.inf
    if condition > 1 / NUDGE:
        return np.full(jacobian.shape, np.nan)
    terms = exact.permanent_minors((jacobian != 0).astype(int).tolist())
    return np.where(terms, response, 0) + 0.0
