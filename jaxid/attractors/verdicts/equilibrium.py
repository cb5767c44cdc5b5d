"""The verdict `equilibrium`.

Newton's method finds the point and the Jacobian's eigenvalues show it stable. That is not enough:
the orbit might belong to a cycle around it. It must also be so close that the linear terms rule.

Source: the principle of linearized stability, as in Kuznetsov, Elements of Applied Bifurcation
Theory.
"""

import numpy as np

from jaxid.attractors.outcome import Outcome, Reason, Regime
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.batch import Flags, Numbers, Vectors, descending, eigenvalues, matmul, matrices, total
from jaxid.integration.ensemble import Ensemble, vanished
from jaxid.integration.system import System
from jaxid.invariants.newton import CONVERGED
from jaxid.invariants.refinement import beside, newton_step, polish
from jaxid.invariants.stability import decoupled, resolved_rates
from jaxid.invariants.validation import PROBE, VANISHING, direction

# Newton's method is tried once no state moves more than this share of its peak in a round. After a
# try that proves nothing, the run grows by the second factor before the next.
QUIET, RETRY = 0.3, 1.5
# The farthest an orbit may be from its equilibrium, as a share of each state's size.
NEAR = 0.1
# The nonlinear terms may be this share of the weakest damping.
NONLINEAR = 0.2
# An orbit within this many tolerances has arrived: the only proof beside a zero eigenvalue.
ARRIVED = 10
# At its stability limit the solver jitters further than that, so late in a run this is enough.
JITTER, LATE = 300, 4096
# A species is rare below this share of its peak, and so is a growth rate beside the fastest.
RARE = 1e-6
# On its way in, an orbit may swing this many times as far from the point as it is now.
OVERSHOOT = 10
# Under forcing, the point must be at rest at these multiples of the present time as well.
_LATER = (1.0137, 1.171, 1.618, 2.718, 31.41, 997.3)


def is_quiet(ensemble: Ensemble, ends: tuple[Vectors, Vectors]) -> Flags:
    """The cheap test after each round, from its lowest and highest states."""
    return (ends[1] - ends[0] <= QUIET * ensemble.peak).all(axis=0)


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    history, triggers = evidence.history, evidence.history.triggers
    resting = triggers.quiet | (triggers.last & np.isinf(history.ensemble.inputs.forcing))
    if not len(at := cells[resting[cells]]):
        return evidence.nothing()
    found = _nearby(evidence.system, history.ensemble[at], evidence.settings.exponents)
    evidence.on_unstable[at] |= found.reason == Reason.UNSTABLE_ORBIT
    history.next_newton[at] = RETRY * history.ensemble.orbit.steps[at]
    return Finding.decided(at, found)


def _nearby(system: System, ensemble: Ensemble, exponents: int) -> Outcome:
    """`EQUILIBRIUM` where proved; elsewhere undecided, with a reason if on an unstable point."""
    field, chart, u = system.field, system.chart, ensemble.orbit.u
    outcome = Outcome.blank(len(u), exponents, len(ensemble))
    x, face = (
        chart.states(np.clip(u, ensemble.inputs.lowest, ensemble.inputs.highest)),
        chart.face(u),
    )
    unit = np.where(chart.curved, np.maximum(np.abs(x - face), 1e-6 * np.abs(face)), ensemble.scale)
    size = np.where(chart.curved, unit, np.maximum(ensemble.peak, unit))
    faces = np.array(chart.faces).T[:, :, None]
    box = np.maximum(system.low, faces[0]), np.minimum(field.high, faces[1])
    reach = np.where(chart.curved, 1.01, NEAR) * size
    root, converged = polish(field, ensemble.now, x, ensemble.inputs.params, unit, box, reach)
    absent = ensemble.absent | (chart.curved & (np.abs(root - face) < CONVERGED * unit))
    near = converged & (absent | (np.abs(root - x) <= NEAR * size)).all(axis=0)
    if near.any():
        root = np.where(absent, face, root)
        found = [array[:, near] for array in (x, root, absent, unit)]
        outcome[near] = _attracting(system, ensemble[near], exponents, box[0], *found)
    return outcome


def _attracting(
    system: System,
    ensemble: Ensemble,
    exponents: int,
    low: np.ndarray,
    x: np.ndarray,
    root: np.ndarray,
    absent: np.ndarray,
    unit: np.ndarray,
) -> Outcome:
    field, params = system.field, ensemble.inputs.params
    empty = vanished(system, ensemble, root, root - system.low < CONVERGED * unit)
    root = np.where(empty, system.low, root)
    _, full = field.linearize(ensemble.now, beside(root, low), params)
    blocks = decoupled(full, absent)
    invasion = field.dynamics.growth_rates(np.einsum("iic->ic", full))
    values = eigenvalues(blocks)
    real, zero = resolved_rates(field.dynamics, values)
    # A species that starts absent cannot invade, whatever its rate.
    stable = (real > 0).sum(axis=0) == (ensemble.absent & (invasion > zero)).sum(axis=0)
    fading = absent & ~ensemble.absent
    stable &= np.isfinite(values).all(axis=0) & (~fading | (invasion < -zero)).all(axis=0)
    damping = np.where(real > 0, 1, np.nan_to_num(-real / np.abs(values))).min(axis=0, initial=1)
    distance = np.where(absent, 0, np.abs(x - root) / unit).max(axis=0)
    arrived = distance < ARRIVED * np.minimum(ensemble.inputs.rtol, 1e-6)
    arrived |= (ensemble.orbit.steps > LATE) & (
        distance < np.minimum(JITTER * ensemble.inputs.rtol, 1e-2)
    )
    excess, declining = _nonlinearity(system, ensemble, low, x, root, absent, unit, full)
    linear = arrived | (excess <= NONLINEAR * damping * distance)
    if (slow := stable & ~linear & (excess < NEAR * distance) & (damping > 0)).any():
        matrix = blocks * (unit[None] / unit[:, None])
        arrays = (array[..., slow] for array in (root, absent, unit, matrix, excess / distance))
        linear[slow] = _spirals_in(system, ensemble[slow], *arrays)
    proved = stable & declining & linear & _at_rest(system, ensemble, root, absent, unit)
    # A rare species with no growth rate of either sign may yet return, by the nonlinear terms.
    rare = system.chart.curved & ~absent & (unit < RARE * ensemble.peak)
    proved &= ~(rare & (np.abs(invasion) <= RARE * np.abs(values).max(axis=0))).any(axis=0)
    if field.traced.events:
        proved &= _clear_of_events(system, ensemble, x, root, distance * unit)
    for later in _LATER if field.forced else ():
        rates, jacobian = field.linearize(later * ensemble.now, beside(root, low), params)
        proved &= (np.abs(newton_step(jacobian, rates, unit)) < CONVERGED).all(axis=0)
        proved &= np.abs(jacobian - full).max(axis=(0, 1)) <= 1e3 * zero

    outcome = Outcome.blank(len(x), exponents, len(ensemble))
    outcome.regime[proved] = Regime.EQUILIBRIUM
    outcome.reason[~stable & arrived & ~fading.any(axis=0)] = Reason.UNSTABLE_ORBIT
    outcome.spectrum = descending(real)[:exponents]
    outcome.spectrum_error[:] = zero
    outcome.minimum = outcome.maximum = outcome.mean = outcome.point = root
    outcome.extinct = (absent & (root == low)) | empty
    return outcome


def _clear_of_events(
    system: System, ensemble: Ensemble, x: np.ndarray, root: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Whether no event can fire on the way to the root, or once the orbit is there."""
    field, params, clear = system.field, ensemble.inputs.params, np.ones(len(ensemble), bool)
    here = field.conditions(ensemble.now, x, params)[0]
    for later in (1.0, *_LATER):
        there, slopes = field.conditions(later * ensemble.now, root, params)
        swing = OVERSHOOT * matmul(np.abs(slopes), np.maximum(reach, np.abs(x - root)))
        clear &= ((here * there > 0) & (np.abs(there) > swing)).all(axis=0)
    return clear


def _at_rest(
    system: System, ensemble: Ensemble, root: np.ndarray, absent: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """Whether the rates vanish beside those nearby. A huge state hides any step of Newton's."""
    field, shift = system.field, np.where(absent, 0, PROBE * unit * direction(len(root)))
    here, *around = (
        np.abs(field.rates(ensemble.now, beside(point, system.low), ensemble.inputs.params))
        for point in np.clip(
            [root, root + shift, root - shift, root + np.abs(shift)], system.low, field.high
        )
    )
    still = here * ensemble.now <= CONVERGED * unit
    return (absent | still | ~(here > VANISHING * np.fmax.reduce(around))).all(axis=0)


def _spirals_in(
    system: System,
    ensemble: Ensemble,
    root: np.ndarray,
    absent: np.ndarray,
    unit: np.ndarray,
    jacobian: np.ndarray,
    wobble: np.ndarray,
) -> np.ndarray:
    """Beside a Hopf point: whether the orbit has been decaying at about the linear rate.

    There the damping is far weaker than the nonlinear terms, but those mostly cancel over a turn,
    leaving the amplitude a `wobble`. A decay that is too fast may yet stall on a cycle.
    """
    values, vectors = np.linalg.eig(matrices(jacobian).swapaxes(1, 2))
    rates = system.field.dynamics.growth_rates(values)
    damping = -rates / np.abs(values)
    order, cells = np.argsort(damping, axis=1), np.arange(len(ensemble))
    rate, left = rates[cells, order[:, 0]], vectors[cells, :, order[:, 0]].T
    others = np.take_along_axis(damping, order[:, 2:], axis=1).min(axis=1, initial=1)

    def log_amplitude(u: np.ndarray) -> np.ndarray:
        offset = np.where(absent, 0, system.chart.states(u) - root) / unit
        return np.log(np.abs(total(left * offset)))

    proved = (wobble <= NONLINEAR * others) & (
        rate * (ensemble.now - ensemble.earlier_points[2, 0]) < -0.7
    )
    for mark in ensemble.earlier_points[[0, 2]]:
        expected = rate * (ensemble.now - mark[0])
        seen = log_amplitude(ensemble.orbit.u) - log_amplitude(mark[1:])
        proved &= (seen + wobble < 0.5 * expected) & (seen > 2.5 * expected)
    return proved


def _nonlinearity(
    system: System,
    ensemble: Ensemble,
    low: np.ndarray,
    x: np.ndarray,
    root: np.ndarray,
    absent: np.ndarray,
    unit: np.ndarray,
    jacobian: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Probe around the root at the orbit's distance.

    Gives the largest displacement that the nonlinear terms amount to, and whether the vanishing
    species decline at every probe.
    """
    offset = x - root
    own = np.where(absent, 0, offset)
    turned = np.where(absent, 0, matmul(jacobian, own))
    turned *= np.nan_to_num(np.abs(own / unit).max(axis=0) / np.abs(turned / unit).max(axis=0))
    moves = [own, -own, turned, -turned, 0.7 * (own + turned), 0.5 * own, -0.5 * turned]
    shares = (1, 1, 1, 1, 1, 0.5, 0.1)
    shifts = [np.where(absent, share * offset, m) for share, m in zip(shares, moves, strict=True)]
    points = np.clip(
        root[:, None] + np.stack(shifts, axis=1), low[:, None], system.field.high[:, None]
    )
    rates = system.field.rates(
        np.tile(ensemble.now, len(moves)),
        beside(points.reshape(len(x), -1), low),
        np.tile(ensemble.inputs.params, len(moves)),
    ).reshape(points.shape)
    linear = matmul(jacobian, points - root[:, None])
    excess = newton_step(jacobian, np.where(absent[:, None], 0, rates - linear), unit)
    fading = (absent & ~ensemble.absent)[:, None]
    declining = ~fading | (rates * np.sign(offset)[:, None] < 0)
    return np.abs(excess).max(axis=(0, 1)), declining.all(axis=(0, 1))
