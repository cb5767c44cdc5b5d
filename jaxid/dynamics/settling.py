"""Following many orbits in rounds, and retiring each as soon as its fate is proved.

Rounds count steps, not time, so every lane is busy however its step size differs from its
neighbours'. Nothing here mixes cells: a cell's result is the same in any company.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.dynamics import schedule
from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.cycle import find_cycles
from jaxid.dynamics.equilibrium import find_equilibria
from jaxid.dynamics.irregular import judge_run
from jaxid.dynamics.mishaps import mishaps, ran_away
from jaxid.dynamics.outcome import Outcome, Reason, Regime
from jaxid.dynamics.settings import Settings
from jaxid.dynamics.system import System, Systems
from jaxid.dynamics.tracks import Tracks, rescale, run_round, start_tracks
from jaxid.dynamics.watch import Watch, followed, promising, review, start_watch

# Newton's method is tried once no state moves more than this share of its peak in a round.
QUIET = 0.3
# An orbit that closes this many times in a row, yet is not proved stable, is on an unstable cycle.
REPEATS = 6


@batch
@dataclass
class _Cells(Batch):
    tracks: Tracks
    watch: Watch
    window: schedule.Window
    start: Any


def settle(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    progress: Callable[[int], None] = lambda cells: None,
) -> Outcome:
    """The long-run behaviour from each column of starts `x` and free parameters `params`."""
    outcome = Outcome.blank(len(x), settings.exponents, x.shape[1])
    with np.errstate(all="ignore"):
        for system, cells, own in systems.split(x, params):
            outcome[cells] = _settle(system, x[:, cells], own, settings, progress)
    return outcome


def _settle(
    system: System,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    progress: Callable[[int], None],
) -> Outcome:
    vectors = settings.exponents
    if vectors > 1:  # spares, for the zeros that absent species add
        vectors = min(len(x), vectors + int(system.chart.curved.sum()))
    tracks = start_tracks(system, x, params, settings.rtol, vectors)
    window = schedule.first_window(system, tracks, settings)
    cells = _Cells(tracks, start_watch(tracks), window, tracks.orbit.u.copy())
    outcome, steps = Outcome.blank(len(x), settings.exponents, x.shape[1]), 0
    while len(cells):
        length = min(schedule.round_length(steps), settings.budget)
        steps += length
        found, done = _round(system, cells, length, settings)
        if done.any():
            found.elapsed = cells.tracks.now
            outcome[cells.tracks.cell[done]] = found[done]
            cells = cells[~done]
            progress(int(done.sum()))
    for values in (outcome.minimum, outcome.maximum, outcome.mean, outcome.point):
        np.clip(values, system.field.low, system.field.high, out=values)
    return outcome


def _round(
    system: System, cells: _Cells, length: int, settings: Settings
) -> tuple[Outcome, np.ndarray]:
    """Step, then judge. Gives the verdicts and which of them are final."""
    tracks, window = cells.tracks, cells.window
    window.add(tracks, run_round(system, tracks, length, window.deadline))
    extremes = system.chart.states(tracks.orbit.low), system.chart.states(tracks.orbit.high)
    ends = np.minimum(*extremes), np.maximum(*extremes)
    diverged, reason = mishaps(system, tracks, window, ends, settings)
    rescale(system, tracks, np.maximum(*np.abs(ends)), shrink=~window.averaging)
    review(system, tracks, cells.watch)

    found = Outcome.blank(len(tracks.peak), settings.exponents, len(cells))
    found.reason[:] = reason
    found.regime[reason != Reason.NONE] = Regime.FAILED
    found.regime[diverged] = Regime.DIVERGED
    over = window.over(tracks)
    last = over & window.averaging
    quiet = (ends[1] - ends[0] <= QUIET * tracks.peak).all(axis=0)
    on_unstable = _prove(system, cells, found, last, quiet, settings)

    done = found.regime != Regime.UNDECIDED
    if (judged := last & ~done).any():
        verdict = judge_run(
            system, tracks[judged], window[judged], on_unstable[judged], settings.exponents
        )
        escaped = ran_away(system, window[judged], cells.start[:, judged])
        found[judged] = verdict
        gone = np.flatnonzero(judged)[escaped & (verdict.regime == Regime.UNDECIDED)]
        found[gone] = Outcome.blank(len(tracks.peak), settings.exponents, len(gone))
        found.regime[gone] = Regime.DIVERGED
        done = (found.regime != Regime.UNDECIDED) | (last & ~schedule.may_extend(tracks, settings))
    for extended, moving in ((False, over & ~last & ~done), (True, last & ~done)):
        if moving.any():
            window[moving] = schedule.averaging_window(system, tracks[moving], settings, extended)
    return found, done


def _prove(
    system: System,
    cells: _Cells,
    found: Outcome,
    last: np.ndarray,
    quiet: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """Enter proved equilibria and cycles in `found`. Gives the cells that sit on unstable ones."""
    tracks, lead = cells.tracks, cells.watch.lead
    on_unstable = cells.watch.repeats >= REPEATS

    def enter(tried: np.ndarray, verdict: Outcome) -> None:
        proved = verdict.regime != Regime.UNDECIDED
        found[np.flatnonzero(tried)[proved]] = verdict[proved]
        on_unstable[tried] |= verdict.reason == Reason.UNSTABLE_ORBIT

    # Forcing with no period may yet wake an orbit at rest, so that one runs its full time.
    tried = last & np.isinf(tracks.course.forcing)
    if settings.early_exit and not system.field.forced:
        tried = tried | quiet
    if (tried := tried & (found.regime == Regime.UNDECIDED)).any():
        enter(tried, find_equilibria(system, tracks[tried], settings.exponents))
    tried = last | (settings.early_exit & promising(tracks, cells.watch))
    if (tried := tried & (found.regime == Regime.UNDECIDED) & np.isfinite(lead.period)).any():
        start = cells.start[:, tried]
        enter(tried, find_cycles(system, tracks[tried], lead[tried], settings.exponents, start))
        followed(tracks, cells.watch, tried)
    return on_unstable
