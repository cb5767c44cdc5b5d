"""The list of the phases, and the shape of a cell's record, for one system."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from jaxid.attractors import schedule
from jaxid.attractors.measurements.cycle import Exponents
from jaxid.attractors.measurements.return_map import Guess, lap_vectors, leading_vectors
from jaxid.attractors.measurements.saddles import Itinerary
from jaxid.attractors.measurements.transience import Chaos, Sibling
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.phases import ending, kicks, looks, rounds, shooting, touring
from jaxid.attractors.phases.cell import Averaging, Cell, Notes, Segment, Stage, Tour
from jaxid.attractors.schedule import Plan
from jaxid.attractors.settings import Settings
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.compiler.phases import Phase
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Start, initial_state
from jaxid.integration.reversals import Lap
from jaxid.integration.system import LAP_ATTEMPTS, System


def follow(
    system: System, start: Start, settings: Settings, progress: Callable[[int], None]
) -> Outcome:
    """The outcomes of cells that share a system."""
    strides = system.stepper(False, False, 1, sixth_order=settings.solver == "auto").strides
    plan = Plan.of(settings, system.constants, strides)
    first = jax.tree.map(lambda x: x[..., 0], start)
    record = blank_cell(system.of_one_cell, first, plan, settings.exponents)
    return system.run(phases(system, plan, record, strides), record, start, progress)


def phases(system: System, plan: Plan, record: Cell, strides: bool) -> dict[int, Phase]:
    # Only compartments make the survivors depend on the equations.
    compartments = bool(system.of_one_cell.compartments.any())
    found: dict[int, Phase] = {
        Stage.START: system.phase(rounds.start, plan, False),
        Stage.BEGIN_ROUND: system.phase(rounds.begin_round, plan, False, usual=True),
        Stage.END_ROUND: system.phase(rounds.end_round, plan, False, usual=True),
        Stage.AIM: system.phase(shooting.aim, plan, False, usual=True),
        Stage.LAUNCH: system.phase(shooting.launch, plan, False, usual=True),
        Stage.CORRECT: system.phase(shooting.correct, plan, compartments, usual=True),
        Stage.FINISH: system.phase(ending.finish, plan, False, usual=True),
        Stage.REST: system.phase(rounds.rest, plan, True),
        Stage.END_RUN: system.phase(ending.end_run, plan, compartments),
        Stage.SKIP: system.phase(rounds.skip, plan, True),
        Stage.THRESHOLD: system.phase(rounds.threshold, plan, True),
        Stage.AIM_AT_START: system.phase(shooting.aim_at_start, plan, True),
        Stage.SCOUT: system.phase(shooting.scout, plan, False),
        Stage.BEGIN_LOOK: system.phase(looks.begin_look, plan, True),
        Stage.KICK: system.phase(kicks.kick, plan, False),
        Stage.TOUR: system.phase(touring.tour, plan, True),
        Stage.TREND: system.phase(looks.trend, plan, False),
        Stage.FILL: system.phase(looks.fill, plan, False),
    }
    segments = [(Stage.LAP, "lap", True)]
    if record.wide_look:
        segments.append((Stage.LOOK, "wide_look", True))
    if record.averaging:
        found[Stage.AVERAGE] = system.phase(shooting.average, plan, False)
        segments.append((Stage.AVERAGED_LAP, "averaging.lap", False))
    for implicit in (False, True):
        long = strides and not implicit
        steps = rounds.Rounds(system.stepper(False, implicit, schedule.ATTEMPTS, long))
        found[Stage.STEP + implicit] = Phase(steps, (system.constants, plan.early_exit), loops=True)
        for stage, segment, monodromy in segments:
            laps = shooting.Laps(system.stepper(monodromy, implicit, LAP_ATTEMPTS, long), segment)
            found[stage + implicit] = Phase(laps, system.constants, loops=True)
    return found


def blank_cell(system: CellSystem, start: Start, plan: Plan, exponents: int) -> Cell:
    """It has the shapes and types of a cell's record."""
    states, along = len(start.x), system.dynamics.trivial_exponents
    vectors = schedule.tangent_vectors(system.chart, exponents)
    orbit, history = rounds.at_time_zero(system, start, plan, vectors)
    zero, zeros, flags = np.zeros(()), np.zeros(states), np.zeros(states, bool)

    def segment(vectors: int, lap: bool = True) -> Segment:
        state = initial_state(zeros, np.zeros((states, vectors)), zero)
        return Segment(Lap.starting(state) if lap else state, replace(orbit.inputs), 0)

    few = leading_vectors(system, exponents)
    lap, listed = segment(few or lap_vectors(system)), np.zeros(exponents)
    leading = np.zeros((states, few)) if few else None
    known = Exponents(listed, listed, np.zeros(exponents, bool), zeros, zero)
    means, early, mark = np.zeros(TOL.blocks), np.zeros((2, 2)), np.zeros(2 + states)
    return Cell(
        start,
        Outcome.blank(states, exponents),
        orbit,
        history,
        shooting.new_search(Guess(zeros, zeros, zero, zero, zeros, flags, flags, leading), zero),
        lap,
        scouted_from=lap.state,
        notes=Notes(flags, zeros, zero, zero, means, zero, early, zero, mark),
        chaos=Chaos(zero, zero, zeros, zeros, zeros, zero, zeros, flags),
        sibling=Sibling(),
        tour=Tour(Itinerary.none(states), zero, zero, 0),
        home=(orbit.state, orbit.inputs),
        wide_look=segment(looks.FEW_VECTORS, lap=False)
        if few or states > looks.MOST_WITH_ALL_VECTORS
        else None,
        averaging=Averaging(known, segment(states, lap=False), zero, np.zeros((3, states)))
        if exponents > 1 + along
        else None,
    )
