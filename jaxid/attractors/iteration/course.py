"""The list of a map's phases, and the shape of a cell's record."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from jaxid.attractors.iteration import ending, laps, looks, rounds
from jaxid.attractors.iteration.cell import PASS, Cell, Look, Stage
from jaxid.attractors.measurements.birkhoff import Birkhoff
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.schedule import Plan, tangent_vectors
from jaxid.attractors.settings import Settings
from jaxid.compiler.phases import Phase
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.iterating import Iteration
from jaxid.integration.orbit import Start
from jaxid.integration.system import System


def iterate(
    system: System, start: Start, settings: Settings, progress: Callable[[int], None]
) -> Outcome:
    """The outcomes of cells that share a system."""
    plan, first = (
        Plan.of(settings, system.constants, False),
        jax.tree.map(lambda x: x[..., 0], start),
    )
    record = _blank_cell(system.of_one_cell, first, plan, settings.exponents)
    return system.run(_phases(system, plan), record, start, progress)


def _phases(system: System, plan: Plan) -> dict[int, Phase]:
    (pieces, constants), forced = system.lifted, system.field.forced
    compartments = bool(system.of_one_cell.with_amounts.compartments.any())
    return {
        Stage.START: system.phase(rounds.start, plan, False),
        Stage.ITERATE: Phase(rounds.Iterations(pieces, forced, PASS), constants, loops=True),
        Stage.ITERATE_ONCE: Phase(rounds.Iterations(pieces, forced, 1), constants),
        Stage.END_ROUND: system.phase(rounds.end_round, plan, False, usual=True),
        Stage.RESUME: system.phase(rounds.resume, plan, False),
        Stage.AIM: system.phase(laps.aim, plan, False, usual=True),
        Stage.LAP: Phase(laps.Laps(pieces), constants, loops=True, usual=True),
        Stage.CORRECT: system.phase(laps.correct, plan, False, usual=True),
        Stage.END_RUN: system.phase(ending.end_run, plan, compartments),
        Stage.BEGIN_LOOK: system.phase(looks.begin_look, plan, False),
        Stage.LOOK: Phase(looks.Looks(pieces, forced), constants, loops=True),
        Stage.END_LOOK: system.phase(looks.end_look, plan, False),
        Stage.FINISH: system.phase(ending.finish, plan, False, usual=True),
    }


def _blank_cell(system: CellSystem, start: Start, plan: Plan, exponents: int) -> Cell:
    """It has the shapes and types of a cell's record."""
    states, vectors = len(start.x), tangent_vectors(system.chart, exponents)
    orbit, history = rounds.at_time_zero(system, start, plan, vectors)
    zero, zeros, sums = np.zeros(()), np.zeros(states), Birkhoff.empty(states, vectors)
    assert isinstance(orbit.state, Iteration)
    return Cell(
        start,
        Outcome.blank(states, exponents),
        orbit,
        history,
        laps.new_search(exponents),
        laps.new_lap(replace(orbit.inputs), zero, np.zeros(states, bool), zeros),
        Look(orbit.state, replace(orbit.inputs), zeros, sums, sums, np.array(False), zero),
    )
