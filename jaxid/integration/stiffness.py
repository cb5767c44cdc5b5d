"""Moving stiff cells to the implicit solver, and back."""

from typing import Any

import numpy as np

from jaxid.batch import eigenvalues, jnp
from jaxid.integration.ensemble import Ensemble
from jaxid.integration.saddle_passage import returning
from jaxid.integration.system import System

# An implicit step costs several explicit ones, and its kernel must first be compiled. So a cell
# moves only after this many steps with few oscillations in them.
PATIENCE = 2**14
STEPS_PER_RETURN = 4096
# Tsit5 is stable up to a step of 3.5 over the fastest rate. Near that, stability sets the step.
STABILITY_LIMITED = 2.5
# The implicit solver is kept while its steps are longer than this, in the same unit.
WORTHWHILE = 10.0


def review_due(ensemble: Ensemble) -> Any:
    return ensemble.orbit.steps - ensemble.solver_chosen[0] >= PATIENCE


def review_at_a_glance(ensemble: Ensemble, wanted: Any) -> Any:
    """In JAX, keep the explicit solver where returns are many. Gives those still due."""
    counts = jnp.stack([ensemble.orbit.steps, ensemble.orbit.returns])
    steps, returns = counts - ensemble.solver_chosen
    due = wanted & review_due(ensemble)
    kept = due & (ensemble.inputs.stiffness == 0) & (steps <= STEPS_PER_RETURN * returns)
    ensemble.solver_chosen = jnp.where(kept, counts, ensemble.solver_chosen)
    ensemble.solver_chosen_at = jnp.where(kept, ensemble.now, ensemble.solver_chosen_at)
    return due & ~kept


def choose_solvers(system: System, ensemble: Ensemble, taken: np.ndarray) -> None:
    """Judge the solver of the cells that are due, by a round in which `taken` steps were made."""
    orbit, inputs = ensemble.orbit, ensemble.inputs
    steps, returns = np.stack([orbit.steps, orbit.returns]) - ensemble.solver_chosen
    stiff, due = inputs.stiffness > 0, review_due(ensemble)
    mean_step = (ensemble.now - ensemble.solver_chosen_at) / steps
    inputs.stiffness[due & stiff & (mean_step * inputs.stiffness < WORTHWHILE)] = 0
    # A crawl past a saddle looks stiff too, but it ends.
    slow = due & ~stiff & (steps > STEPS_PER_RETURN * returns)
    if (slow := slow & ~returning(system.chart, ensemble).any(axis=0)).any():
        u = np.clip(orbit.u, inputs.lowest, inputs.highest)[:, slow]
        _, slopes = system.linearize(
            ensemble.now[slow], system.chart.states(u), inputs.params[:, slow]
        )
        fastest = -eigenvalues(slopes * system.chart.stretch(u)).real.min(axis=0)
        limited = fastest * (orbit.time / taken)[slow] > STABILITY_LIMITED
        inputs.stiffness[slow] = np.where(limited, fastest, 0)
        # The round may have ended in a fast jump; if so, look again after the next.
        due[slow] = limited | (steps[slow] > 2 * PATIENCE)
    ensemble.solver_chosen[:, due] = np.stack([orbit.steps, orbit.returns])[:, due]
    ensemble.solver_chosen_at[due] = ensemble.now[due]
