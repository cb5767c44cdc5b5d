"""Orbits that rounding pushed off the invariant set that they started on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxid.attractors.outcome import Outcome, Reason, Regime
from jaxid.integration.invariant_sets import broke_symmetry, restrained, restraints, shells_of
from jaxid.integration.system import Systems, equal_columns

# An orbit has left a set once it is this far from it, as a share of its states.
LEFT = 1e-4


def keep_to_invariant_sets(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    outcome: Outcome,
    follow: Callable[[Systems, np.ndarray, np.ndarray], Outcome],
) -> None:
    """Follow those that left a shell again, restrained to it. Any others become undecided."""
    field, shells = systems.field, shells_of(systems.field, x, params)

    def off_shell() -> np.ndarray:
        errors = (s.level(outcome.point) / s.level(x) - 1 for s in shells)
        found = [on & ~(np.abs(e) < LEFT) for on, e in zip(shells.values(), errors, strict=True)]
        return np.any(found, axis=0) & np.ones(len(outcome), bool)

    again = off_shell() | (outcome.regime == Regime.UNDECIDED)
    for on, cells in equal_columns(np.array([*shells.values()]) & again) if shells else ():
        if own := tuple(shell for shell, holds in zip(shells, on, strict=True) if holds):
            held = systems.rewritten(own, partial(restrained, field, own))
            found = follow(held, x[:, cells], restraints(field, own, x[:, cells], params[:, cells]))
            for values in (found.spectrum, found.spectrum_error):
                values[len(x) - len(own) :] = np.nan  # those of the restraint
            outcome[cells] = found
    size = np.maximum(np.abs(outcome.minimum), np.abs(outcome.maximum))
    noise = 10 * LEFT * np.maximum(size, LEFT * size.max(axis=0)) + LEFT**2 * np.abs(x)
    left = broke_symmetry(field, x, params, outcome.point, noise)
    left |= off_shell() & ~np.isin(
        outcome.regime, (Regime.UNDECIDED, Regime.DIVERGED, Regime.FAILED)
    )
    if left.any():
        blank = Outcome.blank(len(x), len(outcome.spectrum), int(left.sum()))
        blank.reason[:], blank.elapsed = Reason.UNSTABLE_ORBIT, outcome.elapsed[left]
        outcome[left] = blank
