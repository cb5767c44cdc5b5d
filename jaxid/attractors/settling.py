"""The loop of a sweep: advance the orbits, ask each verdict, and retire the cells that have one.

Nothing here mixes cells: a cell's result is the same in any company.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxid.attractors import schedule
from jaxid.attractors.geometry.accumulators import settle_around_accumulators
from jaxid.attractors.geometry.angles import onto_torus, with_clocks
from jaxid.attractors.geometry.invariant_sets import keep_to_invariant_sets
from jaxid.attractors.history import start_history
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.recurrence import REPEATS
from jaxid.attractors.rounds import run_rounds
from jaxid.attractors.settings import Settings
from jaxid.attractors.verdicts import (
    chaos,
    cycle,
    divergence,
    equilibrium,
    heteroclinic,
    threshold,
    torus,
    undecided,
)
from jaxid.attractors.verdicts.cycle.return_map import compile_laps
from jaxid.attractors.verdicts.evidence import Evidence, Verdict
from jaxid.batch import Numbers
from jaxid.integration.clocks import forced_cells, without_clocks
from jaxid.integration.hybrid import started
from jaxid.integration.saddle_passage import skip_ahead
from jaxid.integration.system import System, Systems

# When each verdict is asked, and in what order.
AFTER_A_ROUND = (divergence.judge, equilibrium.judge, threshold.judge)
AFTER_A_CLOSE_RETURN = (cycle.judge,)
AFTER_THE_RUN = (
    cycle.judge,
    divergence.judge_runaway,
    heteroclinic.judge,
    chaos.judge,
    torus.judge,
    undecided.judge,
)
# Shooting a few cells takes as long as shooting a few dozen, so they wait until the running cells
# are fewer than this share of them.
WAITING_SHARE = 0.1
# While one thread compiles the rounds, a second compiles the laps, unless that takes too long.
MOST_STATES_COMPILED_AHEAD = 32


def settle(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    progress: Callable[[int], None] = lambda cells: None,
) -> Outcome:
    """The long-run behaviour from each column of starts `x` and free parameters `params`."""
    x = started(systems.field, x, params)
    if not systems.field.accumulating.any():
        return _settle_all(systems, x, params, settings, progress)
    rest, whole = partial(settle, progress=progress), partial(_settle_all, progress=lambda n: None)
    with np.errstate(all="ignore"):
        return settle_around_accumulators(systems, x, params, settings, rest, whole)


def _settle_all(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    progress: Callable[[int], None],
) -> Outcome:
    field = systems.field
    with np.errstate(all="ignore"):
        if field.clocks:
            forced = systems.rewritten("clocks", lambda: without_clocks(field))
            fewer = replace(settings, exponents=min(settings.exponents, len(forced.field.low)))
            outcome = _settle_all(forced, *forced_cells(field, x, params), fewer, progress)
            return with_clocks(field, outcome, x, params, settings.exponents)
        outcome = _follow(systems, x, params, settings, progress)
        again = partial(_follow, settings=settings, progress=lambda cells: None)
        if not field.traced.events:
            keep_to_invariant_sets(systems, x, params, outcome, again)
    return outcome


def _follow(
    systems: Systems,
    x: np.ndarray,
    params: np.ndarray,
    settings: Settings,
    progress: Callable[[int], None],
) -> Outcome:
    outcome = Outcome.blank(len(x), settings.exponents, x.shape[1])
    for system, cells, own in systems.split(x, params):
        outcome[cells] = _Settling(system, x[:, cells], own, settings, progress).run()
    return outcome


class _Settling:
    """The cells of one system. Methods take and give the numbers of cells."""

    def __init__(
        self,
        system: System,
        x: np.ndarray,
        params: np.ndarray,
        settings: Settings,
        progress: Callable[[int], None],
    ) -> None:
        history, unstable = start_history(system, x, params, settings), np.zeros(x.shape[1], bool)
        self.evidence = Evidence(
            system, settings, history, history.ensemble.orbit.u.copy(), unstable
        )
        self.plan, self.progress = schedule.Plan.of(settings), progress
        self.outcome = self.evidence.blank(x.shape[1])

    def run(self) -> Outcome:
        system, running = self.evidence.system, np.arange(len(self.outcome))
        if next(system.arrivals) == 1 and len(self.evidence.start) <= MOST_STATES_COMPILED_AHEAD:
            compile_laps(system, self.evidence.history.ensemble.inputs)
        returned = ended = running[:0]
        while len(running) or len(returned) or len(ended):
            if len(running) > WAITING_SHARE * len(returned):
                self._advance(running)
                running, triggers = (
                    self._ask(AFTER_A_ROUND, running),
                    self.evidence.history.triggers,
                )
                last, suspected = triggers.last[running], triggers.suspected[running]
                returned = np.r_[returned, running[suspected & ~last]]
                ended, running = np.r_[ended, running[last]], running[~last & ~suspected]
            elif len(returned):
                running = np.r_[running, self._ask(AFTER_A_CLOSE_RETURN, returned)]
                returned = returned[:0]
            else:
                running, ended = self._ask(AFTER_THE_RUN, ended), ended[:0]
                self._extend(running)
        field, outcome = system.field, self.outcome
        for values in (outcome.minimum, outcome.maximum, outcome.mean, outcome.point):
            np.clip(values, system.low, field.high, out=values)
        outcome.stiff = self.evidence.history.ensemble.inputs.implicit
        undecided.doubt_lost_troughs(system, outcome)
        if len(turn := self.evidence.history.ensemble.inputs.turn):
            onto_torus(field, outcome, turn)
        return outcome

    def _advance(self, cells: Numbers) -> None:
        """Run rounds, then skip the waits beside saddles."""
        evidence, system = self.evidence, self.evidence.system
        evidence.history = history = run_rounds(system, evidence.history, np.sort(cells), self.plan)
        ensemble, triggers = history.ensemble, history.triggers
        if len(at := cells[triggers.waiting[cells]]):
            ensemble.orbit[at] = skip_ahead(system, ensemble[at])
        evidence.on_unstable[cells] = history.recurrence.repeats[cells] >= REPEATS

    def _ask(self, verdicts: Sequence[Verdict], cells: Numbers) -> Numbers:
        """Retire each cell with the first verdict that it gets, and give those that got none."""
        cells = np.sort(cells)
        for judge in verdicts:
            if not len(cells):
                break
            done, found = judge(self.evidence, cells)
            if len(done):
                found.elapsed = self.evidence.history.ensemble.now[done]
                self.outcome[done], cells = found, np.setdiff1d(cells, done, assume_unique=True)
                self.progress(len(done))
        return cells

    def _extend(self, cells: Numbers) -> None:
        if len(cells):
            history, chart = self.evidence.history, self.evidence.system.chart
            history.window[cells] = schedule.averaging_window(
                chart, history.ensemble[cells], self.plan, extended=True
            )
