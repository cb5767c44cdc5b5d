"""The orbits being followed, and what is remembered of each between rounds of steps."""

from dataclasses import dataclass

import numpy as np

from jaxid.batch import Batch, Flags, Rows, Scalars, StateFlags, Vectors, batch, namespace, total
from jaxid.integration.field import scatter
from jaxid.integration.forcing import forcing_period
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.system import System
from jaxid.stepping.chart import Chart, on_circle
from jaxid.stepping.progress import EventLog
from jaxid.stepping.stiffness import first_choice

# Below these shares of its scale, a state's error is absolute. A state with a lower bound may dip
# very low and return, so its error stays relative much longer.
FREE_FLOOR = 1e-3
BOUNDED_FLOOR = 1e-30
# A state's scale follows its size down, but no further than this share of its largest size.
SMALLEST_SCALE = 1e-6


@batch
@dataclass
class Ensemble(Batch):
    orbit: SolverState  # the last round alone, but for `steps` and the returns
    inputs: SolverInputs
    absent: StateFlags  # starts on a face, and so stays there
    lowest_ever: Vectors  # coordinates
    highest_ever: Vectors
    peak: Vectors  # the largest size of each state so far
    scale: Vectors  # the unit of each coordinate
    several_frequencies: Flags  # forced at more than one frequency
    # Earlier points of the orbit, as (time, *coordinates): the start of the last round, and the
    # last two at which the count of steps had doubled.
    earlier_points: Rows
    next_point: Scalars

    @property
    def now(self) -> np.ndarray:
        return self.inputs.epoch + self.orbit.time


def start_ensemble(
    system: System, x: np.ndarray, params: np.ndarray, rtol: float, vectors: int, solver: str
) -> Ensemble:
    chart, (states, cells) = system.chart, x.shape
    u, absent = chart.start(x)
    forcing = forcing_period(system.field, x, params)
    turn = system.field.turns(params)
    peak, scale = on_circle(np.abs(x), turn), on_circle(chart.first_scale(x), turn)
    zeros = np.zeros((states, cells))
    inputs = SolverInputs(
        params,
        epoch=np.zeros(cells),
        forcing=forcing.period,
        longest_step=forcing.longest_step,
        turn=turn,
        rtol=np.full(cells, rtol),
        tangent_rtol=np.full(cells, rtol),
        floor=zeros.copy(),
        weight=zeros.copy(),
        lowest=(window := chart.window(u, absent))[0],
        highest=window[1],
        anchor=u.copy(),
        anchor_time=np.zeros(cells),
        flow=zeros.copy(),
        normal=zeros.copy(),
        closeness=np.where(absent, 0, 1 / scale),
        exhaustive=np.zeros(cells),
        most_growth=np.full(cells, np.inf),
        solver=first_choice(solver)[:, None].repeat(cells, axis=1),
    )
    orbit = initial_state(u, generic_vectors(scale, vectors), np.zeros(cells))
    earlier_points = np.stack([np.concatenate([np.zeros((1, cells)), u])] * 3)
    ensemble = Ensemble(
        orbit=orbit,
        inputs=inputs,
        absent=absent,
        lowest_ever=u.copy(),
        highest_ever=u.copy(),
        peak=peak,
        scale=scale,
        several_frequencies=forcing.several,
        earlier_points=earlier_points,
        next_point=np.zeros(cells),
    )
    _apply_scale(ensemble, system.field.low)
    return ensemble


def generic_vectors(scale: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal tangent vectors that lie along no axis and no symmetry of the model."""
    directions = np.linalg.qr(0.5 + scatter(count, len(scale)))[0]
    return directions[:, :, None] * scale[:, None]


def initial_state(u: np.ndarray, tangent: np.ndarray, step: np.ndarray) -> SolverState:
    def per_cell(value: float) -> np.ndarray:
        return np.full(len(step), value)

    return SolverState(
        time=per_cell(0.0),
        until=per_cell(np.inf),
        last_step=per_cell(0.0),
        step=step.copy(),
        steps=per_cell(0.0),
        u=u.copy(),
        slope=np.zeros_like(u),
        tangent=tangent,
        growth=np.zeros(tangent.shape[1:]),
        growth_integral=per_cell(0.0),
        shift=np.zeros(tangent.shape[1:]),
        low=u.copy(),
        high=u.copy(),
        integral=np.zeros_like(u),
        returns=per_cell(0.0),
        gap=per_cell(np.inf),
        gap_time=per_cell(np.nan),
        land_after=per_cell(np.inf),
        events=np.zeros((len(EventLog._fields), len(step))),
    )


def rescale(
    chart: Chart, ensemble: Ensemble, low: np.ndarray, size: np.ndarray, shrink: np.ndarray
) -> None:
    """Fit the scales to the states' latest `size`. They fall only in cells that may `shrink`.

    `low` holds the states' lower bounds.
    """
    xp, first = namespace(size), (ensemble.peak == 0) & (size > 0)
    size = on_circle(size, ensemble.inputs.turn)
    ensemble.peak = xp.maximum(ensemble.peak, size)
    least = xp.where(first, 0, xp.where(shrink & (size > 0), 0.25, 1) * ensemble.scale)
    wanted = xp.maximum(xp.maximum(size, least), SMALLEST_SCALE * ensemble.peak)
    ensemble.scale = xp.where(chart.curved, 1, xp.maximum(wanted, 1e-150))
    _apply_scale(ensemble, low)


def _apply_scale(ensemble: Ensemble, low: np.ndarray) -> None:
    ensemble.inputs.weight = 1 / ensemble.scale
    ensemble.inputs.floor = floors(ensemble.scale, low)


def floors(scale: np.ndarray, low: np.ndarray) -> np.ndarray:
    return scale * namespace(low).where(low == 0, BOUNDED_FLOOR, FREE_FLOOR)


def section(flow: np.ndarray, closeness: np.ndarray) -> np.ndarray:
    """The normal of the plane across `flow`, scaled so that heights above it are times."""
    xp, normal = namespace(flow), flow * closeness**2
    normal = normal / total(normal * flow)
    return xp.where(abs(normal) < np.inf, normal, 0)


def extents(chart: Chart, ensemble: Ensemble, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each coordinate's range, but no less than would make a resting state look like noise."""
    xp, span = namespace(low), on_circle(high - low, ensemble.inputs.turn, 0.5)
    unit = xp.where(chart.curved, 1, xp.maximum(ensemble.peak, ensemble.scale))
    liveliest = xp.where(ensemble.absent, 0, xp.minimum(span / unit, 1)).max(axis=0)
    return xp.maximum(span, xp.maximum(1e-3 * liveliest * unit, 1e-6 * ensemble.scale))


def peak_height(chart: Chart, u: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The log of a state's greatest distance from the face that `u` is nearer to."""
    if not chart.logit.any():
        return high
    xp = namespace(u)
    # A logit has no limit, but a trait is never farther from one face than the other is.
    return xp.where(chart.logit, xp.minimum(xp.where(u > 0, -low, high), 0), high)


def vanished(system: System, ensemble: Ensemble, x: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """Which of the `faint` compartments would stay at their bound if all were put there."""
    faint = faint & system.compartments
    cells = np.flatnonzero(faint.any(axis=0))
    if len(cells):
        point = np.where(faint, system.low, x)[:, cells]
        rates = system.field.rates(ensemble.now[cells], point, ensemble.inputs.params[:, cells])
        faint[:, cells] &= rates == 0
    return faint


def log_tangent_length(chart: Chart, ensemble: Ensemble) -> np.ndarray:
    """The log of the first tangent vector's length in the model's own variables."""
    xp, orbit = namespace(ensemble.peak), ensemble.orbit
    logs = xp.log(abs(orbit.tangent[:, 0])) + chart.log_stretch(orbit.u)
    logs = xp.where(ensemble.absent, -np.inf, logs)
    top = xp.maximum(logs.max(axis=0), -1e300)
    return top + 0.5 * xp.log(total(xp.exp(2 * (logs - top))))
