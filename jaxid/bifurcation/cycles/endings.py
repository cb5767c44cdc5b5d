"""Why a path of cycles stops inside the window."""

import numpy as np

from jaxid.bifurcation.cycles.collocation import MOST, Mesh
from jaxid.bifurcation.problem import Node

# A branch is left where the two halves of its cycle differ by less than this.
SMALLEST = 2e-3
# A species whose peak is below this share of its scale has left the cycle.
VANISHED = 1e-6
LONGEST_PERIOD = 1e3  # times that at the branch's start
# In a plane, a doubled cycle is followed only for its next doubling, up to this multiplier.
REPELLING = 30.0
JOINS, TOO_DEEP = "joins the cycle of", "dips too deep to follow"


def repetition(node: Node) -> tuple[float, float, int]:
    """How far the cycle is from repeating itself, the slope of that, and how often it would.

    It repeats at a Hopf point, and where a doubled cycle or a subharmonic joins a shorter one.
    """
    cycles, found = node.problem, [(np.inf, 0.0, 1)]
    mesh, both = cycles.mesh, np.stack([cycles.orbit(node.z), cycles.orbit(node.tangent)], axis=2)
    multiple = cycles.setting.multiple if cycles.setting.forcing else 2
    for parts in (p for p in (2, 3, 5, 7) if multiple % p == 0):
        gap = (both - mesh.sample(both, mesh.times + 1 / parts)) / (2 * cycles.size[:, None])
        square, change = mesh.shares @ (gap[..., :1] * gap).sum(axis=1)
        found.append((float(np.sqrt(square)), float(change / np.sqrt(square)), parts))
    return min(found)


def doubles_here(node: Node) -> bool:
    """Whether the cycle is a shorter one gone round twice, as far as any curve could tell."""
    size, _, parts = repetition(node)
    return parts == 2 and size < 5 * SMALLEST and not _is_small(node, size)


def _is_small(node: Node, size: float) -> bool:
    """Whether the cycle repeats to within `size` only because it is hardly larger than that."""
    cycles = node.problem
    return not cycles.setting.forcing and cycles.orbit(node.z).std(axis=0).max() < 10 * size


def reason(node: Node, start: Node) -> str | None:
    cycles, facts = node.problem, node.facts
    setting, equations, curved = cycles.setting, cycles.equations, cycles.setting.curved
    u, (size, slope, parts) = cycles.orbit(node.z), repetition(node)
    if slope < 0 and size < SMALLEST * (1 if setting.line else 5):
        if _is_small(node, size):
            return "shrinks to a Hopf point"
        return f"{JOINS} {'half' if parts == 2 else f'1/{parts} of'} its period"
    peaks, ahead = setting.peaks(u), setting.peaks(cycles.orbit(node.z + 1e-3 * node.tangent))
    if (fading := curved & (peaks < np.log(VANISHED)) & (ahead < peaks)).any():
        return f"{equations.names[cycles.part.free[fading.argmax()]]} leaves the cycle"
    if (np.where(curved, peaks, np.log(cycles.size)) > 18).any():
        return "grows without bound"
    longer = facts["period"] / start.facts["period"]
    if setting.forcing:
        if longer > LONGEST_PERIOD:
            return "the forcing becomes too slow"
        if (deep := u.min(axis=0) < setting.chart.limits[0, :, 0]).any():
            return f"{equations.names[cycles.part.free[deep.argmax()]]} {TOO_DEEP}"
    elif longer > LONGEST_PERIOD or _is_lingering(node):
        return "its period grows without bound, as near a homoclinic or heteroclinic orbit"
    if cycles.auxiliary and setting.doublings and abs(facts["multipliers"][0]) > REPELLING:
        return "repels too strongly to matter"
    return out_of_bounds(node) or too_sharp(cycles.mesh)


def out_of_bounds(node: Node) -> str | None:
    equations, (low, high) = node.problem.equations, node.facts["extremes"]
    outside = (low < equations.bounds[:, 0]) | (high > equations.bounds[:, 1])
    return f"{equations.names[outside.argmax()]} leaves its bounds" if outside.any() else None


def too_sharp(mesh: Mesh) -> str | None:
    return "is too sharp for the finest mesh" if len(mesh.widths) >= MOST else None


def _is_lingering(node: Node) -> bool:
    """Whether only the period still changes, while the cycle all but rests somewhere."""
    cycles = node.problem
    if not np.abs(node.tangent[-cycles.count :]).max() < 1e-4 * node.tangent[-1 - cycles.count]:
        return False
    speeds = np.abs(cycles.mesh.slopes(cycles.orbit(node.z)) / cycles.size).max(axis=1)
    return bool(speeds.min() < 1e-4 * speeds.max())
