"""The verdict `undecided`, for an orbit that no other fits and that may run no longer."""

import numpy as np

from jaxid.attractors.outcome import Reason
from jaxid.attractors.schedule import may_extend
from jaxid.attractors.verdicts import threshold
from jaxid.attractors.verdicts.chaos import stretches
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.attractors.verdicts.statistics import Statistics
from jaxid.batch import Numbers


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
        | threshold.detained(evidence.system, run.ensemble),
    }
    found = run.outcome(on_attractor=False)
    found.reason[:] = np.select(list(causes.values()), list(causes), Reason.UNSETTLED)
    return Finding(at, found)
