"""Pseudo-arclength continuation of any one-dimensional family, with its events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.problem import FIRST_STEP, Event, Node

SHORTEST_STEP = 1e-6
# A step this short may turn by any angle, so that a kink is passed even if it is not located.
KINK = 1e-4
# Steps shorten as a test nears zero, down to this, so that two close roots are both seen.
FINEST_SEARCH = 4e-3
# A curve is drawn only where it bounds an attractor. The step in which that ends is this short.
FINE_END = 0.02
CLOSED = "closes on itself"
AT_JUMP = "ends where the equations or their slopes jump"
UNRESOLVED = "the delay cannot be resolved any further"
STALLED = "Newton's method fails even on the shortest step"
# A curve stands still once this many steps have moved it by less than this share of the ranges.
STILL_STEPS, STILL_SHARE = 24, 1e-4
STANDS_STILL = "stands still in the plane, as on a canard"


@dataclass
class Path:
    nodes: list[Node]
    steps: list[tuple[Node, Node]] = field(default_factory=list)  # each within one problem
    events: list[Event] = field(default_factory=list)
    ends: tuple[str, ...] = ()

    @property
    def problem(self) -> Any:
        return self.nodes[0].problem

    @cached_property
    def _keys(self) -> np.ndarray:
        return np.array([(a.key, b.key) for a, b in self.steps])

    def covers(self, key: np.ndarray, tolerance: float = 1e-4) -> bool:
        return any(self._covers(alias, tolerance) for alias in self.problem.aliases(key))

    def _covers(self, key: np.ndarray, tolerance: float) -> bool:
        if not self.steps:
            return bool(np.abs(self.nodes[0].key - key).max() < tolerance)
        near = np.flatnonzero(_beside(self._keys[:, 0], self._keys[:, 1], key, tolerance))
        return any(_passes(*self.steps[i], key, tolerance) for i in near)

    def grazes(self, key: np.ndarray, tolerance: float) -> bool:
        """Whether `key` lies about on a chord. Unlike `covers`, this solves nothing."""
        if not self.steps:
            return False
        ends, aliases = self._keys.swapaxes(0, 1), np.array(self.problem.aliases(key))[:, None]
        return bool(_beside(ends[0], ends[1], aliases, tolerance, 0.04).any())

    def crossings(self, axis: int, at: float) -> list[Node]:
        """The solutions where a parameter's coordinate has this value."""
        steps = [(a, b) for a, b in self.steps if (a.q[axis] - at) * (b.q[axis] - at) < 0]
        return [_root(a, b, lambda node: node.q[axis] - at, 1e-6) for a, b in steps]


def trace(start: Node) -> Path:
    """The whole path through a solution."""
    if not start.reading.signs.all():  # an event at the very start would show no change of sign
        later = _step(start, min(FIRST_STEP / math.e, start.problem.reach(start)))[0]
        start = later if later and start.problem.equations.confirms(later) else start
    ahead = _follow(start)
    if ahead.ends == (CLOSED,):
        return replace(ahead, ends=(CLOSED, CLOSED))
    back = _follow(start.turned())
    return Path(
        back.nodes[:0:-1] + ahead.nodes,
        back.steps + ahead.steps,
        back.events[::-1] + ahead.events,
        back.ends + ahead.ends,
    )


def _follow(start: Node) -> Path:
    path, node, length = Path([start]), start, start.problem.first_step
    while len(path.steps) < start.problem.most_steps:
        here = node.problem.adapted(node)
        problem = here.problem
        length = min(length, problem.reach(here))
        while True:
            corner = problem.corner(here, length)
            new, wall = (corner.arrival, None) if corner else _step(here, length)
            if new and length > FINE_END and _stops_mattering(here, new):
                new = None
            if new or wall or length < SHORTEST_STEP:
                break
            length *= 0.4
        if new is None:
            return replace(path, ends=(wall or STALLED,))
        if not problem.equations.confirms(new):
            return replace(path, ends=(UNRESOLVED,))
        closed = len(path.steps) > 3 and any(
            _beside(here.key, new.key, key, 0) and _passes(here, new, key, 1e-4)
            for key in start.problem.aliases(start.key)
        )
        events = _events(here, new, path.steps[-1][0] if path.steps else here)
        if corner and corner.event and not closed:
            events.append(corner.event)
        for event in events:
            # A start beside a branch point may be passed unnoticed, but a fold is not.
            if event.kind == "cycle_fold" and any(same_event(event, e) for e in path.events):
                return replace(path, ends=(CLOSED,))
            path.events.append(event)
            path.nodes.append(event.node)
            if event.final:
                path.steps.append((here, event.node))
                return replace(path, ends=(f"ends at a {event.kind} point",))
        path.steps.append((here, new))
        if closed or new is not path.nodes[-1]:
            path.nodes.append(start if closed else new)
        if end := CLOSED if closed else problem.ending(new, start):
            return replace(path, ends=(end,))
        if not problem.goes_on_standing and _stands_still(path):
            return replace(path, ends=(STANDS_STILL,))
        if corner is None:
            node, length = new, _next_length(here, new)
        elif corner.departure:
            node, length = corner.departure, problem.first_step
        else:
            return replace(path, ends=(AT_JUMP,))
    return replace(path, ends=(f"is cut short after {len(path.steps)} steps",))


def _stands_still(path: Path) -> bool:
    recent = [node.q for _, node in path.steps[-STILL_STEPS:]]
    return len(recent) == STILL_STEPS and bool(np.ptp(recent, axis=0).max() < STILL_SHARE * SPAN)


def _stops_mattering(a: Node, b: Node) -> bool:
    on_curve = a.problem.kind not in ("equilibrium", "cycle")
    return on_curve and a.facts["stable"] != b.facts["stable"]


def _step(node: Node, length: float) -> tuple[Node | None, str | None]:
    """The next solution, or else the wall that is in the way."""
    problem, tangent = node.problem, node.tangent
    walls = np.where(tangent > 0, problem.high, problem.low)
    room = np.where(np.abs(tangent) > 1e-8, (walls - node.z) / tangent, np.inf)
    first = int(room.argmin())
    wall = problem.wall(first, tangent[first] > 0) if room[first] < KINK else None
    if room[first] < 1e-9:
        return None, wall
    row = problem.weight * tangent
    if room[first] <= length:
        length, row = room[first], problem.axis(first) * np.sign(tangent[first])
    guess = node.z + length * tangent
    new = problem.correct(guess, row, node.across)
    if new is None or problem.outside(new.z):
        return None, wall
    drift = problem.norm(new.z - guess)
    smooth = _turn(node, new) < problem.sharpest_turn and drift < problem.sharpest_turn * length
    smooth = smooth and not problem.leaps(node, new)
    if (smooth or (length < KINK and drift < 10 * KINK)) and new.facts:
        return new, None
    return None, wall


def _turn(a: Node, b: Node) -> float:
    return a.problem.norm(a.tangent - b.tangent)


def _next_length(a: Node, b: Node) -> float:
    taken = a.problem.norm(b.z - a.z)
    length = taken * np.clip(0.6 * a.problem.sharpest_turn / (_turn(a, b) + 1e-9), 0.5, 2)
    old, new = np.abs(a.reading.tests), np.abs(b.reading.tests)
    nearing = (a.reading.signs * b.reading.signs > 0) & (new < old)
    to_root = taken * (new / (old - new))[nearing].min(initial=np.inf)
    return max(min(length, max(1.5 * to_root, FINEST_SEARCH)), 4 * SHORTEST_STEP)


def _events(a: Node, b: Node, earlier: Node) -> list[Event]:
    found: list[Event] = []
    signs = np.where(a.reading.signs == 0, earlier.reading.signs, a.reading.signs)
    for test in np.flatnonzero(signs * b.reading.signs < 0):
        root, before = a, earlier
        if a.reading.signs[test]:
            root, before = _root(a, b, partial(_test, test), a.problem.precision), a
            ends = max(abs(a.reading.tests[test]), abs(b.reading.tests[test]))
            if not abs(root.reading.tests[test]) < 1e-3 * ends + 1e-7:
                continue  # a jump or a pole
        event = a.problem.event(int(test), root, before, b)
        if event and not any(same_event(event, other) for other in found):
            found.append(event)
    return sorted(found, key=lambda event: a.problem.norm(event.node.z - a.z))


def _test(index: np.intp, node: Node) -> float:
    return node.reading.tests[index]


def same_event(one: Event, other: Event) -> bool:
    if (one.kind, one.state) != (other.kind, other.state):
        return False
    if one.node.problem.part.pinned != other.node.problem.part.pinned:
        return False
    key, aliases = one.node.key, other.node.problem.aliases(other.node.key)
    return any(key.shape == own.shape and np.abs(key - own).max() < 1e-4 for own in aliases)


def _root(a: Node, b: Node, function: Callable[[Node], float], tolerance: float = 1e-10) -> Node:
    """The Illinois method. Each guess lies between two solutions, so it keeps to their branch."""
    problem = a.problem
    row, (fa, fb) = problem.weight * (b.z - a.z), (function(a), function(b))
    enough, best = tolerance * abs(fa - fb), a if abs(fa) < abs(fb) else b
    for _ in range(40):
        if fa * fb >= 0 or abs(function(best)) <= enough or problem.norm(b.z - a.z) < 1e-10:
            break
        # Right beside a branch point, Newton's method fails or lands on the other branch.
        place = fa / (fa - fb)
        shares = (place + shy * np.sign(0.5 - place) for shy in (0, 1e-3, 0.03, 0.3))
        new = next(filter(None, (_between(a, b, share, row) for share in shares)), None)
        if new is None or not np.isfinite(value := function(new)):
            break
        a, fa = (b, fb) if value * fb < 0 else (a, fa / 2)
        b, fb = new, value
        best = new if abs(value) < abs(function(best)) else best
    return best


def _between(a: Node, b: Node, share: float, row: np.ndarray) -> Node | None:
    """The solution near the cubic through two others."""
    chord = b.z - a.z
    first, last = (one.tangent * (row @ chord) / (row @ one.tangent) - chord for one in (a, b))
    guess = a.z + share * (chord + (1 - share) * ((1 - share) * first - share * last))
    new = a.problem.correct(guess, row, a.across)
    return new if new and min(_turn(a, new), _turn(b, new)) <= _turn(a, b) + 0.02 else None


def _beside(
    a: np.ndarray, b: np.ndarray, key: np.ndarray, tolerance: float, bulge: float = 0.25
) -> np.ndarray:
    """Whether the arcs over the chords from `a` to `b` might hold `key`."""
    chord = b - a
    size = np.linalg.norm(chord, axis=-1)
    share = np.clip(((key - a) * chord).sum(axis=-1) / (size**2 + 1e-300), 0, 1)
    return np.linalg.norm(a + share[..., None] * chord - key, axis=-1) <= bulge * size + tolerance


def _passes(a: Node, b: Node, key: np.ndarray, tolerance: float) -> bool:
    chord = b.key - a.key
    nearest = _root(a, b, lambda node: float((node.key - key) @ chord), tolerance / 10)
    return bool(np.abs(nearest.key - key).max() < tolerance)
