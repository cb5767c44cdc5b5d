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
from jaxid.dynamics.excursions import Excursions
from jaxid.dynamics.irregular import judge_run
from jaxid.dynamics.mishaps import mishaps, ran_away
from jaxid.dynamics.outcome import Outcome, Reason, Regime
from jaxid.dynamics.settings import Settings
from jaxid.dynamics.stiffness import choose_solvers
from jaxid.dynamics.system import System, Systems
from jaxid.dynamics.tracks import Tracks, rescale, run_round, start_tracks
from jaxid.dynamics.watch import Watch, followed, promising, review, start_watch

# Newton's method is tried once no state moves more than this share of its peak in a round.
QUIET = 0.3
# An orbit that closes this many times in a row, yet is not proved stable, is on an unstable cycle.
REPEATS = 6
# Waiting cells are taken up once the running ones are fewer than this share of them.
WAITING_SHARE = 0.1


@batch
@dataclass
class _Cells(Batch):
    tracks: Tracks
    watch: Watch
    window: schedule.Window
    start: Any
    on_unstable: Any
    excursions: Excursions


_Retire = Callable[[_Cells, np.ndarray, Outcome], None]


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
    tracks = start_tracks(system, x, params, settings.rtol, vectors, settings.solver == "kvaerno5")
    window = schedule.first_window(system, tracks, settings)
    unstable = np.zeros(len(tracks), bool)
    cells = _Cells(
        tracks,
        start_watch(tracks),
        window,
        tracks.orbit.u.copy(),
        unstable,
        Excursions.none(tracks),
    )
    outcome = Outcome.blank(len(x), settings.exponents, x.shape[1])

    def retire(cells: _Cells, which: np.ndarray, found: Outcome) -> None:
        found.elapsed = cells.tracks.now[which]
        outcome[cells.tracks.cell[which]] = found
        progress(len(found))

    # Shooting a few cells takes as long as shooting a few dozen, so they wait for company.
    suspects: list[_Cells] = []
    finished: list[_Cells] = []
    while len(cells) or suspects or finished:
        if len(cells) > WAITING_SHARE * sum(map(len, suspects)):
            done, suspected, last = _round(system, cells, settings, retire)
            for queue, which in ((suspects, suspected), (finished, last)):
                queue += [cells[which]] if which.any() else []
            if (leaving := done | suspected | last).any():
                cells = cells[~leaving]
        else:
            queue = suspects or finished
            ready = queue.pop().join(*queue)
            queue.clear()
            cells = cells.join(ready[~_conclude(system, ready, settings, retire)])
    for values in (outcome.minimum, outcome.maximum, outcome.mean, outcome.point):
        np.clip(values, system.field.low, system.field.high, out=values)
    return outcome


def _round(
    system: System, cells: _Cells, settings: Settings, retire: _Retire
) -> tuple[np.ndarray, ...]:
    """Step, and make the cheap tests.

    Gives the cells that are done, those suspected of a cycle, and those whose run has ended.
    """
    tracks, window, before = cells.tracks, cells.window, cells.tracks.orbit.steps
    length = schedule.round_length(before, settings)
    window.add(tracks, run_round(system, tracks, length, window.deadline, settings.early_exit))
    extremes = system.chart.states(tracks.orbit.low), system.chart.states(tracks.orbit.high)
    ends = np.minimum(*extremes), np.maximum(*extremes)
    diverged, reason = mishaps(system, tracks, window, ends, settings)
    if (done := diverged | (reason != Reason.NONE)).any():
        retire(cells, done, _lost(cells, settings, reason[done]))
    rescale(system, tracks, np.maximum(*np.abs(ends)), shrink=~window.averaging)
    review(system, tracks, cells.watch)
    if settings.solver == "auto":
        choose_solvers(system, tracks, tracks.orbit.steps - before)

    cells.excursions.follow(system, tracks)
    window.cut_short(tracks, cells.excursions.endless)
    over = window.over(tracks)
    last = over & window.averaging
    # Forcing with no period may yet wake an orbit at rest, so that one runs its full time.
    tried = last & np.isinf(tracks.course.forcing)
    if settings.early_exit and not system.field.forced:
        tried |= (ends[1] - ends[0] <= QUIET * tracks.peak).all(axis=0)
    cells.on_unstable = cells.watch.repeats >= REPEATS
    if (tried := tried & ~done).any():
        found = find_equilibria(system, tracks[tried], settings.exponents)
        cells.on_unstable[tried] |= found.reason == Reason.UNSTABLE_ORBIT
        done |= _retire_decided(cells, tried, found, retire)
    if (moving := over & ~last & ~done).any():
        window[moving] = schedule.averaging_window(system, tracks[moving], settings)
    suspected = promising(cells.watch)
    return done, ~done & ~last & suspected & settings.early_exit, ~done & last


def _conclude(system: System, cells: _Cells, settings: Settings, retire: _Retire) -> np.ndarray:
    """Shoot for suspected cycles, and judge the runs that have ended. Gives the cells done."""
    tracks, window, lead = cells.tracks, cells.window, cells.watch.lead
    done = np.zeros(len(cells), bool)
    if (tried := np.isfinite(lead.period)).any():
        start = cells.start[:, tried]
        found = find_cycles(system, tracks[tried], lead[tried], settings.exponents, start)
        done |= _retire_decided(cells, tried, found, retire)
        followed(cells.watch, tried)

    last = ~done & window.ended(tracks)
    if (escaped := last & ran_away(system, window, cells.start)).any():
        retire(cells, escaped, _lost(cells, settings, np.zeros(escaped.sum())))
        done, last = done | escaped, last & ~escaped
    if last.any():
        unstable = cells.on_unstable[last]
        found = judge_run(system, tracks[last], window[last], unstable, settings.exponents)
        endless = cells.excursions.endless[last]
        found.regime[endless], found.reason[endless] = Regime.UNDECIDED, Reason.HETEROCLINIC
        found.extinct[:, endless] = tracks.absent[:, last][:, endless]
        deepening = (found.reason == Reason.UNSETTLED) & cells.excursions.deepening(tracks)[last]
        found.reason[deepening] = Reason.HETEROCLINIC
        final = (found.regime != Regime.UNDECIDED) | endless
        final |= ~schedule.may_extend(tracks, settings)[last]
        done[last] = final
        retire(cells, last & done, found[final])
    if (again := last & ~done).any():
        window[again] = schedule.averaging_window(system, tracks[again], settings, extended=True)
    return done


def _retire_decided(
    cells: _Cells, tried: np.ndarray, found: Outcome, retire: _Retire
) -> np.ndarray:
    decided = np.zeros(len(cells), bool)
    decided[tried] = found.regime != Regime.UNDECIDED
    if decided.any():
        retire(cells, decided, found[decided[tried]])
    return decided


def _lost(cells: _Cells, settings: Settings, reason: np.ndarray) -> Outcome:
    """Cells that failed for a `reason`, or diverged where there is none."""
    found = Outcome.blank(len(cells.start), settings.exponents, len(reason))
    found.reason[:] = reason
    found.regime[:] = np.where(reason == Reason.NONE, Regime.DIVERGED, Regime.FAILED)
    return found
