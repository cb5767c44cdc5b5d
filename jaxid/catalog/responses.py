"""The two response curves that the published models share."""

from typing import Any


def hill(density: Any, u: Any, v: Any) -> Any:
    """The share of the defense induced: half at density `u`, with steepness `v`."""
    return density**v / (density**v + u**v)


def holling(attack: Any, handling: Any, prey: Any) -> Any:
    """Prey eaten per predator and unit of time (Holling's type II)."""
    return attack * prey / (1 + attack * handling * prey)
