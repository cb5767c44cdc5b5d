"""What the solver changes as it steps one cell, and what it only reads."""

from dataclasses import dataclass

import numpy as np

from jaxid.batch import batch


@batch
@dataclass
class SolverState:
    """What the loop changes. Time is counted from `SolverInputs.epoch`, to keep its precision."""

    time: np.ndarray
    until: np.ndarray
    last_step: np.ndarray  # the call also ends when `steps` reaches this
    step: np.ndarray  # 0 to have the first one chosen
    steps: np.ndarray
    u: np.ndarray  # in the chart's coordinates
    slope: np.ndarray
    tangent: np.ndarray  # (state, vector)
    growth: np.ndarray  # for each vector, the log of all the stretching taken out of it
    growth_integral: np.ndarray  # of the first `growth` over time, on laps alone
    shift: np.ndarray  # for each vector, the time shift along the flow taken out of it
    low: np.ndarray
    high: np.ndarray
    integral: np.ndarray  # of the states in the model's own variables
    returns: np.ndarray  # to the section
    gap: np.ndarray  # the best return's distance from the anchor, squared
    gap_time: np.ndarray
    land_after: np.ndarray  # the first close return after this time ends the run
    events: np.ndarray  # an `EventLog`


@batch
@dataclass
class SolverInputs:
    """What the loop only reads."""

    params: np.ndarray
    epoch: np.ndarray
    forcing: np.ndarray  # the forcing period
    longest_step: np.ndarray
    turn: np.ndarray  # as `Field.turns` gives it
    rtol: np.ndarray
    tangent_rtol: np.ndarray
    floor: np.ndarray  # below this size a state's error is absolute
    weight: np.ndarray  # the metric of the tangent vectors
    lowest: np.ndarray
    highest: np.ndarray
    # Returns are measured on the plane through `anchor` across `flow`, or, under forcing, at
    # whole periods after `anchor_time`.
    anchor: np.ndarray
    anchor_time: np.ndarray
    flow: np.ndarray
    normal: np.ndarray
    closeness: np.ndarray  # the metric of the returns
    exhaustive: np.ndarray  # 1 to keep the very closest return
    most_growth: np.ndarray  # a lap is given up once it has stretched its tangents by this log
    solver: np.ndarray  # a `Choice`, whose first number is 1 for the implicit one

    @property
    def implicit(self) -> np.ndarray:
        return self.solver[0] > 0
