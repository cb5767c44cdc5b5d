"""What this installation can do, for `jaxid doctor`."""

import platform
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxid._version import __version__
from jaxid.api.maps import sweep
from jaxid.catalog import load_model
from jaxid.compiler import llvm
from jaxid.compiler.cuda import driver
from jaxid.compiler.cuda.driver import Gpu
from jaxid.integration.field import Field
from jaxid.mapping.dataset import backend
from jaxid.mapping.execution import devices
from jaxid.mapping.execution.tiles import usable_cores
from jaxid.models.decorator import model

_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "xarray")


# The map of the race, which takes a few seconds on one core.
_RACED = {"B2": np.linspace(0, 0.9, 128), "M2": np.linspace(0, 2, 128)}


def obstacle() -> str:
    """Compile a small model, and say what kept it from native code."""
    decay = model(state={"x": 1.0})(lambda t, s, p: {"x": -s.x})
    return Field(decay, ()).obstacle()


def race(cards: list[Gpu], axes: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Map a food chain on the CPU and on each card, which checks each kernel as it is loaded."""
    chain, times, maps = load_model("tritrophic"), [], []
    for device in ("cpu", *cards) if cards else ():
        for _ in range(2):  # the first time includes compiling
            began = time.perf_counter()
            result = sweep(chain, axes, device=device, transient=200, duration=800)
        times.append(time.perf_counter() - began)
        maps.append(result)
    return [
        {
            "device": devices.describe([card]),
            "capability": "{}.{}".format(*card.capability),
            "check": card.broken or ("passed" if found.equals(maps[0]) else "the maps differ"),
            "cells": found["regime"].size,
            "seconds": round(seconds, 2),
            "cpu_seconds": round(times[0], 2),
        }
        for card, seconds, found in zip(cards, times[1:], maps[1:], strict=True)
    ]


def diagnose() -> dict[str, Any]:
    found, processor, notes = obstacle(), llvm.host(), []
    if found:
        notes.append(f"Sweeps are compiled by XLA, because {found}.")
    if not processor.fma:
        notes.append("This processor has no fused multiply-add, so last bits differ from others'.")
    cards, missing = driver.survey()
    if cards and not devices.outruns_cpu(cards):
        notes.append("The CPU should be faster in float64, so a GPU is used only when asked for.")
    libraries = {name: version(name) for name in _LIBRARIES}
    return {
        "versions": {"jaxid": __version__, "python": platform.python_version(), **libraries},
        "devices": [
            f"{device.platform}:{device.id} ({device.device_kind})"
            for device in (*jax.devices("cpu")[:1], *devices.gpus())
        ],
        "gpus": [] if found else race(cards, _RACED),
        "no_gpu": missing,
        "cores": usable_cores(),
        "processor": f"{processor.name}, {processor.lanes} lanes",
        "fast_path": not found,
        **backend(found),
        "notes": notes,
    }
