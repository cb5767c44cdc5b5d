"""The points of a map's cycles, as the tables list them."""

import numpy as np

from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Facts
from jaxid.models.definition import Model


def in_order(model: Model, path: Path, facts: list[Facts]) -> list[Facts]:
    """The nodes' facts, with orbits of which each point moves along the path without a jump."""
    equations, orbits = path.problem.equations, np.array([own["orbit"] for own in facts])
    shifts, before = range(0, equations.period, equations.shortest), None
    for orbit, node in zip(orbits, path.nodes, strict=True):
        own = node.facts["positions"][..., 0]
        if before is not None:
            shift = shifts[
                np.argmin([np.square(np.roll(own, k, 0) - before).sum() for k in shifts])
            ]
            orbit[:], own = np.roll(orbit, shift, axis=0), np.roll(own, shift, axis=0)
        before = own
    turns = equations.field.turns(equations.params(np.array([node.q for node in path.nodes]).T))
    for i in np.flatnonzero(equations.angles):
        angle, turn = orbits[..., list(model.state).index(equations.names[i])], turns[i, :, None]
        shares = np.unwrap(angle / turn, period=1, axis=0)
        angle[:] = turn * (shares - np.floor(np.median(shares, axis=0) + 1e-9))
    return [
        own | Facts(orbit=orbit, x=orbit[0], extremes=np.sort(orbit, axis=0)[[0, -1]])
        for own, orbit in zip(facts, orbits, strict=True)
    ]
