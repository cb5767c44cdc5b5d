"""What the reference orbit of a map does in the long run. It is told nothing of jaxid's verdict."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.trust.maps.iteration import Iteration

# The orbit is examined at OUTSET iterations, and then whenever their number has doubled.
# A circle is accepted from SOONEST_CIRCLE on, and chaos only at the end.
OUTSET, SOONEST_CIRCLE, LONGEST, PARTS = 2**12, 2**17, 2**20, 32
LONGEST_PERIOD, SHORT_PERIOD = 2**15, 64
# An orbit has closed if it returns within the first of these. A lap repeats itself if it does so
# within the second, since beside a flip two laps close long before one does.
CLOSED, REPEATED = 1e-13, 1e-7
# The log of a multiplier of 1, such as that of a conserved sum, is found to within this.
NEUTRAL = 1e-9
# A density is lost if its peak over half of the run is below the first share of its scale, and it
# survives if that peak is above the second.
LOST, PRESENT = 1e-40, 1e-12
# This many dips in a row are not each deeper than the last by chance.
DIPS = 12
# Shear alone stretches a tangent in proportion to time. Chaos does so by e to this power at least.
LEAST_GROWTH = 30
# On an invariant circle, two weighted Birkhoff averages agree to this share of each state's range.
BIRKHOFF = 1e-8


@dataclass(frozen=True)
class Fate:
    regime: str  # one of jaxid's, or `heteroclinic`, `unstable` or `unsure`
    period: float = np.nan
    exponent: float = np.nan
    error: float = 0.0
    alive: np.ndarray | None = None
    lap: np.ndarray | None = None  # the (point, state) of a fixed point or a cycle
    slack: float = 0.0  # how far the lap may still be from its limit, as a share of the scales
    chaos_until: int = 0  # the last examination before which the orbit was chaotic

    def __str__(self) -> str:
        parts = [self.regime]
        if self.period > 1:
            parts.append(f"period {self.period}")
        if not np.isnan(self.exponent):
            parts.append(f"exponent {self.exponent:.6g} ± {self.error:.1g}")
        if self.alive is not None and not self.alive.all():
            parts.append(f"alive {self.alive.astype(int)}")
        if self.chaos_until and self.regime != "chaotic":
            parts.append(f"after chaos for about {self.chaos_until} iterations")
        return ", ".join(parts)


def fate(run: Iteration) -> Fate:
    """Follow an orbit that has just been started."""
    alive, chaos_until, found = np.ones(len(run.states), bool), 0, None
    while found is None:
        run.renew_tangent(alive)
        part, growth = max(run.time, OUTSET) // PARTS, np.zeros(PARTS)
        for i in range(PARTS):
            growth[i] = run.advance(part, alive)
            if np.isnan(growth[i]):
                lasting = run.time if growth[:i].sum() > LEAST_GROWTH else chaos_until
                return Fate("diverged", chaos_until=lasting)
        alive = ~run.densities | (_peaks(run, run.time) > LOST)
        found = _underflowed(run) or _closed(run, alive)
        if found is None and run.time >= SOONEST_CIRCLE:
            found = _open(run, alive, growth[1:], part)  # the first part aligns the tangent
        if np.sort(growth)[: -PARTS // 8].sum() > LEAST_GROWTH:
            chaos_until = run.time
    return replace(found, chaos_until=chaos_until)


def _peaks(run: Iteration, end: int) -> np.ndarray:
    """Over the second half of the orbit up to `end`, as shares of the scales."""
    return np.array([state.max() for state in run.orbit[end // 2 : end].T]) / run.scale


def _gaps(run: Iteration, a: np.ndarray, b: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The distances between points, in the states that are alive."""
    apart = np.abs(a - b)
    apart = np.where(run.turns > 0, np.minimum(apart, run.turns - apart), apart)
    return (apart / run.units(np.maximum(a, b), alive) * alive).max(axis=-1)


def _cycle(run: Iteration, period: int, alive: np.ndarray, slack: float = 0.0) -> Fate:
    """The last `period` points, with the exponent from the multipliers in all of the states."""
    count, end = int(np.lcm(period, run.family.forcing)), run.time
    units = run.units(run.orbit[end - count : end + 1], alive)
    product, taken = np.eye(len(alive), dtype=np.longdouble), 0.0
    for jacobian in run.jacobians(count) * units[:-1, None, :] / units[1:, :, None]:
        product = jacobian @ product
        if size := np.abs(product).max():
            product, taken = product / size, taken + float(np.log(size))
    exponent = (taken + np.log(np.abs(np.linalg.eigvals(product.astype(float))).max())) / count
    # Rounding closes every orbit in the end, but it does not make the cycle stable.
    regime = "equilibrium" if period == 1 else "periodic"
    regime = "unstable" if exponent * count > NEUTRAL + 10 * slack else regime
    lap = run.orbit[end - period : end].astype(float)
    return Fate(regime, period, exponent, slack, alive, lap, slack)


def _closest_return(run: Iteration, alive: np.ndarray) -> tuple[int, bool]:
    """How long ago the orbit was nearest to its last point, and whether it has closed."""
    end, forcing = run.time, run.family.forcing
    lags = np.arange(forcing, min(end // 16, LONGEST_PERIOD), forcing)
    gaps = np.maximum(_gaps(run, run.orbit[end - lags], run.orbit[end], alive), CLOSED)
    return int(lags[gaps.argmin()]), bool(gaps.min() == CLOSED)


def _closed(run: Iteration, alive: np.ndarray) -> Fate | None:
    end, orbit, (lag, closed) = run.time, run.orbit, _closest_return(run, alive)
    if not closed:
        return None

    def repeats(period: int) -> bool:
        earlier = orbit[end - lag - period : end - period]
        return _gaps(run, orbit[end - lag : end], earlier, alive).max() < REPEATED

    period = next((p for p in range(1, lag + 1) if lag % p == 0 and repeats(p)), None)
    if period is None:
        return None
    found = _cycle(run, period, alive)
    passing = (orbit[end] != orbit[end - lag]).any() or not orbit[end, run.densities].all()
    return None if found.regime == "unstable" and passing else found


def _window(run: Iteration) -> int:
    """The number of iterations over which a rate of invasion is averaged."""
    return min(run.time // 2, LONGEST_PERIOD)


def _can_invade(run: Iteration, absent: np.ndarray) -> bool:
    if not absent.any():
        return False
    own = np.diagonal(run.jacobians(_window(run)), axis1=1, axis2=2)
    return bool((np.log(np.abs(own[:, absent])).mean(axis=0) > 0).any())


def _underflowed(run: Iteration) -> Fate | None:
    """A density that has been rounded to 0, and would otherwise come back, ends the orbit."""
    if not _can_invade(run, run.densities & (run.orbit[run.time - _window(run)] == 0)):
        return None
    return Fate("heteroclinic" if _troughs_deepen(run, least=2) else "unsure")


def _troughs_deepen(run: Iteration, least: int) -> bool:
    """Whether some density comes back from ever lower, in each of its last dips."""
    for state in (run.orbit[: run.time] / run.scale).T[run.densities]:
        starts = np.flatnonzero((state[1:] < PRESENT) & (state[:-1] >= PRESENT))
        troughs = np.minimum.reduceat(state, starts)
        if state[-1] > 0:
            troughs = troughs[:-1]  # the last may be unfinished
        troughs = troughs[troughs < PRESENT**2][-DIPS:]
        if len(troughs) >= least and (troughs[1:] < troughs[:-1] ** 1.01).all():
            return True
    return False


def _creeping(run: Iteration) -> Fate | None:
    """A point or a cycle that is approached too slowly to close, as at a bifurcation."""
    end, orbit = run.time, run.orbit
    peaks = np.array([_peaks(run, end // share) for share in (4, 2, 1)])
    alive = ~(run.densities & (peaks[1:] <= 0.6 * peaks[:-1]).all(axis=0))
    lag = _closest_return(run, alive)[0]
    for period in (p for p in range(1, lag + SHORT_PERIOD) if p <= SHORT_PERIOD or lag % p == 0):
        halves = (np.arange(end // share // 2, end // share - period, 211) for share in (4, 2, 1))
        gaps = np.array([_gaps(run, orbit[i], orbit[i + period], alive).max() for i in halves])
        if gaps[-1] < 1e-2 and (gaps[1:] <= 0.8 * gaps[:-1]).all():
            drift = np.abs(orbit[end] - orbit[end - end // 2 // period * period]) / run.scale
            return _cycle(run, period, alive, float(gaps[-1] + 2 * drift.max()))
    return None


def _is_locking(run: Iteration, alive: np.ndarray) -> bool:
    """Whether the closest returns are closing in. On a long, weak cycle no average shows that."""
    lag = _closest_return(run, alive)[0]
    laps = (run.orbit[end - 2 * lag : end] for end in (run.time // 2, run.time))
    early, late = (_gaps(run, two[:lag], two[lag:], alive).max() for two in laps)
    return bool(late < 0.9 * early)


def _is_regular(run: Iteration, alive: np.ndarray) -> bool:
    """Whether weighted Birkhoff averages over the last two quarters of the orbit agree."""
    count = run.time // 4
    points = run.orbit[2 * count : 4 * count].astype(float)
    phases = 2 * np.pi * points[:, run.turns > 0] / run.turns[run.turns > 0]
    observed = np.c_[points[:, alive & (run.turns == 0)], np.cos(phases), np.sin(phases)].T.copy()
    # A slow spiral has steady averages too, but not steady variances.
    observed = np.r_[observed, (observed - observed.mean(axis=1, keepdims=True)) ** 2]
    share = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (share * (1 - share)))
    change = np.einsum("ij,j", observed[:, :count] - observed[:, count:], weights / weights.sum())
    return bool((np.abs(change) < BIRKHOFF * np.ptp(observed, axis=1)).all())


def _open(run: Iteration, alive: np.ndarray, growth: np.ndarray, part: int) -> Fate | None:
    """The fate of an orbit that has not closed, or None if it should be followed further."""
    # A density that is rare but not lost may yet go either way, and so may one that could invade.
    rare = run.densities & alive & (_peaks(run, run.time) < PRESENT)
    clear = not rare.any() and not _can_invade(run, ~alive)
    neutral = clear and abs(growth.sum()) < LEAST_GROWTH
    if neutral and _is_regular(run, alive) and not _is_locking(run, alive):
        return Fate("quasiperiodic", exponent=0.0, alive=alive)
    if run.time < LONGEST:
        return None
    if _troughs_deepen(run, least=DIPS):
        return Fate("heteroclinic")
    chaotic = growth.sum() > LEAST_GROWTH and growth[-4:].sum() > LEAST_GROWTH / 4
    if not chaotic and (creeping := _creeping(run)):
        return creeping
    exponent, error = growth.mean() / part, growth.std(ddof=1) / np.sqrt(len(growth)) / part
    return Fate("chaotic" if chaotic and clear else "unsure", np.nan, exponent, error, alive)
