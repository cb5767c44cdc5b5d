"""How often the 95% intervals of a fit hold the truth."""

import numpy as np

import jaxid
from benchmarks.races import Table
from examples.simulate_plankton import DAYS, NOISE, START, TRUTH


def coverage(names: list[str], replicates: int = 100) -> Table:
    model, truth = jaxid.load_model("bitrophic"), TRUTH | START
    orbit = jaxid.simulate(model, DAYS, params=TRUTH, initial=START)
    clean, random = orbit.to_dataframe(), np.random.default_rng(1)
    noisy = (clean * np.exp(NOISE * random.normal(size=clean.shape)) for _ in range(replicates))
    found = [jaxid.fit(model, data, free=list(truth), noise="lognormal") for data in noisy]
    yield ["Name", "Truth", "Mean estimate", "Their spread", "Mean standard error", "Covered"]
    for name, value in truth.items():
        estimates = [fit.estimates[name] for fit in found]
        error = np.mean([fit.stderr[name] for fit in found])
        covered = sum(
            fit.converged and fit.intervals[name][0] <= value <= fit.intervals[name][1]
            for fit in found
        )
        spread = [f"{np.mean(estimates):.4f}", f"{np.std(estimates, ddof=1):.2g}", f"{error:.2g}"]
        yield [f"`{name}`", f"{value:g}", *spread, f"{covered} of {replicates}"]
