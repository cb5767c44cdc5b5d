"""All that is remembered of each orbit from one round to the next."""

from dataclasses import dataclass

import numpy as np

from jaxid.attractors import schedule
from jaxid.attractors.dips import Dips
from jaxid.attractors.recurrence import Recurrence, start_recurrence
from jaxid.attractors.schedule import Window
from jaxid.attractors.settings import Settings
from jaxid.batch import Batch, Flags, Numbers, Rows, Scalars, batch
from jaxid.integration.ensemble import Ensemble, start_ensemble
from jaxid.integration.system import System


@batch
@dataclass
class Triggers(Batch):
    """The reasons for which an orbit leaves the kernel."""

    lost: Flags  # diverged, or failed
    waiting: Flags  # beside a saddle; the round goes on afterwards
    solver: Flags  # the other one is to take over; the round goes on afterwards
    quiet: Flags
    suspected: Flags  # of a cycle
    last: Flags  # the run has ended


@batch
@dataclass
class History(Batch):
    ensemble: Ensemble
    recurrence: Recurrence
    window: Window
    dips: Dips
    triggers: Triggers
    reason: Numbers  # for failing
    under_way: Flags  # whether a round has begun and not ended
    began: Rows  # the counts of steps and returns when it began
    next_newton: Scalars  # the count of steps before which a quiet orbit is left alone


def start_history(system: System, x: np.ndarray, params: np.ndarray, settings: Settings) -> History:
    vectors, count = settings.exponents, x.shape[1]
    if vectors > 1:  # spares, for the zeros that absent species add
        vectors = min(len(x), vectors + int(system.chart.curved.sum()))
    ensemble = start_ensemble(system, x, params, settings.rtol, vectors, settings.solver)
    return History(
        ensemble,
        start_recurrence(ensemble),
        schedule.first_window(system.chart, ensemble, settings),
        Dips.none(ensemble),
        Triggers(*np.zeros((6, count), bool)),
        reason=np.zeros(count, np.int64),
        under_way=np.zeros(count, bool),
        began=np.zeros((2, count)),
        next_newton=np.zeros(count),
    )
