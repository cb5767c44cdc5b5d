"""Following an orbit from saddle to saddle, in short stretches."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.attractors.measurements.saddles import Itinerary, length, measure_passage
from jaxid.attractors.outcome import Outcome, Reason
from jaxid.attractors.phases.cell import Cell, Stage, first_of, stepping
from jaxid.attractors.rules import decide, reason_of
from jaxid.attractors.schedule import ATTEMPTS, Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import begin_stretch, rescale


def by_way_of_tour(
    cell: Cell,
    system: CellSystem,
    sign: np.ndarray,
    following: Any,
    search: np.ndarray | float = 0.0,
) -> Any:
    """The phase that follows, unless the first `sign` of saddles calls for the tour before it.

    It starts where the orbit crawled, or else may `search` for a saddle for so long a time.
    """
    if not system.may_have_saddles:
        return following
    cell.tour.then, cell.tour.search = following, jnp.asarray(search)
    return first_of((sign & ~cell.history.toured, Stage.TOUR), otherwise=following)


def tour(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Before the first stretch, and after each.

    An orbit whose dips have shown it heteroclinic only has its saddles listed. For any other, a
    test orbit takes its place meanwhile, and starts where it was slowest.
    """
    orbit, history, own = cell.orbit, cell.history, cell.tour
    first = history.after_steps != int(Stage.TOUR)
    home = select(first, (replace(orbit.state), replace(orbit.inputs)), cell.home)
    testing = reason_of(cell.outcome.rule) != int(Reason.HETEROCLINIC)
    back, crawl = first & testing & (own.search == 0), history.pace.passed
    orbit.state.u = jnp.where(back, crawl.u, orbit.state.u)
    orbit.peak = jnp.where(back, 0.0, orbit.peak)
    rescale(system.chart, orbit, system.declared_low, jnp.where(back, crawl.size, 0.0), False)
    passage = measure_passage(system, orbit, cell.start.x)
    itinerary = own.itinerary = select(first, Itinerary.none(len(orbit.peak)), own.itinerary)
    met, begun = passage.near & passage.unresolved, itinerary.turns > 0
    stuck = met & begun & (passage.distance < TOL.at_saddle)
    # Towards the initial state lies the side of the saddle on which the orbit was.
    inward = cell.start.x - passage.root
    beside = passage.root + TOL.set_down * inward / length(system, orbit, inward)
    moved = testing & ((met & ~begun) | stuck) & ~orbit.absent
    orbit.state.u = jnp.where(moved, system.chart.coordinates(beside), orbit.state.u)
    passage = passage._replace(near=jnp.where(testing & ~begun, met, passage.near))
    approach = itinerary.follow(system, orbit, passage)
    itinerary.reached |= stuck
    rule = jnp.where(testing, decide(approach), 0)

    steps = orbit.state.steps
    lingers = first | ((approach.nearing < TOL.lingering) & (passage.distance < TOL.crawl))
    own.last_step = jnp.where(lingers, steps + TOL.steps_between_saddles, own.last_step)
    going = (steps < own.last_step) & (steps < home[0].steps + TOL.tour_steps) & (rule == 0)
    going &= first | (steps >= orbit.state.last_step)
    going &= jnp.where(
        testing,
        met | begun | (orbit.now < home[1].epoch + home[0].time + own.search),
        itinerary.turns < 2,
    )
    rtol = jnp.where(testing, jnp.minimum(plan.rtol, TOL.tour_rtol), plan.rtol)
    orbit.inputs.rtol = orbit.inputs.tangent_rtol = rtol
    begin_stretch(orbit, ATTEMPTS)
    orbit.state, orbit.inputs = select(going, (orbit.state, orbit.inputs), home)

    found = replace(Outcome.blank(len(beside), cell.exponents), rule=rule, point=beside)
    outcome = select(rule != 0, found, cell.outcome)
    listed = (rule != 0) | (~testing & (itinerary.turns > 1))
    outcome.saddles = jnp.where(listed, itinerary.saddles.T, np.nan)
    history.after_steps = first_of((going, Stage.TOUR), otherwise=Stage.END_ROUND)
    history.toured = np.array(True)
    return cell._replace(outcome=outcome, home=home), first_of(
        (going, stepping(Stage.STEP, orbit)), (rule != 0, Stage.FINISH), otherwise=own.then
    )
