"""Ordinary differential equations."""

import numpy as np

from jaxid.dynamics.interface import Dynamics
from jaxid.models.graph import Value
from jaxid.models.tracing import Traced
from jaxid.stepping.chart import Chart
from jaxid.stepping.progress import Equations, Progress, Recorder
from jaxid.stepping.step import step


class Flow(Dynamics):
    """The right-hand side is the derivative of the state."""

    def step(
        self,
        equations: Equations,
        recorder: Recorder,
        old: Progress,
        implicit: bool | np.ndarray,
        running: bool | np.ndarray = True,
    ) -> Progress:
        return step(equations, recorder, old, implicit, running)

    def charted(self, traced: Traced, chart: Chart) -> list[Value]:
        return chart.rates(traced.graph, traced.state, traced.rates)

    def residual(self, traced: Traced) -> list[Value]:
        return traced.rates

    def growth_rates(self, values: np.ndarray) -> np.ndarray:
        return values.real

    def eigenvalues(self, values: np.ndarray) -> np.ndarray:
        return values

    def bifurcation(self, value: complex, noise: float) -> str | None:
        return "hopf" if abs(value.imag) > 1e3 * abs(value.real) + noise else None

    @property
    def trivial_exponents(self) -> int:
        return 0 if self.forced else 1
