"""An iterate of a map, as equations whose equilibria are the cycles of that period."""

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxid.bifurcation.equations import SPAN, Equations, Times, Window
from jaxid.bifurcation.equilibria.branches import LINEAR
from jaxid.errors import InputError
from jaxid.integration.field import Field, scatter
from jaxid.integration.forcing import forcing_period
from jaxid.integration.system import find_faces
from jaxid.invariants.refinement import beside
from jaxid.models.definition import Model
from jaxid.models.structure.angles import lift
from jaxid.models.structure.factors import without_cancellation
from jaxid.models.structure.kinks import Kinks
from jaxid.stepping.chart import Chart, whole_turns

LONGEST_FORCING = 64  # iterations
_WORTH_A_SHIFT = 4.0


class Iterate(Equations):
    """`w g` is the change in `period` iterations from time zero, less any whole turns of an angle.

    Each iteration has its own copy of the model's kinks. An *orbit* is (iteration, state, point).
    """

    def __init__(
        self, model: Model, window: Window, beyond: Callable[..., np.ndarray] | None = None
    ) -> None:
        super().__init__(model, window, beyond)
        self.angles = self.field.angles[:, 0]
        cells = self.cells(SPAN * (0.05 + 0.9 * scatter(8, self.count)))
        # Every period is a multiple of this one.
        self.shortest = self.period = whole_period(self.field, *cells) if self.field.forced else 1
        self._sides = np.zeros((self.period, len(self.kinks)))

    def _charted(self, params: np.ndarray) -> tuple[Chart, Callable[..., tuple[np.ndarray, ...]]]:
        """A face need only be invariant. Unlike a sweep's, it may be one that orbits jump over."""
        faces = find_faces(self.field, self.start[:, None], params).reshape(-1, 2)
        return Chart(tuple(map(tuple, faces.tolist()))), self._change

    def _true_quotients(self) -> list[tuple[int, float, float]]:
        """The change is divided as a number, which is exact only beside a face at zero."""
        sides = np.argwhere(np.isfinite(self.faces) & (self.faces != 0)).tolist()
        others = [(i, self.faces[i, side], -1.0 if side else 1.0) for i, side in sides]
        return list(dict.fromkeys([*super()._true_quotients(), *others]))

    @cached_property
    def kinks(self) -> Kinks:
        """Those of the next state. The remainder that wraps an angle is none."""
        traced = self.field.traced
        pairs = zip(traced.rates, self.angles, strict=True)
        values = [lift(traced.graph, value)[0] if angle else value for value, angle in pairs]
        return Kinks(traced, without_cancellation(traced.graph, values), of_params=True)

    @property
    def kink_count(self) -> int:
        return self._sides.size

    def of_period(self, period: int) -> Iterate:
        return self._with(np.zeros((period, len(self.kinks))))

    def on_piece(self, sides: np.ndarray) -> Iterate:
        return self._with(sides.reshape(self._sides.shape))

    def _with(self, sides: np.ndarray) -> Iterate:
        _ = self._pieces  # so that the copies share it
        new = copy.copy(self)
        new.period, new._sides, new._linearize = len(sides), sides, new._change
        return new

    def _lap(self, x: np.ndarray, params: np.ndarray, time: int = 0) -> tuple[np.ndarray, ...]:
        """After each iteration the states and then the gaps of the kinks, and their Jacobians."""
        size, values, slopes = len(x), [], []
        given = np.vstack([params, np.empty((len(self.kinks), x.shape[1]))])
        for count, sides in enumerate(self._sides):
            given[len(params) :] = sides[:, None]
            found, jacobian = self._pieces(time + count, x, given)
            values.append(found)
            slopes.append(jacobian[:size])
            x = found[:size]
        return np.array(values), np.array(slopes).transpose(0, 3, 1, 2)

    def _change(self, time: Times, x: np.ndarray, params: np.ndarray) -> tuple[np.ndarray, ...]:
        values, (product, *later) = self._lap(x, params)
        for jacobian in later:
            product = jacobian @ product
        change = values[-1, : len(x)] - x
        (w, slope), diagonal = self.gaps(x), np.arange(len(x))
        g = (change - whole_turns(change, self.field.turns(params))) / w
        slopes = product.transpose(1, 2, 0)
        slopes[diagonal, diagonal] -= 1 + slope * g
        return g, slopes / w[:, None]

    def kink_gaps(self, x: np.ndarray, q: np.ndarray, sides: np.ndarray) -> np.ndarray:
        values = self.on_piece(sides)._lap(beside(x, self.faces[:, :1]), self.params(q))[0]
        return values[:, len(x) :].reshape(-1, x.shape[1])

    def orbit(self, x: np.ndarray, q: np.ndarray, time: int = 0) -> np.ndarray:
        """One period from `x`, which is its first point."""
        later = self._lap(beside(x, self.faces[:, :1]), self.params(q), time)[0][:-1, : len(x)]
        on_face = (x[:, None] == self.faces[..., None]).any(axis=1)
        return np.concatenate([x[None], np.where(on_face, x, later)])

    def positions(self, orbit: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The orbit in the units of arclength. An angle becomes two coordinates on a circle."""
        found = np.arcsinh(orbit / (LINEAR * self.scale[:, None]))
        if not self.angles.any():
            return found
        turned = math.tau * (orbit / self.field.turns(self.params(q)))[:, self.angles]
        return np.concatenate([found[:, ~self.angles], np.cos(turned), np.sin(turned)], axis=1)

    def best_phase(self, orbit: np.ndarray, q: np.ndarray) -> int:
        """The point of a cycle from which an error grows least on the way round, or nearly."""
        steps = self._lap(orbit[0, :, None], self.params(q[:, None]))[1][:, 0]
        unit = np.where(self.angles, self.scale, np.hypot(orbit, LINEAR * self.scale))
        steps = steps * unit[:, None] / np.roll(unit, -1, axis=0)[..., None]
        products, growth = np.eye(len(self.names)), np.ones(self.period)
        for count in range(self.period - 1):
            products = np.roll(steps, -count, axis=0) @ products
            growth = np.fmax(growth, np.abs(products).max(axis=(1, 2)))
        growth[0] /= _WORTH_A_SHIFT
        return self.shortest * int(growth[:: self.shortest].argmin())

    def best_start(self, x: np.ndarray, q: np.ndarray) -> np.ndarray:
        """That point of the cycle through `x`, with its angles as near to zero as they can be."""
        orbit = self.orbit(x[:, None], q[:, None])[..., 0]
        best = orbit[self.best_phase(orbit, q)]
        return best - whole_turns(best, self.field.turns(self.params(q[:, None])).ravel())


def whole_period(field: Field, x: np.ndarray, params: np.ndarray) -> int:
    """That of a map's forcing, which must be the same in all these cells."""
    period, *others = np.unique(forcing_period(field, x, params).period)
    if others or period > LONGEST_FORCING:
        raise InputError(
            f"{field.model.name} depends on t, but its forcing does not repeat after one whole "
            f"number of iterations, up to {LONGEST_FORCING}, throughout this range. So it has no "
            "cycles to continue. Fix the period of the forcing, or map the model with a sweep."
        )
    return int(period)
