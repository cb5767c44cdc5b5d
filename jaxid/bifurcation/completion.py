"""Branches and curves for the cycles that orbits settle on and that no bifurcation leads to.

Isolas and subharmonic tongues are of this kind. What is not followed goes into the notes.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxid.bifurcation import cycle_curves
from jaxid.bifurcation.accounting import is_reached, stable_outlines
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.likeness import Outlines, outline_of
from jaxid.bifurcation.cycles.seed_orbits import Sighting, brevity
from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.equilibria.branches import Line
from jaxid.bifurcation.omissions import IN_CASCADE, NOT_STARTED, TOO_MANY, TURNING
from jaxid.bifurcation.paths import Path
from jaxid.bifurcation.problem import Node
from jaxid.bifurcation.survey import DOUBLING, SUBHARMONICS, PathSet, Survey

# Chaos holds no end of cycles. Each search starts at most this many on a line, and between lines.
MOST_ON_A_LINE, MOST_BETWEEN = 6, 8
# Long cycles are dear, so a search between lines also stops after solving for this many unknowns.
MOST_EFFORT = 10**6
# The sightings of one sheet that are tried before it is given up.
ATTEMPTS = 3
# A cycle belongs to a cascade if it is this many times as long as one that doubles. A line has
# followed its own first doublings, whereas between the lines they are still wanted.
_LONGER_ON_A_LINE, _LONGER_BETWEEN = 1.5, 2.5
# The extremes of the two must also agree to within this share of the swing.
_SAME_RANGE = 0.6
_SHORT = 5  # iterations

type Search = Callable[[], Sequence[Sighting]]


class Completion:
    def __init__(
        self,
        traced: PathSet,
        surveys: list[Survey],
        start_curves: Callable[[PathSet, Survey], None] = cycle_curves.from_line,
    ) -> None:
        """The diagrams along any new lines are added to `surveys`."""
        self._traced, self._surveys, self._start_curves = traced, surveys, start_curves
        self._left: dict[Sighting, str] = {}
        self._found_isolated = False

    def along_line(self, seen: Sequence[Sighting], coarse: np.ndarray, wider: Search) -> None:
        """A window in chaos is followed if it holds one of the `coarse` coordinates.

        One isolated branch suggests more with smaller basins, and so a `wider` search.
        """
        (survey,) = self._surveys
        self._on_line(survey, [one for one in seen if one.q[0] in coarse], cascades=True)
        self._on_line(survey, [one for one in seen if one.q[0] not in coarse])
        if self._found_isolated:
            self._on_line(survey, [*wider(), *self._waiting])
        self._note(one for one in self._left if not survey.accounts_for(one))

    def over_plane(self, seen: Sequence[Sighting], wider: Search) -> None:
        """Complete each line with those that cross it, start its curves, and then look between."""
        rest = dict.fromkeys(seen)
        for survey in self._surveys:
            line = survey.line
            for other in self._surveys:
                if other.line.axis != line.axis:
                    survey.shared_cycles(other)
            own = [one for one in seen if one.q[1 - line.axis] == line.at]
            self._on_line(survey, own)
            self._start_curves(self._traced, survey)
            for one in own:
                rest.pop(one, None)
        self._between([*rest, *self._left])
        if self._found_isolated:
            self._between([*wider(), *self._waiting])
        self._note(self._sifted(list(self._left))[0])

    def _note(self, left: Iterable[Sighting]) -> None:
        for one in left:
            self._traced.notes.leave_out(self._left[one], one.place)

    def _on_line(self, survey: Survey, seen: Sequence[Sighting], cascades: bool = False) -> None:
        """With `cascades`, later doublings and the windows of chaos are followed too."""
        tried = 0
        for one in sorted(seen, key=brevity):
            if one.turning:
                self._left[one] = TURNING
                continue
            if survey.accounts_for(one):
                continue
            in_cascade = _in_cascade(one, survey.paths, _LONGER_ON_A_LINE)
            if in_cascade and not cascades:
                self._left[one] = IN_CASCADE
            elif tried == MOST_ON_A_LINE:
                self._left[one] = TOO_MANY
            else:
                tried += 1
                if not (seed := one.solved(survey.line)):
                    self._left[one] = NOT_STARTED
                    continue
                self._left.pop(one, None)
                new = _followed(survey, seed)
                self._found_isolated |= not in_cascade and any(map(_is_isolated, new))

    def _between(self, seen: Sequence[Sighting]) -> None:
        """Lay two new lines through each sheet of cycles that no path accounts for."""
        self._left |= {one: TURNING for one in seen if one.turning}
        seen, known = self._sifted(sorted((one for one in seen if not one.turning), key=brevity))
        if not seen:
            return
        outlines, waiting = Outlines.of(one.outline for one in seen), np.ones(len(seen), bool)
        tried, allowance = 0, self._effort + MOST_EFFORT
        for i, one in enumerate(seen):
            if not waiting[i]:
                continue
            sheet = outlines.linked(own := outlines[np.array([i])], waiting)
            waiting &= ~sheet
            members, reason = [seen[k] for k in np.flatnonzero(sheet)], None
            if known and known.lead_to(own):
                pass
            elif _in_cascade(one, self._paths, _LONGER_BETWEEN):
                reason = IN_CASCADE
            elif is_reached(one, self._paths):
                known = known and known.join(outlines[sheet])
            elif tried == MOST_BETWEEN or self._effort > allowance:
                reason = TOO_MANY
            else:
                tried += 1
                if (new := self._cross(members)) is None:
                    reason = NOT_STARTED
                elif anchors := stable_outlines(new):
                    waiting &= ~outlines.linked(anchors, waiting)
            for member in members:
                if reason:
                    self._left[member] = reason
                else:
                    self._left.pop(member, None)

    def _cross(self, sheet: list[Sighting]) -> list[Path] | None:
        """The new branches and curves from a row and a column through one of these cycles."""
        traced, middle = self._traced, np.mean([one.q for one in sheet], axis=0)
        for one in sorted(sheet, key=lambda one: np.hypot(*(one.q - middle)))[:ATTEMPTS]:
            # A model tends to degenerate along the edges, where only a map has cells.
            inside = (np.abs(one.q - SPAN / 2) < (1 - 1e-9) * SPAN / 2)[::-1]
            lines = [Line(axis, one.q[1 - axis]) for axis in (0, 1) if inside[axis] >= inside.any()]
            if not (seed := one.solved(lines[0])):
                continue
            before, new = len(traced.paths), []
            for line in lines:
                survey = type(self._surveys[0])(traced.equations, line, traced.notes)
                self._surveys.append(survey)
                new += _followed(survey, survey.adopted(seed, one.q))
                self._start_curves(traced, survey)
            if not new:
                continue
            self._found_isolated |= len(traced.paths) > before and any(map(_is_isolated, new))
            return new + traced.paths[before:]
        return None

    @property
    def _paths(self) -> list[Path]:
        return [path for one in (self._traced, *self._surveys) for path in one.paths]

    @property
    def _effort(self) -> int:
        return sum(len(node.z) for path in self._paths for node in path.nodes)

    @property
    def _waiting(self) -> list[Sighting]:
        return [one for one, reason in self._left.items() if reason == TOO_MANY]

    def _sifted(self, seen: list[Sighting]) -> tuple[list[Sighting], Outlines | None]:
        """Those that no chain of neighbours joins to a path, and all the cycles that one does."""
        if not seen or not (anchors := stable_outlines(self._paths)):
            return seen, None
        outlines = Outlines.of(one.outline for one in seen)
        linked = outlines.linked(anchors, np.ones(len(seen), bool))
        return [seen[i] for i in np.flatnonzero(~linked)], anchors.join(outlines[linked])


def _followed(survey: Survey, seed: Node | None) -> list[Path]:
    before = len(survey.paths)
    survey.with_parents(seed)
    return survey.paths[before:]


def _is_isolated(path: Path) -> bool:
    """Whether a branch that only an orbit led to folds back, or is a subharmonic of its own."""
    if not isinstance(path.problem, Cycles):
        return False  # a map's first search is a wide one
    multiple = path.problem.setting.multiple
    return multiple.bit_count() > 1 or any(event.kind == "cycle_fold" for event in path.events)


def _in_cascade(seen: Sighting, paths: list[Path], longer: float) -> bool:
    """Whether the cycle is much longer than one of about its range that doubles.

    Under forcing the first few subharmonics are all wanted, and so are a map's shortest cycles.
    """
    if seen.place.multiple and seen.multiple <= (SUBHARMONICS if seen.forcing else _SHORT):
        return False
    doubling = (outline_of(e.node) for path in paths for e in path.events if e.kind in DOUBLING)
    shorter = [one for one in doubling if seen.period > longer * one.place.period]
    if not shorter:
        return False
    return bool(Outlines.of(shorter).range_gap(Outlines.of([seen.outline])).min() < _SAME_RANGE)
