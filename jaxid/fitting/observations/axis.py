"""One time axis for all tables, and the start of each experiment on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta

import numpy as np

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.fitting.observations.blocks import Block
from jaxid.fitting.observations.times import Times, date_text, read_times
from jaxid.tables.columns import Column
from jaxid.tables.dates import SECONDS, unit_of


@dataclass(frozen=True)
class Axis:
    kind: str
    label: str
    notes: list[str]
    origin: int = 0
    step: float = 1  # in the units of `Times.values`

    def place(self, times: Times) -> np.ndarray:
        return (times.values - self.origin) / self.step


def shared_axis(blocks: Sequence[Block], earliest: int, time_unit: str) -> Axis:
    """Dates are counted from `earliest`, the first time at which anything was observed."""
    times = next(block.times for block in blocks if block.observed)
    if times.kind == "numbers":
        stated = {block.times.unit: block for block in blocks if block.times.unit}
        if len(stated) > 1:
            units = " and ".join(f"{unit}s in {block.name}" for unit, block in stated.items())
            raise InputError(f"The times are {units}. Convert them to one unit.")
        notes = [
            f"The times seem to be {unit}s and the model counts {time_unit}. They were used as "
            "they stand."
            for unit in stated
            if unit_of(time_unit) not in (None, unit)
        ]
        return Axis(times.kind, times.name, notes)
    unit = time_unit or f"{times.unit or 'day'}s"
    if (known := unit_of(unit)) is None:
        block = blocks[0]
        raise InputError(
            f"{block.where} {block.lines[0]}: the time is a {times.kind.split()[0][:-1]}, but the "
            f"model counts time in {unit!r}. Give numbers."
        )
    if times.kind == "durations":
        return Axis(times.kind, unit, [f"Time is counted in {unit}."], 0, SECONDS[known])
    label = f"{unit} since {date_text(earliest, times.kind != 'dates')}"
    return Axis(times.kind, label, [f"Time is counted in {label}."], earliest, SECONDS[known] * 1e6)


def check_kinds(blocks: Sequence[Block]) -> None:
    for block in blocks:
        if block.times.kind != blocks[0].times.kind:
            raise InputError(
                f"The times are {blocks[0].times.kind} in {blocks[0].name}, but "
                f"{block.times.kind} in {block.name}. Write them alike."
            )


def starts(start: object, axis: Axis, experiments: list[str], first: np.ndarray) -> np.ndarray:
    """The start of each experiment. Those that a mapping leaves out have NaN."""
    given = start if isinstance(start, Mapping) else dict.fromkeys(experiments, start)
    found = np.full(len(experiments), math.nan)
    for label, value in given.items():
        if str(label) not in experiments:
            raise unknown_name("experiment in `start`", label, filter(None, experiments))
        e = experiments.index(str(label))
        found[e] = _moment(value, axis)
        if found[e] > first[e]:
            whose = f" of the experiment {str(label)!r}" if experiments[e] else ""
            raise InputError(
                f"The start, {value}, is after the first observation{whose}, at {first[e]:g} "
                f"({axis.label}). Give an earlier start, or remove the rows before it."
            )
    return found


def _moment(value: object, axis: Axis) -> float:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    if not isinstance(value, str | date | time | timedelta):
        return finite_number("The start", value)
    column = Column("The start", np.array([str(value).strip()], object), np.zeros(1, int), "")
    times = read_times([column], "")
    if times.kind == "numbers":
        return float(times.values[0])
    if times.kind != axis.kind:
        raise InputError(
            f"The times are {axis.kind}, but the start, {value}, is not one of them. Write it as "
            "they are written, or give a number."
        )
    return float(axis.place(times)[0])
