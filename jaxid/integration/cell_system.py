"""A model as a kernel sees it from within one cell, and the kernels that are made with one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxid.batch import jnp
from jaxid.dynamics.interface import Dynamics
from jaxid.models.program import Program
from jaxid.stepping.chart import Chart
from jaxid.stepping.variational import evaluate, with_jacobian

FEW_STATES = 16
Time = np.ndarray | float


class Programs(NamedTuple):
    residual: Program  # in the model's own variables
    charted: Program  # the same for the chart's coordinates
    conditions: Program  # of the events


@dataclass(frozen=True)
class CellSystem:
    """Without its `programs`, it is equal for all models of one shape, which then share kernels."""

    chart: Chart  # of one cell
    dynamics: Dynamics
    bounds: tuple[tuple[float, ...], ...]  # the rows `low`, `declared_low` and `high`
    groups: tuple[tuple[int, ...], ...]  # of states that vanish only together
    frozen: tuple[bool, ...]  # the states that nothing moves in any cell
    declared_angles: tuple[bool, ...]
    events: bool
    programs: Programs | None
    conserved: tuple[tuple[float, ...], ...] = ()  # the weights of each conserved sum
    mortal: tuple[
        bool, ...
    ] = ()  # of a map: the states that die out at zero, though they may pass it
    kinked: bool = False  # of a map: it has a kink or a jump, which can put a state exactly at zero
    lines: int = 0  # how many of the states hold the past of a delay equation
    # Within a kernel: the cell's parameters, and the constants of each program.
    arguments: Any = field(default=None, compare=False, repr=False)

    @cached_property
    def low(self) -> np.ndarray:
        """Declared or proved."""
        return np.array(self.bounds[0])

    @cached_property
    def declared_low(self) -> np.ndarray:
        return np.array(self.bounds[1])

    @cached_property
    def high(self) -> np.ndarray:
        return np.array(self.bounds[2])

    @cached_property
    def compartments(self) -> np.ndarray:
        """States with a lower bound but no face, such as one stage of a structured population."""
        return np.isfinite(self.low) & ~self.chart.curved

    @cached_property
    def amounts(self) -> np.ndarray:
        """The states of a map that can die out."""
        return self.chart.curved | (self.low == 0) | np.array(self.mortal, bool)

    @property
    def with_amounts(self) -> CellSystem:
        """For judging survivors, with zero as the bound of each of the `amounts`."""
        low = tuple(np.where(self.amounts, 0.0, self.low).tolist())
        return replace(self, bounds=(low, *self.bounds[1:]))

    @property
    def may_have_saddles(self) -> bool:
        """Of the kind that orbits connect."""
        return bool(self.dynamics.trivial_exponents) and len(self.low) > 1 and not self.events

    def within_bounds(self, x: np.ndarray) -> np.ndarray:
        return jnp.clip(x, self.low, self.high) if np.isfinite(self.bounds).any() else x

    def _run(self, how: Callable[..., Any], place: int, time: Time, x: np.ndarray) -> Any:
        assert self.programs
        params, constants = self.arguments
        return how(self.programs[place], jnp.asarray(time), x, params, constants[place])

    def rates(self, time: Time, x: np.ndarray) -> np.ndarray:
        return self._run(evaluate, 0, time, x)

    def linearize(self, time: Time, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._run(with_jacobian, 0, time, x)

    def per_capita(self, time: Time, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates' rates, and their Jacobian in the states."""
        return self._run(with_jacobian, 1, time, x)

    def linearize_in_chart(self, time: Time, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same at some coordinates."""
        return self.per_capita(time, self.chart.states(u))

    def conditions(self, time: Time, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The events' conditions, and their Jacobian."""
        return self._run(with_jacobian, 2, time, x)


@dataclass(frozen=True)
class WithSystem:
    """The kernel of `function(cell, system, settings)`. The cell's `start` has its parameters."""

    function: Callable[..., Any]
    system: CellSystem

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def hot(self) -> bool:
        """Only in a large model does the linear algebra take much time."""
        return len(self.system.low) > FEW_STATES

    def __repr__(self) -> str:
        return f"{self.function.__module__}.{self.name}({self.system})"

    def __call__(self, cell: Any, shared: Any) -> Any:
        settings, constants = shared
        system = replace(self.system, arguments=(cell.start.params, constants))
        return self.function(cell, system, settings)
