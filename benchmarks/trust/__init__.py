"""How often a verdict is right, on models from many fields, by an independent integrator."""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from threading import local

import numpy as np

from benchmarks.trust.delays.judge import Fates
from benchmarks.trust.delays.judge import judge as judge_delays
from benchmarks.trust.families import SIDE, Claim, Family, families
from benchmarks.trust.judge import judge
from benchmarks.trust.maps.fates import LONGEST
from benchmarks.trust.maps.iteration import Iteration
from benchmarks.trust.maps.judge import judge as judge_map
from benchmarks.trust.reference import Reference
from benchmarks.trust.worker import Worker

COLUMNS = ("right", "wrong", "heteroclinic", "undecided", "unsure")
# A map takes a few processor seconds. After this many, all of its cells count as undecided.
# A delay equation is also compiled at each resolution.
PATIENCE, DELAY_PATIENCE = 30, 300


def _marks(family: Family, claims: list[Claim]) -> list[tuple[str, str]]:
    stack = ExitStack()
    if family.discrete:
        mark = partial(judge_map, Iteration(family, LONGEST))
    elif family.has_delays:
        mark = partial(judge_delays, stack.enter_context(Fates(family)))
    else:
        mark = partial(judge, Reference(family))
    with stack, np.errstate(all="ignore"), np.printoptions(linewidth=sys.maxsize):
        return [mark(claim) for claim in claims]


def tally(family: Family, seed: int, worker: Worker) -> Counter[str]:
    """The processor time and each bad cell are described on the standard error stream."""
    random, counts = np.random.default_rng(seed), Counter[str]()
    claims, notes, mapping = list[Claim](), list[str](), 0.0
    patience = DELAY_PATIENCE if family.has_delays else PATIENCE
    for drawn in (family.random_map(random) for _ in range(family.maps)):
        try:
            found, seconds = worker.run(family.claims, drawn, limit=patience)
        except ChildProcessError:
            found, seconds = [], patience
            counts["undecided"] += SIDE**2
            notes.append(f"undecided, the map gave no answer: {drawn}")
        claims += found
        mapping += seconds
    marks, judging = worker.run(_marks, family, claims)
    for claim, (mark, fault) in zip(claims, marks, strict=True):
        counts[mark] += 1
        if fault:
            notes.append(f"{mark}, {claim.regime}, {fault}: {claim.values}")
    notes.append(f"{mapping:.1f} s to map, {judging:.1f} s to judge")
    sys.stderr.write("".join(f"{family.name}: {note}\n" for note in notes))
    return counts


def _tallies(chosen: list[Family]) -> Iterator[Counter[str]]:
    seed, own = int(os.environ.get("TRUST_SEED", 0)), local()

    def hire() -> None:
        own.worker = Worker()

    with ThreadPoolExecutor(int(os.environ.get("TRUST_PROCESSES", 1)), initializer=hire) as pool:
        yield from pool.map(lambda family: tally(family, seed, own.worker), chosen)


def trust(maps: Sequence[str]) -> Iterator[list[str]]:
    """TRUST_SEED, TRUST_FAMILIES and TRUST_PROCESSES are described in docs/trust.md."""
    yield ["Family", "Field", *(name.capitalize() for name in COLUMNS)]
    pattern, whole = os.environ.get("TRUST_FAMILIES", ""), Counter[str]()
    chosen = [family for family in families() if re.search(pattern, family.name, re.IGNORECASE)]
    for family, counts in zip(chosen, _tallies(chosen), strict=True):
        whole += counts
        yield [family.name, family.field, *(str(counts[name]) for name in COLUMNS)]
    yield ["**All**", "", *(f"**{whole[name]}**" for name in COLUMNS)]
