"""Whether the reference orbit comes ever closer to saddles, and stays ever longer near them."""

import numpy as np

from benchmarks.trust.families import Claim
from benchmarks.trust.reference import MOST_STEPS, Lost, Reference

LEAST_STEPS = 100_000
# A density has come back when it rises through this logarithm of its scale.
RARE = -20.0
# Shares of the greatest speed: that of a passage, and the least that rounding lets a loop reach.
SLOW, STILL = 3e-2, 1e-6


def _reaches_loop(reference: Reference, times: np.ndarray, path: np.ndarray) -> bool:
    """Off the faces: slow passages grow longer, until the orbit all but stops at a saddle."""
    speed = np.linalg.norm(reference.rates(path)[:, ~reference.equations.accumulators], axis=1)
    speed /= speed.max()
    stop = np.argmax(speed < STILL)
    if not stop:
        return False
    slow = np.concatenate([[False], speed < SLOW, [False]])
    begins, ends = np.flatnonzero(np.diff(slow)).reshape(-1, 2).T
    begins, ends = begins[begins <= stop], ends[begins <= stop] - 1
    stays = times[ends] - times[begins]
    nearest = path[stop + speed[stop : ends[-1] + 1].argmin()]
    rates = np.linalg.eigvals(reference.linearised(nearest)).real
    return len(stays) > 1 and stays[-1] > stays[0] and rates.min() < 0 < rates.max()


def _waits_grow(reference: Reference, returns: list[float]) -> bool:
    """On the faces: rare densities keep coming back, after waits that grow with the time."""
    rates, rare = reference.rates(reference.u), reference.equations.logs & (reference.u < RARE)
    due = ((RARE - reference.u) / rates)[rare & (rates > 0)]
    times = np.sort([*returns, *np.sort(reference.time + due)[:1]])
    if len(times) < 3 or times[-1] < reference.time / 4:
        return False
    waits = np.diff(times, prepend=0.0)
    early = times <= max(times[-1] / 8, times[0])
    return waits[1:].max() > 3 * np.diff(times[: max(early.sum(), 2)]).max()


def heteroclinic_fault(reference: Reference, claim: Claim) -> str:
    """Why the orbit is not heteroclinic, or an empty string."""
    reference.start(claim.values)
    elapsed, returns = float(claim["elapsed"]), list[float]()
    try:
        reference.advance(reference.horizon)
        first = reference.steps
        while reference.steps < first + MOST_STEPS / 2 and reference.time < 1e100:
            times, path = reference.path(max(elapsed, reference.time), 1)
            if _reaches_loop(reference, times, path):
                return ""
            rare = path[:, reference.equations.logs] < RARE
            returns += times[1:][(rare[:-1] & ~rare[1:]).any(axis=1)].tolist()
            if reference.steps > first + LEAST_STEPS and _waits_grow(reference, returns):
                return ""
    except Lost:
        return "it cannot be followed"
    return "" if _waits_grow(reference, returns) else "its passages do not keep growing"
