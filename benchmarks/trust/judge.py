"""Whether the reference orbit, or one from nearly the same start, bears out a claim."""

from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from benchmarks.trust.families import Claim
from benchmarks.trust.reference import MOST_STEPS, Lost, Reference
from benchmarks.trust.regimes import TESTS, Stretch
from benchmarks.trust.saddles import heteroclinic_fault
from jaxid.attractors.settings import DEFAULT_RTOL

PARTS, LATEST = 16, 1e120
# An implicit method can make jaxid's time endless, so a stretch also ends after about this many
# steps. A point or a cycle needs few, since its stability is checked directly.
STRETCH_STEPS, STRETCH_STEPS_OTHERWISE = {"equilibrium": 8_000, "periodic": 16_000}, 800_000
# A claim that has not held is not given up before one of these is passed.
LEAST_STEPS, LEAST_STRETCHES = 20_000, 6
# An orbit has come to rest if it moves by less than this share of its scale in a stretch.
STILL = 1e-12
# An orbit has passed through chaos if that magnifies jaxid's tolerance to a tenth of a state.
SENSITIVE = np.log(0.1 / DEFAULT_RTOL)
# An orbit has diverged at this many times its scale; at the lesser, if its steps have also stalled.
LARGE, HUGE = 1e3, 1e30
SIBLINGS, CHAOTIC_SIBLINGS = 32, 3


@dataclass(frozen=True)
class Outcome:
    fault: str
    sensitive: bool
    left_early: bool  # there was no chaos in any stretch, and no horizon to wait for


def judge(reference: Reference, claim: Claim) -> tuple[str, str]:
    """`right`, `wrong`, `heteroclinic` or `undecided`, and what did not hold."""
    if claim.reason == "heteroclinic":
        fault = heteroclinic_fault(reference, claim)
        return "wrong" if fault else "heteroclinic", fault
    if claim.regime not in TESTS:
        return "undecided", claim.reason
    if claim.regime == "chaotic" and reference.equations.is_planar:
        return "wrong", "a flow in the plane cannot be chaotic"
    first = _follow(reference, claim)
    right = not first.fault or (first.sensitive and _siblings_agree(reference, claim, first))
    return ("right", "") if right else ("wrong", first.fault)


def _siblings_agree(reference: Reference, claim: Claim, first: Outcome) -> bool:
    """After chaos, errors within the tolerance decide which of several attractors is reached."""
    nudges = DEFAULT_RTOL * np.random.default_rng(0).normal(size=(SIBLINGS, reference.count))
    siblings = (_follow(reference, claim, nudge) for nudge in nudges)
    if claim.regime != "chaotic":
        return any(not sibling.fault for sibling in siblings)
    held = (not one.fault for one in islice(siblings, SIBLINGS // 3) if not one.left_early)
    return first.left_early and all(next(held, False) for _ in range(CHAOTIC_SIBLINGS))


def _follow(reference: Reference, claim: Claim, nudge: np.ndarray | float = 0.0) -> Outcome:
    """Each stretch ends up to four times as far beyond the horizon as it began.

    A claim must hold after two stretches in a row, so passing a point or a cycle is not enough.
    """
    reference.start(claim.values, nudge)
    held, fault, chaos_seen = 0, "", False
    try:
        _lead_in(reference, claim)
        first = reference.steps
        for number in count():
            stretch = _next_stretch(reference, claim)
            chaos_seen |= stretch.is_chaotic
            with reference.excursion():
                fault = TESTS[claim.regime](reference, claim, stretch)
            held, steps = 0 if fault else held + 1, reference.steps - first
            if held == 2 or steps > MOST_STEPS or reference.time > LATEST:
                break
            tried = number > 0 and (steps > LEAST_STEPS or number > LEAST_STRETCHES)
            if fault and tried and _is_hopeless(reference, claim, stretch):
                break
    except Lost:
        fault = "" if claim.regime == "diverged" else "it diverges, or cannot be followed"
    sensitive = reference.sensitivity > SENSITIVE and not reference.equations.is_planar
    return Outcome(fault, sensitive, not chaos_seen and not reference.horizon)


def _coasts(reference: Reference, claim: Claim) -> bool:
    return reference.family.stiff and claim.regime == "equilibrium"


def _stretch_steps(claim: Claim) -> int:
    return STRETCH_STEPS.get(claim.regime, STRETCH_STEPS_OTHERWISE)


def _lead_in(reference: Reference, claim: Claim) -> None:
    """To the horizon, and on for a quarter of jaxid's time."""
    span = float(claim["elapsed"]) / 4
    if _coasts(reference, claim):
        # Beyond this, rounding spoils the implicit steps along a conserved sum.
        reference.coast(min(span, 1e11 / np.abs(reference.linearised(reference.u)).max()))
        return
    reference.advance(reference.horizon, np.inf)
    reference.advance(span, _stretch_steps(claim) / 12)


def _next_stretch(reference: Reference, claim: Claim) -> Stretch:
    part = 3 * (reference.time - reference.horizon) / PARTS
    times, points, growth = [reference.time], [reference.u], np.zeros(PARTS)
    for i in range(PARTS):
        if _coasts(reference, claim):
            reference.coast(part)
        else:
            growth[i] = reference.advance(part, _stretch_steps(claim) / PARTS)
        times.append(reference.time)
        points.append(reference.u)
        sizes = np.abs(reference.equations.to_states(reference.u) / reference.equations.scale)
        size = sizes[~reference.equations.accumulators].max()
        stalled = claim.regime == "diverged" and times[-1] - times[-2] < part / 2
        if size > (LARGE if stalled else HUGE):
            raise Lost
    return Stretch(np.array(times), np.array(points), growth)


def _is_hopeless(reference: Reference, claim: Claim, stretch: Stretch) -> bool:
    """Whether the orbit has had the time to reach what is claimed."""
    if claim.regime == "chaotic":
        return not stretch.is_chaotic or stretch.span > 8 * claim["elapsed"]
    if stretch.ends_in_chaos:
        return True  # many siblings find a way out of it sooner than one long orbit
    equations = reference.equations
    moved = np.ptp(equations.to_states(stretch.points), axis=0) / equations.scale
    if moved[~equations.accumulators].max() < STILL:
        return True
    rate = claim["floquet" if claim.regime == "periodic" else "lyapunov"]
    return bool(reference.time - reference.horizon > 40 / np.abs(rate))
