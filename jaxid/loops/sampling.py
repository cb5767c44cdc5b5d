"""How often a verdict holds when the interaction strengths are drawn at random."""

from dataclasses import dataclass

import numpy as np

from jaxid.loops import exact

DRAWS = 2000
# At some microseconds each, more would take hours, to move a share by less than 1e-4.
MOST_DRAWS = 10**9
BATCH = 4096  # matrices held at once
# Strengths are whole multiples of 1 / STEPS in (0, 1], so that a draw can be judged exactly.
STEPS = 2**32
# Nearer to zero, rounding may decide the sign of a real part. Long chains do come this near.
DOUBTFUL = 1e-12


@dataclass(frozen=True, eq=False)
class Sampled:
    """Shares between 0 and 1. Those of responses are among the stable draws, NaN with none."""

    draws: int
    seed: int
    stable: float
    positive: np.ndarray
    agreement: np.ndarray  # has the adjoint's sign; NaN too where its terms cancel


def sample(
    signs: np.ndarray, adjoint: np.ndarray, terms: np.ndarray, draws: int, seed: int
) -> Sampled:
    random, n = np.random.default_rng(seed), len(signs)
    stable, positive = 0, np.zeros((n, n))
    for done in range(0, draws, BATCH):
        drawn = signs * random.integers(1, STEPS, (min(BATCH, draws - done), n, n), endpoint=True)
        if not done and _always_marginal(drawn[:3]):
            break
        kept = drawn[_stable(drawn)] / STEPS
        stable += len(kept)
        positive += (np.linalg.inv(-kept) > 0).sum(axis=0)
    # Where all terms have one sign it is certain, and a tiny response must not be left to rounding.
    positive = np.where(np.abs(adjoint) == terms, stable * (adjoint > 0), positive)
    positive = positive / (stable or np.nan)
    predictions = [adjoint > 0, (adjoint < 0) | (terms == 0)]
    agreement = np.select(predictions, [positive, 1 - positive], np.nan)
    return Sampled(draws, seed, stable / draws, positive, agreement)


def _always_marginal(drawn: np.ndarray) -> bool:
    """A polynomial in the strengths that is zero at random points is zero everywhere.

    The last Hurwitz determinant vanishes with an eigenvalue of 0, or a pair that sums to 0.
    """
    return not any(
        exact.hurwitz_determinant(exact.characteristic(matrix), len(matrix))
        for matrix in drawn.tolist()
    )


def _stable(drawn: np.ndarray) -> np.ndarray:
    growth = np.linalg.eigvals(drawn / STEPS).real.max(axis=1)
    stable = growth < 0
    for index in np.flatnonzero(np.abs(growth) < DOUBTFUL):
        stable[index] = exact.is_stable(drawn[index].tolist())
    return stable
