"""Which heading stands for which name, where no column may be taken for another."""

import re
from collections.abc import Collection, Sequence

from jaxid.errors import InputError
from jaxid.tables.columns import folded, matches

# A logarithm is another quantity, and not a unit.
_UNIT = re.compile(r"\s*(\((?!\s*(log|ln))[^()]*\)|\[(?!\s*(log|ln)|[\d, ]+\])[^\[\]]*\])$", re.I)


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def assigned(header: Sequence[str], names: Collection[str], place: str) -> dict[str, int]:
    """The column of each name that has one. Letter case counts where it tells names apart."""
    known, found = list(dict.fromkeys(names)), dict[str, int]()
    # Exact headings claim their names first, and what then merely resembles one is left over.
    for i, heading in sorted(enumerate(header), key=lambda pair: pair[1] not in known):
        near = matches(known, heading) or matches(known, without_unit(heading))
        if len(near) > 1:
            listed = " or ".join(repr(known[j]) for j in near)
            raise InputError(f"{place}: {heading!r} could be {listed}. Spell it as one of them.")
        for name in (known[j] for j in near if heading):
            if name not in found:
                found[name] = i
            elif heading == name or header[found[name]] != name:
                raise InputError(
                    f"{place}: both {header[found[name]]!r} and {heading!r} stand for {name!r}. "
                    "Remove or rename one."
                )
    _check_case({name: without_unit(header[i]) for name, i in found.items()}, known, place)
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def _check_case(headings: dict[str, str], names: list[str], place: str) -> None:
    """In K, TAU for a model with k, K and tau, the capital of K proves nothing."""
    for case in (str.upper, str.lower, str.capitalize):
        changed = [text for name, text in headings.items() if name != text == case(name)]
        for name in (name for name in headings if changed and headings[name] == name):
            for twin in names:
                if twin not in headings and case(twin) == name and folded(twin) == folded(name):
                    raise InputError(
                        f"{place}: {name!r} could be {name!r} or {twin!r}, since {changed[0]!r} "
                        "is in another letter case. Spell every heading as the model does."
                    )
