"""Food chains with inducible defenses, after Ramos-Jiliberto & Garay-Narváez (2007)."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from jaxid.errors import InputError
from jaxid.loops.signs import MINUSES, SignMatrix, labelled

ID = re.compile(r"([BS])(\d{1,3})([+-])D(\d[\d,]*)C(\d[\d,]*)", re.IGNORECASE | re.ASCII)


class Chain(NamedTuple):
    kind: str  # B, or S with stored energy
    levels: int
    density_dependent: bool
    defended: tuple[int, ...]
    costly: tuple[int, ...]

    @property
    def group(self) -> str:
        return f"{self.kind}{self.levels}{'+' if self.density_dependent else '-'}"

    @property
    def id(self) -> str:
        return f"{self.group}D{_written(self.defended)}C{_written(self.costly)}"

    def intake(self, level: int) -> str:
        """The variable that food goes into."""
        return f"{'s' if self.kind == 'S' else 'x'}{level}"


def chain(id: str) -> SignMatrix:
    """The sign matrix of a food chain, with the names of its variables in `.variables`.

    Args:
        id: Such as `"S3+D12C1"`: the S-model (or B) with 3 levels, with density dependence (or
            `-`), species 1 and 2 defended, at a cost in species 1. `0` is no species. Beyond
            species 9, put a comma after each: `"B12+D1,10,C0"`.
    """
    spec = parse(id)
    levels = range(1, spec.levels + 1)
    names = [f"{letter}{i}" for letter in ("xs" if spec.kind == "S" else "x") for i in levels]
    names += [f"k{i}" for i in levels[1:]]
    signs = np.zeros((len(names), len(names)), int)
    for source, target, sign in _links(spec):
        signs[names.index(target), names.index(source)] = sign
    return labelled(signs, names, spec.id)


def _links(spec: Chain) -> Iterator[tuple[str, str, int]]:
    for i in range(1, spec.levels + 1):
        x, store, prey, predator, cue = f"x{i}", f"s{i}", f"x{i - 1}", f"x{i + 1}", f"k{i + 1}"
        if i < spec.levels:
            yield from [(predator, x, -1), (x, spec.intake(i + 1), 1)]
            yield from [(predator, cue, 1), (cue, cue, -1)]
        if spec.kind == "S":
            yield from [(store, x, 1), (store, store, -1)]
        if spec.density_dependent:
            yield x, x, -1
        if i in spec.defended:
            yield from [(cue, x, 1), (cue, spec.intake(i + 1), -1), (x, x, -1)]
        if i in spec.costly and i > 1:
            yield from [(cue, prey, 1), (prey, prey, -1)]
        if i in spec.costly and spec.kind == "S":
            yield cue, store, -1


def parse(id: str) -> Chain:
    found = ID.fullmatch(id.strip().translate(MINUSES)) if isinstance(id, str) else None
    if not found:
        raise InputError(
            f"{id!r} is not a chain's id. Write one like 'S3+D12C1': B or S, the number of levels, "
            "+ or - for density dependence, D and the defended species, C and those that pay a "
            "cost, with 0 for none."
        )
    kind, levels, dependent, defended, costly = found.groups()
    spec = Chain(kind.upper(), int(levels), dependent == "+", _read(defended), _read(costly))
    if spec.levels < 2:
        raise InputError(f"{id}: a chain needs at least 2 levels.")
    for species in (spec.defended, spec.costly):
        if len(set(species)) < len(species):
            raise InputError(f"{id}: a species is listed twice. Write species 11 as '11,'.")
    if not all(0 < i < spec.levels for i in spec.defended):
        raise InputError(f"{id}: only prey can be defended, here species 1 to {spec.levels - 1}.")
    if not set(spec.costly) <= set(spec.defended):
        raise InputError(f"{id}: only a defended species pays a cost. List it after D as well.")
    if spec.kind == "B" and 1 in spec.costly:
        same = spec._replace(costly=spec.costly[1:]).id
        raise InputError(f"{id}: in a B-model a cost in species 1 changes no sign. Use {same}.")
    return spec


def _read(text: str) -> tuple[int, ...]:
    parts = filter(None, text.split(",")) if "," in text else text
    return () if text == "0" else tuple(sorted(map(int, parts)))


def _written(species: Sequence[int]) -> str:
    end = "," if max(species, default=0) > 9 else ""
    return "".join(f"{i}{end}" for i in species) or "0"


def published_family() -> Iterator[Chain]:
    for levels, dependent, kind in product((2, 3, 4), (False, True), "BS"):
        for defended in _subsets(range(1, levels)):
            for costly in _subsets([i for i in defended if i > 1 or kind == "S"]):
                yield Chain(kind, levels, dependent, defended, costly)


def _subsets(items: Sequence[int]) -> Iterator[tuple[int, ...]]:
    for size in range(len(items) + 1):
        yield from combinations(items, size)
