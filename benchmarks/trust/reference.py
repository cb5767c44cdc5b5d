"""A family's orbits by heyoka's Taylor method, or by LSODA if stiff. No part of jaxid is used."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import heyoka as hy
import numpy as np
from scipy.integrate import ode

from benchmarks.trust.equations import Equations
from benchmarks.trust.families import Family

TOLERANCE, STIFF_TOLERANCE = 1e-13, 1e-9
# The tangent is rescaled after this many steps. An equation that kept its length at 1 would have
# poles near the real axis, and make the steps tens of times shorter.
STEPS_IN_A_ROW = 128
# Smaller coordinates are set to 0, since subnormal numbers would make the steps very slow.
NEGLIGIBLE = 1e-60
MOST_STEPS, MOST_STEPS_KEPT = 2_000_000, 20_000


class Lost(Exception):
    """The orbit cannot be followed."""


class _Switch:
    """Keeps a parameter at the value of a `heav`."""

    def __init__(self, slot: int) -> None:
        self.slot = slot

    def __call__(self, taylor: Any, direction: int) -> bool:
        taylor.pars[self.slot] = direction > 0
        return True


def _brake(equations: Equations, rates: list[Any]) -> Any:
    """The rate of an extra state, which keeps steps from jumping over a rare density's return.

    The logarithm of a rare density is a straight line, which sets no limit to a step. This state
    is a sum of arctangents of logarithms, whose poles lie where a density or a ratio nears 1.
    """
    lines = [
        [
            hy.sum([p * terms[i] for i, p in ratio.items()])
            for terms in (equations.coordinates, rates)
        ]
        for ratio in equations.ratios
    ]
    # The weights differ so that no terms cancel.
    return hy.sum([np.sqrt(k) * slope / (100 + at**2) for k, (at, slope) in enumerate(lines, 1)])


def _integrator(equations: Equations, first_switch: int) -> Any:
    """Its state is the coordinates less their offsets, a tangent vector, and the brake."""
    x = equations.variables
    rates, arguments = equations.translated(lambda number, _: hy.par[first_switch + number])
    w = [hy.expression(f"tangent{i}") for i in range(len(x))]
    pushed = [hy.sum([hy.diff(rate, a) * b for a, b in zip(x, w, strict=True)]) for rate in rates]
    left, right = [*x, *w, hy.expression("brake")], [*rates, *pushed, _brake(equations, rates)]
    return hy.taylor_adaptive(
        list(zip(left, right, strict=True)),
        np.zeros(len(left)),
        tol=TOLERANCE,
        compact_mode=len(x) > 5,  # slower to run, but much quicker to compile
        t_events=[
            hy.t_event(argument, callback=_Switch(first_switch + i))
            for i, argument in enumerate(arguments)
        ],
    )


class Reference:
    """One orbit at a time, in the coordinates of `equations`, with a unit tangent vector."""

    def __init__(self, family: Family) -> None:
        self.family, self.equations = family, (equations := Equations(family))
        self.count = count = len(equations.states)
        self._first_switch = count + len(family.params)
        self._taylor = _integrator(equations, self._first_switch)
        # The tolerance is relative to the largest state, so those without a bound are kept near 0.
        self._unbounded = equations.logs | equations.angles | equations.accumulators
        rates, arguments = equations.translated(lambda _, argument: hy.gt(argument, 0.0))
        slopes = [hy.diff(rate, x) for rate in rates for x in equations.variables]
        self._rates, self._slopes, self._arguments = (
            hy.cfunc(outputs or [hy.time], equations.variables, compact_mode=True)
            for outputs in (rates, slopes, arguments)
        )

    def start(self, values: Mapping[str, float], nudge: np.ndarray | float = 0.0) -> None:
        """Each state is moved by the share `nudge` of itself."""
        self._params = np.array([*[0.0] * self.count, *map(values.get, self.family.params)])
        self.horizon = float(eval(self.family.horizon, {}, dict(values)))
        self.time, self.steps, self._implicit = 0.0, 0, None
        u = self.equations.to_coordinates(values)
        self.u = u + nudge * np.where(self.equations.logs, 1, u)
        tangent = np.random.default_rng(0).normal(size=self.count)
        self._tangent = tangent / np.linalg.norm(tangent)
        # The log of the largest factor by which the orbit has magnified an error.
        self.sensitivity = self._magnified = 0.0

    def _evaluate(self, function: Any, u: np.ndarray, time: Any) -> np.ndarray:
        pars = self._params[: function.nparams]
        if u.ndim == 1:
            return function(u, pars=pars, time=time)
        pars = np.repeat(pars[:, None], len(u), axis=1)
        return function(u.T.copy(), pars=pars, time=np.zeros(len(u)) + time).T

    def rates(self, u: np.ndarray) -> np.ndarray:
        """At one point or at each of many."""
        return self._evaluate(self._rates, u, self.time)

    def _jacobian(self, u: np.ndarray) -> np.ndarray:
        return self._evaluate(self._slopes, u, self.time).reshape(self.count, -1)

    def linearised(self, u: np.ndarray) -> np.ndarray:
        """A matrix similar to the Jacobian in the model's own variables, without accumulators."""
        matrix = self._jacobian(u) + np.diag(self.rates(u) * self.equations.logs)
        return matrix[np.ix_(*[~self.equations.accumulators] * 2)]

    def is_forced(self, span: float) -> bool:
        """Whether the rates still depend on time, in the next `span`."""
        times = self.time + span * np.random.default_rng(0).random(512)
        rates = self._evaluate(self._rates, np.tile(self.u, (len(times), 1)), times)
        return bool((np.ptp(rates, axis=0) > 1e-11 * np.abs(self._jacobian(self.u)).max()).any())

    def _load(self, tangent: np.ndarray) -> None:
        taylor = self._taylor
        taylor.time, taylor.state[:] = self.time, [*self.u, *tangent, 0.0]
        taylor.pars[: self._first_switch] = self._params
        if self.equations.switches:
            arguments = self._evaluate(self._arguments, self.u, self.time)
            taylor.pars[self._first_switch :] = arguments > 0
            taylor.reset_cooldowns()

    def _propagate(self, end: float, most_steps: int, **options: Any) -> tuple[bool, Any]:
        """Whether `end` was reached, and the dense output if that is asked for."""
        taylor = self._taylor
        state, offsets = taylor.state[: self.count], taylor.pars[: self.count]
        shift = state * self._unbounded
        offsets += shift
        state -= shift
        taylor.state[np.abs(taylor.state) < NEGLIGIBLE] = 0
        longest = self.family.longest_step if self.time < self.horizon else np.inf
        outcome, _, _, steps, dense, _ = taylor.propagate_until(
            end, max_steps=most_steps, max_delta_t=longest, **options
        )
        if outcome == hy.taylor_outcome.err_nf_state or not steps:
            raise Lost
        self.time, self.u, self.steps = taylor.time, state + offsets, self.steps + steps
        return outcome == hy.taylor_outcome.time_limit, dense

    def advance(self, span: float, most_steps: float = MOST_STEPS) -> float:
        """Go on for `span`, or for `most_steps`, and give the log of the tangent's growth."""
        self._load(self._tangent)
        self._tangent = tangent = self._taylor.state[self.count : -1]
        end, last, growth = self.time + span, self.steps + most_steps, 0.0
        arrived = end == self.time
        try:
            while not arrived and self.steps < last:
                arrived, _ = self._propagate(end, STEPS_IN_A_ROW)
                length = np.hypot.reduce(tangent)
                tangent[:] = tangent / length if length else self.count**-0.5
                growth += (gain := np.log(length or 1e-300))
                self._magnified = max(self._magnified + gain, 0.0)
                self.sensitivity = max(self.sensitivity, self._magnified)
        finally:
            self._tangent = tangent.copy()
        return growth

    def coast(self, span: float) -> None:
        """Go on for `span` with an implicit method, and without the tangent."""
        if self._implicit is None:
            self._implicit = ode(lambda _, u: self.rates(u), lambda _, u: self._jacobian(u))
            self._implicit.set_integrator(
                "lsoda",
                rtol=STIFF_TOLERANCE,
                atol=np.where(self.equations.logs, STIFF_TOLERANCE, 1e-16),
                first_step=min(1e-6 / np.abs(self._jacobian(self.u)).max(), span),
                nsteps=MOST_STEPS_KEPT,
            ).set_initial_value(self.u, self.time)
        self.time += span
        self.u = self._implicit.integrate(self.time).copy()
        if not (self._implicit.successful() and np.isfinite(self.u).all()):
            raise Lost

    @contextmanager
    def excursion(self) -> Iterator[None]:
        """Afterwards the orbit and its tangent are where they were."""
        before = self.time, self.u, self._tangent, self._magnified, self.sensitivity
        yield
        self.time, self.u, self._tangent, self._magnified, self.sensitivity = before

    def path(self, span: float, per_step: int = 16) -> tuple[np.ndarray, np.ndarray]:
        """The times and the (point, coordinate) of the next `span`, or of its start if long."""
        self._load(np.zeros(self.count))
        dense = self._propagate(self.time + span, MOST_STEPS_KEPT, c_output=True)[1]
        places = np.arange(per_step * dense.n_steps + 1) / per_step
        times = np.interp(places, np.arange(len(dense.times)), dense.times)
        return times, dense(times)[:, : self.count] + self._taylor.pars[: self.count]

    def flow_derivative(self, span: float) -> np.ndarray:
        """Go on for `span`, and give the derivative of the coordinates in those at its start."""
        columns = []
        for tangent in np.eye(self.count):
            with self.excursion():
                self._tangent = tangent
                columns.append(np.exp(self.advance(span)) * self._tangent)
                end = self.time, self.u
        self.time, self.u = end
        return np.array(columns).T

    def transition(self, span: float, alive: np.ndarray) -> np.ndarray:
        """As `flow_derivative`, with the decline of lost densities, and without accumulators."""
        start = self.u
        derivative = self.flow_derivative(span)
        matrix = np.exp((self.u - start) * (self.equations.logs & ~alive))[:, None] * derivative
        return matrix[np.ix_(*[~self.equations.accumulators] * 2)]
