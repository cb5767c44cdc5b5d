"""The verdict `chaotic`.

The dominant Lyapunov exponent is the mean growth rate of a tangent vector that is renormalised as
it goes. It must be positive beyond its error, on a bounded orbit whose survivors are clear, and the
growth must be large and spread over the whole run. If it is only the error that is too large, a
longer look measures both again.

Source: Benettin, Galgani, Giorgilli and Strelcyn, Meccanica 15 (1980).
"""

import numpy as np

from jaxid.attractors.outcome import Regime
from jaxid.attractors.schedule import may_extend
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.attractors.verdicts.statistics import SIGMAS, Statistics
from jaxid.attractors.verdicts.stretching import Extension, trend
from jaxid.batch import Flags, Numbers

# Chaos must stretch the tangent by this log in all, and a third of it in each half of the run.
# Regular motion stretches it only in proportion to time.
GROWTH = 12.0
# The late half's exponent is at least this share of the whole's, or the chaos may be dying out.
LASTING = 0.3
# Smoothing hides scatter: the steps between levels vary about this much less than those of blocks.
SMOOTHED = 2.0


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    run = Statistics(evidence, cells)
    found = run.outcome(on_attractor=True)
    found.regime[stretches(run) & run.clear] = Regime.CHAOTIC
    last = ~may_extend(run.ensemble, evidence.settings) & ~run.aperiodic
    if (weak := last & _grows(run) & run.clear & ~run.expanding).any():
        extension = Extension(run, weak)
        levels, times, _ = trend(extension, 2 * extension.time)
        rates, half = np.diff(levels, axis=0) / np.diff(times, axis=0), len(levels) // 2
        rate = rates.mean(axis=0)
        error = SMOOTHED * rates.std(axis=0, ddof=1) / np.sqrt(len(rates))
        growth = np.minimum(levels[half] - levels[0], levels[-1] - levels[half])
        sure = (growth > GROWTH / 3) & (rate > SIGMAS * error)
        at = np.flatnonzero(weak)[sure]
        found.regime[at] = Regime.CHAOTIC
        found.spectrum[0, at], found.spectrum_error[0, at] = rate[sure], error[sure]
    return Finding.decided(cells, found)


def stretches(run: Statistics) -> Flags:
    return _grows(run) & run.expanding


def _grows(run: Statistics) -> Flags:
    early, late = run.window.early, run.window.late
    growing = np.minimum(early.change[0], late.change[0]) > GROWTH / 3
    growing &= late.change[0] / late.time > LASTING * run.rates[0]
    return run.trusted & growing & (run.whole.change[0] > GROWTH)
