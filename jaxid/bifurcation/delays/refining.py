"""Following a delay equation at finer resolutions, until all that is found passes its checks."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from jaxid.bifurcation.conservation import level_set
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.delays.checks import (
    has_true_multipliers,
    have_true_roots,
    solves_delay_equation,
)
from jaxid.bifurcation.delays.equations import Delayed
from jaxid.bifurcation.equations import Equations, Window
from jaxid.bifurcation.equilibria.branches import Steady
from jaxid.bifurcation.problem import Node
from jaxid.bifurcation.survey import PathSet
from jaxid.errors import InputError
from jaxid.integration.delay_lines import DEGREE, resolutions
from jaxid.integration.field import Field

# The work on a cycle grows as the cube of the number of states, so none asks for more than these.
MOST_STATES_OF_CYCLES = 72
_LOOPS = "homoclinic", "snic"


class _TooCoarse(Exception):
    """A solution has failed its check, and finer lines are still to be tried."""


def check_continuable(field: Field, window: Window) -> None:
    """Refuses the delay equations that continuation cannot follow."""
    if not field.lags:
        return
    if field.forced or field.clocks:
        raise InputError(
            f"{field.model.name} has delays and depends on time, which continuation cannot handle "
            "together. Map it with a sweep."
        )
    if level_set(field.model, window):
        raise InputError(
            f"{field.model.name} has delays and a conserved total, which continuation cannot "
            "handle together. Use the total to eliminate a state."
        )


def resolved(present: Equations, search: Callable[[Equations], PathSet]) -> PathSet:
    """What `search` finds with the coarsest lines that will do, or else with the finest."""
    counts = resolutions(present.field)
    for elements, finer in pairwise(counts):
        with suppress(_TooCoarse):
            return _checked(present, search, elements, finer)
    return _checked(present, search, counts[-1], None)


def _checked(
    present: Equations, search: Callable[[Equations], PathSet], elements: int, finer: int | None
) -> PathSet:
    equations = Delayed(present, elements)
    checker = _Checker(equations, finer)
    equations.confirms, equations.on_branch = checker.confirms, checker.end_branch
    traced = search(equations)
    for event in traced.events if equations.count == 1 else ():
        if np.isfinite(event.node.facts.get("period", np.inf)):
            has_true_multipliers(equations, event.node)  # for the table; its neighbours have passed
    for what, places in checker.failed.items():
        traced.note(
            f"Some {what} could not be confirmed at the finest resolution of the delay. They are "
            f"left out, with any bifurcations, at and beyond {traced.notes.extent(places)}."
        )
    if any(one.kind in _LOOPS for one in (*traced.events, *(p.problem for p in traced.paths))):
        traced.note(
            "The homoclinic and snic points are those of a discretised delay, and were not "
            "checked against a finer one."
        )
    return traced


class _Checker:
    """A failure starts the search again with `finer` elements. If there are none, it is kept."""

    def __init__(self, equations: Delayed, finer: int | None) -> None:
        self.equations, self.finer = equations, finer
        self.failed: dict[str, list[np.ndarray]] = {}
        self._waiting: list[Node] = []  # the roots of a whole branch cost little more than one's

    def confirms(self, node: Node) -> bool:
        equations = self.equations
        if isinstance(node.problem, Cycles):
            if solves_delay_equation(equations, node) and has_true_multipliers(equations, node):
                return True
            lines = len(equations.least) * DEGREE * (self.finer or np.inf)
            if equations.own + lines <= MOST_STATES_OF_CYCLES:
                raise _TooCoarse
            self.failed.setdefault("cycles", []).append(node.q)
            return False
        if isinstance(node.problem, Steady):
            if self.finer:
                self._waiting.append(node)
            elif not have_true_roots(equations, [node]):
                self.failed.setdefault("equilibria", []).append(node.q)
                return False
        return True

    def end_branch(self) -> None:
        nodes, self._waiting = self._waiting, []
        if nodes and not have_true_roots(self.equations, nodes):
            raise _TooCoarse
        self.equations.present.on_branch()
