"""Following a delay equation at finer resolutions, until all that is found passes its checks."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from jaxid.bifurcation.conservation import level_set
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.delays.checks import (
    has_true_multipliers,
    has_true_roots,
    solves_delay_equation,
)
from jaxid.bifurcation.delays.equations import Delayed, delays_over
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
    delays_over(field, window)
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
    for elements, finer in zip(counts, counts[1:], strict=False):
        with suppress(_TooCoarse):
            return _checked(present, search, elements, finer)
    return _checked(present, search, counts[-1], None)


def _checked(
    present: Equations, search: Callable[[Equations], PathSet], elements: int, finer: int | None
) -> PathSet:
    equations = Delayed(present, elements)
    failed: dict[str, list[np.ndarray]] = {}
    equations.on_branch = present.on_branch
    equations.confirms = partial(_confirms, equations, finer, failed)
    traced = search(equations)
    for what, places in failed.items():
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


def _confirms(
    equations: Delayed, finer: int | None, failed: dict[str, list[np.ndarray]], node: Node
) -> bool:
    if isinstance(node.problem, Cycles):
        what = "cycles"
        passed = solves_delay_equation(equations, node) and has_true_multipliers(equations, node)
        states = equations.own + len(equations.least) * DEGREE * (finer or 0)
        finer = finer if states <= MOST_STATES_OF_CYCLES else None
    else:
        what = "equilibria"
        passed = not isinstance(node.problem, Steady) or has_true_roots(equations, node)
    if not passed:
        if finer:
            raise _TooCoarse
        failed.setdefault(what, []).append(node.q)
    return passed
