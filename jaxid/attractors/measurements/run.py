"""What the averages over a whole run say of an orbit that reached neither a point nor a cycle.

The dominant Lyapunov exponent is the mean growth rate of a tangent vector that is renormalised as
it goes. The run has an early and a late half, which must agree.

Source: Benettin, Galgani, Giorgilli and Strelcyn, Meccanica 15 (1980).
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.averages import Sums, ranked, without_zeros
from jaxid.attractors.measurements.dips import Dips
from jaxid.attractors.measurements.escape import model_size
from jaxid.attractors.measurements.recurrence import extents
from jaxid.attractors.measurements.rest import creeps_in_rounding
from jaxid.attractors.measurements.stretching import Look
from jaxid.attractors.measurements.survivors import (
    Invasion,
    Survivors,
    described,
    dwindling,
    survivors,
)
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.schedule import Plan, Window
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import (
    Orbit,
    Start,
    depth_below_peak,
    log_tangent_length,
    peak_height,
    ranges,
)
from jaxid.stepping.chart import on_circle


class Run(NamedTuple):
    # Of the largest state in the late half: its size over that in the early half, over that of the
    # start, and over the greater of the start and the model's numbers.
    late_growth: np.ndarray
    size_over_start: np.ndarray
    size_over_model: np.ndarray
    # The power of time by which it grows, if rounding holds back the steps. Otherwise 0.
    stalled_power: np.ndarray
    endless_dips: np.ndarray
    deepening_dips: np.ndarray
    on_unstable: np.ndarray  # the orbit rests on an unstable equilibrium or cycle
    aperiodic: np.ndarray  # it is forced, with no period
    several_frequencies: np.ndarray
    survivors: Survivors
    expanding: np.ndarray  # the exponent is positive beyond its error
    stretches: np.ndarray  # the orbit is bounded, and its tangent grows throughout, as in chaos
    weak: np.ndarray  # it does, but the exponent is within its error, and the run can be no longer
    regular: np.ndarray  # the exponent is not positive, and the ranges and survivors are steady
    toroidal: np.ndarray  # and there is room for a torus
    look: Look
    last: np.ndarray  # the run can be no longer
    final: np.ndarray = np.array(False)  # nothing more will be measured


class Averages:
    """Over the averaging window."""

    def __init__(self, system: CellSystem, orbit: Orbit, window: Window, dips: Dips) -> None:
        self.system, self.orbit, self.window, self.dips = system, orbit, window, dips
        self.whole = whole = window.early.plus(window.late)
        self.rates, errors = whole.rates()
        self.errors = errors + orbit.inputs.rtol * abs(self.rates)
        self.invasion = system.chart.side(orbit.state.u) * self.rates[-len(orbit.peak) :]
        self.aperiodic = (orbit.inputs.forcing == np.inf) & system.dynamics.forced
        span = whole.high - whole.low
        self.winding = on_circle(span, orbit.inputs.turn, 1) < span
        self.extent = extents(system.chart, orbit, whole.low, whole.high)
        self.survivors = self._survivors()
        self.drifting = self._drifting()

    def _drifting(self) -> np.ndarray:
        """Whether some state's ranges in the two halves lie apart, and it has far to go."""
        orbit, early, late, count = (
            self.orbit,
            self.window.early,
            self.window.late,
            len(self.extent),
        )
        shared = jnp.minimum(early.high, late.high) - jnp.maximum(early.low, late.low)
        apart = shared < TOL.overlap * jnp.minimum(early.high - early.low, late.high - late.low)
        first, second = (half.change[-count:] for half in (early, late))
        slowing = (second / late.time) / (first / early.time)
        unit = jnp.where(self.system.chart.curved, 1.0, jnp.maximum(orbit.peak, orbit.scale))
        far = abs(second) > unit * (TOL.far_to_go * jnp.maximum(1 - slowing, 0.0) + TOL.frozen)
        return (apart & far & ~(self.survivors.gone | self.survivors.emptied | self.winding)).any()

    def _survivors(self) -> Survivors:
        system, orbit, early, late = self.system, self.orbit, self.window.early, self.window.late
        chart, u = system.chart, orbit.state.u
        margin = TOL.sigmas * self.errors[-len(u) :]
        rare = (depth_below_peak(chart, orbit, late.low, late.high) > TOL.rare) & ~self.dips.endless
        peaks = [peak_height(chart, u, half.low, half.high) for half in (early, late)]
        steady = (abs(peaks[1] - peaks[0]) < TOL.steady_peaks) & (abs(self.invasion) < margin)
        before, left = (jnp.maximum(h.high - system.low, system.low - h.low) for h in (early, late))
        faint = left < TOL.fallen * before
        faint |= left <= TOL.unresolved * orbit.peak
        dwindles = dwindling(system, orbit, chart.states(u), faint)
        invasion = Invasion(rare, steady, jnp.where(chart.curved, self.invasion, np.nan), margin)
        return survivors(system, orbit, invasion, dwindles, left)

    def _span(self, half: Sums) -> np.ndarray:
        span = on_circle(half.high - half.low, self.orbit.inputs.turn, 1)
        return jnp.where(self.survivors.gone, 0.0, span / self.orbit.scale).max()

    def measure(
        self,
        start: Start,
        on_unstable: np.ndarray,
        ended: np.ndarray,
        look: Look,
        last: np.ndarray,
        plan: Plan,
    ) -> Run:
        """The run may be the `last`, and any chaos in it may have `ended`."""
        system, whole, early, late = self.system, self.whole, self.window.early, self.window.late
        gone, clear, along = self.survivors.gone, self.survivors.clear, system.dynamics
        spans = self._span(early), self._span(late)
        trusted = (spans[1] < TOL.same_span * spans[0]) & (spans[0] < TOL.same_span * spans[1])
        trusted &= (spans[1] > TOL.least_span) & ~on_unstable & (whole.rounds >= TOL.fewest_rounds)
        trusted &= ~self.drifting
        rate, margin = self.rates[0], TOL.sigmas * self.errors[0]
        stretches = trusted & (jnp.minimum(early.change[0], late.change[0]) > TOL.half_growth)
        stretches &= (late.change[0] / late.time > TOL.lasting * rate) & ~ended
        stretches &= whole.change[0] > TOL.growth
        wander = jnp.maximum(abs(late.low - early.low), abs(late.high - early.high)) / self.extent
        steady = (gone | self.winding | (wander < TOL.steady_range)).all()
        regular = trusted & clear & steady & (rate < margin)
        # A section of a torus needs two dimensions, or a circle, or events that close it.
        room = (~gone).sum() - along.trivial_exponents >= 2
        room |= (self.winding.sum() - along.trivial_exponents >= 1) | system.events
        ends = jnp.stack([early.low, early.high, late.low, late.high])
        sizes = abs(system.chart.states(ends)).reshape(2, -1).max(axis=1)
        power = jnp.log(sizes[1] / sizes[0]) * self.orbit.now / late.time
        return Run(
            late_growth=sizes[1] / sizes[0],
            size_over_start=sizes[1] / jnp.maximum(abs(start.x).max(), 1.0),
            size_over_model=sizes[1] / model_size(start, plan),
            stalled_power=jnp.where(creeps_in_rounding(system, self.orbit), power, 0.0),
            endless_dips=self.dips.endless,
            deepening_dips=self.dips.deepening(system.chart, self.orbit),
            on_unstable=on_unstable,
            aperiodic=self.aperiodic,
            several_frequencies=start.forcing.several,
            survivors=self.survivors,
            expanding=(expanding := rate > margin),
            stretches=stretches,
            weak=last & stretches & clear & ~(expanding | self.aperiodic),
            regular=regular,
            toroidal=regular & room & ~self.aperiodic,
            look=look,
            last=last,
        )

    def outcome(self, exponents: int, on_attractor: np.ndarray) -> Outcome:
        system, u, whole = self.system, self.orbit.state.u, self.whole
        # Off an attractor, a dwindling compartment may only be in a long trough.
        fates = self.survivors._replace(emptied=self.survivors.emptied & on_attractor)
        ends, mean = ranges(system.chart, whole.low, whole.high), whole.integral / whole.time
        outcome = described(system, u, fates, exponents, *ends, mean, system.chart.states(u))
        outcome.turning_rate = jnp.where(self.winding, self.rates[-len(u) :], 0.0)
        rates, gone = self.rates[: -len(u)], fates.gone
        if len(rates) == 1:
            # Log coordinates hide the decay of a vanishing species. Measuring the tangent in the
            # model's own variables shows it, at the price of more noise than a chaotic orbit needs.
            length = log_tangent_length(system.chart, self.orbit)
            unbent = (length - self.window.first_length) / whole.time
            rates = rates + jnp.where(on_attractor & ~self.aperiodic, 0.0, unbent)
            gone = self.orbit.absent
        else:
            rates = without_zeros(rates, gone.sum())
        rates = jnp.concatenate([rates, jnp.where(gone, self.invasion, -np.inf)])
        outcome.spectrum, outcome.spectrum_error = ranked(exponents, rates, self.errors)
        return outcome
