"""The one table of rules from measurements to a regime. The manual's page on the method shows it.

Each kind of measurement is taken at its own moment, and the first of its rules that holds decides
the cell. If none does, the orbit is followed further. Conditions run in kernels, for one cell.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxid.attractors.measurements.birkhoff import Circle
from jaxid.attractors.measurements.convergence import Convergence
from jaxid.attractors.measurements.cycle import Cycle
from jaxid.attractors.measurements.escape import Escape, Quickening
from jaxid.attractors.measurements.periodic_point import PeriodicPoint
from jaxid.attractors.measurements.rest import Rest
from jaxid.attractors.measurements.run import Run
from jaxid.attractors.measurements.saddles import Approach
from jaxid.attractors.measurements.survivors import Doubts
from jaxid.attractors.measurements.threshold import Threshold
from jaxid.attractors.outcome import Reason, Regime, Rule
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import lax, namespace
from jaxid.stepping.chart import LARGEST
from jaxid.stepping.progress import Halt


class Row(NamedTuple):
    rule: Rule
    verdict: Regime | Reason  # a reason stands for an undecided cell, or a failed one
    words: str
    holds: Callable[[Any], Any]


def _stable_point(m: Rest) -> np.ndarray:
    return m.stable & m.survivors.clear & m.declining & m.lasts


def _closed_cycle(m: Cycle) -> np.ndarray:
    return m.closed & m.survivors.clear & (m.change_of_decline <= np.log(TOL.same_decline))


def _attracts(m: Cycle) -> np.ndarray:
    alike = abs(m.first_radius - m.radius) <= TOL.same_contraction * (1 - m.radius)
    return _closed_cycle(m) & ~m.neutral & alike & (m.residual < TOL.largest_residual)


def _stays(m: Cycle) -> np.ndarray:
    exact = (m.moved < TOL.neutral_moved) & (m.residual < TOL.neutral_closed)
    return _closed_cycle(m) & m.neutral & exact


def _runs_away(m: Run) -> np.ndarray:
    steady = (m.size_over_start > TOL.runaway) & (m.late_growth > TOL.runaway_lately)
    steady |= m.stalled_power > TOL.least_power
    return steady & m.last & (m.size_over_model > TOL.beyond_the_model)


def _weakly_chaotic(m: Run) -> np.ndarray:
    trend = m.look.trend
    return m.weak & (trend.growth > TOL.half_growth) & (trend.rate > TOL.sigmas * trend.error)


def _open_curve(m: Run) -> np.ndarray:
    return m.toroidal & (m.look.trend.spread > TOL.spread)


def _holds_orbit(m: PeriodicPoint) -> np.ndarray:
    xp = namespace(m.growth)
    radius, first = xp.exp(m.growth), xp.exp(m.first_growth)
    attracts = (m.growth < -TOL.neutral_growth) & (m.moved < TOL.near_residents)
    attracts &= abs(first - radius) <= TOL.same_contraction * (1 - radius)
    return m.closed & (attracts | ((m.growth < TOL.neutral_growth) & (m.moved < TOL.same_iterate)))


def _unlocked(m: Circle) -> np.ndarray:
    """A return that is suspiciously close must still outrun any attraction."""
    drifts = (m.gap * m.gap_time > TOL.spread) | (abs(m.exponent) < TOL.locking * m.gap)
    return drifts & (m.exponent > -TOL.same_average) & (m.gap > TOL.same_iterate)


_AFTER_A_ROUND = (
    Row(
        Rule.EVENTS_PILE_UP,
        Reason.CHATTERING,
        "Events pile up in a finite time.",
        lambda m: m.halt == Halt.CHATTERING,
    ),
    Row(
        Rule.STICKS_TO_SWITCH,
        Reason.SLIDING,
        "A switch keeps sending the orbit straight back.",
        lambda m: m.halt == Halt.SLIDING,
    ),
    Row(
        Rule.TOUCHES_THRESHOLD,
        Reason.GRAZING,
        "The orbit only touches the threshold of an event.",
        lambda m: m.halt == Halt.GRAZING,
    ),
    Row(
        Rule.OUTSIDE_BOUNDS,
        Reason.LEFT_BOUNDS,
        f"A state passed one of its bounds by more than {TOL.beyond_bounds:g} solver tolerances.",
        lambda m: m.outside > TOL.beyond_bounds,
    ),
    Row(
        Rule.TOO_LARGE,
        Regime.DIVERGED,
        f"A state exceeded {LARGEST:g}.",
        lambda m: m.size > LARGEST,
    ),
    Row(
        Rule.BLOW_UP,
        Regime.DIVERGED,
        f"Time stood still while a state kept growing, or was beyond {TOL.overflowing:g}.",
        lambda m: m.standstill & (m.racing | (m.size > TOL.overflowing)),
    ),
    Row(
        Rule.UNDEFINED_RATES,
        Reason.NOT_FINITE,
        "The right-hand side is not a finite number.",
        lambda m: ~m.finite,
    ),
    Row(
        Rule.STANDSTILL,
        Reason.STALLED,
        "The steps became too short to advance the time.",
        lambda m: m.standstill,
    ),
    Row(
        Rule.OUT_OF_STEPS,
        Reason.STEP_BUDGET,
        "The given time cannot be reached within the budget of steps.",
        lambda m: m.out_of_steps,
    ),
)
_AFTER_A_DOUBLING = (
    Row(
        Rule.QUICKENING_ESCAPE,
        Regime.DIVERGED,
        f"A state is {TOL.beyond_the_model:g} times beyond every number in the equations, and "
        "keeps growing while the steps get shorter.",
        lambda m: (
            (m.pace < TOL.quickening_pace)
            & (m.growth > TOL.quickening_growth)
            & (m.size_over_model > TOL.beyond_the_model)
        ),
    ),
)
_AT_REST = (
    Row(
        Rule.LINEAR_APPROACH,
        Regime.EQUILIBRIUM,
        "The orbit is so near a stable point that the nonlinear terms are below "
        f"{TOL.nonlinear:g} of the weakest damping.",
        lambda m: _stable_point(m) & (m.nonlinearity <= TOL.nonlinear * m.damping * m.distance),
    ),
    Row(
        Rule.ARRIVED_AT_POINT,
        Regime.EQUILIBRIUM,
        f"The orbit is within {TOL.arrived:g} solver tolerances of a point that no mode leaves, or "
        f"within {TOL.jitter:g} after {TOL.late_steps:,g} steps.",
        lambda m: _stable_point(m) & (m.distance < m.noise),
    ),
    Row(
        Rule.SPIRALS_IN,
        Regime.EQUILIBRIUM,
        f"The orbit spirals into a stable point at {TOL.slowest_spiral:g} to "
        f"{TOL.fastest_spiral:g} times the rate that its eigenvalues predict.",
        lambda m: (
            _stable_point(m)
            & (m.slowest_decay > TOL.slowest_spiral)
            & (m.fastest_decay < TOL.fastest_spiral)
        ),
    ),
)
_AT_A_THRESHOLD = (
    Row(
        Rule.DIES_AT_THRESHOLD,
        Regime.EQUILIBRIUM,
        "A rare species has an invasion rate of exactly zero, and its effect on the residents "
        "lowers that rate.",
        lambda m: m.curvature < -TOL.curvature,
    ),
)
_AFTER_A_LAP = (
    Row(
        Rule.RESTS_UNDER_FORCING,
        Regime.EQUILIBRIUM,
        "One period of the forcing leads back to a stable point, and no state moves on the way.",
        lambda m: (_attracts(m) | _stays(m)) & m.forced & (m.span <= TOL.point),
    ),
    Row(
        Rule.ATTRACTING_CYCLE,
        Regime.PERIODIC,
        f"A cycle closes to {TOL.closed:g} of its range, its multipliers lie inside the unit "
        "circle, and the return map contracts nearly as much at the orbit as on the cycle.",
        lambda m: _attracts(m) & (m.span > TOL.point),
    ),
    Row(
        Rule.NEUTRAL_CYCLE,
        Regime.PERIODIC,
        f"The largest multiplier is 1, and the orbit itself closes to {TOL.neutral_closed:g} of "
        "its range.",
        lambda m: _stays(m) & (m.span > TOL.point),
    ),
)
_AFTER_THE_RUN = (
    Row(
        Rule.RUNAWAY,
        Regime.DIVERGED,
        f"A state is {TOL.beyond_the_model:g} times beyond every number in the equations. It still "
        f"grows when the run is over, and has grown {TOL.runaway:g} times or as far as rounding "
        "lets it be followed.",
        _runs_away,
    ),
    Row(
        Rule.ENDLESS_DIPS,
        Reason.HETEROCLINIC,
        "A population has twice recovered from a deeper dip than before, and is returning from "
        "one that is deeper still.",
        lambda m: m.endless_dips,
    ),
    Row(
        Rule.POSITIVE_EXPONENT,
        Regime.CHAOTIC,
        f"The exponent is more than {TOL.sigmas:g} standard errors above zero, and the tangent "
        f"has grown by e^{TOL.growth:g} in all and by e^{TOL.half_growth:g} in each half of "
        "the run.",
        lambda m: m.stretches & m.expanding & m.survivors.clear,
    ),
    Row(
        Rule.RISING_STRETCH,
        Regime.CHAOTIC,
        "In a longer look, the stretching across the flow rises steadily and beyond its error.",
        _weakly_chaotic,
    ),
    Row(
        Rule.FORCED_TORUS,
        Regime.QUASIPERIODIC,
        "The forcing has incommensurate frequencies, the ranges are steady, and the exponent is "
        "not positive.",
        lambda m: m.regular & m.aperiodic & m.several_frequencies,
    ),
    Row(
        Rule.LEVEL_STRETCH,
        Regime.QUASIPERIODIC,
        f"In a longer look, the stretching across the flow stays level within {TOL.level:.0%}, "
        "and the orbit never returns exactly.",
        lambda m: _open_curve(m) & (m.look.trend.swing < TOL.level),
    ),
    Row(
        Rule.NESTED_TORI,
        Regime.QUASIPERIODIC,
        "The flow keeps volume, neighbouring orbits part no faster than in proportion to time, "
        "and the orbit never returns exactly.",
        lambda m: _open_curve(m) & m.look.keeps_volume & (m.look.trend.off_shear < TOL.shear),
    ),
    Row(
        Rule.FILLS_CURVE,
        Regime.QUASIPERIODIC,
        "The returns to a section fill a curve evenly, with no stretching from one close return "
        "to the next.",
        lambda m: m.toroidal & m.look.filling.even & (m.look.filling.nearing < TOL.fills),
    ),
    Row(
        Rule.ON_UNSTABLE_ORBIT,
        Reason.UNSTABLE_ORBIT,
        "The run is over, and the orbit rests on an equilibrium or a cycle that is unstable.",
        lambda m: m.final & m.on_unstable & m.expanding,
    ),
    Row(
        Rule.CHAOS_WITH_DRIFT,
        Reason.SURVIVORS_UNCLEAR,
        "The run is over and looks chaotic, but a species neither persists nor dies out.",
        lambda m: m.final & m.stretches & m.expanding,
    ),
    Row(
        Rule.NO_FORCING_PERIOD,
        Reason.APERIODIC_FORCING,
        "The run is over, and the forcing has no period.",
        lambda m: m.final & m.aperiodic,
    ),
    Row(
        Rule.DEEPENING_DIPS,
        Reason.HETEROCLINIC,
        "The run is over, and species take turns in deep dips, or one sinks while the others "
        "wait beside a saddle.",
        lambda m: m.final & (m.deepening_dips | (m.look.curvature > TOL.curvature)),
    ),
    Row(
        Rule.NOTHING_FITS,
        Reason.UNSETTLED,
        "The run is over, and no other rule holds.",
        lambda m: m.final,
    ),
)
_AMONG_SADDLES = (
    Row(
        Rule.APPROACHES_SADDLES,
        Reason.HETEROCLINIC,
        f"A test orbit comes round to the same saddle. It passes one within {TOL.crawl:g} of the "
        f"states' sizes and {1 / TOL.nearer:g} times nearer than on its second turn, or within "
        f"{TOL.at_saddle:g}.",
        lambda m: ((m.distance < TOL.crawl) & (m.nearing < TOL.nearer)) | m.reached,
    ),
)
_ON_A_MAP = (
    Row(
        Rule.STABLE_FIXED_POINT,
        Regime.EQUILIBRIUM,
        "The orbit is beside a fixed point whose multipliers lie inside the unit circle, and the "
        "map contracts nearly as much at the orbit. With a multiplier on that circle, the orbit "
        f"is within {TOL.same_iterate:g} of the point.",
        lambda m: _holds_orbit(m) & m.fixed,
    ),
    Row(
        Rule.STABLE_PERIODIC_POINT,
        Regime.PERIODIC,
        "The orbit is beside a cycle whose multipliers lie inside the unit circle, or on a cycle "
        "with none outside it.",
        _holds_orbit,
    ),
    Row(
        Rule.NEARS_FIXED_POINT,
        Regime.EQUILIBRIUM,
        f"The run is over, and the orbit's ranges still narrow, within {TOL.near_residents:g} of a "
        "fixed point that no multiplier leaves.",
        lambda m: (
            m.closed
            & m.fixed
            & m.shrinking
            & (m.growth < TOL.same_iterate)
            & (m.moved < TOL.near_residents)
        ),
    ),
)
_AFTER_WEIGHTED_AVERAGES = (
    Row(
        Rule.RESTS_UNDER_WAVES,
        Regime.EQUILIBRIUM,
        "The forcing has no whole period, and no state moves.",
        lambda m: m.regular & m.aperiodic & (m.span <= TOL.same_iterate),
    ),
    Row(
        Rule.QUASIPERIODIC_RESPONSE,
        Regime.QUASIPERIODIC,
        f"The averages of two stretches agree to {TOL.same_average:g} of the ranges, under waves "
        "that have no whole period.",
        lambda m: m.regular & m.aperiodic & m.waves & (m.span > TOL.point),
    ),
    Row(
        Rule.INVARIANT_CIRCLE,
        Regime.QUASIPERIODIC,
        "They agree as well, the exponent is zero, and the orbit never returns exactly.",
        lambda m: m.regular & ~m.aperiodic & _unlocked(m),
    ),
)
_AFTER_A_STRETCH = (
    Row(
        Rule.CONTRACTS_TO_POINT,
        Regime.EQUILIBRIUM,
        f"No state moves by {TOL.point:g} of its peak, and the tangent shrinks by "
        f"e^{TOL.half_growth:g}, at the rate of the point's rightmost characteristic root.",
        lambda m: (m.span <= TOL.point) & (m.growth[0] < -TOL.half_growth),
    ),
    Row(
        Rule.CONTRACTS_TO_CYCLE,
        Regime.PERIODIC,
        f"Two stretches have the same exact return, and agree to {TOL.same_stretch:g} of the "
        f"ranges, while a tangent across the flow shrinks steadily by e^{TOL.half_growth:g}.",
        lambda m: (
            (m.closed & m.steady & m.persists & (m.change < TOL.same_stretch))
            & (abs(m.growth[0]) < TOL.swing)
            & (m.growth[1] < -TOL.half_growth)
        ),
    ),
    Row(
        Rule.AVERAGES_ON_TORUS,
        Regime.QUASIPERIODIC,
        f"Their weighted means agree to {TOL.same_average:g} of the ranges, both tangents stay "
        f"level within {TOL.level:.0%}, and the orbit never returns exactly.",
        lambda m: m.open & m.persists & (m.drift < TOL.same_average) & (m.swing < TOL.level),
    ),
)
_AFTER_A_VERDICT = (
    Row(
        Rule.LOST_TROUGH,
        Reason.SURVIVORS_UNCLEAR,
        f"A living group of states sinks below {TOL.lost_trough:g}, where its depth is lost.",
        lambda m: m.lost_trough,
    ),
    Row(
        Rule.LEFT_INVARIANT_SET,
        Reason.UNSTABLE_ORBIT,
        "Rounding pushed the orbit off a symmetric or invariant set on which it started.",
        lambda m: m.left_invariant_set,
    ),
    Row(
        Rule.SHORT_OF_HORIZON,
        Reason.CHANGES_LATER,
        "The last switch in time is beyond the budget of steps, or a term that has not quite faded "
        "may yet move the orbit along a neutral direction.",
        lambda m: m.short_of_horizon,
    ),
    Row(
        Rule.RESOLUTIONS_DISAGREE,
        Reason.UNRESOLVED_DELAY,
        "No two successive resolutions of a delay equation's past gave the same result.",
        lambda m: m.unresolved_delay,
    ),
)
# Each kind of measurement, when it is taken, and its rules in their order.
TABLE: dict[type, tuple[str, tuple[Row, ...]]] = {
    Escape: ("After each round", _AFTER_A_ROUND),
    Quickening: ("When the count of steps has doubled", _AFTER_A_DOUBLING),
    Rest: ("When the orbit is nearly at rest", _AT_REST),
    Threshold: ("When a rare species barely changes", _AT_A_THRESHOLD),
    Cycle: ("After each lap around a suspected cycle", _AFTER_A_LAP),
    Run: ("At the end of a run", _AFTER_THE_RUN),
    Approach: ("When the orbit has crawled past a saddle", _AMONG_SADDLES),
    PeriodicPoint: ("After each lap of a map", _ON_A_MAP),
    Circle: ("After a map's weighted averages", _AFTER_WEIGHTED_AVERAGES),
    Convergence: ("After each stretch with a history buffer", _AFTER_A_STRETCH),
    Doubts: ("After a verdict, which these withdraw", _AFTER_A_VERDICT),
}
ROWS = {row.rule: row for _, rows in TABLE.values() for row in rows}


def verdict(rule: Rule) -> tuple[Regime, Reason]:
    if rule not in ROWS:
        return Regime.UNDECIDED, Reason.NONE
    if isinstance(found := ROWS[rule].verdict, Regime):
        return found, Reason.NONE
    return Regime.FAILED if ROWS[rule] in _AFTER_A_ROUND else Regime.UNDECIDED, found


# By the number of a rule.
REGIMES, REASONS = np.array([verdict(rule) for rule in Rule]).T


def regime_of(rule: np.ndarray) -> np.ndarray:
    """In a kernel."""
    return lax.dynamic_index_in_dim(REGIMES, rule, keepdims=False)


def reason_of(rule: np.ndarray) -> np.ndarray:
    return lax.dynamic_index_in_dim(REASONS, rule, keepdims=False)


def decide(measurement: Any, otherwise: Any = 0) -> np.ndarray:
    """The number of the first rule that holds."""
    found = otherwise
    for row in reversed(TABLE[type(measurement)][1]):
        holds = row.holds(measurement)
        xp = namespace(found if isinstance(found, jax.Array) else holds)
        found = xp.where(holds, int(row.rule), found)
    return found
