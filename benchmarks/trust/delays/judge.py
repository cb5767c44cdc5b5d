"""Whether a delay equation's reference orbit, or one from nearly its start, bears out a claim."""

import ast
import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from subprocess import Popen

import numpy as np

from benchmarks.environment import start_peer
from benchmarks.trust.families import Claim, Family
from benchmarks.trust.judge import CHAOTIC_SIBLINGS, SENSITIVE
from jaxid.attractors.settings import DEFAULT_RTOL

PROGRAM = Path(__file__).with_name("fates.py")
SIBLINGS = 8


@dataclass(frozen=True)
class Fate:
    regime: str  # one of jaxid's, or `unsure`
    period: float = np.nan
    exponent: float = np.nan
    error: float = 0.0
    alive: Sequence[bool] = ()
    minimum: Sequence[float] = ()
    maximum: Sequence[float] = ()
    elapsed: float = 0.0
    magnified: float = 0.0  # the log of the factor by which errors at the start have grown

    def __str__(self) -> str:
        parts = [self.regime]
        if not np.isnan(self.period):
            parts.append(f"period {self.period:.7g}")
        if not np.isnan(self.exponent):
            parts.append(f"exponent {self.exponent:.6g} ± {self.error:.1g}")
        if not all(self.alive):
            parts.append(f"alive {np.array(self.alive, int)}")
        if self.elapsed:
            parts.append(f"at time {self.elapsed:.0f}")
        return ", ".join(parts)


class Fates(ExitStack):
    """Those of one family. They are kept in the folder TRUST_CACHE, if that is set."""

    def __init__(self, family: Family) -> None:
        super().__init__()
        self.family, self._described = family, json.dumps(asdict(family))
        self._version = ast.dump(ast.parse(PROGRAM.read_text("utf-8"))) + self._described

    @cached_property
    def _process(self) -> Popen[str]:
        return self.enter_context(start_peer(PROGRAM, self._described))

    def _computed(self, cell: str) -> str:
        print(cell, file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError(f"The reference for {self.family.name} failed at {cell}.")
        return answer

    def __call__(self, values: dict[str, float], patient: bool = False) -> Fate:
        cell = json.dumps([values, patient], sort_keys=True)
        if not (folder := os.environ.get("TRUST_CACHE")):
            return Fate(**json.loads(self._computed(cell)))
        file = Path(folder, f"{sha256((self._version + cell).encode()).hexdigest()}.json")
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(self._computed(cell))
        return Fate(**json.loads(file.read_text()))


def judge(fates: Fates, claim: Claim) -> tuple[str, str]:
    """`right`, `wrong`, `undecided` or `unsure`, and what did not hold."""
    first, undecided = fates(claim.values), claim.regime in ("undecided", "failed")
    if not undecided and _fault(fates.family, claim, first):
        # The reference may have stopped as it was passing a weakly unstable cycle.
        first = fates(claim.values, patient=True)
    both = f"jaxid has {_described(claim)}; the reference has {first}"
    if undecided:
        return "undecided", f"{claim.reason}; {both}"
    fault = _fault(fates.family, claim, first)
    if not fault or (first.magnified > SENSITIVE and _siblings_agree(fates, claim, first)):
        return "right", ""
    return "unsure" if first.regime == "unsure" else "wrong", f"{fault}; {both}"


def _described(claim: Claim) -> str:
    numbers = (float(claim[name]) for name in ("period", "lyapunov", "lyapunov_error"))
    told = Fate(claim.regime, *numbers, claim["alive"].tolist(), elapsed=float(claim["elapsed"]))
    return f"{told}, by the rule {claim.rule}"


def _siblings_agree(fates: Fates, claim: Claim, first: Fate) -> bool:
    """After chaos, errors within the tolerance decide which of several attractors is reached."""
    starts = fates.family.starts

    def sibling(nudge: np.ndarray) -> Fate:
        pairs = zip(starts, nudge, strict=True)
        return fates(claim.values | {x: claim.values[x] * (1 + share) for x, share in pairs})

    nudges = DEFAULT_RTOL * np.random.default_rng(0).normal(size=(SIBLINGS, len(starts)))
    if claim.regime != "chaotic":
        return any(not _fault(fates.family, claim, one) for one in map(sibling, nudges))
    held = [first, *map(sibling, nudges[:CHAOTIC_SIBLINGS])]
    endless = all(one.regime == "chaotic" for one in held)
    return endless and any(not _fault(fates.family, claim, one) for one in held)


def _fault(family: Family, claim: Claim, found: Fate) -> str:
    if found.regime != claim.regime:
        return "the regimes differ"
    if found.regime == "diverged":
        return ""
    names = list(family.starts)
    densities = np.isin(names, names if family.densities is True else family.densities or [])
    if (found.alive != claim["alive"])[densities].any():
        return "the survivors differ"
    if found.regime == "periodic" and not abs(claim["period"] / found.period - 1) < 1e-3:
        return "the periods differ"
    if found.minimum:
        ends = np.array([found.minimum, found.maximum])
        claimed = np.array([claim["minimum"], claim["maximum"]])
        scale = np.array([np.abs(family.starts[name]).max() or 1 for name in names])
        close = np.abs(ends - claimed) <= 5e-3 * np.ptp(ends, axis=0) + 1e-5 * scale
        # The trough of a living density must be right in its logarithm too.
        depth, missed = np.log(ends[1] / ends[0]), np.abs(np.log(claimed[0] / ends[0]))
        close[0] &= (missed <= 0.01 * (1 + depth)) | ~(densities & found.alive)
        if not close.all():
            return f"the range is {ends[0]} to {ends[1]}, not {claimed[0]} to {claimed[1]}"
    allowed = 4 * np.hypot(found.error, np.nan_to_num(claim["lyapunov_error"]))
    if found.regime == "equilibrium":
        allowed = 1e-4 * abs(found.exponent) + 1e-8
    elif found.regime == "quasiperiodic":  # shear stretches a tangent in proportion to time
        allowed += np.log(claim["elapsed"]) / claim["elapsed"]
    return "" if abs(claim["lyapunov"] - found.exponent) <= allowed else "the exponents differ"
