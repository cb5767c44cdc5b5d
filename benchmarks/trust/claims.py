"""Whether the reference orbit bears out what jaxid says of a cell."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import xarray as xr

from benchmarks.trust.reference import Reference
from jaxid.attractors.settings import DEFAULT_RTOL

# The orbit is followed four times as long again and again, until it has taken this many steps.
MOST_STEPS = 2_000_000
PARTS = 16
# An orbit has passed through chaos if that magnifies jaxid's tolerance to a tenth of a state.
SENSITIVE = np.log(0.1 / DEFAULT_RTOL)


@dataclass
class Claim:
    regime: str
    cell: xr.Dataset

    def __getitem__(self, name: str) -> np.ndarray:
        return self.cell[name].values

    @property
    def size(self) -> np.ndarray:
        return np.maximum(np.abs(self["minimum"]), np.abs(self["maximum"]))


def judge(reference: Reference, claim: Claim, values: dict[str, float]) -> tuple[str, str]:
    """`right`, `transient` or `wrong`, and what did not hold.

    A point or a cycle must hold at two times in a row, so that passing one is not enough.
    """
    reference.start(values)
    scale = np.array([np.abs(reference.family.starts[name]).max() for name in reference.states])
    span, growth, held, fault = float(claim["elapsed"]), [0.0], 0, "it cannot be followed"
    while reference.steps < MOST_STEPS and span < 1e300:
        spans = [span / PARTS / 8] * 8 * PARTS
        fine = np.array([*takewhile(np.isfinite, map(reference.advance, spans))])
        growth += fine.tolist()
        if len(fine) < len(spans) or np.abs(reference.x / scale).max() > 1e30:
            if claim.regime == "diverged":
                return "right", ""
            break
        parts = fine.reshape(PARTS, -1).sum(axis=1)
        fault = _TESTS[claim.regime](reference, claim, parts, span, scale)
        if (held := 0 if fault else held + 1) == 2:
            return "right", ""
        span = 3 * reference.time
    if held:
        return "right", ""
    total = np.cumsum(growth)
    stretched = (total - np.minimum.accumulate(total)).max() > SENSITIVE
    return "transient" if stretched and not fault.startswith("its") else "wrong", fault


def _apart(reference: Reference, change: np.ndarray) -> np.ndarray:
    return np.abs(np.where(reference.angles, (change + np.pi) % (2 * np.pi) - np.pi, change))


def _ranges(
    reference: Reference, claim: Claim, path: np.ndarray, share: float, scale: np.ndarray
) -> str:
    low, high = path.min(axis=0), path.max(axis=0)
    allowed = share * (high - low) + 1e-4 * claim.size + 1e-9 * scale
    errors = np.maximum(
        *(_apart(reference, a - claim[k]) for a, k in ((low, "minimum"), (high, "maximum")))
    )
    if (errors > allowed)[~np.isnan(claim["mean"])].any():
        return f"the range is {low} to {high}"
    if reference.family.densities and ((high < 1e-30 * scale) & claim["alive"]).any():
        return "its survivors differ"
    return ""


def _equilibrium(
    reference: Reference, claim: Claim, parts: np.ndarray, span: float, scale: np.ndarray
) -> str:
    if fault := _ranges(reference, claim, reference.path(span / PARTS), 0, scale):
        return fault
    rate = parts.sum() / span
    close = abs(rate - claim["lyapunov"]) < 0.02 * abs(rate) + 3 / span
    return "" if close else f"its exponent is {rate}"


def _periodic(
    reference: Reference, claim: Claim, parts: np.ndarray, span: float, scale: np.ndarray
) -> str:
    period, start = float(claim["period"]), reference.x
    monodromy, path = reference.flow_derivative(period), reference.path(period)
    extent = (
        np.minimum(np.ptp(path, axis=0), np.where(reference.angles, np.pi, np.inf)) + 1e-8 * scale
    )
    if (_apart(reference, path[-1] - start) > 1e-3 * extent).any():
        return "no return after the period"
    if fault := _ranges(reference, claim, path, 2e-3, scale):
        return fault
    turned = claim["turning_rate"] * period if "turning_rate" in claim.cell else np.nan
    if (np.abs(turned - (path[-1] - start)) > 0.01).any():
        return "the angles turn otherwise"
    for parts_of_period in (2, 3, 5, 7, 11, 13):
        part = reference.path(period / parts_of_period)
        closed = _apart(reference, part[-1] - part[0]) < 1e-6 * extent
        if (closed & (np.ptp(part, axis=0) >= 0.9 * extent)).all():
            return f"its period is 1/{parts_of_period} of that"
    multipliers = np.linalg.eigvals(monodromy)
    if not reference.forced:
        multipliers = np.delete(multipliers, np.abs(multipliers - 1).argmin())
    found, claimed = np.log(np.abs(multipliers).max()), claim["floquet"] * period
    close = abs(found - claimed) < 0.02 * abs(found) + 5e-3 or max(found, claimed) < -8
    return "" if close else f"its multiplier is e^{found:.4f}, not e^{claimed:.4f}"


def _quasiperiodic(
    reference: Reference, claim: Claim, parts: np.ndarray, span: float, scale: np.ndarray
) -> str:
    """Two directions along the torus neither stretch nor shrink; under forcing, one."""
    derivative = reference.flow_derivative(span / 4) * scale / scale[:, None]
    if abs(parts.sum()) > 6 or not np.isfinite(derivative).all():
        return f"the exponent is {parts.sum() / span}"
    stretches = np.linalg.svd(derivative, compute_uv=False)
    if stretches[: 1 if reference.forced else 2].prod() < 1e-3:
        return "it locks"
    return _ranges(reference, claim, reference.path(claim["elapsed"] / 4), 0.05, scale)


def _chaotic(
    reference: Reference, claim: Claim, parts: np.ndarray, span: float, scale: np.ndarray
) -> str:
    rate, error = parts.sum() / span, parts.std(ddof=1) * np.sqrt(PARTS) / span
    if parts.sum() < 6 or parts[PARTS // 2 :].sum() < 3:
        return "the chaos ends"
    if abs(rate - claim["lyapunov"]) > 4 * np.hypot(error, claim["lyapunov_error"]):
        return f"the exponent is {rate}"
    path = reference.path(claim["elapsed"] / 16)
    gone = path.max(axis=0) < 1e-30 * scale
    return (
        "survivors differ" if reference.family.densities and (gone == claim["alive"]).any() else ""
    )


_TESTS = {
    "equilibrium": _equilibrium,
    "periodic": _periodic,
    "quasiperiodic": _quasiperiodic,
    "chaotic": _chaotic,
    "diverged": lambda *given: "it stays bounded",
}
