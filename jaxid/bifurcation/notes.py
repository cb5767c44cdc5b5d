"""What a diagram leaves out, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxid.bifurcation.equations import Window

# Of the periods that are left out for one reason, this many get a place of their own.
MOST_PLACES = 6
# Periods of free cycles that differ by less than this factor are named once.
SAME_PERIOD = 1.1


class Place(NamedTuple):
    """Where a cycle is, and how long."""

    period: float
    multiple: int | None  # of the forcing's period, if there is one
    q: np.ndarray


class Notes:
    """Sentences, none of them twice. Cycles that are left out for one reason share a sentence."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._texts: list[str] = []
        self._left_out: dict[str, list[Place]] = {}

    def add(self, text: str) -> None:
        if text not in self._texts:
            self._texts.append(text)

    def leave_out(self, reason: str, place: Place) -> None:
        """The `reason` is a sentence that the periods and places can follow."""
        self._left_out.setdefault(reason, []).append(place)

    def __len__(self) -> int:
        return len(self._texts) + len(self._left_out)

    def __iter__(self) -> Iterator[str]:
        yield from self._texts
        for reason, places in self._left_out.items():
            yield f"{reason}: {self._listed(places)}."

    def _listed(self, places: list[Place]) -> str:
        groups = _by_period(places)
        placed = groups[:MOST_PLACES]
        entries = [f"period {_lengths(group[:1])} at {self._where(group)}" for group in placed]
        if longer := groups[MOST_PLACES:]:
            periods = _lengths([group[0] for group in longer])
            extent = self._extent([place for group in longer for place in group])
            entries.append(f"period{'s' * (len(longer) > 1)} {periods} within {extent}")
        return "; ".join(entries)

    def _where(self, group: list[Place]) -> str:
        first, extent = self._window.describe(group[0].q), self._extent(group)
        return (
            first
            if extent == self._extent(group[:1])
            else f"{first}, and elsewhere within {extent}"
        )

    def _extent(self, places: list[Place]) -> str:
        return self.extent([place.q for place in places])

    def extent(self, q: list[np.ndarray]) -> str:
        """The range of each parameter over these points."""
        values = self._window.values(np.array(q).T)
        spans = (dict.fromkeys([f"{own.min():.4g}", f"{own.max():.4g}"]) for own in values)
        return ", ".join(map("{} = {}".format, self._window.ranges, map(" to ".join, spans)))


def _lengths(places: list[Place]) -> str:
    periods = ", ".join(f"{place.period:.4g}" for place in places)
    multiples = ", ".join(str(place.multiple or 1) for place in places)
    return (
        periods
        if multiples in (periods, "1") or not places[0].multiple
        else f"{periods} ({multiples} times the forcing's)"
    )


def _by_period(places: list[Place]) -> list[list[Place]]:
    groups: list[list[Place]] = []
    for place in sorted(places, key=lambda one: one.multiple or one.period):
        first = groups[-1][0] if groups else None
        if first and (
            place.multiple == first.multiple
            if place.multiple
            else place.period < SAME_PERIOD * first.period
        ):
            groups[-1].append(place)
        else:
            groups.append([place])
    return groups
