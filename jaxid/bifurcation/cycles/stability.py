"""The variational equations of cycles, solved by collocation for several at once on one mesh."""

from typing import NamedTuple

import numpy as np

from jaxid.bifurcation.cycles.collocation import DEGREE, Mesh, propagators
from jaxid.bifurcation.cycles.setting import Setting
from jaxid.invariants.floquet import multipliers

# The log of a multiplier that is as good as infinite.
LARGEST_LOG = 700


class Stability(NamedTuple):
    own: np.ndarray  # (cycle, mode): the multipliers within the subsystem, but for the trivial one
    invasion: np.ndarray  # (cycle, invader): the logs of the other multipliers
    leak: np.ndarray  # (cycle): how far the flow is from invariant, a measure of their error


def stability(
    setting: Setting, mesh: Mesh, u: np.ndarray, period: np.ndarray, q: np.ndarray
) -> Stability:
    """`u` is (cycle, node, state), and `q` is (parameter, cycle)."""
    (cycles, count, n), forced = u.shape, setting.forcing is not None
    gauss = np.array([mesh.at_gauss(one) for one in u])
    points = gauss if forced else np.hstack([gauss, u[:, ::DEGREE]])
    each = points.shape[1]
    q, time = q.repeat(each, axis=1), np.outer(period, mesh.gauss_times).ravel() if forced else 0.0
    f, jacobian, growth = setting.rates(points.reshape(cycles * each, n), q, time)
    jacobian = jacobian.reshape(cycles, each, n, n)[:, :count] * period[:, None, None, None]
    invasion = period[:, None] * (mesh.quadrature @ growth.reshape(cycles, each, -1)[:, :count])
    if setting.groups:
        slopes = setting.growth(setting.states(points.reshape(cycles * each, n)), q, time)[1]
        slopes = slopes.transpose(2, 0, 1).reshape(cycles, each, *slopes.shape[:2])
        for group in setting.groups:
            block = slopes[..., group[:, None], group] * period[:, None, None, None]
            places = np.searchsorted(setting.part.invaders, group)
            invasion[:, places] = _logs(mesh, block)
    if n - (not forced) < 2:  # Liouville's formula is exact however stiff the cycle is
        exponent = np.trace(jacobian, axis1=2, axis2=3) @ mesh.quadrature
        own = np.exp(np.minimum(exponent, LARGEST_LOG) + 0j)[:, None][:, :n]
        return Stability(own, invasion, np.zeros(cycles))
    flow = None if forced else f.reshape(cycles, each, n)[:, count:]
    own, leak = multipliers(propagators(mesh, jacobian)[..., -n:, :], flow)
    return Stability(own.T, invasion, leak)


def _logs(mesh: Mesh, jacobian: np.ndarray) -> np.ndarray:
    """The (cycle, mode) logs of the multipliers, largest first."""
    n = jacobian.shape[-1]
    if n == 1:
        return (jacobian[..., 0, 0] @ mesh.quadrature)[:, None]
    return np.maximum(multipliers(propagators(mesh, jacobian)[..., -n:, :]).logs.T, -LARGEST_LOG)


def fundamental(mesh: Mesh, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (node, state, state) solutions of `v' = jacobian @ v` from the identity, and the last."""
    n, inside = jacobian.shape[-1], propagators(mesh, jacobian)
    maps = [np.eye(n)]
    for transfer in inside[:, -n:]:
        maps.append(transfer @ maps[-1])
    first = np.array(maps[:-1])
    return np.hstack([first, inside[:, :-n] @ first]).reshape(-1, n, n), maps[-1]
