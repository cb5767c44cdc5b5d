"""Where a path of equilibria meets a kink of the equations, such as that of `abs`, `min` or `max`.

The Jacobian jumps there, so the path has a corner and may turn back with no eigenvalue at zero.
Each side is smooth, and is solved by itself: up to the kink, and then away from it.
"""

import numpy as np

from jaxid.bifurcation.problem import Corner, Facts, Node

AT_KINK = NONSMOOTH_FOLD, BORDER_COLLISION = "nonsmooth_fold", "border_collision"
# A solution this near a kink is on it, in the coordinates of arclength.
_ON_KINK = 1e-7
# The slopes on two sides are the same if they differ by less than this share of their usual size.
_SMOOTH = 1e-6


def bifurcation(one: Facts, other: Facts) -> str | None:
    """From the two sides of a kink.

    If an odd number of eigenvalues change sign then so does the determinant, and the two equilibria
    lie on the same side of the parameter (Feigin's rule).
    """
    positive = ((np.r_[f["eigenvalues"].real, f["invasion"]] > 0).sum() for f in (one, other))
    if sum(positive) % 2:
        return NONSMOOTH_FOLD
    return BORDER_COLLISION if (one["rates"] > 0).sum() != (other["rates"] > 0).sum() else None


def _distances(node: Node) -> tuple[np.ndarray, np.ndarray]:
    """The signed distance from each kink, 0 if on it, and the directions in which they grow."""
    gaps, slopes = node.problem.gaps(node.z)
    steepness = np.linalg.norm(slopes, axis=1)
    distances = gaps / steepness
    distances = np.where(np.abs(distances) > _ON_KINK, distances, 0)
    return distances, np.nan_to_num(slopes / steepness[:, None])


def is_on_kink(node: Node) -> bool:
    """Whether it is on a kink to one side of which its problem keeps only for a while."""
    problem = node.problem
    return bool(((problem.sides != problem.plain.sides) & (_distances(node)[0] == 0)).any())


def between(node: Node, new: Node) -> bool:
    """Whether a kink lies between two solutions."""
    before, after = (np.sign(_distances(one)[0]) for one in (node, new))
    return bool((np.where(before, before, node.problem.sides) * after < 0).any())


def next_corner(node: Node, length: float) -> Corner | None:
    distances, normals = _distances(node)
    room = -distances / (normals @ node.tangent)
    room = np.where(room > 0, room, np.inf)
    if not room[kink := room.argmin()] <= length:
        return None
    # Other kinks may be written with the same surface, as `abs(q)` and `heav(2 * q)` are.
    held = np.where(room < 2 * length, np.sign(distances), 0)
    if (arrival := _arrival(node, int(kink), room[kink], held)) is None:
        return None
    remaining, normals = _distances(arrival)
    if (remaining * distances < 0).any():
        return None
    sides = np.where(remaining == 0, np.sign(distances), 0)
    arrival = Node(node.problem.on_piece(sides), arrival.z, arrival.tangent, arrival.across)
    if not arrival.facts or arrival.problem.on_face(arrival):  # as `max(N, 0)` is no bifurcation
        return None
    departure = _departure(arrival, -sides, -sides[kink] * normals[kink])
    if departure and _is_smooth(node, arrival, departure):
        return Corner(arrival, departure)
    return Corner(arrival, departure, arrival.problem.at_corner(arrival, departure))


def _arrival(node: Node, kink: int, room: float, sides: np.ndarray) -> Node | None:
    """The solution on the kink, by Newton's method along the path. It lies about `room` ahead."""
    problem, row = node.problem.on_piece(sides), node.problem.weight * node.tangent
    found, ahead = node, room
    for _ in range(8):
        new = problem.correct(found.z + ahead * found.tangent, row, node.across)
        if new is None or problem.outside(new.z):
            return None
        gaps, slopes = problem.gaps(new.z)
        found, ahead = new, -gaps[kink] / (slopes[kink] @ new.tangent)
        if not abs(ahead) < room:
            return None
        if abs(ahead) < 1e-12:
            break
    turn, way = problem.norm(found.tangent - node.tangent), problem.norm(found.z - node.z)
    sound = abs(ahead) < _ON_KINK / 10 and turn < problem.sharpest_turn and way < 2 * room
    return found if sound else None


def _departure(arrival: Node, sides: np.ndarray, inwards: np.ndarray) -> Node | None:
    """The same solution on the other side, heading into that. None if it is no solution there."""
    problem = arrival.problem.on_piece(sides)
    found = problem.correct(arrival.z, inwards, arrival.across)
    if found is None or problem.norm(found.z - arrival.z) > _ON_KINK or not found.facts:
        return None
    return found


def _is_smooth(node: Node, arrival: Node, departure: Node) -> bool:
    """As for `x * abs(x)`. Any change of sign there is an ordinary bifurcation."""
    usual, one, other = (n.facts["jacobian"] for n in (node, arrival, departure))
    return bool((np.abs(one - other) <= _SMOOTH * (np.abs(usual) + np.abs(one))).all())
