"""A family's orbits by heyoka's Taylor method, from its text. No part of jaxid is used."""

from collections.abc import Mapping
from typing import Any

import heyoka as hy
import numpy as np

from benchmarks.trust.families import Family

TOLERANCE = 1e-13
MOST_STEPS_KEPT = 20_000


class _Switch:
    """Keeps a parameter at the value of a `heav`."""

    def __init__(self, slot: int) -> None:
        self.slot = slot

    def __call__(self, taylor: Any, direction: int) -> bool:
        taylor.pars[self.slot] = direction > 0
        return True


def _equations(family: Family, switches: list[Any]) -> dict[str, Any]:
    def heav(argument: Any) -> Any:
        switches.append(argument)
        return hy.par[len(family.params) + len(switches) - 1]

    names = {name: getattr(hy, name) for name in ("sin", "cos", "exp", "tanh", "cosh")}
    names |= {"t": hy.time, "pi": np.pi, "heav": heav}
    names |= {name: hy.par[i] for i, name in enumerate(family.params)}
    names |= {name: hy.expression(name) for name in family.starts}
    rates = {}
    for left, right in (line.split("=") for line in family.text.split(" ; ")):
        value = eval(right.replace("^", "**"), {}, names)
        (rates if left.endswith("'") else names)[left.rstrip("'")] = value
    return rates


class Reference:
    """One orbit at a time, with a unit tangent vector and the log of its growth."""

    def __init__(self, family: Family) -> None:
        self.family, self._switches = family, list[Any]()
        rates = _equations(family, self._switches)
        self.states, count = list(rates), len(rates)
        self.angles = np.isin(self.states, family.angles)
        self.forced = (
            "t" in family.text.replace("*", " ").replace(")", " ").replace("/", " ").split()
        )
        x, f = [hy.expression(name) for name in rates], list(rates.values())
        if family.simplex:  # with the states as shares of their sum, which then cannot run away
            f = hy.subs(f, {name: hy.expression(name) / hy.sum(x) for name in rates})
            f = [rate - share * (hy.sum(x) - 1) * 8 for rate, share in zip(f, x, strict=True)]
        w = [hy.expression(f"tangent{i}") for i in range(count)]
        pushed = [hy.sum([hy.diff(rate, a) * b for a, b in zip(x, w, strict=True)]) for rate in f]
        growth = hy.sum([a * b for a, b in zip(w, pushed, strict=True)]) / hy.sum(
            [a * a for a in w]
        )
        turning = [a - growth * b for a, b in zip(pushed, w, strict=True)]
        system = list(zip([*x, *w, hy.expression("growth")], [*f, *turning, growth], strict=True))
        events = [
            hy.t_event(argument, callback=_Switch(len(family.params) + i))
            for i, argument in enumerate(self._switches)
        ]
        self._taylor = hy.taylor_adaptive(
            system, np.ones(2 * count + 1), tol=TOLERANCE, t_events=events
        )
        self.steps = 0

    def start(self, values: Mapping[str, float]) -> None:
        """The pulses of all families are off at time 0."""
        self._taylor.pars[:] = [values[name] for name in self.family.params] + [0] * len(
            self._switches
        )
        tangent = np.random.default_rng(0).normal(size=len(self.states))
        self._place(0.0, [values[name] for name in self.states], tangent / np.linalg.norm(tangent))
        self.steps = 0

    def _place(self, time: float, x: Any, tangent: Any) -> None:
        self._taylor.time, self._taylor.state[:] = time, [*x, *tangent, 0.0]
        if self._switches:
            self._taylor.reset_cooldowns()

    @property
    def time(self) -> float:
        return self._taylor.time

    @property
    def x(self) -> np.ndarray:
        return self._taylor.state[: len(self.states)].copy()

    def _propagate(self, span: float, **options: Any) -> Any:
        return self._taylor.propagate_for(span, max_delta_t=self.family.longest_step, **options)

    def advance(self, span: float, most_steps: int = 10**6) -> float:
        """The tangent's growth over `span`; NaN if the orbit cannot be followed."""
        if not np.isfinite([self.time, *self._taylor.state]).all():
            return np.nan
        self._taylor.state[-1] = 0
        outcome, _, _, steps, *_ = self._propagate(span, max_steps=most_steps)
        self.steps += steps
        return self._taylor.state[-1] if outcome == hy.taylor_outcome.time_limit else np.nan

    def path(self, span: float) -> np.ndarray:
        """(point, state) over the next `span`, at many points in each step."""
        dense = self._propagate(span, max_steps=MOST_STEPS_KEPT, c_output=True)[4]
        times = np.interp(
            np.arange(16 * dense.n_steps + 1) / 16, np.arange(len(dense.times)), dense.times
        )
        return dense(times)[:, : len(self.states)]

    def flow_derivative(self, span: float) -> np.ndarray:
        """The derivative of the state after `span` in the present one. The orbit stays here."""
        time, state, pars = self.time, self._taylor.state.copy(), self._taylor.pars.copy()
        count, columns = len(self.states), []
        for tangent in np.eye(count):
            self._place(time, state[:count], tangent)
            growth = self.advance(span)
            columns.append(np.exp(growth) * self._taylor.state[count:-1])
            self._taylor.pars[:] = pars
        self._place(time, state[:count], state[count:-1])
        return np.array(columns).T
