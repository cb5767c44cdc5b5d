"""Levenberg-Marquardt from many starts at once, within a box.

Optimistix makes the damped steps and judges them. Its search and descent are driven from here
rather than by `optimistix.least_squares`, so that all starts share each call of the solver, bounds
hold, and the model is not compiled again for every shape of data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import optimistix as optx

Residuals = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# The longest move of any coordinate in one step: a factor of about 4 for a positive value.
LONGEST_MOVE = 1.4
# The first damping, as a share of the largest curvature.
FIRST_DAMPING = 1e-3
# Kinks and solver error can stall a start. It has still converged if the minimum is predicted
# within a thirtieth of a standard error, which this is the square of.
NEAR_ENOUGH = 1e-3
# Sizes are rounded up to a multiple of this, so that few need compiling.
PADDING = 16

_SEARCH: Any = optx.ClassicalTrustRegion(high_cutoff=0.6, high_constant=5.0)
_DESCENT: Any = optx.DampedNewtonDescent(lx.Cholesky())


class Minima(NamedTuple):
    z: np.ndarray
    cost: np.ndarray  # the sum of squares; inf for a start that could not be evaluated
    converged: np.ndarray


def _quadratic(cost: Any, gradient: Any, hessian: Any) -> Any:
    operator = lx.MatrixLinearOperator(hessian, lx.positive_semidefinite_tag)
    return optx.FunctionInfo.EvalGradHessian(cost, gradient, operator)


@jax.jit
def _advance(state: Any, move: Any, change: Any, old: Any, new: Any) -> Any:
    """Judge the last move, and propose the next. `old` and `new` stack gradient on Hessian."""
    zero = jnp.zeros(())
    size, accepted, _, state = _SEARCH.step(
        ~jnp.any(move != 0),
        jnp.zeros_like(move),
        move,
        _quadratic(zero, old[0], old[1:]),
        optx.FunctionInfo.Eval(change),
        state,
    )
    here = jnp.where(accepted, new, old)
    # Some damping always remains, or a flat direction would have no Cholesky factor.
    most = 1e14 / (jnp.diag(here[1:]).max() + 1e-200)
    size, state = jax.tree.map(lambda value: jnp.minimum(value, most), (size, state))
    model = _quadratic(zero, here[0], here[1:])
    step, _ = _DESCENT.step(size, _DESCENT.query(move, model, _DESCENT.init(move, model)))
    return state, jnp.append(step, accepted)


def minimise(
    residuals: Residuals,
    starts: np.ndarray,
    box: Any,
    tolerance: float,
    iterations: int,
    floor: float,
    race: bool = False,
    polish: bool = False,
) -> Minima:
    """A start has converged once a full Gauss-Newton step promises under `tolerance` of its cost.

    A promise below `floor` is solver error. In a `race`, starts that crawl along far above one
    that has converged are given up. To `polish` is to take one step more after converging.
    """
    low, high = (np.broadcast_to(end, starts.shape) for end in box)
    z, (count, size) = np.clip(starts, low, high), starts.shape
    padded = -(-size // PADDING) * PADDING

    def evaluate(which: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        r, jacobian = residuals(at)
        gradient = (r[:, None] @ jacobian)[:, 0]
        held = ((at <= low[which]) & (gradient >= 0)) | ((at >= high[which]) & (gradient <= 0))
        jacobian = np.where(held[:, None], 0, jacobian)
        model = np.zeros((len(at), padded + 1, padded))
        model[:, 0, :size] = np.where(held, 0, gradient)
        model[:, 1 : size + 1, :size] = jacobian.swapaxes(1, 2) @ jacobian
        cost = (r * r).sum(axis=1)
        sound = np.isfinite(cost) & np.isfinite(model).all(axis=(1, 2))
        return np.where(sound, cost, np.inf), model, r.shape[1]

    cost, model, rows = evaluate(np.arange(count), z)
    unit = FIRST_DAMPING * np.einsum("kii->ki", model[:, 1:]).max(axis=1) + 1e-300
    model /= unit[:, None, None]
    trial, trial_cost, trial_model = z.copy(), cost.copy(), model.copy()
    going, converged = np.isfinite(cost), np.zeros(count, bool)
    move, history = np.zeros((count, padded)), [cost.copy()]
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        states = [jax.tree.map(np.asarray, _SEARCH.init(move[0], None))] * count
        for _ in range(iterations):
            change = np.where(trial_cost < cost, (trial_cost - cost) / (2 * unit), np.inf)
            for k in np.flatnonzero(going):
                states[k], found = _advance(states[k], move[k], change[k], model[k], trial_model[k])
                *step, accepted = np.asarray(found).tolist()
                if accepted:
                    z[k], cost[k], model[k] = trial[k], trial_cost[k], trial_model[k]
                if converged[k]:
                    going[k] = False
                    continue
                small = tolerance * cost[k] + floor
                # The damped step promises less than the full one, and is known already.
                if not -unit[k] * (model[k, 0] @ step) > small:
                    converged[k] = unit[k] * _promise(model[k]) <= small
                reach = np.abs(step).max()
                shortened = np.array(step[:size]) * min(1, LONGEST_MOVE / (reach + 1e-300))
                trial[k] = np.clip(z[k] + shortened, low[k], high[k])
                move[k, :size] = trial[k] - z[k]
                going[k] = np.abs(move[k]).max() > 1e-13 and (polish or not converged[k])
            history.append(cost.copy())
            if race and converged.any() and len(history) > 8:
                going &= converged | (cost - cost[converged].min() <= 10 * (history[-8] - cost))
            if not going.any():
                break
            trial_cost[going], found, _ = evaluate(going, trial[going])
            trial_model[going] = found / unit[going, None, None]
    for k in np.flatnonzero(~converged & np.isfinite(cost)):
        converged[k] = unit[k] * _promise(model[k]) <= NEAR_ENOUGH * cost[k] / rows + floor
    return Minima(z, cost, converged)


def _promise(model: np.ndarray) -> float:
    """The fall in cost that a Gauss-Newton step predicts, whatever the unknowns' scales."""
    curvature = np.diag(model[1:])
    scale = np.sqrt(curvature + 1e-16 * curvature.max() + 1e-300)
    gradient, hessian = model[0] / scale, model[1:] / scale / scale[:, None]
    return float(gradient @ np.linalg.solve(hessian + 1e-12 * np.eye(len(scale)), gradient))
