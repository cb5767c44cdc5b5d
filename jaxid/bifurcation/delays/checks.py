"""Whether a solution of the ODE with delay lines is one of the delay equation."""

import numpy as np

from jaxid.bifurcation.cycles.setting import setting_at
from jaxid.bifurcation.cycles.stability import LARGEST_LOG, stability
from jaxid.bifurcation.delays.equations import Delayed
from jaxid.bifurcation.delays.lines import line_ages
from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.problem import Node

# A root on the imaginary axis must agree to this share of its size, and a multiplier on the unit
# circle to this. Away from there, each may differ by a further share of its growth rate.
_SAME_ROOT, _SAME_MULTIPLIER, _OF_RATE = 1e-7, 1e-4, 0.1
# Roots below this many radians in the longest delay are resolved by any line. Rounding splits the
# multiple ones among them.
_SLOW = 0.01
# A cycle's mesh damps the fast modes of a line too little, which gives false multipliers inside the
# unit circle. Up to this modulus, one that finer lines do not share is dropped and is no failure.
_DECISIVE = 0.9
# Multipliers this close are alike however small they are.
_NEAR_ZERO = 1e-5
# The error that the lines add to a state in one lap, as a share of its size.
_DEFECT = 1e-4


def _matched(values: np.ndarray, others: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    return (np.abs(values[:, None] - others) <= tolerance[:, None]).any(axis=1)


def have_true_roots(equations: Delayed, nodes: list[Node]) -> bool:
    """Whether the modes of these equilibria that do not decay are those of the delay equation."""
    spectra = [np.r_[node.facts["eigenvalues"], node.facts["invasion"]] for node in nodes]
    x, q = np.array([node.facts["x"] for node in nodes]).T, np.array([node.q for node in nodes]).T
    roots = equations.roots(x, q, int((np.real(spectra) > 0).sum(axis=1).max()) + 3)
    longest = equations.delays(q).max(axis=0)

    def among(ones: np.ndarray, others: np.ndarray, delay: float) -> bool:
        ones = ones[(ones.real > -_SAME_ROOT * np.abs(ones)) & (np.abs(ones) * delay > _SLOW)]
        tolerance = _SAME_ROOT * np.abs(ones) + _OF_RATE * np.abs(ones.real)
        return bool(_matched(ones, others, tolerance).all())

    return all(
        among(values, true, delay) and among(true, values, delay)
        for values, true, delay in zip(spectra, roots.T, longest, strict=True)
    )


def _past(node: Node, state: int, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(age, time): a state of a cycle, so long before these shares of its period."""
    cycles = node.problem
    earlier = (times - ages[:, None] / cycles.period(node.z)).ravel()
    x = cycles.setting.states(cycles.mesh.sample(cycles.orbit(node.z), earlier))
    return x[state].reshape(len(ages), -1)


def solves_delay_equation(equations: Delayed, node: Node) -> bool:
    """Whether a cycle's rates stay the same when its true past takes the place of the lines."""
    cycles, field, own = node.problem, equations.present.field, equations.own
    mesh, period = cycles.mesh, cycles.period(node.z)
    x = cycles.setting.states(mesh.at_gauss(cycles.orbit(node.z)))
    params = equations.params(node.q[:, None].repeat(x.shape[1], axis=1))
    lags = zip(field.lags, equations.delays(node.q[:, None]), strict=True)
    past = [_past(node, lag.state, delay, mesh.gauss_times) for lag, delay in lags]
    true = field.linearize_delayed(0.0, np.vstack([x[:own], *past]), params)[0]
    defect = np.abs(true - equations.field.rates(0.0, x, params)[:own])
    # A deep dip must be right in proportion to its depth.
    x, swing = x[:own], np.ptp(x[:own], axis=1, keepdims=True)
    size = np.where((x > 0).all(axis=1, keepdims=True), np.minimum(x, swing), swing)
    size = np.maximum(size, 1e-6 * np.abs(x))
    share = np.where(defect == 0, 0, defect / size)
    return bool(period * (share @ mesh.quadrature).max() < _DEFECT)


def has_true_multipliers(equations: Delayed, node: Node) -> bool:
    """Whether finer lines, filled with the cycle's own past, give the same multipliers.

    Those that they share become the node's `confirmed` ones.
    """
    cycles, finer, field = node.problem, equations.finer, equations.present.field
    finer.scale, times, q = equations.scale[finer.source], cycles.mesh.times, node.q[:, None]
    lags = zip(field.lags, equations.delays(q)[:, 0], finer.least, strict=True)
    lines = [
        _past(node, lag.state, line_ages(delay, least, finer.elements), times)
        for lag, delay, least in lags
    ]
    x = np.vstack([cycles.setting.states(cycles.orbit(node.z))[: equations.own], *lines])
    setting = setting_at(Subsystem(finer, cycles.part.pinned), x.mean(axis=1), None)
    period = np.array([cycles.period(node.z)])
    try:
        own, logs, _ = stability(setting, cycles.mesh, setting.coordinates(x)[None], period, q)
    except np.linalg.LinAlgError:
        return False
    fine, coarse = (
        np.r_[own[0], np.exp(np.minimum(logs[0], LARGEST_LOG))],
        node.facts["multipliers"],
    )

    def shared(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        sizes = np.abs(ones) + _NEAR_ZERO
        # A false one could find a like neighbour by chance, so the small ones get less room.
        rates = np.log(sizes).clip(-1, 1)
        share = _SAME_MULTIPLIER + _OF_RATE * np.maximum(rates, -rates / 10)
        return _matched(ones, others, sizes * share + _NEAR_ZERO)

    node.facts["confirmed"] = coarse[shared(coarse, fine)]
    pairs = (coarse, fine), (fine, coarse)
    return all((shared(a, b) | (np.abs(a) < _DECISIVE)).all() for a, b in pairs)
