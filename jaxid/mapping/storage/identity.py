"""Telling whether a saved result is of the same model, grid and settings as a sweep in hand."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxid.integration.field import Field, scatter
from jaxid.mapping.grid import Grid
from jaxid.models.tracing import derivatives

PROBES = 16


def identity(grid: Grid) -> dict[str, str]:
    """The attributes that, with those of `provenance`, pin down every cell."""
    axes = {
        name: [len(values), values[0], values[-1], hashlib.sha256(values.tobytes()).hexdigest()]
        for name, values in grid.axes.items()
    }
    marks: dict[str, Any] = {
        "traits": list(grid.model.traits),
        "code": _code(grid),
        "rates": _rates(grid),
    }
    if grid.samples is not None:
        marks["samples"] = hashlib.sha256(grid.samples.tobytes()).hexdigest()
    return {"axes": json.dumps(axes), "fingerprint": json.dumps(marks)}


def _code(grid: Grid) -> str:
    """A hash of the right-hand side as JAX lowers it, with every helper and global that it uses."""
    model = grid.model
    with jax.enable_x64(True):
        scalar = jax.ShapeDtypeStruct((), np.float64)
        traced = jax.jit(lambda t, s, p: derivatives(model, t, s, p), keep_unused=True).trace(
            scalar, [scalar] * len(model.state), [scalar] * len(model.params)
        )
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    return hashlib.sha256(text.encode()).hexdigest()


def _rates(grid: Grid) -> list[float | None]:
    """The right-hand side at some fixed places. Unlike its code, that outlasts a new JAX."""
    field = Field(grid.model, grid.free)
    draws = scatter(PROBES, len(grid.model.state) + 2)
    x, params = grid.cells((draws[0] * grid.size).astype(int))
    x = np.clip(np.where(x == 0, 1, x) * 10 ** (3 * draws[2:] - 2), field.low, field.high)
    rates = field.rates(times := 10 ** (4 * draws[1] - 2), x, params)
    if events := [
        *field.traced.outputs[len(x) :],
        *(v for e in field.traced.at_start for v in e.values()),
    ]:
        rates = np.r_[rates, field.evaluator(events)(times, x, params)]
    if grid.model.observed:
        rates = np.r_[rates, field.observe(times, x, params)]
    return [rate if np.isfinite(rate) else None for rate in rates.ravel().tolist()]


def differences(saved: Mapping[Any, Any], wanted: Mapping[Any, Any]) -> list[str]:
    """How two results' attributes differ, in the words "... there and ... here"."""
    for key in ("kind", "model"):
        if saved.get(key) != wanted[key]:
            return [f"the {key} is {saved.get(key)} there and {wanted[key]} here"]
    if "fingerprint" not in saved:
        return ["it was not written tile by tile, and holds no fingerprint of its model"]
    keys = ("axes", "params", "initial", "bounds", "settings", "versions", "fingerprint")
    old, new = ({key: json.loads(attrs[key]) for key in keys} for attrs in (saved, wanted))
    found = list(_axes(old["axes"], new["axes"]))
    for key, what in (
        ("params", "the parameter"),
        ("initial", "the initial value of"),
        ("bounds", "the bounds of"),
        ("settings", "the setting"),
    ):
        for name in old[key] | new[key]:
            was, now = old[key].get(name), new[key].get(name)
            swept = key in ("params", "initial") and (name in old["axes"] or name in new["axes"])
            if was != now and not swept:
                found.append(f"{what} {name} is {_shown(was)} there and {_shown(now)} here")
    if saved.get("reading") != wanted.get("reading"):
        found.append("the model's tables, or the way that its file was read, differ")
    was, now = old["fingerprint"], new["fingerprint"]
    if was.get("samples") != now.get("samples"):
        found.append("the samples differ")
    for key in ("events", "tied", "observe", "peak_threshold"):
        there, here = (attrs.get(key, "not set") for attrs in (saved, wanted))
        if there != here:
            found.append(f"`{key}` is {there} there and {here} here")
    for what, first, second in (
        ("states", list(old["initial"]), list(new["initial"])),
        ("traits", was["traits"], now["traits"]),
    ):
        if first != second:
            found.append(f"the {what} are {first} there and {second} here")
    if old["versions"]["jax"] == new["versions"]["jax"]:
        rewritten = was["code"] != now["code"]
    else:
        rewritten = saved["equations"] != wanted["equations"]
    if rewritten or not (found or _close(was["rates"], now["rates"])):
        found.append("the model's equations differ")
    return found


def _axes(old: Mapping[str, list[Any]], new: Mapping[str, list[Any]]) -> Iterator[str]:
    if list(old) != list(new):
        yield f"the axes are {list(old)} there and {list(new)} here"
        return
    for name in old:
        was, now = ("{} values from {!r} to {!r}".format(*axes[name]) for axes in (old, new))
        if was != now:
            yield f"the axis {name} has {was} there and {now} here"
        elif old[name] != new[name]:
            yield f"the axis {name} has other values between its ends"


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value)


def _close(first: list[float | None], second: list[float | None]) -> bool:
    a, b = np.array(first, float), np.array(second, float)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)
