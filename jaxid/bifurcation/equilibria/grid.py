"""The equilibria on a square grid of cells, which show where curves must run."""

from collections import defaultdict

import numpy as np

from jaxid.batch import solve
from jaxid.bifurcation.equations import Equations, Subsystem
from jaxid.grouping import leaders
from jaxid.invariants.newton import Cells, Step, Stopping, newton
from jaxid.invariants.search import STARTS

_ITERATIONS = 8
# As a share of a state's size, the distance within which two roots are one.
_SAME = 1e-5


class Grid:
    """`parts` has each subsystem with its (state, root) values, and the column of `q` of each."""

    def __init__(self, equations: Equations, q: np.ndarray) -> None:
        self.equations, self.q, self.side = equations, q, round(q.shape[1] ** 0.5)
        x, cells = self._searched()
        equations.calibrate(x)
        groups = defaultdict(list)
        for i, on in enumerate(x.T[:, :, None] == equations.faces):
            groups[on.tobytes()].append(i)
        self.parts: list[tuple[Subsystem, np.ndarray, np.ndarray]] = []
        for members in groups.values():
            part = Subsystem(equations, equations.pinned_at(x[:, members[0]]))
            self.parts.append((part, *self._completed(part, x[:, members], cells[members])))

    def _searched(self) -> tuple[np.ndarray, np.ndarray]:
        """Neighbours share their roots, so only one cell in four needs all starts.

        The smooth pieces of a model with kinks can be many, and are searched in fewer still.
        """
        every, found = np.arange(self.side**2), []
        places = np.array(np.divmod(every, self.side))
        whole, pieces = ~(places % 2).any(axis=0), ~(places % 8).any(axis=0)
        pieces &= bool(self.equations.kinks)
        groups = (pieces, STARTS, True), (whole & ~pieces, STARTS, False), (~whole, 1, False)
        for chosen, starts, by_piece in groups:
            if len(cells := every[chosen]):
                x, place = self.equations.equilibria(self.q[:, cells], starts, by_piece)
                found.append((x, cells[place]))
        return np.hstack([x for x, _ in found]), np.concatenate([cells for _, cells in found])

    def _completed(
        self, part: Subsystem, x: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With the roots that the search missed in one cell but found in the next.

        Such a gap would look like a bifurcation.
        """
        side, tried = self.side, 0
        for _ in range(side if len(part.free) else 0):
            counts, fresh = np.bincount(cells, minlength=side**2), np.arange(tried, len(cells))
            moves = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None]
            places = np.array(np.divmod(cells[fresh], side))[:, None] + moves
            beside = np.ravel_multi_index(tuple(places), (side, side), mode="clip")
            poorer = counts[beside] < counts[cells[fresh]]
            if not poorer.any():
                break
            targets, tried = beside[poorer], len(cells)
            roots, found = self._roots(part, x[:, fresh[np.nonzero(poorer)[1]]], targets)
            x, cells = np.hstack([x, roots[:, found]]), np.append(cells, targets[found])
            kept = self._distinct(x, cells) | (np.arange(len(cells)) < tried)
            x, cells = x[:, kept], cells[kept]
        return x, cells

    def _distinct(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Which roots are the first of their like in their cell."""
        margin = _SAME * (np.abs(x) + self.equations.scale[:, None])
        first = leaders(cells, lambda i, j: (np.abs(x[:, i] - x[:, j]) < margin[:, i]).all(axis=0))
        return first == np.arange(len(cells))

    def _roots(
        self, part: Subsystem, x: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from each column, and where it converged within the bounds."""
        equations, free = self.equations, part.free
        unit = (np.abs(x) + equations.scale[:, None])[free]

        def step(own: np.ndarray, going: Cells) -> Step:
            g, slopes = equations.growth(part.filled(own), self.q[:, cells[going]])
            scale = unit[:, going]
            return Step.scaled(solve(slopes[free[:, None], free] * scale, -g[free]), scale)

        own, converged, _ = newton(step, x[free], Stopping(_ITERATIONS))
        low, high = equations.bounds[free].T[:, :, None]
        return part.filled(own), converged & ((low < own) & (own < high)).all(axis=0)

    def changes(self, number: int, reachable: bool = False) -> list[np.ndarray]:
        """For each axis, the (along, place) gaps across which a part's equilibria differ.

        With `reachable`, those below zero do not count.
        """
        equations, (part, x, cells) = self.equations, self.parts[number]
        own = np.nan_to_num(equations.jacobian(x, *equations.growth(x, self.q[:, cells])))
        values = np.linalg.eigvals(part.block(own))
        invasion = own[:, part.invaders, part.invaders]
        noise = 1e-9 * np.abs(np.hstack([values, invasion])).max(axis=1, initial=0)[:, None]
        growth_rates = equations.dynamics.growth_rates
        codes = 1 + np.pi * (growth_rates(values) > noise).sum(axis=1) ** 2
        codes += (growth_rates(invasion) > noise) @ np.log(2 + np.arange(len(part.invaders)))
        codes *= (np.abs(values) > noise).all(axis=1)  # a line of equilibria has no count
        if reachable:
            codes *= ~equations.out_of_reach(x, self.q[:, cells])
        sums = np.bincount(cells, codes, self.side**2).reshape(self.side, -1)
        return [np.abs(np.diff(table, axis=0)) > 1e-6 for table in (sums, sums.T)]
