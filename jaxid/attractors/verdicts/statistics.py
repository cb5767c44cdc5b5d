"""What the averages over a whole run say of an orbit that reached neither a point nor a cycle."""

import numpy as np

from jaxid.attractors.averages import Sums, ranked, without_zeros
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.verdicts.evidence import Evidence
from jaxid.batch import Flags, Numbers
from jaxid.integration.ensemble import extents, log_tangent_length, peak_height, vanished
from jaxid.stepping.chart import on_circle

SIGMAS = 3.0  # a rate counts as non-zero beyond this many standard errors
FEWEST_ROUNDS = 8  # for an error to be trusted
# A population is rare this far (a log) below its highest, and persistent if its peaks in the two
# halves of the run differ by less than STEADY_PEAKS (a log).
RARE = 9.0
STEADY_PEAKS = 1.5


class Statistics:
    """Of the averaging window of some cells, which has an early and a late half."""

    def __init__(self, evidence: Evidence, cells: Numbers) -> None:
        self._evidence, self.system = evidence, evidence.system
        self.ensemble, self.window = (
            evidence.history.ensemble[cells],
            evidence.history.window[cells],
        )
        self.whole = self.window.early.plus(self.window.late)
        self.rates, errors = self.whole.rates()
        self.errors = errors + self.ensemble.inputs.rtol * np.abs(self.rates)
        self.on_unstable = evidence.on_unstable[cells]
        self.aperiodic = self.system.field.forced & np.isinf(self.ensemble.inputs.forcing)
        span = self.whole.high - self.whole.low
        self.winding = on_circle(span, self.ensemble.inputs.turn, 1) < span
        self.extent = extents(self.system.chart, self.ensemble, self.whole.low, self.whole.high)
        self._find_survivors()
        early, late = self._span(self.window.early), self._span(self.window.late)
        bounded = (late < 5 * early) & (early < 5 * late) & (late > 1e-5)
        self.trusted = bounded & ~self.on_unstable & (self.whole.rounds >= FEWEST_ROUNDS)

    @property
    def expanding(self) -> Flags:
        """Whether the dominant exponent is positive beyond its error."""
        return self.rates[0] > SIGMAS * self.errors[0]

    def _span(self, sums: Sums) -> np.ndarray:
        span = on_circle(sums.high - sums.low, self.ensemble.inputs.turn, 1)
        return np.where(self.gone, 0, span / self.ensemble.scale).max(axis=0)

    def _find_survivors(self) -> None:
        """`gone` and `dwindling` mark states, and `clear` the cells where none is in doubt."""
        chart, low, ensemble = self.system.chart, self.system.low, self.ensemble
        u, early, late = ensemble.orbit.u, self.window.early, self.window.late
        self.invasion = chart.side(u) * self.rates[-len(u) :]
        margin = SIGMAS * self.errors[-len(u) :]
        height = peak_height(chart, u, late.low, late.high)
        rare = peak_height(chart, u, ensemble.lowest_ever, ensemble.highest_ever) - height > RARE
        self.gone = ensemble.absent | (chart.curved & rare & (self.invasion < -margin))
        steady = np.abs(height - peak_height(chart, u, early.low, early.high)) < STEADY_PEAKS
        steady &= np.abs(self.invasion) < margin
        left = late.high - low
        faint = (left < 0.1 * (early.high - low)) | (left < 1e-25 * ensemble.peak)
        self.dwindling = vanished(self.system, ensemble, chart.states(u), faint)
        settled = ~self.dwindling | (left < 1e-9 * ensemble.peak)
        self.clear = np.where(chart.curved, self.gone | steady, settled).all(axis=0)

    def outcome(self, on_attractor: Flags | bool) -> Outcome:
        """All but the regime and the reason."""
        chart, u, whole = self.system.chart, self.ensemble.orbit.u, self.whole
        outcome, face = self._evidence.blank(len(whole)), chart.face(u)
        ends = chart.states(whole.low), chart.states(whole.high)
        found = np.minimum(*ends), np.maximum(*ends), whole.integral / whole.time, chart.states(u)
        outcome.minimum, outcome.maximum, outcome.mean, outcome.point = (
            np.where(self.gone, face, values) for values in found
        )
        outcome.turning_rate = np.where(self.winding, self.rates[-len(u) :], 0)
        outcome.extinct = self.gone & (face < chart.states(np.zeros_like(u)))
        # Off an attractor, a dwindling compartment may only be in a long trough.
        outcome.extinct |= self.dwindling & self.clear & on_attractor
        outcome.spectrum, outcome.spectrum_error = (
            values[: len(outcome.spectrum)] for values in self._spectrum(on_attractor)
        )
        return outcome

    def _spectrum(self, on_attractor: Flags | bool) -> tuple[np.ndarray, np.ndarray]:
        vectors, gone = len(self.ensemble.orbit.growth), self.gone
        rates, errors = self.rates[:vectors], self.errors[:vectors]
        if vectors == 1:
            # Log coordinates hide the decay of a vanishing species. Measuring the tangent in the
            # model's own variables shows it, at the price of more noise than a chaotic orbit needs.
            length = log_tangent_length(self.system.chart, self.ensemble)
            unbent = (length - self.window.first_length) / self.whole.time
            rates = rates + np.where(on_attractor & ~self.aperiodic, 0, unbent)
            gone = self.ensemble.absent
        else:
            rates, errors = without_zeros(rates, errors, gone.sum(axis=0))
        rates = np.concatenate([rates, np.where(gone, self.invasion, -np.inf)])
        return ranked(rates, np.concatenate([errors, self.errors[vectors:]]))
