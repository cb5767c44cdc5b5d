"""What the analyses ask of a kind of dynamics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxid.models.graph import Value
from jaxid.models.tracing import Traced
from jaxid.stepping.chart import Chart
from jaxid.stepping.progress import Equations, Progress, Recorder


@dataclass(frozen=True)
class Dynamics(ABC):
    """A fixed point is a root of the `residual`, whose Jacobian tells whether it is stable.

    `values` are eigenvalues of that Jacobian, in an array of any shape. The diagonal entry of a
    species that is absent is one of them. Within a kernel they are JAX's, and offer only `real`,
    `imag`, `abs` and the sum with a number.
    """

    forced: bool  # the right-hand side depends on time
    discrete: ClassVar[bool] = False  # time is whole, and there is no solver to choose

    @abstractmethod
    def step(
        self,
        equations: Equations,
        recorder: Recorder,
        old: Progress,
        implicit: bool | np.ndarray,
        running: bool | np.ndarray = True,
    ) -> Progress:
        """In JAX, one cell and the derivatives that it carries, after one attempt to advance.

        A cell that is not `running` stays as it is.
        """

    def begin(self, equations: Equations, start: Progress, capacity: int) -> Progress:
        """An orbit at its `start`, with its mode and its slope filled in.

        If it remembers its past, it gets room for `capacity` steps, which is a power of two.
        """
        mode = equations.field.mode(start.time, start.y[0])
        return start._replace(mode=mode, slope=equations.slopes(start.time, start.y, mode))

    def at[Own: Equations](self, equations: Own, now: Progress) -> Own:
        """The equations as they can be evaluated between two steps, where an orbit stands."""
        return equations

    @abstractmethod
    def charted(self, traced: Traced, chart: Chart) -> list[Value]:
        """What `step` evaluates in order to advance the chart's coordinates."""

    @abstractmethod
    def residual(self, traced: Traced) -> list[Value]:
        """For each state, its change in unit time, as a value of the model's graph."""

    @abstractmethod
    def growth_rates(self, values: np.ndarray) -> np.ndarray:
        """The Lyapunov exponent of each mode of a fixed point. A stable mode's is negative."""

    @abstractmethod
    def eigenvalues(self, values: np.ndarray) -> np.ndarray:
        """Those of the right-hand side itself, which results show. They differ by a constant."""

    @abstractmethod
    def bifurcation(self, value: complex, noise: float) -> str | None:
        """The name of the bifurcation at which this mode neither grows nor decays.

        None if `value` is zero within its `noise`, which makes a fold or a branch point.
        """

    @property
    @abstractmethod
    def trivial_exponents(self) -> int:
        """1 if a shift along an orbit neither grows nor decays, and otherwise 0.

        With one, a cycle has a multiplier of 1, and its phase and period are unknowns.
        """
