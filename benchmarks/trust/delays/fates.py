"""What an orbit of a delay equation does in the long run, by JiTCDDE and by closed forms.

This is a program for an environment without jaxid: `python fates.py FAMILY`, with the family's
fields in JSON. Each line of its input is `[values, patient]`, and is answered by the cell's fate.
"""

import json
import math
import sys
import warnings
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

import jitcdde
import numpy as np
import symengine as se
from scipy.interpolate import CubicSpline
from scipy.special import lambertw

Fate = dict[str, Any]
TOLERANCE = 1e-7
# The orbit is examined after OUTSET steps, and then whenever their number has doubled. Chaos is
# accepted from SOONEST_CHAOS on, and a torus only at the end.
OUTSET, SOONEST_CHAOS, LONGEST, PARTS = 2**12, 2**17, 2**19, 32
# Chaos stretches a tangent by e to this power at least, and a torus by less than the second.
LEAST_GROWTH, NEUTRAL_GROWTH = 20, 4
# A cycle repeats itself to this share of its range in all the laps of a stretch.
CLOSED, LEAST_LAPS = 1e-3, 4
# These are shares of a state's scale.
AT_REST, NEAR, LOST, HUGE = 1e-5, 1e-2, 1e-12, 1e30


class Equations:
    def __init__(self, family: dict[str, Any]) -> None:
        lines = [line.replace("^", "**").split("=") for line in family["text"].split(" ; ")]
        self.states = [left[:-1] for left, _ in lines if left.endswith("'")]
        self.params = [se.Symbol(name) for name in family["params"]]
        self.now = [se.Symbol(name) for name in self.states]
        self.past: dict[se.Expr, list[se.Symbol]] = {}
        names = {str(symbol): symbol for symbol in self.params + self.now} | {"delay": self._delay}
        for left, right in lines:
            names[left] = eval(right, dict(vars(se)), names)
        self.rates = [names[f"{name}'"] for name in self.states]
        positive = family["densities"]
        self.densities = np.isin(self.states, self.states if positive is True else positive or [])
        self.scale = np.array([max(map(abs, family["starts"][x])) or 1 for x in self.states], float)
        slopes = [
            f.diff(x) for xs in (self.now, *self.past.values()) for f in self.rates for x in xs
        ]
        resting = {x: now for xs in self.past.values() for x, now in zip(xs, self.now, strict=True)}
        outputs = [term.subs(resting) for term in self.rates + slopes]
        self.is_linear = not any(term.free_symbols & {*self.now, *resting} for term in slopes)
        self._at_rest = se.Lambdify(self.now + self.params, outputs, backend="lambda")

    def _delay(self, term: se.Expr, lag: se.Expr) -> se.Expr:
        then = self.past.setdefault(lag, [se.Symbol(f"{x}_{len(self.past)}") for x in self.now])
        return term.subs(dict(zip(self.now, then, strict=True)))

    def delays(self, params: list[float]) -> np.ndarray:
        values = dict(zip(self.params, params, strict=True))
        return np.array([float(se.sympify(lag).subs(values)) for lag in self.past])

    def at_rest(self, point: np.ndarray, params: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and their Jacobians by the present state and by each delayed one."""
        found, count = self._at_rest([*point, *params]), len(point)
        return found[:count], found[count:].reshape(-1, count, count)

    def for_jitcdde(self) -> list[se.Expr]:
        """Densities are integrated as logarithms, so that no dip is too deep."""
        places = {}
        for lag, symbols in {0: self.now, **self.past}.items():
            for i, symbol in enumerate(symbols):
                value = jitcdde.y(i, jitcdde.t - lag)
                places[symbol] = se.exp(value) if self.densities[i] else value
        return [
            se.expand((rate / x if positive else rate).subs(places))
            for rate, x, positive in zip(self.rates, self.now, self.densities, strict=True)
        ]

    def to_states(self, u: np.ndarray) -> np.ndarray:
        return np.where(self.densities, np.exp(u), u)


def rightmost_root(jacobians: np.ndarray, delays: np.ndarray) -> float:
    """By Lambert's W for one state and one delay, and else by Newton's method from a fine grid."""
    if jacobians.size == 2:
        (a, b), (tau,) = jacobians.ravel(), delays
        return float(a + lambertw(b * tau * np.exp(-a * tau)).real / tau)

    def determinant(z: np.ndarray) -> np.ndarray:
        weights = np.exp(-np.outer(z, [0, *delays]))
        own = z[:, None, None] * np.eye(jacobians.shape[1])
        return np.linalg.det(own - np.einsum("zk,kij->zij", weights, jacobians))

    reach, spacing = 2 * np.abs(jacobians).sum(axis=(0, 2)).max(), 0.5 / delays.sum()
    heights = np.r_[0, np.geomspace(1e-3, 1, 8) * spacing, np.arange(spacing, reach, spacing)]
    z = np.add.outer([-2 * spacing, 0, spacing, reach], 1j * heights).ravel()
    for _ in range(60):
        step = 2e-7 * determinant(z) / (determinant(z + 1e-7) - determinant(z - 1e-7))
        z -= step
    return float(z.real[np.abs(step) < 1e-10].max())


@dataclass(frozen=True)
class Stretch:
    times: np.ndarray
    points: np.ndarray  # (time, state), with densities as logarithms
    growth: np.ndarray  # the log of the tangent's growth in each of PARTS equal numbers of steps

    @property
    def is_chaotic(self) -> bool:
        growth = self.growth
        return bool(growth.sum() > LEAST_GROWTH and growth[-PARTS // 4 :].sum() > LEAST_GROWTH / 4)

    def exponent(self) -> Fate:
        spans = np.diff(self.times[:: (len(self.times) - 1) // PARTS])
        mean = self.growth.sum() / spans.sum()
        error = (self.growth - mean * spans).std(ddof=1) * math.sqrt(PARTS) / spans.sum()
        return {"exponent": mean, "error": error}


class Orbits:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.dde = jitcdde.jitcdde_lyap(
            equations.for_jitcdde(),
            control_pars=equations.params,
            delays=[0, *equations.past],
            max_delay=1.0,
            simplify=False,
            verbose=False,
        )
        # Its build would otherwise read the pyproject.toml of the current folder.
        with TemporaryDirectory() as empty, chdir(empty), redirect_stdout(sys.stderr):
            self.dde.compile_C(simplify=False, extra_compile_args=["-O2", "-w"])

    def start(self, point: np.ndarray, params: list[float]) -> None:
        """From a constant history."""
        dde, delays = self.dde, self.equations.delays(params)
        dde.purge_past()
        dde.max_delay = delays.max()
        u = np.where(self.equations.densities, np.log(point), point)
        tangents = np.random.default_rng(0).normal(size=(2, len(u)))
        for time, tangent in zip((-delays.max(), 0.0), tangents, strict=True):
            dde.add_past_point(time, np.r_[u, tangent], np.zeros(2 * len(u)))
        dde.set_parameters(params)
        dde.set_integration_parameters(
            atol=TOLERANCE, rtol=TOLERANCE, first_step=1e-4, min_step=1e-13, max_step=delays.min()
        )
        dde.adjust_diff(1e-8)

    def advance(self, steps: int) -> Stretch:
        """Asking for the next representable time takes one step, and gives the state before it."""
        dde, times, points, growth = self.dde, [], [], np.zeros(PARTS)
        count, plain = len(self.equations.states), jitcdde.jitcdde.integrate
        for step in range(steps + 1):
            times.append(math.nextafter(dde.t, math.inf))
            if step % 128:
                points.append(plain(dde, times[-1])[:count])
            else:  # this also normalises the tangent
                point, (rate,), span = dde.integrate(times[-1])
                points.append(point)
                growth[(step - 1) * PARTS // steps] += rate * span if step else 0
        return Stretch(np.array(times), np.array(points), growth)


def _resting(equations: Equations, params: list[float], point: np.ndarray) -> Fate:
    exponent = rightmost_root(equations.at_rest(point, params)[1], equations.delays(params))
    alive = ~equations.densities | (point > LOST * equations.scale)
    ranges = {"minimum": point.tolist(), "maximum": point.tolist()}
    return {"regime": "equilibrium", "exponent": exponent, "alive": alive.tolist(), **ranges}


def _equilibrium(equations: Equations, params: list[float], stretch: Stretch) -> Fate | None:
    """A stable point that the orbit has reached, or is nearing at the rate of its root."""
    states = equations.to_states(stretch.points)
    point = states[-1]
    for _ in range(30):
        rates, jacobians = equations.at_rest(point, params)
        if not np.isfinite(jacobians).all():
            return None
        point = point - (step := np.linalg.lstsq(jacobians.sum(axis=0), rates)[0])
    gaps = (np.abs(states - point) / equations.scale).max(axis=1)
    half, quarter = len(gaps) // 2, len(gaps) // 4
    early, late = gaps[half:-quarter].max(), gaps[-quarter:].max()
    if not (late < NEAR and (np.abs(step) < LOST * equations.scale).all()):
        return None
    found = _resting(equations, params, point)
    expected = found["exponent"] * (stretch.times[-quarter] - stretch.times[half])
    closing = late < AT_REST or abs(np.log(late / early) / expected - 1) < 0.2
    return found if found["exponent"] < 0 and closing else None


def _cycle(equations: Equations, params: list[float], stretch: Stretch) -> Fate | None:
    """Compares the recent past at each time that the first state rises through its mid-range."""
    times, points, memory = stretch.times, stretch.points, equations.delays(params).max()
    spans, curve = np.ptp(points, axis=0), CubicSpline(times, points)
    level = points[:, 0].min() + spans[0] / 2
    crossings = CubicSpline(times, points[:, 0]).solve(level, extrapolate=False)
    crossings = crossings[(curve(crossings, 1)[:, 0] > 0) & (crossings > times[0] + memory)]
    if len(crossings) < LEAST_LAPS or spans[0] < 10 * AT_REST:
        return None
    pasts = curve(crossings[:, None] - np.linspace(0, memory, 12)) / spans

    def closes(count: int) -> bool:
        return all(np.ptp(pasts[i::count], axis=0).max() < CLOSED for i in range(count))

    count = next(filter(closes, range(1, len(crossings) // LEAST_LAPS + 1)), None)
    if count is None:
        return None
    # Beside a period doubling, two laps close long before one does.
    for part in (part for part in range(1, count) if count % part == 0):
        gaps = np.abs(pasts[part:] - pasts[:-part])
        if gaps[-count:].max() < 0.98 * gaps[:count].max():
            return None
    lap = np.linspace(crossings[-1 - count], crossings[-1], 4096 * count)
    states = equations.to_states(curve(lap))
    ranges = {"minimum": states.min(axis=0).tolist(), "maximum": states.max(axis=0).tolist()}
    return {"regime": "periodic", "period": lap[-1] - lap[0], "exponent": 0.0, **ranges}


def _is_torus(stretch: Stretch) -> bool:
    """Whether the tangent is neutral, and the two halves of the stretch have the same maxima."""
    curve = CubicSpline(stretch.times, stretch.points[:, 0])
    turns = curve.derivative().roots(extrapolate=False)
    peaks = curve(turns[curve(turns, 2) < 0])
    if len(peaks) < 64 or abs(stretch.growth.sum()) > NEUTRAL_GROWTH:
        return False
    early, late = (np.sort(half) for half in np.array_split(peaks, 2))
    width = np.ptp(peaks)
    steady = np.abs(early[[0, -1]] - late[[0, -1]]).max() < 0.01 * width
    filled = np.diff(late).max() < 0.1 * width
    return bool(steady and filled and width > 10 * CLOSED * np.ptp(stretch.points[:, 0]))


def fate(orbits: Orbits, values: dict[str, float], patient: bool) -> Fate:
    """If `patient`, no verdict comes sooner than one of chaos could."""
    equations = orbits.equations
    params = [values[str(name)] for name in equations.params]
    point = np.array([values[name] for name in equations.states])
    if equations.is_linear:
        rates, jacobians = equations.at_rest(0 * point, params)
        found = _resting(equations, params, np.linalg.solve(jacobians.sum(axis=0), -rates))
        return found if found["exponent"] < 0 else {"regime": "diverged"}
    orbits.start(point, params)
    steps, found = OUTSET, None
    magnified = orbits.advance(OUTSET).growth.sum()
    while found is None:
        stretch, steps = orbits.advance(steps), 2 * steps
        shares = np.abs(equations.to_states(stretch.points)) / equations.scale
        if not (shares < HUGE).all():
            return {"regime": "diverged"}
        magnified += stretch.growth.sum()
        if patient and steps < SOONEST_CHAOS:
            continue
        found = _equilibrium(equations, params, stretch) or _cycle(equations, params, stretch)
        if found is None and steps >= SOONEST_CHAOS and stretch.is_chaotic:
            found = {"regime": "chaotic", **stretch.exponent()}
        elif found is None and steps >= LONGEST:
            found = {"regime": "quasiperiodic" if _is_torus(stretch) else "unsure"}
            found |= stretch.exponent()
    alive = ~equations.densities | (shares.max(axis=0) > LOST)
    return {"alive": alive.tolist(), "magnified": magnified, "elapsed": orbits.dde.t} | found


def main() -> None:
    warnings.simplefilter("ignore")
    orbits = Orbits(Equations(json.loads(sys.argv[1])))
    for values, patient in map(json.loads, sys.stdin):
        try:
            found = fate(orbits, values, patient)
        except jitcdde.UnsuccessfulIntegration:
            found = {"regime": "unsure"}
        print(json.dumps(found), flush=True)


if __name__ == "__main__":
    main()
