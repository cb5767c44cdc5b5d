"""The verdicts `diverged` and `failed`, which keep a bad orbit from holding up the others.

An orbit has diverged if a state passes any size that a model could mean, or keeps growing while
time stands still. It has failed if its steps collapse for another reason, if it leaves its bounds,
or if it would outlast its budget.

Source: collapsing steps as the sign of a singularity, as in Hairer, Nørsett and Wanner, Solving
Ordinary Differential Equations I. The sizes are jaxid's own.
"""

import numpy as np

from jaxid.attractors.outcome import Reason, Regime
from jaxid.attractors.schedule import Plan, Window
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.batch import Flags, Numbers, Vectors, jnp
from jaxid.integration.ensemble import Ensemble
from jaxid.stepping.chart import LARGEST
from jaxid.stepping.progress import EventLog

# A whole round that adds less than this share to the time has come to a standstill.
STANDSTILL = 1e-14
# Beyond this size, a standstill means that a power of the state has overflowed.
OVERFLOWING = 1e30
# A state may pass a bound by this many tolerances before the model is blamed.
OVERSHOOT = 100
# An orbit that is still growing at the end of its run, by this factor in all, has diverged.
RUNAWAY = 1e12
# So has one that gets ever faster as it grows, once it is this far beyond every number in the
# equations and its reciprocal.
BEYOND_THE_MODEL = 1e6


def detect(
    ensemble: Ensemble,
    window: Window,
    ends: tuple[Vectors, Vectors],
    bounds: tuple[Vectors, Vectors],
    plan: Plan,
) -> tuple[Flags, Numbers]:
    """Which orbits diverged in the last round, and each one's reason for failing, if any. In JAX.

    `ends` holds the round's lowest and highest states.
    """
    orbit, size = ensemble.orbit, jnp.maximum(abs(ends[0]), abs(ends[1]))
    stuck = (orbit.time <= STANDSTILL * ensemble.inputs.epoch) & (orbit.time < orbit.until)
    stuck |= orbit.step < 1e-290
    # Time stands still while the state moves on: it reaches infinity in a finite time.
    racing = (size >= ensemble.peak) & (ends[1] - ends[0] > 1e-3 * size)
    diverged = (size > LARGEST).any(axis=0)
    diverged |= stuck & (ensemble.inputs.epoch > 0) & racing.any(axis=0)
    diverged |= stuck & (size > OVERFLOWING).any(axis=0)
    slack = OVERSHOOT * ensemble.inputs.rtol * ensemble.scale
    outside = ((ends[0] < bounds[0] - slack) | (ends[1] > bounds[1] + slack)).any(axis=0)
    needed = orbit.steps * window.deadline / ensemble.now
    hopeless = (orbit.steps > plan.first_run) & (needed > 2 * plan.budget)
    spent = (window.deadline < np.inf) & (hopeless | (orbit.steps >= plan.budget))
    reason = jnp.zeros(len(ensemble), int)
    for happened, code in (  # a later one overrules an earlier
        (spent & (orbit.time < orbit.until), Reason.STEP_BUDGET),
        (stuck, Reason.STALLED),
        (~(abs(orbit.slope) < np.inf).all(axis=0), Reason.NOT_FINITE),
        (diverged, Reason.NONE),
        (outside, Reason.LEFT_BOUNDS),
    ):
        reason = jnp.where(happened, int(code), reason)
    halt = EventLog(*orbit.events).halt
    return diverged & ~outside, jnp.where(halt > 0, halt.astype(int), reason)


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    """The orbits that `detect` has picked out."""
    at = cells[evidence.history.triggers.lost[cells]]
    found = evidence.blank(len(at))
    found.reason[:] = evidence.history.reason[at]
    found.regime[:] = np.where(found.reason == Reason.NONE, Regime.DIVERGED, Regime.FAILED)
    return Finding(at, found)


def judge_runaway(evidence: Evidence, cells: Numbers) -> Finding:
    """Orbits whose escape makes them so stiff that their run ends short of `LARGEST`."""
    chart, window = evidence.system.chart, evidence.history.window[cells]
    early, late = (
        np.maximum(*(np.abs(chart.states(u)) for u in (half.low, half.high))).max(axis=0)
        for half in (window.early, window.late)
    )
    origin = np.maximum(np.abs(chart.states(evidence.start[:, cells])).max(axis=0), 1)
    params = evidence.history.ensemble.inputs.params[:, cells]
    numbers = np.abs(np.r_[params, evidence.system.constants[:, None].repeat(len(cells), 1)])
    largest = np.where(numbers > 0, np.maximum(numbers, 1 / numbers), 1).max(axis=0, initial=1)
    hastening = (window.late.time < 0.7 * window.early.time) & (late > 2 * early)
    beyond = hastening & (late > BEYOND_THE_MODEL * np.maximum(origin, largest))
    at = cells[beyond | ((late > RUNAWAY * origin) & (late > 1e3 * early))]
    found = evidence.blank(len(at))
    found.regime[:] = Regime.DIVERGED
    return Finding(at, found)
