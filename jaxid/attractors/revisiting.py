"""Following orbits on from where they ended, in order to record more of their attractors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxid.attractors.outcome import Outcome
from jaxid.attractors.phases.cell import first_of
from jaxid.batch import jnp, namespace
from jaxid.compiler.phases import Phase
from jaxid.compiler.signature import AGAIN, DONE
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.clocks import forced_cells, without_clocks
from jaxid.integration.orbit import Orbit, Start, rescale, start_orbit
from jaxid.integration.stepper import Stepper
from jaxid.integration.system import System, Systems
from jaxid.stepping.stiffness import first_choice

# The phases. The implicit steps follow the explicit ones.
_BEGIN, _STEP, _NOTE = AGAIN + 1, AGAIN + 2, AGAIN + 4


class Visit(NamedTuple):
    """What a cell is given: how its orbit ended, and how to follow it on."""

    start: Start
    elapsed: np.ndarray
    stiff: np.ndarray
    size: np.ndarray  # of each state on the attractor
    rtol: np.ndarray
    task: Any  # the recorder's own


class Visitor(NamedTuple):
    """The record of a cell."""

    visit: Visit
    result: Any
    orbit: Orbit  # whose state is the recorder's own kind
    notes: Any

    @property
    def start(self) -> Start:
        return self.visit.start


class Recording(NamedTuple):
    """One purpose of a visit.

    `begin(visit, orbit, system, settings)` gives the result, the orbit and the notes of a
    `Visitor`, in JAX or in NumPy. `note(visitor, system, settings)` follows each stretch of steps,
    and gives the visitor and whether it goes on.
    """

    begin: Callable[..., tuple[Any, Orbit, Any]]
    note: Callable[..., tuple[Visitor, np.ndarray]]
    vectors: int  # the tangents that the steps carry


def without_clock_rows(
    systems: Systems, outcome: Outcome, params: np.ndarray
) -> tuple[Systems, Outcome, np.ndarray]:
    """The same attractors, of the forced model that any clocks make."""
    if not (field := systems.field).clocks:
        return systems, outcome, params
    point, params = forced_cells(field, outcome.point, params, outcome.elapsed)
    least, most = (np.delete(a, field.clocks, 0) for a in (outcome.minimum, outcome.maximum))
    forced = systems.rewritten("clocks", lambda: without_clocks(field))
    return forced, replace(outcome, point=point, minimum=least, maximum=most), params


def visits(
    systems: Systems, outcome: Outcome, params: np.ndarray, wanted: np.ndarray, rtol: float
) -> Iterator[tuple[System, np.ndarray, Outcome, Visit]]:
    """Each system with the numbers of its `wanted` cells, their outcomes, and their visits."""
    cells = np.flatnonzero(wanted)
    split = systems.split(outcome.point[:, cells], params[:, cells]) if len(cells) else ()
    for system, members, own in split:
        some = outcome[cells[members]]
        size = np.fmax(np.maximum(np.abs(some.minimum), np.abs(some.maximum)), np.abs(some.point))
        start, rtols = Start.of(system.field, some.point, own), np.full(len(some), rtol)
        yield system, cells[members], some, Visit(start, some.elapsed, some.stiff, size, rtols, ())


def _begun(visit: Visit, system: CellSystem, recording: Recording, settings: Any) -> Visitor:
    """The orbit where it ended, with the time, the scales and the solver that it had."""
    chart, low = system.chart, system.declared_low
    solver = namespace(visit.size).where(visit.stiff, *map(first_choice, ("kvaerno5", "tsit5")))
    orbit = start_orbit(chart, low, visit.start, visit.rtol, recording.vectors, solver)
    orbit.inputs.epoch = visit.elapsed
    rescale(chart, orbit, low, visit.size, shrink=True)
    return Visitor(visit, *recording.begin(visit, orbit, system, settings))


@dataclass(frozen=True)
class _Turn:
    """The kernel before the first stretch of steps, or the one after each."""

    recording: Recording
    system: CellSystem
    first: bool
    hot = False

    @property
    def name(self) -> str:
        return self.recording[not self.first].__name__  # type: ignore[union-attr]

    def __repr__(self) -> str:
        return f"{self.recording.note.__module__}.{self.name}({self.system})"

    def __call__(self, cell: Visitor, settings: Any) -> tuple[Visitor, Any]:
        if self.first:
            cell, going = _begun(cell.visit, self.system, self.recording, settings), np.array(True)
        else:
            cell, going = self.recording.note(cell, self.system, settings)
        return cell, first_of((going, _STEP + cell.orbit.inputs.implicit), otherwise=DONE)


@dataclass(frozen=True)
class _Steps:
    stepper: Stepper

    @property
    def name(self) -> str:
        return self.stepper.name

    def __call__(self, cell: Visitor, constants: np.ndarray) -> tuple[Visitor, Any]:
        cell.orbit.state, again = self.stepper(cell.orbit.state, cell.orbit.inputs, constants)
        return cell, jnp.where(again, AGAIN, _NOTE)


def revisit(
    system: System,
    visit: Visit,
    recording: Recording,
    settings: Any,
    stepper: Callable[[bool], Stepper],
    constants: np.ndarray,
) -> Any:
    """The results of the cells. `stepper` makes the explicit or the implicit one."""
    own, first = system.of_one_cell, jax.tree.map(lambda x: x[..., 0], visit)
    phases = {
        _BEGIN: Phase(_Turn(recording, own, True), settings),
        _NOTE: Phase(_Turn(recording, own, False), settings),
    }
    for implicit in (False, True):
        phases[_STEP + implicit] = Phase(_Steps(stepper(implicit)), constants, loops=True)
    return system.run(phases, _begun(first, own, recording, settings), visit)
