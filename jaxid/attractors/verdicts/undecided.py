"""The verdict `undecided`, for an orbit that no other fits and that may run no longer."""

import numpy as np

from jaxid.attractors.outcome import Outcome, Reason, Regime
from jaxid.attractors.schedule import may_extend
from jaxid.attractors.verdicts import threshold
from jaxid.attractors.verdicts.chaos import stretches
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.attractors.verdicts.statistics import Statistics
from jaxid.batch import Numbers
from jaxid.integration.system import System
from jaxid.stepping.step_control import LEAST_FLOOR


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    history = evidence.history
    if not len(at := cells[~may_extend(history.ensemble, evidence.settings)[cells]]):
        return evidence.nothing()
    run = Statistics(evidence, at)
    causes = {  # the first that holds is given
        Reason.UNSTABLE_ORBIT: run.on_unstable & run.expanding,
        Reason.SURVIVORS_UNCLEAR: stretches(run),
        Reason.APERIODIC_FORCING: run.aperiodic,
        Reason.HETEROCLINIC: history.dips[at].deepening(evidence.system.chart, run.ensemble)
        | threshold.near_saddle(evidence.system, run.ensemble),
    }
    found = run.outcome(on_attractor=False)
    found.reason[:] = np.select(list(causes.values()), list(causes), Reason.UNSETTLED)
    return Finding(at, found)


def doubt_lost_troughs(system: System, outcome: Outcome) -> None:
    """Withdraw a verdict if a living group sinks to where floats no longer tell its depth."""
    moving = np.isin(outcome.regime, (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC))
    lost = system.compartments & ~outcome.extinct & (outcome.minimum < 1e6 * LEAST_FLOOR)
    lost &= outcome.maximum > 1e100 * LEAST_FLOOR
    for group in {group for own in system.groups for group in own}:
        cells = moving & lost[list(group)].all(axis=0)
        outcome.regime[cells], outcome.reason[cells] = Regime.UNDECIDED, Reason.SURVIVORS_UNCLEAR
        outcome.period[cells] = outcome.floquet[cells] = np.nan
