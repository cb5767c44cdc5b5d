"""A delay equation as continuation sees it, at one resolution of its past."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxid.bifurcation.delays.lines import lined_model
from jaxid.bifurcation.equations import ROUNDING, SPAN, Equations, Window
from jaxid.bifurcation.problem import Facts
from jaxid.integration.delay_lines import DEGREE, delays_of, stay_positive
from jaxid.invariants.delayed import leading_roots
from jaxid.invariants.search import STARTS

# The least length of a line, as a share of the longest that its delay gets in the window.
_LEAST = 1 / 256


class Delayed(Equations):
    """The model's own states and then their lines. `present` has a past equal to the present."""

    def __init__(self, present: Equations, elements: int) -> None:
        self.present, self.elements, field = present, elements, present.field
        x, params = present.cells(_lattice(present.window))
        longest, rows = delays_of(field, params).max(axis=1), [lag.state for lag in field.lags]
        self._positive = stay_positive(field, x, x[rows, None], params).all(axis=1, keepdims=True)
        self.least = _LEAST * np.where(longest > 0, longest, longest.max() or 1)
        super().__init__(lined_model(field, self.least, elements), present.window)
        self.own = len(present.names)
        # For each state, the one of the model's own whose values it holds.
        self.source = np.r_[np.arange(self.own), np.repeat(rows, elements * DEGREE)]
        self.names, self.shown = [present.names[i] for i in self.source], present.model

    @cached_property
    def finer(self) -> Delayed:
        return Delayed(self.present, self.elements * 3 // 2 + 1)

    def calibrate(self, equilibria: np.ndarray) -> None:
        self.present.calibrate(equilibria[: self.own])
        super().calibrate(equilibria)
        self.scale = self.scale[self.source]

    def equilibria(
        self, q: np.ndarray, starts: int = STARTS, by_piece: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        x, cells = self.present.equilibria(q, starts, by_piece)
        return x[self.source], cells

    def at_start(self, x: np.ndarray) -> np.ndarray:
        return super().at_start(x)[self.source]

    def out_of_reach(self, x: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self.present.out_of_reach(x[: self.own], q)

    def delays(self, q: np.ndarray) -> np.ndarray:
        """(lag, point). Rounding may put a point beyond an edge at which a delay is zero."""
        return delays_of(self.present.field, self.params(q.clip(0, SPAN)))

    def _empty(self, x: np.ndarray) -> np.ndarray:
        """The (own state, point) flags of the populations that are absent from equilibria."""
        x, margin = x[: self.own], 1e-12 * self.scale[: self.own, None]
        return self._positive & (x <= margin) & ~(self._positive & (x < -margin)).any(axis=0)

    def jacobian(self, x: np.ndarray, g: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """With no delay for an absent population.

        Its leading root is real, and has the same sign whatever the delay. Its other modes would
        take it below zero, and their endless Hopf points would only use up the resolution.
        """
        found, own = super().jacobian(x, g, slopes), self.own
        for i, empty in enumerate(self._empty(x)):
            line = own + np.flatnonzero(self.source[own:] == i)
            past = found[:, :own, line] * empty[:, None, None]
            found[:, :own, line] -= past
            found[:, :own, i] += past.sum(axis=2)
        return found

    def roots(self, x: np.ndarray, q: np.ndarray, more: int) -> np.ndarray:
        """The rightmost (root, point) characteristic roots for which `jacobian` stands."""
        field = self.present.field
        lengths = self.delays(q) * ~self._empty(x)[[lag.state for lag in field.lags]]
        return leading_roots(field, x[: self.own], self.params(q), lengths, more)

    def shown_facts(self, facts: list[Facts], q: np.ndarray, free: np.ndarray) -> list[Facts]:
        """Those of a path on which these states are `free`, in terms of the delay equation."""
        found = [self._without_lines(one, free) for one in facts]
        found = [one | self._absent(one, at) for one, at in zip(found, q.T, strict=True)]
        if resting := [k for k, one in enumerate(found) if "period" not in one]:
            x, q = np.array([found[k]["x"] for k in resting]).T, q[:, resting]
            every = leading_roots(self.present.field, x, self.params(q), self.delays(q))
            for k, roots in zip(resting, every.T, strict=True):
                found[k] |= Facts(eigenvalues=roots[~np.isnan(roots)], invasion=np.zeros(0))
        return found

    def _without_lines(self, facts: Facts, free: np.ndarray) -> Facts:
        own = self.own
        found = facts | Facts(x=facts["x"][:own])
        if "extremes" in facts:
            found["extremes"] = facts["extremes"][:, :own]
        if "multipliers" in facts:
            found["multipliers"] = facts.get("confirmed", np.zeros(0, complex))[: own + 1]
        if form := facts.get("hopf"):  # the coefficient is for a vector of length 1 in the present
            square = np.linalg.norm(form.vector[free < own]) ** 2
            found["hopf"] = replace(
                form, coefficient=form.coefficient / square, noise=form.noise / square
            )
        return found

    def _absent(self, facts: Facts, q: np.ndarray) -> Facts:
        """A population that is born of its own past has no face among these equations."""
        own, present, x = self.own, self.present, facts["x"]
        faceless = (present.faces[:, 0] == 0) & (self.faces[:own, 0] != 0)
        faceless &= ~np.isin(present.names, present.model.traits)
        size = np.abs(facts.get("extremes", x[None])).max(axis=0)
        lost = np.flatnonzero(faceless & (size <= ROUNDING * self.scale[:own])).tolist()
        invading = [i for i in lost if "period" not in facts and self._invades(i, x, q)]
        return Facts(lost=[self.names[i] for i in lost], invading=[self.names[i] for i in invading])

    def _invades(self, i: int, x: np.ndarray, q: np.ndarray) -> bool:
        """Whether an absent state's growth rate is zero, on a face that mirrors no symmetry."""
        present, points = self.present, x[:, None].repeat(3, axis=1)
        points[i] = np.array([0, 1e-2, -1e-2]) * self.scale[i]
        rate, above, below = present.growth(points, q[:, None].repeat(3, axis=1))[0].T
        mirror = 0 not in present.bounds[i] and (abs(above - below) < 1e-12 * present.typical).all()
        return bool(abs(rate[i]) < 1e-6 * present.typical[i] and not mirror)


def _lattice(window: Window) -> np.ndarray:
    """The (parameter, cell) coordinates of a grid that includes the window's edges."""
    ticks = [np.linspace(0, SPAN, 17)] * len(window.ranges)
    return np.array(np.meshgrid(*ticks)).reshape(len(ticks), -1)
