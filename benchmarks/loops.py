"""Loop analysis: the published family, and the largest matrices."""

import numpy as np

from benchmarks.races import Table, timed
from jaxid import loops


def loop_analysis(names: list[str], sizes: tuple[int, ...] = (16, 20), draws: int = 2000) -> Table:
    yield ["Work", "Exact results, s", f"Sampling {draws:,} draws of each, s"]
    family, seconds = timed(loops.family, draws=draws)
    _, sampling = timed(lambda: [found.sampled for found in family.values()])
    yield [f"All {len(family)} chains", f"{seconds:.1f}", f"{sampling:.1f}"]
    for n in sizes:
        signs = np.random.default_rng(0).choice([-1, 1], (n, n))
        np.fill_diagonal(signs, -1)
        found, seconds = timed(loops.analyze, signs, draws=draws)
        _, sampling = timed(getattr, found, "sampled")
        yield [f"{n} variables with every link", f"{seconds:.1f}", f"{sampling:.1f}"]
