"""What is noted of each step: the ranges of the states, and the returns to a section."""

from dataclasses import replace

import numpy as np

from jaxid.batch import jnp, lax
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.stepping.chart import whole_turns
from jaxid.stepping.step_control import extreme, hermite

# A return this close, in units of the orbit's range, is taken as the first and not replaced.
SAME_POINT = 1e-4
# A later return replaces the best one only if it is this much closer, so short periods win.
CLOSER = 0.25


def with_ranges(
    old: SolverState, new: SolverState, h: np.ndarray, bulge: np.ndarray | None, monodromy: bool
) -> SolverState:
    low = jnp.where(new.u < old.low, new.u, old.low)
    high = jnp.where(new.u > old.high, new.u, old.high)
    f0, f1 = old.slope, new.slope
    if monodromy:  # a cycle is passed only once, so find its extremes within steps
        inside = jnp.where(f0 * f1 < 0, extreme(h, old.u, new.u, f0, f1, bulge), new.u)
    elif bulge is not None:  # the middle of a long step counts as well
        inside = 0.5 * (old.u + new.u) + 0.125 * h * (f0 - f1) + bulge
    else:
        return replace(new, low=low, high=high)
    low = jnp.where(inside < low, inside, low)
    return replace(new, low=low, high=jnp.where(inside > high, inside, high))


def with_return(
    old: SolverState,
    new: SolverState,
    h: np.ndarray,
    bulge: np.ndarray | None,
    inputs: SolverInputs,
    *,
    forced: bool,
    piecewise: bool,
) -> tuple[SolverState, np.ndarray]:
    """Record a return within this step. Also give its time if it is close, or else -inf."""
    anchor, f0, f1 = inputs.anchor, old.slope, new.slope
    if len(inputs.turn):
        anchor = anchor + whole_turns(new.u - anchor, inputs.turn)

    def height(u: np.ndarray) -> np.ndarray:
        return (inputs.normal * (u - anchor)).sum()

    if forced:
        periods = jnp.floor((new.time - inputs.anchor_time) / inputs.forcing)
        due = inputs.anchor_time + periods * inputs.forcing
        crossed = (due > old.time) & (periods > 0)
    else:
        before, after = height(old.u), height(new.u)
        crossed = (before < 0) & (after >= 0)

    def measured() -> tuple[np.ndarray, ...]:
        theta = (due - old.time) / h if forced else before / (before - after)
        theta = jnp.minimum(theta, 1.0) if piecewise else theta
        # Long steps are far from straight. Between surfaces a simple flow takes very long ones.
        for _ in range(0 if forced else 3 if piecewise else int(bulge is not None)):
            theta = jnp.clip(theta - height(hermite(theta, h, old.u, new.u, f0, f1)) / h, 0, 1)
        there = hermite(theta, h, old.u, new.u, f0, f1, bulge)
        if forced:
            when = due
        else:
            late = height(there)
            there, when = there - late * inputs.flow, old.time + theta * h - late
        gap = lax.square(inputs.closeness * (there - anchor)).sum()
        preferred = (gap < CLOSER**2 * old.gap) & (old.gap > SAME_POINT**2)
        better = preferred | ((inputs.exhaustive > 0) & (gap < old.gap))
        return (
            old.returns + 1,
            jnp.where(better, gap, old.gap),
            jnp.where(better, when - inputs.anchor_time, old.gap_time),
            jnp.where(gap < CLOSER**2, when, -jnp.inf),
        )

    unchanged = old.returns, old.gap, old.gap_time, jnp.array(-jnp.inf, float)
    returns, gap, gap_time, landing = lax.cond(crossed, measured, lambda: unchanged)
    return replace(new, returns=returns, gap=gap, gap_time=gap_time), landing
