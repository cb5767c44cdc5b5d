"""What a stretch of the reference orbit must show for each regime.

Each test gives the fault that it finds, or an empty string.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.trust.families import Claim
from benchmarks.trust.reference import Reference

# Over a stretch, chaos makes the tangent grow by at least e to this power.
LEAST_GROWTH = 3


@dataclass(frozen=True)
class Stretch:
    """The piece of the orbit that has just been followed, in parts of equal length."""

    times: np.ndarray
    points: np.ndarray  # (end of a part, coordinate)
    growth: np.ndarray  # the log of the tangent's growth in each part

    @property
    def span(self) -> float:
        return self.times[-1] - self.times[0]

    @property
    def is_chaotic(self) -> bool:
        return self.growth.sum() > LEAST_GROWTH

    @property
    def ends_in_chaos(self) -> bool:
        return self.growth[-2:].sum() > LEAST_GROWTH


def _apart(reference: Reference, change: np.ndarray) -> np.ndarray:
    wrapped = (change + np.pi) % (2 * np.pi) - np.pi
    return np.abs(np.where(reference.equations.angles, wrapped, change))


def _moved(reference: Reference, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    scale = reference.equations.scale
    return _apart(reference, (end - start) * scale) / scale


def _ranges(reference: Reference, claim: Claim, path: np.ndarray, share: float) -> str:
    equations = reference.equations
    low, high = equations.to_states(path.min(axis=0)), equations.to_states(path.max(axis=0))
    size = np.maximum(np.abs(claim["minimum"]), np.abs(claim["maximum"]))
    allowed = share * (high - low) + 1e-4 * size + 1e-9 * equations.scale
    errors = np.maximum(
        _apart(reference, low - claim["minimum"]), _apart(reference, high - claim["maximum"])
    )
    unbounded = np.isnan(claim["mean"]) & (equations.angles | equations.accumulators)
    if not (errors <= allowed)[~unbounded].all():
        return f"the range is {low} to {high}"
    # However rare a survivor is, its peak is of the claimed order.
    alike = np.abs(path.max(axis=0) - np.log(claim["maximum"] / equations.scale)) < 1
    return "" if alike[equations.logs & claim["alive"]].all() else "a survivor dies out"


def _losses(reference: Reference, claim: Claim, stretch: Stretch) -> str:
    early, late = stretch.points[:4].max(axis=0), stretch.points[-4:].max(axis=0)
    lost = reference.equations.logs & ~claim["alive"]
    return "" if (late < early)[lost].all() else "a lost density does not decline"


def _accumulation(reference: Reference, claim: Claim, stretch: Stretch, pace: np.ndarray) -> str:
    """An accumulator that is given no final value must grow at the claimed rate, and for ever."""
    equations = reference.equations
    endless = equations.accumulators & np.isnan(claim["mean"])
    if not endless.any():
        return ""
    allowed = 1e-3 * np.abs(pace) + 1e-6 * np.abs(reference.u) / reference.time
    claimed = claim["accumulation_rate"] / equations.scale
    # A rate that dwindles as 1/t is the slowest to leave no limit, and is reported as 0.
    first, last = (
        np.abs(stretch.points[b] - stretch.points[a]) / np.log(stretch.times[b] / stretch.times[a])
        for a, b in ((0, 4), (-5, -1))
    )
    if not (last > 0.9 * first)[endless].all():
        return "an accumulator levels off"
    close = (np.abs(pace - claimed) <= allowed) | (last < 1.1 * first) & (
        np.abs(claimed) <= 2 * np.abs(pace)
    )
    return "" if close[endless].all() else f"the rates of accumulation are {pace * equations.scale}"


def _exponent_at_rest(reference: Reference, claim: Claim, span: float) -> tuple[float, float]:
    """The exponent and its error."""
    if not reference.is_forced(span):
        matrix = reference.linearised(reference.u)
        rates = np.linalg.eigvals(matrix)
        return rates.real.max(), 3 / max(span, claim["elapsed"]) + 1e-12 * np.abs(rates).max()
    span = min(span, 200 / np.abs(claim["lyapunov"]))
    # In pieces, since within one a direction that shrinks much is lost in the tolerance.
    pieces = [reference.transition(span / 32, claim["alive"]) for _ in range(32)]
    matrix = np.linalg.multi_dot(pieces[::-1])
    return np.log(np.abs(np.linalg.eigvals(matrix)).max()) / span, 3 / span


def _equilibrium(reference: Reference, claim: Claim, stretch: Stretch) -> str:
    pace = reference.rates(reference.u)
    if fault := (
        _ranges(reference, claim, stretch.points[-4:], 0)
        or _losses(reference, claim, stretch)
        or _accumulation(reference, claim, stretch, pace)
    ):
        return fault
    rate, error = _exponent_at_rest(reference, claim, stretch.span)
    close = rate < error and abs(rate - claim["lyapunov"]) < 0.02 * abs(rate) + error
    return "" if close else f"its exponent is {rate}, not {claim['lyapunov']}"


def _periodic(reference: Reference, claim: Claim, stretch: Stretch) -> str:
    equations, period = reference.equations, float(claim["period"])
    if not period > 0:
        return f"the period is {period}"
    # Returns are measured in the coordinates, in which two points of a deep trough still differ.
    cycling = claim["alive"] & ~equations.accumulators
    _, path = reference.path(period)
    states, extent = equations.to_states(path), np.ptp(path, axis=0)
    extent = np.minimum(extent, np.where(equations.angles, np.pi / equations.scale, np.inf)) + 1e-8
    if (_moved(reference, path[0], path[-1]) > 1e-3 * extent)[cycling].any():
        return "no return after the period"
    if fault := (
        _ranges(reference, claim, path, 2e-3)
        or _losses(reference, claim, stretch)
        or _accumulation(reference, claim, stretch, (path[-1] - path[0]) / period)
    ):
        return fault
    turned = claim.variables.get("turning_rate", np.nan) * period
    if (np.abs(turned - (states[-1] - states[0])) > 0.01).any():
        return "the angles turn otherwise"
    for parts in (2, 3, 5, 7, 11, 13):
        start = reference.u
        reference.advance(period / parts)
        if (_moved(reference, start, reference.u) < 1e-6 * extent)[cycling].all():
            covered = np.ptp(reference.path(period / parts)[1], axis=0)
            if (covered >= 0.9 * extent - 1e-8)[cycling].all():
                return f"its period is 1/{parts} of that"
    multipliers = np.linalg.eigvals(reference.transition(period, claim["alive"]))
    if not reference.is_forced(period):
        multipliers = np.delete(multipliers, np.abs(multipliers - 1).argmin())
    found, claimed = np.log(np.abs(multipliers).max()), claim["floquet"] * period
    close = abs(found - claimed) < 0.02 * abs(found) + 5e-3 or max(found, claimed) < -8
    return "" if close else f"its multiplier is e^{found:.4f}, not e^{claimed:.4f}"


def _quasiperiodic(reference: Reference, claim: Claim, stretch: Stretch) -> str:
    """Two directions along the torus neither stretch nor shrink; under forcing, one."""
    if abs(stretch.growth.sum()) > 2 * LEAST_GROWTH:
        return f"the exponent is {stretch.growth.sum() / stretch.span}"
    moving = claim["alive"] & ~reference.equations.accumulators
    derivative = reference.flow_derivative(stretch.span / 4)[np.ix_(moving, moving)]
    if not np.isfinite(derivative).all():
        return "neighbouring orbits part"
    stretches = np.linalg.svd(derivative, compute_uv=False)
    if stretches[: 1 if reference.is_forced(stretch.span) else 2].prod() < 1e-3:
        return "it locks"
    _, path = reference.path(claim["elapsed"] / 4, 4)
    return _ranges(reference, claim, path, 0.05) or _losses(reference, claim, stretch)


def _chaotic(reference: Reference, claim: Claim, stretch: Stretch) -> str:
    growth, span = stretch.growth, stretch.span
    rate, error = growth.sum() / span, growth.std(ddof=1) * np.sqrt(len(growth)) / span
    if growth.sum() < 6 or growth[len(growth) // 2 :].sum() < 3 or growth[-2:].sum() < 1:
        return "the chaos ends"
    if abs(rate - claim["lyapunov"]) > 4 * np.hypot(error, claim["lyapunov_error"]):
        return f"the exponent is {rate}, not {claim['lyapunov']}"
    gone = reference.path(claim["elapsed"] / 16, 1)[1].max(axis=0) < np.log(1e-30)
    return "survivors differ" if (gone == claim["alive"])[reference.equations.logs].any() else ""


TESTS = {
    "equilibrium": _equilibrium,
    "periodic": _periodic,
    "quasiperiodic": _quasiperiodic,
    "chaotic": _chaotic,
    "diverged": lambda *given: "it stays bounded",
}
