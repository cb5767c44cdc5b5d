"""Whether the reference orbit comes ever closer to saddles, and stays ever longer near them."""

import numpy as np

from benchmarks.trust.families import Claim
from benchmarks.trust.reference import MOST_STEPS, Lost, Reference

LEAST_STEPS = 100_000
# A density has come back when it rises through this logarithm of its scale.
RARE = -20.0
# Shares of the top speed so far: that of a passage, and the least that rounding lets a loop reach.
SLOW, STILL = 3e-2, 1e-6


def _reaches_loop(reference: Reference, times: np.ndarray, path: np.ndarray) -> bool:
    """Off the faces: slow passages grow longer, until the orbit all but stops at a saddle."""
    speed = np.linalg.norm(reference.rates(path)[:, ~reference.equations.accumulators], axis=1)
    speed /= np.maximum.accumulate(speed)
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


def _next_return(reference: Reference, times: np.ndarray, path: np.ndarray) -> list[float]:
    """When the first will be back of the rare densities that rose all through the later half."""
    times, path = times[len(times) // 2 :], path[len(times) // 2 :]
    rise = path[-1] - path[0]
    rising = reference.equations.logs & (np.diff(path, axis=0) > 0).all(axis=0) & (rise > 1)
    due = times[-1] + (RARE - path[-1]) / rise * (times[-1] - times[0])
    return sorted(due[rising & (path[-1] < RARE)])[:1]


def _waits_grow(returns: list[float], now: float) -> bool:
    """On the faces: rare densities keep coming back, after waits that grow with the time."""
    if len(returns) < 3 or returns[-1] < now / 4:
        return False
    waits = np.diff(returns)
    early = np.searchsorted(returns[1:], returns[-1] / 8)
    return waits.max() > 3 * waits[: max(early, 1)].max()


def heteroclinic_fault(reference: Reference, claim: Claim) -> str:
    """Why the orbit is not heteroclinic, or an empty string."""
    reference.start(claim.values)
    elapsed, returns = float(claim["elapsed"]), list[float]()
    try:
        reference.advance(reference.horizon)
        first = reference.steps
        while reference.steps < first + MOST_STEPS / 2 and reference.time < 1e100:
            times, path = reference.path(1e3 * max(elapsed, reference.time), 1)
            if _reaches_loop(reference, times, path):
                return ""
            rare = path[:, reference.equations.logs] < RARE
            returns += times[1:][(rare[:-1] & ~rare[1:]).any(axis=1)].tolist()
            growing = _waits_grow(returns + _next_return(reference, times, path), reference.time)
            if growing and reference.steps > first + LEAST_STEPS:
                return ""
    except Lost:
        return "it cannot be followed"
    return "" if growing else "its passages do not keep growing"
