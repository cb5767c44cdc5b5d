"""Whether a map's reference orbit, or one from nearly its start, bears out a claim."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from benchmarks.trust.families import Claim
from benchmarks.trust.maps.fates import LONGEST, OUTSET, Fate, fate
from benchmarks.trust.maps.iteration import Iteration

# Siblings start within NUDGE of the orbit, which is a few hundred of jaxid's rounding errors.
NUDGE, SIBLINGS, CHAOTIC_SIBLINGS, SIBLING_ITERATIONS = 1e-13, 32, 3, 4 * LONGEST
# Below e to this power, a multiplier cannot be told from 0 in double precision.
SUPERSTABLE = -25


def judge(run: Iteration, claim: Claim) -> tuple[str, str]:
    """`right`, `wrong`, `heteroclinic`, `undecided` or `unsure`, and what did not hold."""
    run.start(claim.values)
    first = fate(run)
    both = f"jaxid has {_described(claim)}; the reference has {first}"
    if claim.regime in ("undecided", "failed") and claim.reason != "heteroclinic":
        return "undecided", f"{claim.reason}; {both}"
    fault = _fault(run, claim, first)
    if not fault or _siblings_agree(run, claim, first):
        return "heteroclinic" if claim.reason == "heteroclinic" else "right", ""
    return "unsure" if first.regime == "unsure" else "wrong", f"{fault}; {both}"


def _described(claim: Claim) -> str:
    exponent, error = float(claim["lyapunov"]), float(claim["lyapunov_error"])
    told = Fate(claim.regime, float(claim["period"]), exponent, error, claim["alive"])
    return f"{told}, by the rule {claim.rule} after {claim['elapsed']:.0f} iterations"


def _siblings(run: Iteration, claim: Claim) -> Iterator[Fate]:
    spent = 0
    for nudge in NUDGE * np.random.default_rng(0).normal(size=(SIBLINGS, len(run.states))):
        run.start(claim.values, nudge)
        yield fate(run)
        if (spent := spent + run.time) >= SIBLING_ITERATIONS:
            return


def _siblings_agree(run: Iteration, claim: Claim, first: Fate) -> bool:
    """After chaos, rounding decides which of several attractors is reached."""
    if claim.regime != "chaotic":
        return any(not _fault(run, claim, one) for one in _siblings(run, claim))
    if first.regime != "chaotic" and first.chaos_until > OUTSET:
        return False
    lasting = (one for one in _siblings(run, claim) if one.chaos_until > OUTSET)
    held = list(islice(lasting, CHAOTIC_SIBLINGS))
    endless = [one.regime for one in held] == ["chaotic"] * CHAOTIC_SIBLINGS
    return endless and any(not _fault(run, claim, one) for one in held)


def _fault(run: Iteration, claim: Claim, found: Fate) -> str:
    if found.regime != ("heteroclinic" if claim.reason == "heteroclinic" else claim.regime):
        return "the regimes differ"
    if found.alive is None:
        return ""
    if found.regime == "periodic" and found.period != claim["period"]:
        return "the periods differ"
    if (found.alive != claim["alive"])[run.densities].any():
        return "the survivors differ"
    if found.lap is not None:
        ends = np.array([found.lap.min(axis=0), found.lap.max(axis=0)])
        allowed = 1e-4 * np.abs(ends).max(axis=0) + (1e-6 + found.slack) * run.scale
        close = np.abs(ends - [claim["minimum"], claim["maximum"]]) <= allowed
        if not close[:, run.turns == 0].all():
            return (
                f"the range is {ends[0]} to {ends[1]}, not {claim['minimum']} to {claim['maximum']}"
            )
    return "" if _exponents_agree(claim, found) else "the exponents differ"


def _exponents_agree(claim: Claim, found: Fate) -> bool:
    claimed = float(claim["lyapunov"])
    if found.lap is None:
        allowed = 4 * np.hypot(found.error, claim["lyapunov_error"])
        if found.regime == "quasiperiodic":  # shear stretches a tangent in proportion to time
            allowed += np.log(claim["elapsed"]) / claim["elapsed"]
    elif np.maximum(claimed, found.exponent) * found.period < SUPERSTABLE:
        return True
    else:
        allowed = 1e-3 * abs(claimed) + 1e-6 + 10 * found.slack if np.isfinite(claimed) else 0.0
    return bool(abs(claimed - found.exponent) <= allowed)
