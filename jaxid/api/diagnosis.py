"""What this installation can do, for `jaxid doctor`."""

import math
import platform
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from itertools import groupby
from operator import attrgetter
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxid._version import __version__
from jaxid.api.maps import sweep
from jaxid.catalog import load_model
from jaxid.compiler import llvm
from jaxid.compiler.cuda import driver
from jaxid.compiler.cuda.driver import DriverError, Gpu
from jaxid.compiler.cuda.program import PASSED, programs_on
from jaxid.integration.field import Field
from jaxid.mapping.dataset import backend
from jaxid.mapping.execution import devices
from jaxid.mapping.execution.tiles import usable_cores
from jaxid.models.decorator import model

_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "xarray")
_NAME = attrgetter("name")

# The estimate of a card's speed comes from the tritrophic map with these settings.
_RACE: dict[str, Any] = {"transient": 1000.0, "duration": 4000.0}
# The CPU maps only one in so many values of each axis.
_SAMPLED = 4
# Only a card that should be worth so many cores gets the larger map, which would fill it.
_FAST_CARD = 5
# Small maps for the phases that the race does not reach.
_TRIAL_SIDE = 32
_TRIALS: list[tuple[str, dict[str, tuple[float, float]], dict[str, Any]]] = [
    ("rosenzweig_macarthur", {"K": (1, 5), "m": (0.1, 0.3)}, {"solver": "kvaerno5"}),
    ("lorenz", {"rho": (10, 200), "beta": (2, 3)}, {"exponents": 3, "maxima": 4, "duration": 100}),
]


def obstacle() -> str:
    """Compile a small model, and say what kept it from native code."""
    decay = model(state={"x": 1.0})(lambda t, s, p: {"x": -s.x})
    return Field(decay, ()).obstacle()


def _raced_axes(cards: list[Gpu]) -> dict[str, np.ndarray]:
    speeds = [devices.card_estimate(card, devices.Load(512**2, 3), 1).alone for card in cards]
    side = 512 if min(speeds, default=0) >= _FAST_CARD else 256
    return {"B2": np.linspace(0, 0.9, side), "M2": np.linspace(0, 2, side)}


def _timed(axes: Mapping[str, np.ndarray], **options: Any) -> tuple[xr.Dataset, float]:
    chain, began = load_model("tritrophic"), time.perf_counter()
    return sweep(chain, axes, **_RACE, **options), time.perf_counter() - began


def _trials(device: Gpu | str) -> list[xr.Dataset]:
    return [
        sweep(
            load_model(name),
            {axis: np.linspace(*ends, _TRIAL_SIDE) for axis, ends in ranges.items()},
            device=device,
            threads=1 if isinstance(device, Gpu) else None,
            **options,
        )
        for name, ranges, options in _TRIALS
    ]


def _use(card: Gpu) -> np.ndarray:
    """Its launches so far, and their seconds."""
    return np.sum([(0, 0), *((one.launches, one.seconds) for one in programs_on(card))], axis=0)


def _kernels(card: Gpu) -> list[dict[str, Any]]:
    """Those of one name, from different models, count as one."""
    found = []
    for name, group in groupby(sorted(programs_on(card), key=_NAME), _NAME):
        alike = list(group)
        found.append(
            {
                "name": name,
                "check": next((one.check for one in alike if one.check != PASSED), PASSED),
                "launches": sum(one.launches for one in alike),
                "seconds": round(sum(one.seconds for one in alike), 3),
            }
        )
    return found


def race(cards: list[Gpu], axes: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Time a map of a food chain on each card, and compare that and other maps with the CPU's.

    The CPU's times are scaled from a sample of the map. Each kernel is checked as it is loaded.
    """
    if not cards:
        return []
    cells, reports = math.prod(map(len, axes.values())), []
    fewer = {name: values[::_SAMPLED] for name, values in axes.items()}
    sample = _timed(fewer, device="cpu")[0]  # the first time includes compiling
    scale = cells / sample["regime"].size
    cpu, core = (scale * _timed(fewer, device="cpu", threads=n)[1] for n in (None, 1))
    expected = [sample, *_trials("cpu")]
    for card in cards:
        _timed(axes, device=card, threads=1)
        before, (found, seconds) = _use(card), _timed(axes, device=card, threads=1)
        launches, waited = (_use(card) - before).tolist()
        sampled = found.isel(dict.fromkeys(axes, slice(None, None, _SAMPLED)))
        same = all(map(xr.Dataset.equals, [sampled, *_trials(card)], expected))
        verdict = "the maps differ" if not same else PASSED if launches else "no kernel ran"
        predicted = devices.card_estimate(card, devices.Load(cells, 3), 1, core / cells)
        reports.append(
            {
                "device": devices.describe([card]),
                "capability": "{}.{}".format(*card.capability),
                "multiprocessors": card.multiprocessors,
                "gigabytes": round(card.memory / 2**30, 1),
                "teraflops": round(2e-12 * card.rate, 2),
                "check": card.broken or verdict,
                "kernels": _kernels(card),
                "cells": cells,
                "launches": int(launches),
                "seconds": round(seconds, 2),
                "card_seconds": round(waited, 2),
                "host_seconds": round(seconds - waited, 2),
                "cpu_seconds": round(cpu, 2),
                "core_seconds": round(core, 2),
                "speed": round(core / seconds, 1),
                "predicted_speed": round(predicted.alone, 1),
            }
        )
    return reports


def _cuda() -> dict[str, str]:
    """The versions of the bindings and of the driver, as far as they are there."""
    found = {}
    with suppress(ImportError, DriverError):
        found["cuda-bindings"] = driver.bindings_version()
        found["cuda-driver"] = driver.cuda_version()
    return found


def diagnose() -> dict[str, Any]:
    found, processor, notes = obstacle(), llvm.host(), []
    if found:
        notes.append(f"Sweeps are compiled by XLA, because {found}.")
    if not processor.fma:
        notes.append("This processor has no fused multiply-add, so last bits differ from others'.")
    cards, missing = driver.survey()
    if cards and not devices.outruns_cpu(cards):
        notes.append("The CPU should be faster in float64, so a GPU is used only when asked for.")
    libraries = {name: version(name) for name in _LIBRARIES} | _cuda()
    return {
        "versions": {"jaxid": __version__, "python": platform.python_version(), **libraries},
        "devices": [
            f"{device.platform}:{device.id} ({device.device_kind})"
            for device in (*jax.devices("cpu")[:1], *devices.gpus())
        ],
        "gpus": [] if found else race(cards, _raced_axes(cards)),
        "no_gpu": missing,
        "cores": usable_cores(),
        "processor": f"{processor.name}, {processor.lanes} lanes",
        "fast_path": not found,
        **backend(found),
        "notes": notes,
    }
