"""A longer look at an orbit whose exponent is too near zero for its run to tell.

The tangent's length swings along an attractor, and that hides a slow trend. Its log is therefore
averaged over blocks of time, with the direction of the flow left out. The averages are level on a
torus, rise in weak chaos, and fall on the way to a cycle.

Source: averages that converge fast on tori, as in Sander and Meiss, Physica D 411 (2020).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxid.attractors.verdicts.cycle.return_map import Guess, start_lap
from jaxid.attractors.verdicts.statistics import Statistics
from jaxid.batch import Flags, Rows, Scalars
from jaxid.integration.ensemble import generic_vectors, initial_state

BLOCKS = 12
# A look is given up once the averages have fallen by this log.
CONTRACTED = 6.0
# Only the strongest stretching matters, so a large model needs no full set of tangent vectors.
MOST_WITH_ALL_VECTORS, FEW_VECTORS = 32, 3


class Extension:
    """Some orbits, followed on from the end of their run, with their returns to that point."""

    def __init__(self, run: Statistics, chosen: Flags) -> None:
        ensemble, gone, extent = run.ensemble[chosen], run.gone[:, chosen], run.extent[:, chosen]
        now, late, self._system = ensemble.orbit, run.window.late[chosen], run.system
        inputs, self._budget = replace(ensemble.inputs, epoch=ensemble.now), 4 * now.steps
        guess = Guess(
            now.u,
            now.slope,
            late.time,
            late.returns,
            now.step,
            self._budget,
            extent,
            gone,
            gone,
            inputs,
        )
        self.orbit, self.inputs = start_lap(run.system, guess)
        if len(extent) > MOST_WITH_ALL_VECTORS:
            vectors = generic_vectors(np.where(gone, 0, extent), FEW_VECTORS)
            self.orbit = initial_state(now.u, vectors, now.step)
        self.inputs.exhaustive = np.ones(len(ensemble))
        self.time, self.returns = late.time, late.returns  # of the late half of the run
        self.wanted = np.ones(len(ensemble), bool)

    def until(self, time: Scalars) -> Scalars:
        """Advance the `wanted` orbits. Gives the closest return since `orbit.gap` was cleared."""
        orbit = self.orbit
        orbit.until = np.where(self.wanted, np.maximum(time, orbit.time), orbit.time)
        self.orbit = orbit = self._system.advance(orbit, self.inputs, self._budget, monodromy=True)
        return np.where(orbit.time >= time, np.sqrt(orbit.gap), np.nan)

    @property
    def best_return(self) -> Scalars:
        """About which return, by number, was the closest."""
        return self.orbit.returns * self.orbit.gap_time / self.orbit.time


class Trend(NamedTuple):
    levels: Rows  # the mean log of the stretching, smoothed; NaN where the look was given up
    times: Rows
    spread: Scalars  # the closest return times its number, which is near zero on a cycle


def trend(extension: Extension, span: Scalars) -> Trend:
    block, means = span / BLOCKS, list[np.ndarray]()
    for end in range(1, BLOCKS + 1):
        extension.orbit.growth_integral[:] = 0
        closest = extension.until(end * block)
        means.append(
            np.where(extension.orbit.time >= end * block, extension.orbit.growth_integral, np.nan)
        )
        extension.wanted &= means[-1] / block > -CONTRACTED
        if not extension.wanted.any():
            break
    # In the first block the tangent turns to the direction of most stretching.
    levels = np.full((BLOCKS, len(span)), np.nan)
    levels[: len(means)] = means / block
    levels = (levels[1:-2] + 2 * levels[2:-1] + levels[3:]) / 4
    return Trend(
        levels, (np.arange(2, BLOCKS - 1) + 0.5)[:, None] * block, closest * extension.best_return
    )
