"""Before chaos is reported, a sibling orbit is kicked about, to see whether that ends the chaos.

If it does, the orbit itself gets a far longer run. Only that run decides the cell.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.attractors.measurements.transience import Sibling
from jaxid.attractors.phases.cell import Cell, Stage, first_of, stepping
from jaxid.attractors.schedule import Plan, Window
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import begin_stretch, log_tangent_length


def kick(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Before the sibling's first stretch, and after each. It takes the orbit's place meanwhile."""
    orbit, history, chaos = cell.orbit, cell.history, cell.chaos
    first, sibling = history.after_steps != int(Stage.KICK), cell.sibling.after(orbit, chaos)
    home = select(first, (orbit.state, orbit.inputs), cell.home)
    lost = ~chaos.holds(orbit, TOL.far_from_chaos) | (orbit.state.time < orbit.state.until)
    damped = first | (sibling.kicks < TOL.damped_laps)
    escaped = ~damped & (sibling.settled | lost)
    enclosed = escaped & sibling.settled & chaos.holds(orbit, TOL.steady_range)
    sibling = select(escaped, Sibling(sibling.escapes + 1, sibling.kicks), sibling)
    sibling = select(damped, Sibling(kicks=jnp.where(first, 0.0, sibling.kicks)), sibling)
    history.doubted = enclosed | (sibling.escapes >= TOL.sizes_of_kick)
    going = ~(history.doubted | sibling.stays(chaos))
    orbit.state, orbit.inputs = select(escaped | ~going, home, (orbit.state, orbit.inputs))
    length = log_tangent_length(system.chart, orbit)
    history.window = Window.opened(orbit, np.array(True), np.inf, plan.longest, length)

    other = replace(orbit, state=replace(orbit.state), inputs=replace(orbit.inputs))
    # Once let go, it may first have to leave an unstable cycle for a stable one beside it.
    due = damped | ((sibling.calm == 0) & ((sibling.age > TOL.calm) | (sibling.escapes > 0)))
    chaos.began = other.state.u = first_of(
        (first, chaos.mean),
        (damped, (chaos.began + orbit.state.u) / 2),
        (due, chaos.kicked(system, orbit, sibling)),
        otherwise=orbit.state.u,
    )
    # A loose tolerance may itself make a cycle stable, so a long calm is followed in earnest.
    loose = jnp.where(sibling.calm < TOL.calm / 2, TOL.sibling_rtol, 0.0)
    other.inputs.rtol = other.inputs.tangent_rtol = jnp.maximum(plan.rtol, loose)
    begin_stretch(other, home[0].steps)
    other.state.until = jnp.where(damped, chaos.lap, TOL.between_kicks / chaos.exponent)
    history.after_steps = first_of((going, Stage.KICK), otherwise=Stage.END_ROUND)
    orbit, sibling = select(going, other, orbit), sibling._replace(kicks=sibling.kicks + due)
    return cell._replace(orbit=orbit, sibling=sibling, home=home), first_of(
        (going, stepping(Stage.STEP, orbit)),
        (history.doubted, Stage.BEGIN_ROUND),
        otherwise=Stage.FINISH,
    )
