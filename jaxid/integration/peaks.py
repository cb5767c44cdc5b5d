"""Steps that note each local maximum of the states, or each minimum."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import batch, jnp, lax
from jaxid.integration.solver_state import SolverState
from jaxid.integration.stepper import Returns, Stepper, Tangents
from jaxid.stepping.progress import Progress
from jaxid.stepping.step_control import hermite

# The steps stop once a state has this many peaks. Carrying more would slow each step down.
HELD_PEAKS = 8


@batch
@dataclass
class Peaks(SolverState):
    rising: np.ndarray  # the direction, 1 or -1, in which each coordinate peaks; 0 to ignore it
    count: np.ndarray  # of each state
    latest: np.ndarray  # (peak, state): coordinates, the earliest first


@dataclass(frozen=True)
class PeakFinder(Stepper):
    @property
    def name(self) -> str:
        return f"peaks-{super().name}"

    def _recorder(self, equations: Tangents) -> Returns:
        return _Turns(equations)

    def _running(self, at: Progress) -> np.ndarray:
        return super()._running(at) & (at.record.count < HELD_PEAKS).all()


@dataclass(frozen=True)
class _Turns(Returns):
    def stepped(
        self, old: Progress, new: Progress, h: np.ndarray
    ) -> tuple[Progress, np.ndarray | None]:
        """The ranges start afresh, so that they span any jump that ends the step."""
        return new._replace(record=replace(new.record, low=new.y[0], high=new.y[0])), None

    def iterated(self, old: Progress, new: Progress) -> Progress:
        """An orbit diagram shows every point of a map."""
        own = new.record
        place = (own.rising != 0) & (np.arange(HELD_PEAKS)[:, None] == own.count)
        count, latest = own.count + (own.rising != 0), jnp.where(place, new.y[0], own.latest)
        return new._replace(record=replace(own, count=count, latest=latest))

    def finished(
        self, old: Progress, new: Progress, h: np.ndarray, accepted: np.ndarray
    ) -> tuple[Progress, Progress, np.ndarray]:
        old, new, keep = super().finished(old, new, h, accepted)
        own, span, u0, u1 = new.record, new.time - old.time, old.y[0], new.y[0]
        first, last = (own.rising * span * at.slope[0] for at in (old, new))
        turns, jumped = (first > 0) & (last <= 0), np.array(False)
        farthest = jnp.where(own.rising > 0, own.high, own.low)
        if self.equations.stepper.pieces.directions:
            # At an event the peak is the value just before the jump, or just after it.
            jumped, climbed = new.log.time != old.log.time, own.rising * (farthest - u0) > 0
            falls = (farthest != u1) | (own.rising * new.slope[0] <= 0)
            turns = jnp.where(jumped, climbed & falls, turns)

        def noted() -> tuple[np.ndarray, np.ndarray]:
            # The root of the slope of the cubic through both ends of the step.
            bend = first + last - 2 * own.rising * (u1 - u0)
            middle = last - first - 3 * bend
            root = jnp.sqrt(jnp.maximum(middle**2 - 12 * bend * first, 0.0))
            share = jnp.clip(2 * first / (root - middle), 0.0, 1.0)
            top = hermite(share, span, u0, u1, old.slope[0], new.slope[0])
            place = turns & (np.arange(HELD_PEAKS)[:, None] == own.count)
            return own.count + turns, jnp.where(place, jnp.where(jumped, farthest, top), own.latest)

        count, latest = lax.cond(turns.any(), noted, lambda: (own.count, own.latest))
        return old, new._replace(record=replace(own, count=count, latest=latest)), keep
