"""Reading one table or several, and telling which experiment each belongs to."""

import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.observations.blocks import Block


class Source(NamedTuple):
    table: object  # a path, a DataFrame or a mapping of columns
    name: str
    label: str | None = None  # the experiment that the user put it under

    @property
    def is_file(self) -> bool:
        return isinstance(self.table, str | os.PathLike)


def _is_table(item: object) -> bool:
    return isinstance(item, str | os.PathLike | Mapping) or hasattr(item, "columns")


def _tables(item: object) -> list[object]:
    """The tables in a mapping's value. A list of text is a column, unless it names files."""
    if not isinstance(item, list | tuple):
        return [item] if _is_table(item) else []
    named = (not isinstance(one, str) or Path(one).suffix[1:].isalpha() for one in item)
    return list(item) if all(map(_is_table, item)) and all(named) else []


def listed(source: object) -> list[Source]:
    pairs: list[tuple[str | None, object]] = [(None, source)]
    if isinstance(source, Mapping) and source and all(map(_tables, source.values())):
        pairs = [(str(label), one) for label, item in source.items() for one in _tables(item)]
    elif isinstance(source, list | tuple):
        if not source:
            raise InputError("The list of data is empty. Give a DataFrame or the path of a file.")
        pairs = [(None, one) for one in source]
    found: list[Source] = []
    for n, (label, table) in enumerate(pairs, 1):
        name = "the data" if len(pairs) == 1 else f"table {n}"
        one = Source(
            table, os.fspath(table) if isinstance(table, str | os.PathLike) else name, label
        )
        if one.is_file and any((other.name, other.label) == (one.name, label) for other in found):
            raise InputError(f"{one.name} is given twice. Give each file once.")
        found.append(one)
    return found


def assign_experiments(
    sources: list[Source], blocks: list[Block], experiment: str | None
) -> tuple[list[str] | None, list[str]]:
    """Label the blocks that have no column of experiments. Gives the labels in order, and notes."""
    observing = [block for block in blocks if block.observed]
    names = " and ".join(block.name for block in observing)
    if sources[0].label is not None:
        if experiment is not None:
            raise InputError(
                "The keys of the data name the experiments already. Leave out `experiment`, or "
                "give the tables as a list."
            )
        labels = [str(source.label) for source in sources]
        return _labelled(blocks, labels), []
    if experiment is not None:
        for block in observing:
            if block.labels is None:
                raise InputError(f"{block.name} has no column {experiment!r}. Add it.")
        return None, [f"{names} were merged by experiment."] if observing[1:] else []
    shared = [bool(a.observed & b.observed) for a, b in combinations(observing, 2)]
    if not any(shared):
        _labelled(observing, [""] * len(observing))
        return None, [f"{names} hold different series, and were merged."] if shared else []
    if not all(shared):
        raise InputError(
            f"Some of {names} hold the same series and some do not, so it is not clear which "
            "belong together. Give each a column of experiments, or in Python pass a mapping such "
            "as {'A': ['a_prey.csv', 'a_predator.csv'], 'B': 'b.csv'}."
        )
    own = [source for source, block in zip(sources, blocks, strict=True) if block.observed]
    labels = [Path(s.name).stem if s.is_file else str(n) for n, s in enumerate(own, 1)]
    if len(set(labels)) < len(labels):
        labels = ["/".join(Path(source.name).parts[-2:]) for source in own]
    if len(set(labels)) < len(labels):
        labels = [source.name for source in own]
    note = f"{names} hold the same series, and were taken as separate experiments."
    return _labelled(observing, labels), [note]


def _labelled(blocks: list[Block], labels: list[str]) -> list[str]:
    for block, label in zip(blocks, labels, strict=True):
        block.labels = np.full(len(block.lines), label, object)
    return list(dict.fromkeys(labels))
