"""The tritrophic model in each file format, beside the catalog's."""

from pathlib import Path

import numpy as np

import jaxid
from benchmarks.races import EQUAL, Table, timed
from benchmarks.workloads import WORKLOADS

DATA = Path(__file__).parents[1] / "tests" / "data"


def formats(names: list[str], side: int = 64, rounds: int = 4) -> Table:
    yield ["Model", "Cells", "Best time, s", "Against the catalog", "Same regime", "Same exponent"]
    workload = WORKLOADS["tritrophic"]
    models = {
        "Catalog": workload.model,
        "TOML": jaxid.load_model(DATA / "tritrophic.toml"),
        ".ode": jaxid.load_model(DATA / "tritrophic.ode"),
    }
    results, best = {}, dict.fromkeys(models, np.inf)
    # In turn, so that a drift in the machine's speed falls on all. The first round compiles.
    for _ in range(1 + rounds):
        for label, model in models.items():
            results[label], seconds = timed(jaxid.sweep, model, workload.axes(side), **EQUAL)
            best[label] = min(best[label], seconds)
    for label, result in results.items():
        regimes = result.regime == results["Catalog"].regime
        exponents = np.isclose(result.lyapunov, results["Catalog"].lyapunov, 0, 1e-9, True)
        yield [
            label,
            f"{side**2:,}",
            f"{best[label]:.2f}",
            f"{best[label] / best['Catalog']:.2f}",
            f"{float(regimes.mean()):.1%}",
            f"{exponents.mean():.1%}",
        ]
