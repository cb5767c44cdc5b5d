"""Whether a solution of the ODE with delay lines is one of the delay equation."""

import numpy as np

from jaxid.bifurcation.cycles.setting import setting_at
from jaxid.bifurcation.cycles.stability import stability
from jaxid.bifurcation.delays.equations import Delayed
from jaxid.bifurcation.delays.lines import line_ages
from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.problem import Node
from jaxid.integration.delay_lines import delays_of

# A root on the imaginary axis must agree to this share of its size, and a multiplier on the unit
# circle to this. Away from there, each may differ by a further share of its growth rate.
_SAME_ROOT, _SAME_MULTIPLIER, _OF_RATE = 1e-7, 1e-4, 0.1
# Roots below this many radians in the longest delay are resolved by any line. Rounding splits the
# multiple ones among them.
_SLOW = 0.01
# Smaller multipliers decide nothing, and are not compared.
_SMALL_MULTIPLIER = 0.2
# The error that the lines add to a state in one lap, as a share of its size.
_DEFECT = 1e-4


def _matched(values: np.ndarray, others: np.ndarray, tolerance: np.ndarray) -> bool:
    return bool((np.abs(values[:, None] - others) <= tolerance[:, None]).any(axis=1).all())


def have_true_roots(equations: Delayed, nodes: list[Node]) -> bool:
    """Whether the modes of these equilibria that do not decay are those of the delay equation."""
    spectra = [np.r_[node.facts["eigenvalues"], node.facts["invasion"]] for node in nodes]
    x, q = np.array([node.facts["x"] for node in nodes]).T, np.array([node.q for node in nodes]).T
    roots = equations.roots(x, q, int((np.real(spectra) > 0).sum(axis=1).max()) + 3)
    longest = delays_of(equations.present.field, equations.params(q)).max(axis=0)

    def among(ones: np.ndarray, others: np.ndarray, delay: float) -> bool:
        ones = ones[(ones.real > -_SAME_ROOT * np.abs(ones)) & (np.abs(ones) * delay > _SLOW)]
        return _matched(ones, others, _SAME_ROOT * np.abs(ones) + _OF_RATE * np.abs(ones.real))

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
    lags = zip(field.lags, delays_of(field, params[:, :1]), strict=True)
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
    """Whether finer lines, filled with the cycle's own past, give the same multipliers."""
    cycles, finer, field = node.problem, equations.finer, equations.present.field
    finer.scale, times, q = equations.scale[finer.source], cycles.mesh.times, node.q[:, None]
    lags = zip(field.lags, delays_of(field, equations.params(q))[:, 0], finer.least, strict=True)
    lines = [
        _past(node, lag.state, line_ages(delay, least, finer.elements), times)
        for lag, delay, least in lags
    ]
    x = np.vstack([cycles.setting.states(cycles.orbit(node.z))[: equations.own], *lines])
    setting = setting_at(Subsystem(finer, cycles.part.pinned), x.mean(axis=1), None)
    period = np.array([cycles.period(node.z)])
    try:
        fine = stability(setting, cycles.mesh, setting.coordinates(x)[None], period, q).own[0]
    except np.linalg.LinAlgError:
        return False

    def among(ones: np.ndarray, others: np.ndarray) -> bool:
        ones = ones[~(np.abs(ones) < _SMALL_MULTIPLIER)]
        sizes = np.abs(ones)
        return _matched(ones, others, sizes * (_SAME_MULTIPLIER + _OF_RATE * np.abs(np.log(sizes))))

    return among(fine, node.facts["own"]) and among(node.facts["own"], fine)
