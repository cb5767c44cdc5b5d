"""How often a verdict is right, on models from many fields, by an independent integrator."""

import json
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.trust.claims import Claim, judge
from benchmarks.trust.families import Family, families
from benchmarks.trust.reference import Reference

# Each family has this many maps of SIDE x SIDE cells, each from its own start.
MAPS, SIDE = 4, 5
COLUMNS = ("right", "wrong", "transient", "heteroclinic", "undecided")


def tally(family: Family, seed: int) -> Counter[str]:
    """A cell that is not right is described on the standard error stream."""
    random, reference, counts = np.random.default_rng(seed), Reference(family), Counter[str]()
    for _ in range(MAPS):
        result = family.random_map(SIDE, random)
        fixed = json.loads(result.attrs["params"]) | json.loads(result.attrs["initial"])
        for place in np.ndindex(result.regime.shape):
            cell = result.isel(dict(zip(result.regime.dims, place, strict=True)))
            values = fixed | {name: float(cell[name]) for name in result.regime.dims}
            regime, reason = (v.flag_meanings.split()[int(v)] for v in (cell.regime, cell.reason))
            if regime in ("undecided", "failed"):
                mark, fault = "heteroclinic" if reason == "heteroclinic" else "undecided", reason
            else:
                with np.errstate(all="ignore"):
                    mark, fault = judge(reference, Claim(regime, cell), values)
            counts[mark] += 1
            if mark not in ("right", "heteroclinic"):
                print(f"{family.name}: {mark}, {regime}, {fault}: {values}", file=sys.stderr)
    return counts


def trust(maps: Sequence[str]) -> Iterator[list[str]]:
    """Set TRUST_SEED for other cells."""
    yield ["Family", "Field", *(name.capitalize() for name in COLUMNS)]
    whole, seed = Counter[str](), int(os.environ.get("TRUST_SEED", 0))
    for family in families():
        whole += (counts := tally(family, seed))
        yield [family.name, family.field, *(str(counts[name]) for name in COLUMNS)]
    yield ["**All**", "", *(f"**{whole[name]}**" for name in COLUMNS)]
