"""Refusing a model that is too large to map, or a result that would not fit in memory."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from jaxid.errors import InputError

# A container or a batch job may have less than the machine. These files tell a process its
# control groups, and hold their limits in the two versions of the interface.
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}
# The share of memory that a result may fill. The rest is for the tiles in flight and for saving.
USABLE = 0.7
# While attractors are joined there are about this many copies of a cell's variables.
COPIES_WITH_STARTS = 10
# Proving a cycle takes a full matrix of tangent vectors, so its cost grows as the square or worse.
MOST_STATES = 500


def memory() -> float:
    """The bytes that this process may use."""
    found = [psutil.virtual_memory().total, *_group_limits()]
    with suppress(KeyError, ValueError):
        found.append(2**20 * int(os.environ["SLURM_MEM_PER_NODE"]))
    with suppress(KeyError, ValueError):
        cores = int(os.environ["SLURM_CPUS_ON_NODE"])
        found.append(2**20 * int(os.environ["SLURM_MEM_PER_CPU"]) * cores)
    return min(size for size in found if size > 0)


def _group_limits() -> Iterator[int]:
    """Those of the process's own control group, and of every group above it."""
    own = dict.fromkeys(_LIMITS, "/")
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), group)
    for controller, name in _LIMITS.items():
        group_path = Path(own[controller].lstrip("/"))
        for folder in (group_path, *group_path.parents):
            with suppress(OSError, ValueError):
                yield int((GROUPS / controller / folder / name).read_text())


def cell_bytes(states: int, settings: Mapping[str, Any]) -> int:
    """Five floats and two flags; for each state three floats, a flag, and its local maxima."""
    exponents = settings.get("exponents", 1)
    spectrum = 8 * (2 * exponents + 1) if exponents > 1 else 0
    extremes = settings.get("maxima", 0) + settings.get("minima", 0)
    return 42 + spectrum + states * (25 + 8 * extremes) + 48 * settings.get("observed", 0)


def check_sweep_fits(cells: int, states: int, settings: Mapping[str, Any], stored: bool) -> None:
    _check_states(states)
    size = cell_bytes(states, settings) * (
        COPIES_WITH_STARTS if settings.get("starts", 1) > 1 else 1
    )
    if not stored:
        remedy = "Write it to a store, with store='map.zarr' or -o map.zarr, or use fewer cells."
        _check_fits(cells, size, remedy)


def check_equilibria_fit(cells: int, states: int) -> None:
    """At the least, a food chain has an equilibrium for each length, which is held twice."""
    _check_states(states)
    _check_fits(cells, 2 * (states + 1) * 33 * states, "Use fewer cells, or split the grid.")


def check_lists_fit(values: int) -> None:
    """The axes are held whole even when the cells are not."""
    _check_fits(values, 32, "Use fewer values on each axis.")


def _check_states(states: int) -> None:
    if states > MOST_STATES:
        raise InputError(f"The model has {states:,} states, and a map takes at most {MOST_STATES}.")


def _check_fits(cells: int, each: int, remedy: str) -> None:
    if cells * each > USABLE * memory():
        raise InputError(
            f"The result of {cells:,} cells takes about {cells * each / 1e9:,.1f} GB, and would "
            f"not fit in the {memory() / 1e9:,.1f} GB of memory that is at hand. {remedy}"
        )
