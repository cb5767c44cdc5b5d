"""On which side of a curve the equilibrium is stable."""

import numpy as np

from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Facts

# Of central differences, in the window's coordinates and as a share of a state. Only signs matter.
_STEP = 1e-5


def stable_sides(path: Path) -> list[int]:
    """For each node, 1 if that is to the left as the nodes run, -1 to the right, and 0 if neither.

    The first parameter runs to the right and the second upwards. Beside a fold, the stable side is
    the one on which the two equilibria exist. At a special point the side is left open.
    """
    sides = [0] * len(path.nodes)
    crossing = dict.fromkeys(("hopf", "flip", "neimark_sacker"), _crossing_side)
    test = (crossing | {"fold": _fold_side}).get(path.problem.kind)
    if test is None or len(sides) < 2:
        return sides
    special = {event.node for event in path.events if event.kind != "crossing"}
    headings = np.gradient([node.q for node in path.nodes], axis=0)
    for place, (node, (across, up)) in enumerate(zip(path.nodes, headings, strict=True)):
        facts = node.facts
        if facts.get("stable") and node not in special and (across or up):
            left = np.array([-up, across]) / np.hypot(across, up)
            try:
                sides[place] = int(
                    np.sign(np.nan_to_num(test(node.problem.part, facts, node.q, left)))
                )
            except np.linalg.LinAlgError:
                continue  # a degenerate point has no side
    return sides


def _either_side(
    part: Subsystem, x: np.ndarray, q: np.ndarray, dx: np.ndarray | float, dq: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The states, `g` and its slopes, a step forward and a step back along (dx, dq)."""
    steps = np.array([_STEP, -_STEP])
    states = part.filled(x[part.free, None] + np.outer(dx, steps))
    return states, *part.equations.growth(states, q[:, None] + np.outer(dq, steps))


def _linearized(
    part: Subsystem, x: np.ndarray, q: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `g` in the free states, and towards the left."""
    _, g, slopes = _either_side(part, x, q, 0, left)
    return part.block(slopes.mean(axis=2)), (g[part.free, 0] - g[part.free, 1]) / (2 * _STEP)


def _crossing_side(part: Subsystem, facts: Facts, q: np.ndarray, left: np.ndarray) -> float:
    """How much the growth rate of the critical mode falls from right to left."""
    if np.max(facts["critical"]) >= len(part.free):
        return 0.0  # a flip across a face
    x, critical = facts["x"], facts["eigenvalues"][facts["critical"]][0]
    slopes, drift = _linearized(part, x, q, left)
    moved = _either_side(part, x, q, -np.linalg.solve(slopes, drift), left)
    values = np.linalg.eigvals(part.block(part.equations.jacobian(*moved)))
    nearest = values[[0, 1], np.abs(values - critical).argmin(axis=1)]
    on_left, on_right = part.equations.dynamics.growth_rates(nearest)
    return float(on_right - on_left)


def _fold_side(part: Subsystem, facts: Facts, q: np.ndarray, left: np.ndarray) -> float:
    """Along the null vector `g` is `drift s + bend a²`, with roots where the terms are opposed."""
    x = facts["x"]
    slopes, drift = _linearized(part, x, q, left)
    size = (np.abs(x) + 1e-3 * part.equations.scale)[part.free]
    rows = part.equations.typical[part.free]
    u, _, vt = np.linalg.svd(slopes * size / rows[:, None])
    adjoint, null = u[:, -1] / rows, vt[-1] * size
    moved = _either_side(part, x, q, null, 0)[2]
    bend = part.block(moved[..., 0] - moved[..., 1]) @ null
    return float(-np.sign(adjoint @ drift) * np.sign(adjoint @ bend))
