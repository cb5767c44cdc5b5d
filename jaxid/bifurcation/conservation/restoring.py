"""A solution of the reduced model, in terms of the whole one."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.bifurcation.conservation.level_sets import LevelSet
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.collocation import Mesh
from jaxid.bifurcation.paths import Node

# A cycle is a polynomial in its coordinates, but not in a sum of states. That gets a finer mesh.
_FINER = 3


def whole_facts(level: LevelSet, node: Node) -> dict[str, Any]:
    """The node's facts with the eliminated states put back. `lost` names those that are absent."""
    problem, facts = node.problem, dict(node.reading.facts)
    facts["x"] = x = level.restored(facts["x"][:, None])[:, 0]
    extremes = np.array([x, x])
    if isinstance(problem, Cycles):
        edges = problem.mesh.edges
        places = np.arange(_FINER * (len(edges) - 1) + 1) / _FINER
        mesh = Mesh(np.interp(places, np.arange(len(edges)), edges))
        orbit = problem.setting.states(problem.mesh.sample(problem.orbit(node.z), mesh.times))
        extremes = mesh.extremes(level.restored(orbit).T)
    if "extremes" in facts:
        extremes[:, level.kept] = facts["extremes"]
    if form := facts.get("hopf"):  # the coefficient is for a vector of length 1 over all states
        vector = np.zeros((len(level.kept), 1), complex)
        vector[problem.part.free, 0] = form.vector
        square = np.linalg.norm(level.moved(vector)) ** 2
        facts["hopf"] = replace(
            form, coefficient=form.coefficient / square, noise=form.noise / square
        )
    empty = np.abs(extremes).max(axis=0) <= level.margins(problem.part.equations.scale)
    names = list(level.field.model.state)
    return facts | {"extremes": extremes, "lost": [names[i] for i in level.populations if empty[i]]}
