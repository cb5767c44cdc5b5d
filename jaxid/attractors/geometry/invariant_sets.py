"""Orbits that rounding pushed off the invariant set that they started on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxid.attractors.measurements.survivors import Doubts
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.rules import REASONS, decide
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.integration.invariant_sets import broke_symmetry, restrained, restraints, shells_of
from jaxid.integration.system import Systems, equal_columns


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
        found = [
            on & ~(np.abs(e) < TOL.left_set) for on, e in zip(shells.values(), errors, strict=True)
        ]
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
    noise = TOL.parted * np.maximum(
        size, TOL.left_set * size.max(axis=0)
    ) + TOL.left_set**2 * np.abs(x)
    left = broke_symmetry(field, x, params, outcome.point, noise)
    left |= off_shell() & ~np.isin(
        outcome.regime, (Regime.UNDECIDED, Regime.DIVERGED, Regime.FAILED)
    )
    if left.any():
        blank = Outcome.blank(len(x), len(outcome.spectrum), int(left.sum()))
        blank.rule = decide(Doubts(left_invariant_set=left[left]))
        blank.reason, blank.elapsed = REASONS[blank.rule], outcome.elapsed[left]
        outcome[left] = blank
