"""All that is told of each equilibrium of some cells."""

import numpy as np

from jaxid.integration.field import Field
from jaxid.invariants.delayed import classify_delayed
from jaxid.invariants.sampling import stays_positive
from jaxid.invariants.search import find_roots
from jaxid.invariants.stability import classify
from jaxid.models.structure.kinks import Kinks


def list_equilibria(
    field: Field, x: np.ndarray, params: np.ndarray, starts: int, kinks: Kinks
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Result variables with equilibria on their first axis, and where the search came to an end."""
    roots, complete = find_roots(field, x, params, starts, kinks=kinks)
    judge = classify_delayed if field.lags else classify
    with np.errstate(all="ignore"):
        kind, values, invasion = judge(field, roots, params[:, roots.cell], bool(kinks))
        positive = stays_positive(field, x, params)
    species = ~np.isin(list(field.model.state), field.model.traits)[:, None]
    absent = species & roots.pinned & ((roots.x == field.low) | (roots.x == 0))
    found = {
        "cell": roots.cell,
        "equilibrium_state": roots.x,
        "equilibrium_alive": ~(absent | (species & (roots.x == field.low))),
        "equilibrium_negative": positive[roots.cell] & (roots.x < 0).any(axis=0),
        "stability_class": kind,
        "eigenvalue_real": values.real,
        "eigenvalue_imag": values.imag,
        "invasion_rates": np.where(absent, invasion, np.nan),
        "on_continuum": roots.on_continuum,
    }
    return {name: column.T for name, column in found.items()}, complete
