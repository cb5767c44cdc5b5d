"""What each cell of a sweep is shown as, in pictures and in summaries alike."""

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.attractors.outcome import Reason, Regime

HETEROCLINIC_MEANING = "the orbit approaches a cycle of saddles"


class Category(IntEnum):
    """The regimes, and the two kinds of cell that are stored as undecided but are not in doubt."""

    UNDECIDED = Regime.UNDECIDED
    EQUILIBRIUM = Regime.EQUILIBRIUM
    PERIODIC = Regime.PERIODIC
    QUASIPERIODIC = Regime.QUASIPERIODIC
    CHAOTIC = Regime.CHAOTIC
    DIVERGED = Regime.DIVERGED
    FAILED = Regime.FAILED
    HETEROCLINIC = -1
    UNFINISHED = -2


def category(regime: ArrayLike, reason: ArrayLike) -> np.ndarray:
    """The `Category` of each cell."""
    # The regime is asked too, since one start's reason may outlive another's answer.
    heteroclinic = np.equal(regime, Regime.UNDECIDED) & np.equal(reason, Reason.HETEROCLINIC)
    found = np.where(heteroclinic, np.int8(Category.HETEROCLINIC), regime)
    return np.where(np.equal(reason, Reason.UNFINISHED), np.int8(Category.UNFINISHED), found)


def categories(result: xr.Dataset) -> np.ndarray:
    """Without `reason`, each cell is shown as its regime."""
    reason = result["reason"].values if "reason" in result else Reason.NONE
    return category(result["regime"].values, reason)


def only_heteroclinic(result: xr.Dataset) -> np.ndarray:
    """Where several starts found a heteroclinic cycle, which is not counted, and nothing else."""
    return (categories(result) == Category.HETEROCLINIC) & (result["attractors"].values == 0)


def undecided_starts(result: xr.Dataset) -> np.ndarray:
    """The stored count includes heteroclinic starts, so it is ignored where they explain it."""
    return np.where(only_heteroclinic(result), 0, result["undecided_starts"].values)
