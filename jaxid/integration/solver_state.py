"""What the solver changes as it steps, and what it only reads."""

from dataclasses import dataclass

from jaxid.batch import Batch, Flags, Params, PerVector, Rows, Scalars, Tangents, Vectors, batch


@batch
@dataclass
class SolverState(Batch):
    """What the loop changes. Time is counted from `SolverInputs.epoch`, to keep its precision."""

    time: Scalars
    until: Scalars
    last_step: Scalars  # the call also ends when `steps` reaches this
    step: Scalars  # 0 to have the first one chosen
    steps: Scalars
    u: Vectors  # in the chart's coordinates
    slope: Vectors
    tangent: Tangents
    growth: PerVector  # log of all the stretching taken out of `tangent`
    growth_integral: Scalars  # of the first `growth` over time, on laps alone
    shift: PerVector  # the time shift along the flow taken out of `tangent`
    low: Vectors
    high: Vectors
    integral: Vectors  # of the states in the model's own variables
    returns: Scalars  # to the section
    gap: Scalars  # the best return's distance from the anchor, squared
    gap_time: Scalars
    land_after: Scalars  # the first close return after this time ends the run
    events: Rows  # an `EventLog`


@batch
@dataclass
class SolverInputs(Batch):
    """What the loop only reads."""

    params: Params
    epoch: Scalars
    forcing: Scalars  # the forcing period
    longest_step: Scalars
    turn: Rows  # as `Field.turns` gives it
    rtol: Scalars
    tangent_rtol: Scalars
    floor: Vectors  # below this size a state's error is absolute
    weight: Vectors  # the metric of the tangent vectors
    lowest: Vectors
    highest: Vectors
    # Returns are measured on the plane through `anchor` across `flow`, or, under forcing, at
    # whole periods after `anchor_time`.
    anchor: Vectors
    anchor_time: Scalars
    flow: Vectors
    normal: Vectors
    closeness: Vectors  # the metric of the returns
    exhaustive: Scalars  # 1 to keep the very closest return
    most_growth: Scalars  # a lap is given up once it has stretched its tangents by this log
    solver: Rows  # a `Choice`, whose first row is 1 for the implicit one

    @property
    def implicit(self) -> Flags:
        return self.solver[0] > 0
