"""What a sweep found, in a few lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxid.cli.messages import counted, table
from jaxid.dynamics.outcome import ADVICE, Reason, Regime


def summarize(result: xr.Dataset) -> dict[str, Any]:
    regime, reason = result["regime"], result["reason"].values
    problems = []
    for outcome in (Regime.UNDECIDED, Regime.FAILED):
        for why, (cause, remedy) in ADVICE.items():
            if (cells := (regime.values == outcome) & (reason == why)).any():
                first = zip(regime.dims, np.unravel_index(cells.argmax(), cells.shape), strict=True)
                problems.append(
                    {
                        "regime": outcome.name.lower(),
                        "reason": Reason(why).name.lower(),
                        "cells": int(cells.sum()),
                        "cause": cause,
                        "remedy": remedy,
                        "example": {name: float(result[name][i]) for name, i in first},
                    }
                )
    return {
        "model": result.attrs["model"],
        "axes": dict(regime.sizes),
        "cells": regime.size,
        "regimes": {code.name.lower(): int((regime.values == code).sum()) for code in Regime},
        "problems": problems,
    }


def summary_text(summary: Mapping[str, Any]) -> str:
    total, counts = summary["cells"], summary["regimes"]
    grid = " x ".join(f"{size} {name}" for name, size in summary["axes"].items())
    width = len(f"{max(counts.values()):,}")
    order = sorted(counts, key=lambda name: name in ("undecided", "failed"))
    lines = [
        f"{summary['file']}: {summary['model']}, {counted(total, 'cell')}"
        + (f" ({grid})" if grid else "")
        + f" in {summary['seconds']:.1f} s",
        table(
            (name, f"{counts[name]:>{width},}", _share(counts[name], total).rjust(6))
            for name in order
            if counts[name]
        ),
    ]
    for problem in summary["problems"]:
        lines.append(f"{problem['cells']:,} {problem['regime']}: {problem['cause']}.")
        lines.append(f"  Remedy: {problem['remedy']}.")
        if example := problem["example"]:
            lines.append(f"  First at: {' '.join(f'{k}={v:.10g}' for k, v in example.items())}")
    return "\n".join(lines)


def _share(count: int, total: int) -> str:
    """Never rounded to none or all, which would hide a few odd cells."""
    share = count / total
    return "<0.1%" if share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"
